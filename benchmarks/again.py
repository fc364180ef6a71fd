"""A second draw with `--index`: its time in a warm session, and the bytes that it takes from an S3 server."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks import data
from benchmarks.racing import OUT
from tests.cluster import services


def bytes_of_draws():
    """Print what the command reads of each input: with no index, while it fills one, and with that."""
    with tempfile.TemporaryDirectory() as scratch, services.s3(Path(scratch)) as s3:
        env = {
            name: value for name, value in os.environ.items() if not name.startswith(("AWS_", "SPARK_HOME", "PYSPARK"))
        }
        env |= services.aws_variables(s3, scratch)
        for name, folder in {"csv": data.csv(), "pyarrow": data.by_pyarrow()}.items():
            (file,) = Path(folder).iterdir()
            s3.client.upload_file(str(file), "data", key := f"{name}/{file.name}")
            index = "--index", f"{scratch}/index-{name}"
            runs = {"k=10": (10, 1), "k=100": (100, 1), "filling an index": (100, 1, *index), "again": (100, 2, *index)}
            for label, (k, seed, *more) in runs.items():
                shutil.rmtree(OUT, ignore_errors=True)
                words = ["sample", f"s3://data/{key}", "-k", str(k), "--seed", str(seed), "-o", OUT, *more]
                command = [sys.executable, "-m", "reservoir_spark", *words]
                sent, requests = s3.meter.measure(
                    lambda command=command: subprocess.run(command, check=True, capture_output=True, env=env)
                )
                share = f"{sent / file.stat().st_size:.1%} of {file.stat().st_size / 1e6:,.0f} MB"
                print(f"S3, {name}, {label}: {sent / 1e6:,.1f} MB in {len(requests):,} requests, {share}", flush=True)
            kept = sum(shard.stat().st_size for shard in Path(index[1]).iterdir())
            print(f"  its index: {kept:,} bytes, {kept / file.stat().st_size:.4%}", flush=True)
            s3.client.delete_object(Bucket="data", Key=key)
