"""Rows in the order of their ids, with no shuffle where their plan allows."""

from __future__ import annotations

from collections.abc import Sequence

from pyspark.sql import DataFrame

from reservoir_spark.spark import frames, jvm, plans
from reservoir_spark.spark.sessions import task_slots


def in_id_order(frame: DataFrame, order: Sequence[int] | None, size: int) -> DataFrame:
    """A filter of some `Runs`, of `size` rows: detached, and in the order of its ids."""
    if order is not None and plans.joins_in_place(frame):
        frame = jvm.detached(frame)
        if not order:
            return frame
        if len(order) == jvm.partition_count(frame):
            return jvm.regrouped(frame, order, max(4 * task_slots(frame.sparkSession), size // frames.ONE_TASK_ROWS))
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
