"""A second draw with `--index`: the bytes that it takes from an S3 server."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from benchmarks import data
from benchmarks.racing import OUT, traffic
from tests.cluster import services


def index_bytes():
    """What the command reads of each input: with no index, while it fills one, and with that."""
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
                words = ["sample", f"s3://data/{key}", "-k", str(k), "--seed", str(seed), "-o", OUT, *more]
                command = [sys.executable, "-m", "reservoir_spark", *words]
                draw = partial(subprocess.run, command, check=True, capture_output=True, env=env)
                yield f"{name} of {file.stat().st_size / 1e6:,.0f} MB, {label}", traffic(s3, draw)
            yield "its index", {"bytes": sum(shard.stat().st_size for shard in Path(index[1]).iterdir())}
            s3.client.delete_object(Bucket="data", Key=key)
