"""Every statistical check has a false-alarm rate of ALPHA. All are seeded, so a run that passes always does."""

import json
import shlex
from collections import Counter
from contextlib import contextmanager
from dataclasses import replace
from itertools import combinations, permutations
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from scipy.stats import chisquare

from reservoir_spark import open_sample
from reservoir_spark.core.design import Design
from reservoir_spark.core.request import Request
from reservoir_spark.engines.engine import Engine
from reservoir_spark.formats.arrow_types import plain_rows
from reservoir_spark.formats.settings import ReadSettings
from reservoir_spark.report.command import repeating_command
from reservoir_spark.sampling.execute import draw_inputs

ALPHA = 1e-4
ROOT = Path(__file__).parents[1]


def on_spark(*values, tier=pytest.mark.matrix):
    """Parameters that need Spark. Most repeat there what others test without it, and are left to a release."""
    return pytest.param(*values, marks=[pytest.mark.spark, tier])


# Each way to read files: with no Java, natively on Spark, and with Spark's own reader.
EACH_READER = pytest.mark.parametrize(
    ("session", "reader"),
    [("local", "auto"), on_spark("spark", "auto"), on_spark("spark", "spark", tier=pytest.mark.long)],
    indirect=["session"],
)


def fits(outcomes, law):
    """Chi-square over every possible outcome. `law` maps each to its probability."""
    seen = Counter(outcomes)
    total = sum(seen.values())
    assert min(law.values()) * total >= 5, "too few trials for a chi-square test"
    return set(seen) <= set(law) and chisquare([seen[o] for o in law], [p * total for p in law.values()]).pvalue > ALPHA


def is_uniform(samples, population, k):
    subsets = list(combinations(sorted(population), k))
    return fits((tuple(sorted(sample)) for sample in samples), dict.fromkeys(subsets, 1 / len(subsets)))


def successive_law(weights, k):
    """The exact law of k draws in proportion to weight, without replacement."""
    law = Counter()
    for order in permutations([at for at, w in enumerate(weights) if w], k):
        chance, left = 1, sum(weights)
        for at in order:
            chance, left = chance * weights[at] / left, left - weights[at]
        law[tuple(sorted(order))] += chance
    return dict(law)


@contextmanager
def configured(spark, values):
    """Change session settings for the length of a block."""
    before = {name: spark.conf.get(name, None) for name in values}
    for name, value in values.items():
        spark.conf.set(name, value)
    try:
        yield
    finally:
        for name, old in before.items():
            if old is None:
                spark.conf.unset(name)
            else:
                spark.conf.set(name, old)


def make_every_draw_large(patch):
    """Every draw takes the route of those that are too large to list."""
    patch.setattr("reservoir_spark.protocol.limits.MOST_LISTED", 0)
    patch.setattr("reservoir_spark.spark.frames.ONE_TASK_ROWS", 100)
    patch.setattr("reservoir_spark.protocol.limits.SMALL_QUOTA", 100)
    make_memory_scarce(patch)


def make_memory_scarce(patch):
    """The file road goes to the disk, merges, narrows and sorts in pieces, as it does for much data."""
    limits = {"executors.spool.MEMORY_BYTES": 0, "executors.sorting._SORTED_BYTES": 400}
    limits |= {"executors.sorting._MARK_BYTES": 100, "files.bounds._LISTED_UNITS": 9, "files.bounds._ALL_CELLS": 256}
    limits |= {"files.grouping._WAITING_ROWS": 0, "files.units._SPARE_UNITS": 0, "files.unlisted._FETCHED_ROWS": 9}
    for name, value in limits.items():
        patch.setattr(f"reservoir_spark.{name}", value)


def use_tasks(patch):
    """Spark's tasks read, hold and write even the smallest input."""
    patch.setattr("reservoir_spark.engines.spark_engine.DRIVER_BYTES", -1)
    patch.setattr("reservoir_spark.executors.task_executor.CACHED_ON_DRIVER_BYTES", -1)


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def numbers_csv(path, numbers):
    return write(path, "n,square\n" + "".join(f"{n},{n * n}\n" for n in numbers))


def listed(*paths, **settings):
    """The snapshot of local paths, taken with no JVM."""
    return Engine().find(paths, ReadSettings(**settings)).snapshot


def rows(sample):
    return list(zip(*(values.to_pylist() for values in sample.to_arrow().columns), strict=True))


def column(sample, name):
    return sample.to_arrow()[name].to_pylist()


def types_of(sample):
    """The name of each column's type in Arrow."""
    return {field.name: str(field.type) for field in sample.to_arrow().schema}


def write_parquet(path, **columns):
    pq.write_table(pa.table(columns), write(path, b""))
    return path


def manifest(folder):
    return json.loads((folder / "_MANIFEST").read_text())


def stored_text(folder):
    return b"".join(part.read_bytes() for part in sorted(folder.glob("part-*"))).decode()


def read_alone(path, settings, k=10**9, **facts):
    """The names, the rows and the record of a draw with no JVM. A JSON record is one value, with no name."""
    paths = path if isinstance(path, list) else [path]
    drawn = draw_inputs(Engine(), replace(Engine().find(paths, settings), **facts), Request(Design(k), 1))[0]
    if drawn.rows.verbatim:
        return [], [[line] for line in drawn.rows.lines(drawn.record, "json", False)], drawn.record
    return drawn.rows.names, [list(row) for table in drawn.rows.tables() for row in plain_rows(table)], drawn.record


def budget_law(costs, amount):
    """The exact law of the rows, in order, up to the one that reaches an amount."""
    law, orders = Counter(), list(permutations(range(len(costs))))
    for order in orders:
        law[tuple(at for turn, at in enumerate(order) if sum(costs[i] for i in order[:turn]) < amount)] += 1 / len(
            orders
        )
    return dict(law)


def repeating_words(folder):
    """The arguments of the command that a saved sample's report shows, up to the folder after `-o`."""
    return shlex.split(repeating_command(open_sample(folder)._record, str(folder)))[1:-1]
