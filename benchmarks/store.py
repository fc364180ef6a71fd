"""The bytes, requests and listing time on an S3 server. It needs a JVM with the connector, so it runs by itself."""

import gzip
import shutil
import tempfile
import time
from pathlib import Path

from benchmarks import data, suites
from benchmarks.session import start
from reservoir_spark import sample_files
from reservoir_spark.catalog.snapshot import check_unchanged
from reservoir_spark.engines.spark_engine import SparkEngine
from reservoir_spark.formats.settings import ReadSettings
from reservoir_spark.runtime.workers import in_threads
from tests.cluster import jars, services

FOLDERS, DELAY = 2000, 0.02


def traffic(spark, s3, name, files, format, sizes, columns=None):
    for file in files:
        s3.client.upload_file(str(file), "data", f"{name}/{file.name}")
    path, size = f"s3a://data/{name}", sum(file.stat().st_size for file in files)
    runs = {f"k={k:,}": suites.written(sample_files, spark, path, k) for k in sizes}
    if columns:
        runs[f"k={sizes[0]:,} of {columns}"] = suites.written(sample_files, spark, path, sizes[0], columns=columns)
    for label, run in (runs | {"baseline": suites.baseline(spark, path, format, 100)}).items():
        shutil.rmtree(suites.OUT, ignore_errors=True)
        sent, requests = s3.meter.measure(run)
        own = sum(f" /data/{name}/" in request for request in requests)
        cost = f"{sent / 1e6:,.0f} MB in {len(requests):,} requests, {own:,} of them for the files"
        print(f"S3, {name} of {size / 2**20:,.0f} MiB, {label}: {cost}")
    for file in files:
        s3.client.delete_object(Bucket="data", Key=f"{name}/{file.name}")


def seconds(s3, action):
    began = time.perf_counter()
    requests = s3.meter.measure(action)[1]
    return f"{time.perf_counter() - began:.2f} s in {len(requests):,} requests"


def listing(spark, s3, name, folder_of, globs):
    """Both listings of a sample: the snapshot, and the check at the end."""
    keys = [f"{name}/{folder_of(n)}/a.csv" for n in range(FOLDERS)]
    in_threads(lambda key: s3.client.put_object(Bucket="data", Key=key, Body=b"n,m\n1,2\n"), keys)

    def both(path):
        inputs = SparkEngine.of(spark).find([path], ReadSettings())
        check_unchanged(inputs.locations, inputs.files)
        assert len(inputs.files) == FOLDERS

    s3.meter.delay, root = DELAY, f"s3a://data/{name}"
    for path in (root + glob for glob in globs):
        print(f"S3, {FOLDERS:,} folders, listing {path}: {seconds(s3, lambda path=path: both(path))}")
    print(f"  Spark's listing: {seconds(s3, lambda: spark.read.csv(root, 'n int, m int'))}")
    print(f"  the whole sample, k=100: {seconds(s3, lambda: sample_files(spark, root, 100).release())}")
    s3.meter.delay = 0


def packed(folder):
    with open(f"{data.csv()}/lineitem.csv", "rb") as lines:
        (folder / "a.csv.gz").write_bytes(gzip.compress(b"".join(lines.readlines(32 << 20)), 6))
    return [folder / "a.csv.gz"]


with tempfile.TemporaryDirectory() as scratch, services.s3(Path(scratch)) as s3:
    spark = start(s3.settings | {"spark.driver.extraClassPath": ":".join(jars.s3a())})
    s3.client.put_object(Bucket="data", Key="warm.csv", Body=b"n\n1\n")
    sample_files(spark, "s3a://data/warm.csv", 1)
    traffic(spark, s3, "gzip", packed(Path(scratch)), "csv", [100])
    traffic(spark, s3, "csv", list(Path(data.csv()).glob("*.csv")), "csv", [100, 1000, 100_000])
    traffic(spark, s3, "parquet", list(Path(data.parquet(spark)).glob("*.parquet")), "parquet", [100])
    traffic(spark, s3, "stamped", list(Path(data.stamped(spark)).glob("*.parquet")), "parquet", [100], "l_orderkey")
    traffic(spark, s3, "events", list(Path(data.events(spark)).glob("*.parquet")), "parquet", [100])
    listing(spark, s3, "days", lambda n: f"day={n:04}", ["", "/*/*.csv"])
    listing(spark, s3, "dates", lambda n: f"year={n // 360}/month={n // 30 % 12}/day={n % 30}", ["", "/*/*/*/*.csv"])
