"""The bytes, requests and listing time on an S3 server."""

import tempfile
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from benchmarks import data
from benchmarks.racing import race, saving, shuffled, traffic, written
from benchmarks.session import start
from reservoir_spark import sample_files
from reservoir_spark.catalog.snapshot import check_unchanged
from reservoir_spark.engines.spark_engine import SparkEngine
from reservoir_spark.formats.settings import ReadSettings
from reservoir_spark.runtime.workers import in_threads
from tests.cluster import jars, services

FOLDERS, DELAY = 2000, 0.02


@contextmanager
def session_on_s3():
    with tempfile.TemporaryDirectory() as scratch, services.s3(Path(scratch)) as s3:
        spark = start(s3.settings | {"spark.driver.extraClassPath": ":".join(jars.s3a())})
        s3.client.put_object(Bucket="data", Key="warm.csv", Body=b"n\n1\n")
        sample_files(spark, "s3a://data/warm.csv", 1)
        yield spark, s3


def store_bytes():
    with session_on_s3() as (spark, s3):
        inputs = [
            (data.csv(), "csv"),
            (data.parquet(), "parquet"),
            (data.events(), "parquet"),
            (data.packed_json("gz"), "json"),
        ]
        for folder, format in inputs:
            files = {f"{file.parent.name}/{file.name}": file for file in Path(folder).glob("[!._]*")}
            for key, file in files.items():
                s3.client.upload_file(str(file), "data", key)
            path, size = f"s3a://data/{Path(folder).name}", sum(file.stat().st_size for file in files.values())
            for k in (100, 1000):
                yield f"{path} of {size / 1e6:,.0f} MB, k={k:,}", traffic(s3, written(sample_files, spark, path, k))
            yield f"{path}, Spark", traffic(s3, saving(shuffled(data.read(path, format), 100)))
            for key in files:
                s3.client.delete_object(Bucket="data", Key=key)


def listing():
    """Both listings of a sample, with a delay on each request: the snapshot, and the check at the end."""
    layouts = {
        "days": [f"day={n:04}" for n in range(FOLDERS)],
        "dates": [f"year={n // 360}/month={n // 30 % 12}/day={n % 30}" for n in range(FOLDERS)],
    }
    with session_on_s3() as (spark, s3):

        def both(path):
            inputs = SparkEngine.of(spark).find([path], ReadSettings())
            check_unchanged(inputs.locations, inputs.files)
            assert len(inputs.files) == FOLDERS

        keys = [f"{name}/{folder}/a.csv" for name, folders in layouts.items() for folder in folders]
        in_threads(lambda key: s3.client.put_object(Bucket="data", Key=key, Body=b"n,m\n1,2\n"), keys)
        s3.meter.delay = DELAY
        for path in (f"s3a://data/{name}" for name in ("days", "days/*/*.csv", "dates", "dates/*/*/*/*.csv")):
            times = race(1, False, ours=partial(both, path), Spark=partial(spark.read.csv, path, "n int, m int"))
            yield f"{FOLDERS:,} folders, {path}", times
