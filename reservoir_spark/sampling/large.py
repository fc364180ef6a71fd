"""A sample that is too large to list. It stays a filter of its input, which is neither copied nor shuffled.

The filter depends on ids and values alone, so each action and each retry gets the same rows.
"""

from __future__ import annotations

from functools import partial

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from reservoir_spark.core.draws import Ints
from reservoir_spark.runtime import frames
from reservoir_spark.runtime.counted import Counted
from reservoir_spark.runtime.order import Runs, arranged
from reservoir_spark.runtime.rows import Rows
from reservoir_spark.sampling.finish import with_weight
from reservoir_spark.sampling.picks import Rule, Select
from reservoir_spark.sampling.record import Deferred, Record


def filtered(
    counted: Counted, runs: Runs, rule: Rule, select: Select, record: Record, columns: tuple[str, ...], stream: int
) -> tuple[Rows, Ints]:
    """The rows as they are given out, and how many each part gave. The record gets its size and its figures."""
    chosen, order = select(runs.rows), runs.order
    if rule.figures:
        narrow = arranged(chosen.select("id", "f", *rule.figures), order, int(rule.quotas.sum()))
    else:
        narrow = select(Rows(counted.ids(), ()))
    quotas = _tally(narrow, counted)
    record.size = int(quotas.sum())
    if not rule.entities and record.size != rule.quotas.sum():
        raise frames.changed_input()
    if record.design.shuffle:  # the hash is a bijection of the id, so there are no ties
        place = F.expr(f"xxhash64({stream}L, id)")
        chosen, narrow, order = chosen.withColumn("id", place), narrow.withColumn("id", place), None
        narrow = narrow.orderBy("id")
    if rule.figures:
        figures = narrow.select(*rule.figures)
        record.per_row = Deferred(partial(frames.to_arrays, figures), figures)
    rows, weight = runs.rows.on(chosen), ["weight"] * bool(rule.figures)
    rows = with_weight(rows.select(columns, *weight) if columns else rows, record, *weight).tidy()
    return rows.on(arranged(rows.frame, order, record.size)), quotas


def _tally(chosen: DataFrame, counted: Counted) -> Ints:
    found = frames.to_arrays(chosen.groupBy("f").agg(F.count("*").alias("n"), F.min("id").alias("id")))
    quotas = np.zeros(len(counted.counts), np.int64)
    np.add.at(quotas, np.searchsorted(counted.starts, found["id"], side="right") - 1, found["n"])
    return quotas
