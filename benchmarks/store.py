"""The bytes and requests that reach an S3 server: python -m benchmarks.store, after `make test-cluster`."""

import os
import shutil
import sys
import tempfile
from pathlib import Path

from pyspark.sql import SparkSession

from benchmarks import data, suites
from reservoir_spark import sample_files
from tests.cluster import jars, services

os.environ.update(SPARK_LOCAL_IP=services.HOST, AWS_EC2_METADATA_DISABLED="true", PYSPARK_PYTHON=sys.executable)
with tempfile.TemporaryDirectory() as folder, services.s3(Path(folder), "filesystem") as s3:
    settings = s3.settings | {"spark.driver.extraClassPath": ":".join(jars.s3a()), "spark.driver.memory": "2g"}
    spark = SparkSession.builder.master("local[2]").config(map=settings).config("spark.ui.enabled", False).getOrCreate()
    spark.sparkContext.setLogLevel("OFF")
    for format, local in {"parquet": data.parquet(spark), "csv": data.csv()}.items():
        shutil.copytree(local, s3.folder / "data" / format)
        path = f"s3a://data/{format}"
        runs = {
            "ours": suites.written(sample_files, spark, path, 100),
            "baseline": suites.baseline(spark, path, format, 100),
        }
        for name, run in runs.items():
            shutil.rmtree(suites.OUT, ignore_errors=True)
            sent, requests = s3.meter.measure(run)
            print(f"{format}, k=100, {name}: {sent / 1e6:,.0f} MB in {requests:,} requests", flush=True)
