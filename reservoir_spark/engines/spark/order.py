"""Rows in the order of their ids, with no shuffle where their plan allows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from reservoir_spark.engines.spark import frames, jvm, plans
from reservoir_spark.engines.spark.rows import SparkRows
from reservoir_spark.runtime import workers


class Runs(NamedTuple):
    """Rows whose ids ascend if the partitions are read in `order`, or as they are if it is empty.

    None says that only a sort will do.
    """

    rows: SparkRows
    order: Sequence[int] | None

    @classmethod
    def of(cls, rows: SparkRows) -> Runs:
        """Find the order, by a pass over the ids. The rows of a file `f` must be in order within each partition."""
        ids = jvm.detached(rows.frame.select("id", "f"))
        placed = ids.selectExpr("*", "monotonically_increasing_id() AS at")
        ends = F.min("at").alias("at"), F.min("id").alias("low"), F.max("id").alias("high")
        found = frames.to_arrays(placed.groupBy(F.shiftright("at", frames.INDEX_BITS).alias("p"), "f").agg(*ends))
        p, at, low, high = (found[name][np.argsort(found["low"])] for name in ("p", "at", "low", "high"))
        same = p[1:] == p[:-1]
        unbroken = np.count_nonzero(~same) < len(np.unique(p)) and (at[1:] > at[:-1])[same].all()
        if not (unbroken and (low[1:] > high[:-1]).all()):
            return cls(rows, None)
        return cls(rows, list(dict.fromkeys([*p.tolist(), *range(jvm.partition_count(ids))])))


def arranged(frame: DataFrame, order: Sequence[int] | None, size: int) -> DataFrame:
    """A filter of some `Runs`, of `size` rows: detached, and in the order of its ids."""
    if order is not None and plans.joins_in_place(frame):
        frame = jvm.detached(frame)
        if not order:
            return frame
        if len(order) == jvm.partition_count(frame):
            return jvm.regrouped(frame, order, max(4 * workers.cores(frame.sparkSession), size // frames.ONE_TASK_ROWS))
    return jvm.detached(frame.orderBy("id"))


def hold_chosen(frame: DataFrame, size: int, *, in_order: bool = False, exact: bool = True) -> DataFrame:
    """Hold rows in the order of their ids, and if `exact`, fail unless all `size` of them are there.

    `in_order` says that they were in that order before any join.
    """
    expected = size if exact else None
    if size <= frames.ONE_TASK_ROWS:
        return frames.hold(frame.repartition(1).sortWithinPartitions("id"), expected)
    held = frames.hold(frame, expected)  # a global sort reads its input twice
    if in_order and plans.joins_in_place(frame):
        return held
    try:
        return frames.hold(held.orderBy("id"))
    finally:
        jvm.release(held)
