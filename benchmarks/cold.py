"""Whole commands, each in a new process, against DuckDB in a new process."""

import os
import shlex
import shutil
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

from benchmarks import data
from benchmarks.racing import OUT, ROUNDS, race

OURS = "-m", "reservoir_spark"
DUCKDB = """
import sys, duckdb
format, path, out, query, options = sys.argv[1:]
rows = getattr(duckdb, f"read_{format}")(f"{path}/[!._]*")
rows.query("rows", f"COPY ({query}) TO '{out}' (FORMAT {format}{options})")
"""
ALL, AIR = ("parquet", "csv", "json"), "l_shipmode = 'AIR'"
# For each job: its formats, our command, DuckDB's query, and the options of its COPY.
JOBS = {
    "plain": (ALL, "sample -k 1000", "FROM rows USING SAMPLE reservoir(1000 ROWS)", ""),
    "by group": (
        ALL[:2],
        "sample -k 150 --by l_shipmode --allocation each",
        "FROM (SELECT *, random() r FROM rows) QUALIFY row_number() OVER (PARTITION BY l_shipmode ORDER BY r) <= 150",
        "",
    ),
    "by weight": (
        ALL[:1],
        "sample -k 1000 --weight l_quantity",
        "FROM rows ORDER BY -ln(random()) / l_quantity LIMIT 1000",
        "",
    ),
    "filtered": (
        ALL,
        f'sample -k 1000 --where "{AIR}"',
        f"FROM (FROM rows WHERE {AIR}) USING SAMPLE reservoir(1000 ROWS)",
        "",
    ),
    "500,000": (ALL[2:], "sample -k 500000", "FROM rows USING SAMPLE reservoir(500000 ROWS)", ""),
    "split": (
        ALL[1:2],
        "split --into train=0.8,test=0.2",
        "SELECT *, if(random() < 0.8, 'train', 'test') part FROM rows",
        ", PARTITION_BY part",
    ),
}
# For each job that must stay under 1 GB: its format, the copies of the input, and our command.
LARGE_JOBS = [
    ("parquet", 10, "sample -k 150 --by l_shipmode --allocation each --weight l_quantity"),
    ("parquet", 10, f'sample --budget l_quantity=1e6 --where "{AIR}"'),
    ("parquet", 10, "split --into train=0.8,test=0.2 --columns l_orderkey,l_shipdate"),
    ("csv", 10, "split --into train=0.8,test=0.2"),
    ("json", 10, f'sample -k 1000 --where "{AIR}"'),
    ("parquet", 1, "sample --fraction 0.5 --shuffle"),
    ("parquet", 1, "sample -k 10000000 --by l_shipmode --columns l_orderkey,l_shipdate"),
    ("parquet", 1, "sample -k 1 --by l_partkey --allocation each"),  # a million groups
    ("parquet", 1, "split --into train=0.8,test=0.2 --key l_orderkey,l_linenumber --stable --columns l_orderkey"),
    ("parquet", 1, "sample -k 1000 --key l_orderkey,l_returnflag"),  # ten million keys
]
# A child's peak would start from that of its parent, so a small process stands between.
PEAK = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def python(*words):
    env = {name: value for name, value in os.environ.items() if not name.startswith(("SPARK_HOME", "PYSPARK"))}
    return subprocess.run([sys.executable, *map(str, words)], check=True, capture_output=True, env=env).stdout


def peak(*words):
    """The MiB of the largest process."""
    return int(python("-S", "-c", PEAK, sys.executable, *words)) >> 10


def inputs(spark):
    return {"parquet": data.parquet(spark), "csv": data.csv(), "json": data.json(spark)}


def cold(spark):
    paths = inputs(spark)
    yield "cold --help", race(5, ours=lambda: python(*OURS, "--help"))
    for name, (formats, command, query, options) in JOBS.items():
        for format, path in ((format, paths[format]) for format in formats):
            ours = *OURS, *shlex.split(command), path, "-o", OUT
            duck = "-c", DUCKDB, format, path, OUT if options else f"{OUT}.{format}", query, options
            peaks = {}
            times = race(ROUNDS, False, ours=partial(note_peak, peaks, ours), duckdb=partial(note_peak, peaks, duck))
            yield f"cold {format}, {name}, {peaks[ours]} MiB against {peaks[duck]}", times


def note_peak(peaks, words):
    peaks[words] = max(peaks.get(words, 0), peak(*words))


def saved(spark):
    """Commands on a saved sample, against a plain sample of the CSV file."""
    days, folder = sorted(Path(data.pieces(31, 190_000)).iterdir()), data.FOLDER / "saved"
    shutil.rmtree(folder, ignore_errors=True)
    python(*OURS, "update", *days[:30], "-k", 1000, "-o", folder)

    def update():
        python(*OURS, "update", *days, "-k", 1000, "-o", shutil.copytree(folder, OUT))

    plain = partial(python, *OURS, "sample", data.csv(), "-k", 1000, "-o", OUT)
    report = partial(python, *OURS, "report", folder, "-o", f"{OUT}.html")
    yield (
        "cold plain sample",
        race(ours=plain, update_by_one_day=update, report=report, compare=partial(report, "--compare")),
    )


def batches(spark):
    """A plain sample that leaves out an earlier one, against the same without."""
    earlier = data.FOLDER / "earlier"
    for format, path in (("parquet", data.parquet(spark)), ("csv", data.csv())):
        shutil.rmtree(earlier, ignore_errors=True)
        python(*OURS, "sample", path, "-k", 100_000, "-o", earlier)
        plain = partial(python, *OURS, "sample", path, "-k", 1000, "-o", OUT)
        yield f"cold {format}, 100,000 rows excluded", race(5, ours=partial(plain, "--exclude", earlier), without=plain)


def memory(spark):
    for format, copies, command in LARGE_JOBS:
        shutil.rmtree(OUT, ignore_errors=True)
        path, start = data.repeated(inputs(spark)[format], copies), time.perf_counter()
        found = peak(*OURS, *shlex.split(command), path, "-o", OUT)
        yield f"{copies} × {format}, {command}: {found} MiB", {"ours": time.perf_counter() - start}


def wide(spark):
    """Ten times the columns should take no more than ten times as long."""
    runs = {}
    for name, width in (("ours", 100_000), ("a tenth of the columns", 10_000)):
        path, names = data.FOLDER / f"wide-{width}.csv", [f"column{at}" for at in range(width)]
        rows = [names, *([str(at * row % 1000) for at in range(width)] for row in range(20))]
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("".join(",".join(row) + "\n" for row in rows))
        path.with_suffix(".toml").write_text(f"columns = {names[::-1]}")  # too long for one argument
        runs[name] = (*OURS, "sample", path, "-k", 1), ("--config", path.with_suffix(".toml"))
    yield "one row of 100,000 columns", race(**{name: partial(python, *words) for name, (words, _) in runs.items()})
    yield "all named in --columns", race(**{name: partial(python, *a, *b) for name, (a, b) in runs.items()})
