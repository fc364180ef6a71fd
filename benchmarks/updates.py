"""Keeping a sample current. Counting bytes needs Linux."""

import re
import resource
import shutil
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import mean

from benchmarks import data
from benchmarks.commands import ours
from benchmarks.racing import OUT, ROUNDS, race, warm_session
from reservoir_spark import open_sample, update
from reservoir_spark.cli.main import main
from reservoir_spark.saved.manifest import Manifest


def prepared(spark, count, k, *, drop=False):
    """A run that adds a day to a sample of so many, and perhaps drops the first. Each has a seed of its own."""
    days, folder = sorted(Path(data.pieces(31, 190_000)).iterdir()), data.FOLDER / f"days-{count}-{k}-{drop}"
    shutil.rmtree(folder, ignore_errors=True)
    (folder / "in").mkdir(parents=True)
    for day in days[:count]:
        (folder / "in" / day.name).symlink_to(day)
    update(spark, folder / "in", k, output=folder / "before").release()
    (folder / "in" / days[-1].name).symlink_to(days[-1])
    if drop:
        (folder / "in" / days[0].name).unlink()

    def run(**more):
        shutil.copytree(folder / "before", OUT)
        words = ["update", folder / "in", "-k", k, "-o", OUT, *["--follow"] * drop, *(f"--{flag}" for flag in more)]
        assert main(list(map(str, words))) == 0

    return run, folder / "before"


def bytes_read(process="self"):
    """By this process and all below it."""
    own = int(re.search(r"rchar: (\d+)", Path(f"/proc/{process}/io").read_text())[1])
    children = (child for task in Path(f"/proc/{process}/task").iterdir() for child in children_of(task))
    return own + sum(map(bytes_read, children))


def children_of(task):
    try:
        return (task / "children").read_text().split()
    except OSError:  # the thread has ended
        return []


def megabytes(run, **more):
    shutil.rmtree(OUT, ignore_errors=True)
    before = bytes_read()
    run(**more)
    return (bytes_read() - before) / 1e6


def many_groups():
    """An update that merges 300,000 groups, in the processor's seconds."""
    days, before = sorted(Path(data.days_of_groups()).iterdir()), data.FOLDER / "before"
    command = partial(ours, "update", "-k", 2, "--by", "group", "--allocation", "each")
    shutil.rmtree(before, ignore_errors=True)
    command(days[0], "-o", before)

    def merge():
        command(*days, "-o", shutil.copytree(before, OUT))

    def processor_seconds():
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    times = race(warm=False, clock=processor_seconds, ours=merge, first=partial(command, days[0], "-o", OUT))
    yield "An `update` that merges 300,000 groups", times


def updates():
    spark = warm_session()
    few, many = (prepared(spark, count, 10_000)[0] for count in (3, 30))
    yield "update by one day, 3 days on disk", race(ours=few, thirty_days=many)
    for k in (100, 10_000):
        following, before = prepared(spark, 30, k, drop=True)
        plain = many if k == 10_000 else prepared(spark, 30, k)[0]
        yield f"follow, one day of 30 replaced, k={k:,}", race(4 * ROUNDS, ours=following, plain_update=plain)
        read = [megabytes(following) for _ in range(4 * ROUNDS)]
        earlier, now = (set(open_sample(spark, path).df.collect()) for path in (before, OUT))
        whole = megabytes(following, rebuild=True)
        figures = {"mean MB": mean(read), "most MB": max(read), "MB to rebuild": whole, "rows kept": len(earlier & now)}
        yield "what that reads", figures
    small = Manifest.from_bytes((OUT / "_MANIFEST").read_bytes(), "")
    inputs = [
        small.record.inputs[0] | {"path": f"s3a://bucket/events/{n // 100}/part-{n:05}-{'0' * 36}.csv"}
        for n in range(10**5)
    ]
    partitions = [{"index": n, "count": 10**7, "quota": 1, "input": n} for n in range(10**5)]
    text = replace(
        small, record=replace(small.record, inputs=inputs, partitions=partitions, size=10**5, population=10**12)
    ).to_bytes()
    yield (
        f"load a manifest of 100,000 files ({len(text) / 1e6:.0f} MB)",
        race(ours=lambda: Manifest.from_bytes(text, "")),
    )
