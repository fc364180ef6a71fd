"""Timing contenders against each other. The first one is ours."""

import json
import os
import shutil
import time
from pathlib import Path
from statistics import median

from pyspark.sql import functions as F

from benchmarks import data
from benchmarks.session import start
from reservoir_spark import sample_files

OUT = data.FOLDER / "out"
ROUNDS = int(os.environ.get("BENCH_ROUNDS", 3))
LONG_SECONDS = 8
RIVALS = {"Spark", "DuckDB", "randomSplit", "df.sample"}


def race(rounds=ROUNDS, warm=True, clock=time.perf_counter, **contenders):
    """Median seconds of alternating runs, after one round that is not counted.

    A long run is not repeated, and the first one of a rival counts. Ours need the warm-up, since they start more code.
    """
    seconds = {name: [] for name in contenders}
    for _ in range(rounds + warm):
        for name, run in contenders.items():
            if min(seconds[name][warm and name not in RIVALS :], default=0) < LONG_SECONDS:
                shutil.rmtree(OUT, ignore_errors=True)
                began = clock()
                run()
                seconds[name].append(clock() - began)
    return {name: median(times[warm:] or times) for name, times in seconds.items()}


def written(draw, *arguments, **keywords):
    def run():
        with draw(*arguments, **keywords) as drawn:
            drawn.write(OUT)

    return run


def shuffled(df, k=1000):
    return df.orderBy(F.rand()).limit(k)


def saving(df):
    return lambda: df.write.parquet(str(OUT))


def traffic(s3, run):
    """What a run takes from an S3 server."""
    shutil.rmtree(OUT, ignore_errors=True)
    sent, requests = s3.meter.measure(run)
    return {"MB": sent / 1e6, "requests": len(requests)}


def warm_session(settings=None):
    """The session after a few jobs of ours and of Spark's own, which start Python's workers and warm the JVM."""
    spark = start(settings)
    for path, format in ((data.parquet(0.5), "parquet"), (data.pieces(3, 190_000), "csv")):
        ours = written(sample_files, spark, path, 1000, where="l_tax > 0")
        race(1, ours=ours, Spark=saving(shuffled(data.read(path, format))))
    return spark


def record(suite, path):
    """Run a suite, print its figures as they come, and save them as JSON."""
    results = []
    for label, figures in suite():
        cells = [f"{who} {figure:,.2f}".removesuffix(".00") for who, figure in figures.items()]
        if "ours" in figures:
            cells = [f"{cell} s ({t / figures['ours']:.2f}×)" for cell, t in zip(cells, figures.values(), strict=True)]
        print(f"{label if isinstance(label, str) else ', '.join(label)}: {'; '.join(cells)}", flush=True)
        results.append((label, figures))
    Path(path).write_text(json.dumps(results))
