"""Rows in the order of their ids, with no shuffle where their plan allows."""

from __future__ import annotations

from pyspark.sql import DataFrame

from reservoir_spark.spark import frames, jvm, plans


def in_id_order(frame: DataFrame, *, in_order: bool) -> DataFrame:
    """A frame, detached and in the order of its ids. `in_order` says that it was so before any join."""
    return jvm.detached(frame if in_order and plans.joins_in_place(frame) else frame.orderBy("id"))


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
