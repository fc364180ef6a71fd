"""Whole commands, each in a new process, against DuckDB in a new process."""

import os
import subprocess
import sys
from functools import partial

from benchmarks import data
from benchmarks.racing import OUT, ROUNDS, race

OURS = "-m", "reservoir_spark"
DUCKDB = """
import sys, duckdb
format, path, out, query = sys.argv[1:]
rows = getattr(duckdb, f"read_{format}")(f"{path}/[!._]*")
rows.query("rows", f"COPY ({query}) TO '{out}.{format}' (FORMAT {format})")
"""
PLAIN = "-k 1000", "FROM rows USING SAMPLE reservoir(1000 ROWS)"
BY_GROUP = (
    "-k 150 --by l_shipmode --allocation each",
    "FROM (SELECT *, random() r FROM rows) QUALIFY row_number() OVER (PARTITION BY l_shipmode ORDER BY r) <= 150",
)
WEIGHTED = "-k 1000 --weight l_quantity", "FROM rows ORDER BY -ln(random()) / l_quantity LIMIT 1000"
# A child's peak would start from that of its parent, so a small process stands between.
PEAK = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def python(*words):
    env = {name: value for name, value in os.environ.items() if not name.startswith(("SPARK_HOME", "PYSPARK"))}
    return subprocess.run([sys.executable, *map(str, words)], check=True, capture_output=True, env=env).stdout


def cold(spark):
    yield "cold --help", race(5, ours=lambda: python(*OURS, "--help"))
    inputs = {"parquet": data.parquet(spark), "csv": data.csv(), "json": data.json(spark)}
    jobs = {format: (format, *PLAIN) for format in inputs}
    jobs |= {"parquet by group": ("parquet", *BY_GROUP), "parquet by weight": ("parquet", *WEIGHTED)}
    for name, (format, flags, query) in jobs.items():
        ours = *OURS, "sample", inputs[format], *flags.split(), "-o", OUT, "--mode", "overwrite"
        duck = "-c", DUCKDB, format, inputs[format], OUT, query
        times = race(2 * ROUNDS - 1, ours=partial(python, *ours), duckdb=partial(python, *duck))
        times |= race(1, False, on_spark=partial(python, *ours, "--master", "local[2]"))
        peaks = [int(python("-c", PEAK, sys.executable, *words)) >> 10 for words in (ours, duck)]
        yield f"cold {name}, {peaks[0]} MiB against {peaks[1]}", times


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
