"""Further cases of the command with no JVM, each in a new process."""

import shlex
import shutil
from functools import partial
from pathlib import Path

from benchmarks import data
from benchmarks.commands import OURS, ours, peak, python
from benchmarks.grid import DUCKDB, RESERVOIR, duckdb_command, our_command
from benchmarks.racing import OUT, race
from reservoir_spark.core.flags import as_words

AIR = "--where \"l_shipmode = 'AIR'\""
# Jobs that must stay under 1 GB, each with its format and its command: on ten times the rows, and with much to keep.
ON_TEN_TIMES = {
    "Parquet, by group and by weight": (
        "parquet",
        "sample -k 150 --by l_shipmode --allocation each --weight l_quantity",
    ),
    "Parquet, a budget with a filter": ("parquet", f"sample --budget l_quantity=1e6 {AIR}"),
    "Parquet, 250 keys": ("parquet", "sample -k 250 --key l_orderkey"),
    "Parquet, 1,000 keys by group": ("parquet", "sample -k 1000 --key l_orderkey --by l_linestatus"),
    "CSV, an 80/20 split": ("csv", "split --into train=0.8,test=0.2"),
    "JSON Lines, a filter": ("json", f"sample -k 1000 {AIR}"),
}
WITH_MUCH = {
    "Half of the rows, shuffled": ("parquet", "sample --fraction 0.5 --shuffle"),
    "10 million rows by group": ("parquet", "sample -k 10000000 --by l_shipmode --columns l_orderkey,l_shipdate"),
    "Twice the CSV, with repeats, in 64 gzip shards": (
        "csv",
        "sample --fraction 2 --repeat --shards 64 --compression gzip",
    ),
    "Five folds of 7.5M keys by group": (
        "parquet",
        "split --folds 5 --key l_orderkey --by l_linestatus --columns l_orderkey",
    ),
    "A million groups": ("parquet", "sample -k 1 --by l_partkey --allocation each"),
    "A stable split of 30M keys": (
        "parquet",
        "split --into train=0.8,test=0.2 --key l_orderkey,l_linenumber --stable --columns l_orderkey",
    ),
    "1,000 of ten million keys": ("parquet", "sample -k 1000 --key l_orderkey,l_returnflag"),
}


def peaks(jobs, copies):
    for label, (format, command) in jobs.items():
        shutil.rmtree(OUT, ignore_errors=True)
        path = data.repeated(data.lineitem(format), copies)
        yield label, {"MiB": peak(*OURS, *shlex.split(command), path, "-o", OUT)}


def memory():
    return peaks(ON_TEN_TIMES, 10)


def memory_of_much():
    return peaks(WITH_MUCH, 1)


def mixture():
    """About 100,000 rows in 64 gzip files, to a budget: of a derived length in two sources, and of a ready column."""
    sources, layout = data.sources(), ("--shuffle", "--shards", 64, "--compression", "gzip", "-o", OUT)
    design = "--derive 'size=length(coalesce(l_comment, body))' --by source --quota web=0.8,chat=0.2 --repeat"
    mixed = partial(
        ours, "sample", *as_words("source", sources), *shlex.split(design), "--budget", "size=2.65e6", *layout
    )
    ready = partial(ours, "sample", *sources.values(), "--budget", "l_quantity=2.55e6", *layout)
    yield "A mixture of two sources of JSON Lines", race(warm=False, ours=mixed, ready=ready)


def large_outputs():
    duckdb = duckdb_command(data.json(), "json", f"FROM {{rows}} {RESERVOIR.format(500_000)}")
    yield "500,000 rows of JSON Lines", race(warm=False, ours=our_command(data.json(), {"k": 500_000}), DuckDB=duckdb)
    parts = f"SELECT *, if(random() < 0.8, 'train', 'test') part FROM '{data.csv()}/*.csv'"
    roughly = partial(python, DUCKDB, f"COPY ({parts}) TO '{OUT}' (FORMAT csv, PARTITION_BY part)")
    exactly = partial(ours, "split", data.csv(), "--into", "train=0.8,test=0.2", "-o", OUT)
    yield "an exact 80/20 split of CSV, against an approximate one", race(warm=False, ours=exactly, DuckDB=roughly)


def saved():
    """Commands on a saved sample, against a plain sample of the CSV file."""
    days, folder = sorted(Path(data.pieces(31, 190_000)).iterdir()), data.FOLDER / "saved"
    shutil.rmtree(folder, ignore_errors=True)
    ours("update", *days[:30], "-k", 1000, "-o", folder)

    def update():
        ours("update", *days, "-k", 1000, "-o", shutil.copytree(folder, OUT))

    plain = partial(ours, "sample", data.csv(), "-k", 1000, "-o", OUT)
    report = partial(ours, "report", folder, "-o", f"{OUT}.html")
    yield (
        "cold plain sample",
        race(ours=plain, update_by_one_day=update, report=report, compare=partial(report, "--compare")),
    )


def batches():
    """A plain sample that leaves out an earlier one, against the same without."""
    earlier = data.FOLDER / "earlier"
    for format, path in (("parquet", data.parquet()), ("csv", data.csv())):
        shutil.rmtree(earlier, ignore_errors=True)
        ours("sample", path, "-k", 100_000, "-o", earlier)
        plain = partial(ours, "sample", path, "-k", 1000, "-o", OUT)
        yield f"cold {format}, 100,000 rows excluded", race(5, ours=partial(plain, "--exclude", earlier), without=plain)


def wide():
    """Ten times the columns should take no more than ten times as long."""
    runs = {}
    for name, width in (("ours", 100_000), ("a tenth of the columns", 10_000)):
        path, names = data.FOLDER / f"wide-{width}.csv", [f"column{at}" for at in range(width)]
        rows = [names, *([str(at * row % 1000) for at in range(width)] for row in range(20))]
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("".join(",".join(row) + "\n" for row in rows))
        path.with_suffix(".toml").write_text(f"columns = {names[::-1]}")  # too long for one argument
        runs[name] = ("sample", path, "-k", 1), ("--config", path.with_suffix(".toml"))
    yield "one row of 100,000 columns", race(**{name: partial(ours, *words) for name, (words, _) in runs.items()})
    yield "all named in --columns", race(**{name: partial(ours, *a, *b) for name, (a, b) in runs.items()})
