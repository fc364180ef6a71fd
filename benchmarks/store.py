"""The bytes and requests that reach an S3 server: python -m benchmarks.store, after `make test-cluster`."""

import shutil
import tempfile
from pathlib import Path

from benchmarks import data, suites
from benchmarks.session import start
from reservoir_spark import sample_files
from tests.cluster import jars, services

with tempfile.TemporaryDirectory() as folder, services.s3(Path(folder)) as s3:
    spark = start(s3.settings | {"spark.driver.extraClassPath": ":".join(jars.s3a())})
    for format, local in {"parquet": data.parquet(spark), "csv": data.csv()}.items():
        for file in Path(local).glob(f"*.{format}"):
            s3.client.upload_file(str(file), "data", f"{format}/{file.name}")
        path = f"s3a://data/{format}"
        runs = {
            "ours": suites.written(sample_files, spark, path, 100),
            "baseline": suites.baseline(spark, path, format, 100),
        }
        for name, run in runs.items():
            shutil.rmtree(suites.OUT, ignore_errors=True)
            sent, requests = s3.meter.measure(run)
            print(f"{format}, k=100, {name}: {sent / 1e6:,.0f} MB in {requests:,} requests", flush=True)
