"""Splits and fractions of many rows, with the peak memory of the driver's Python. Linux only."""

import re
from functools import partial
from pathlib import Path

from pyspark.sql import functions as F

from benchmarks import data
from benchmarks.racing import OUT, ROUNDS, race, written
from benchmarks.session import start
from reservoir_spark import sample, sample_files, split

MILLION = 10**6


def numbers(millions):
    return start().range(0, millions * MILLION, 1, 8).selectExpr("id", "id div 10 AS user", "concat('g', id % 7) AS g")


def exact_split(df, **design):
    for name, part in split(df, {"train": 0.8, "test": 0.2}, **design).items():
        with part:
            part.write(OUT / name)


def random_split(df):
    for at, part in enumerate(df.randomSplit([0.8, 0.2])):
        part.write.parquet(str(OUT / str(at)))


def tenth(df):
    df.sample(0.1).write.parquet(str(OUT))


def cases():
    for millions in (3, 30):
        for design in ({}, {"by": "g"}, {"key": "user"}):
            df, label = numbers(millions), " ".join([f"split of {millions}M", *(design or ["plain"])])
            yield label, partial(exact_split, df, **design), {"randomSplit": partial(random_split, df)}
    df, path = numbers(300), data.parquet()
    yield "tenth of 300M", written(sample, df, fraction=0.1), {"df.sample": partial(tenth, df)}
    lineitem = {"df.sample": partial(tenth, start().read.parquet(path))}
    yield "tenth of lineitem as files", written(sample_files, start(), path, fraction=0.1), lineitem
    half = {"df.sample": lambda: start().read.parquet(path).sample(0.5).write.parquet(str(OUT))}
    yield "half of lineitem as files", written(sample_files, start(), path, fraction=0.5), half
    once = start().read.parquet(path).where(F.rand() < 2)
    one_liner = {"baseline": lambda: once.orderBy(F.rand()).limit(MILLION).write.parquet(str(OUT))}
    yield "k=1,000,000 of a frame that is read once", written(sample, once, MILLION), one_liner
    yield "ten times the rows, a split of 300M", partial(exact_split, df), {}


def watched(run, peaks):
    Path("/proc/self/clear_refs").write_text("5")  # forget the peak so far
    run()
    python = int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) * 1024
    peaks.append((python, max(path.stat().st_size for path in OUT.rglob("_MANIFEST"))))


def large():
    race(1, False, warm_up=partial(exact_split, numbers(11)))
    for label, ours, others in cases():
        peaks = []
        quick = " 3M" in label  # the others take a minute a round, and are warm by then
        yield label, race(ROUNDS if quick else 1, quick, ours=partial(watched, ours, peaks), **others)
        yield "its peaks", {"MB of Python": max(peaks)[0] / 1e6, "KB of manifest": max(peaks)[1] / 1e3}
