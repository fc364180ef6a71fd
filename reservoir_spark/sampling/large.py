"""A sample that is too large to list. It stays a filter of its input, which is neither copied nor shuffled.

The filter depends on ids and values alone, so each action and each retry gets the same rows.
"""

from __future__ import annotations

from functools import partial

from pyspark.sql import functions as F

from reservoir_spark.core.record import Deferred, SampleRecord
from reservoir_spark.designs.selection import RowRule, Select
from reservoir_spark.engines.spark import frames
from reservoir_spark.engines.spark.order import Runs, arranged
from reservoir_spark.engines.spark.rows import SparkRows
from reservoir_spark.sampling.finish import with_weight


def filtered(
    runs: Runs, rule: RowRule, select: Select, record: SampleRecord, columns: tuple[str, ...], subseed: int
) -> SparkRows:
    """The rows as they are given out. The record gets its size and its figures."""
    chosen, order = select(runs.rows), runs.order
    record.route, record.size = "filter", rule.count(select) if rule.count else int(rule.quotas.sum())
    record.partitions = [{"index": 0, "count": record.population, "quota": record.size}]
    # The hash is a bijection of the id, so there are no ties.
    if place := f"xxhash64({subseed}L, id)" if record.design.shuffle else rule.order:
        chosen, order = chosen.withColumn("id", F.expr(place)), None
    if rule.figures:
        figures = arranged(chosen.select("id", *rule.figures), order, record.size).drop("id")
        record.per_row = Deferred(partial(frames.to_arrays, figures), figures)
    rows, weight = runs.rows.on(chosen), ["weight"] * bool(rule.figures)
    rows = with_weight(rows.select(columns, *weight) if columns else rows, record, *weight).tidy()
    return rows.on(arranged(rows.frame, order, record.size))
