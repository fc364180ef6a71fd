"""What the driver spends on each file and each sampled row."""

import tracemalloc

import deltalake
import pyarrow as pa

from benchmarks import data
from benchmarks.racing import race, written
from benchmarks.session import start
from reservoir_spark import sample_files


def peak_bytes(path, k):
    tracemalloc.start()
    sample_files(start(), path, k).release()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def driver():
    files, k = 10_000, 10**6
    many, big = data.pieces(files, 100), data.parquet()
    rows = pa.table({"n": range(files), "part": range(files)})
    table = data.cached("delta-many", lambda folder: deltalake.write_deltalake(folder, rows, partition_by=["part"]))
    for path in (many, big, table):  # so that imports are not counted
        sample_files(start(), path, 1).release()
    yield "Python memory for each CSV file", {"bytes": peak_bytes(many, 100) / files}
    yield "Python memory for each sampled row", {"bytes": peak_bytes(big, k) / k}
    yield "Python memory for each file of a Delta table", {"bytes": peak_bytes(table, 100) / files}
    yield f"A sample of that table of {files:,} files", race(1, False, ours=written(sample_files, start(), table, 100))
