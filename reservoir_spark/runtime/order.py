"""Rows in the order of their ids, with no shuffle where their plan allows."""

from __future__ import annotations

from pyspark.sql import DataFrame

from reservoir_spark.runtime import frames, jvm, plans


def hold_in_order(frame: DataFrame, size: int, *, in_order: bool = False) -> DataFrame:
    """Hold about `size` rows in the order of their ids. `in_order` says that they were so before any join."""
    if size <= frames.ONE_TASK_ROWS:
        return frames.hold(frame.repartition(1).sortWithinPartitions("id"))
    held = frames.hold(frame, large=True)  # a global sort reads its input twice
    if in_order and plans.joins_in_place(frame):
        return held
    try:
        return frames.hold(held.orderBy("id"), large=True)
    finally:
        jvm.release(held)


def hold_chosen(frame: DataFrame, size: int, *, in_order: bool = False) -> DataFrame:
    """The same, but it fails unless exactly `size` rows are there."""
    held = hold_in_order(frame, size, in_order=in_order)
    if held.count() != size:
        raise frames.changed_input()
    return held
