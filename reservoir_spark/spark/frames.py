"""Moving numbers between driver and executors, and holding frames still."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import reduce
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_schema, to_arrow_schema

from reservoir_spark.formats.outputs import ONE_FILE_ROWS
from reservoir_spark.runtime.failures import changed_input
from reservoir_spark.spark import holding, jvm
from reservoir_spark.spark.sessions import given_setting
from reservoir_spark.spark.shipping import ship_package
from reservoir_spark.spark.transfer import downloaded

INDEX_BITS = 33  # monotonically_increasing_id() is (partition << 33) + the row's index in its partition
ONE_TASK_ROWS = ONE_FILE_ROWS  # a result up to this size is sorted and written by one task
_BROADCAST_ROWS = 2_000_000
_PACK = 50_000
COLLECTED_ROWS = 1_000_000  # that the driver takes at a time
_VALUE_BYTES = 256  # that are allowed for each of their values, within spark.driver.maxResultSize
_PYTHON_ROWS = 1000
_ARROW_TYPES = {"i": pa.int64(), "f": pa.float64(), "O": pa.string()}


def from_arrays(spark: SparkSession, **columns: Any) -> DataFrame:
    """A frame of the driver's arrays, to be joined to a larger one."""
    frame = unpacked(spark, columns, _PACK)
    return F.broadcast(frame) if len(next(iter(columns.values()))) <= _BROADCAST_ROWS else frame.hint("shuffle_hash")


def unpacked(spark: SparkSession, columns: Mapping[str, Any], pack: int) -> DataFrame:
    """A frame of Arrow arrays, or of NumPy's with integers, doubles or strings.

    The values travel in long rows of `pack` each: Spark's planner visits every row of a local table.
    """
    size = len(next(iter(columns.values())))
    table = pa.table({name: listed(values, np.arange(0, size, pack)) for name, values in columns.items()})
    packed = jvm.frame_of_tables(spark, [table], from_arrow_schema(table.schema))
    return packed.selectExpr(f"inline(arrays_zip({', '.join(columns)}))")


def listed(values: Any, firsts: np.ndarray) -> pa.Array:
    """An Arrow array of lists, which start at these places of the values."""
    if isinstance(values, np.ndarray):
        values = pa.array(values, _ARROW_TYPES[values.dtype.kind])
    return pa.ListArray.from_arrays(np.append(firsts, len(values)).astype(np.int32), values)


def strings(values: Sequence[str | None]) -> np.ndarray:
    """Strings as an array for `from_arrays`."""
    return np.array(values, dtype=object)


def to_arrays(frame: DataFrame) -> dict[str, np.ndarray]:
    """Collect a frame of numbers or strings, one array for each column."""
    batches = jvm.arrow_batches(frame)
    if not batches:
        empty = {"double": np.float64, "string": object}
        return {name: np.empty(0, empty.get(kind, np.int64)) for name, kind in frame.dtypes}
    names = batches[0].schema.names  # NumPy joins the batches, since Arrow would keep the memory once it is free
    return {name: np.concatenate([batch[name].to_numpy(zero_copy_only=False) for batch in batches]) for name in names}


def in_any_order(frame: DataFrame) -> Iterator[pa.Table]:
    """The rows of a frame that has an `id`, as tables of which the driver holds only some at a time."""
    spark = frame.sparkSession
    if jvm.is_connect(spark):
        yield from downloaded(frame)
        return
    held, count = jvm.checkpoint(frame)
    try:
        most = max(1, min(COLLECTED_ROWS, jvm.most_result_bytes(spark) // (_VALUE_BYTES * len(frame.columns))))
        shares = -(-count() // most)
        for share in range(shares):
            batches = jvm.arrow_batches(held.where(f"pmod(xxhash64(id), {shares}) = {share}"))
            yield from [pa.Table.from_batches(batches)] if batches else []
    finally:
        jvm.release(held)


def hold(frame: DataFrame, size: int | None = None) -> DataFrame:
    """Compute a frame once. If its blocks are lost, later actions fail: they never see other rows.

    They go to disk, since rows may be of any width, and writers need the heap. Any other `size` is an error.
    """
    held, count = jvm.checkpoint(frame)
    if size is not None and count() != size:
        raise changed_input()
    return held


def is_cheap_to_hold(spark: SparkSession) -> bool:
    """Whether the executors keep the rows that are held. Else they go through the client, or through a folder."""
    return not jvm.is_connect(spark) or holding.keeps_frames(spark)


def analysed(frame: DataFrame) -> DataFrame:
    """The frame, once Spark has found no fault in it. Spark Connect would look only at its first use."""
    if jvm.is_connect(frame.sparkSession):
        _ = frame.schema
    return frame


def union(some: Iterable[DataFrame]) -> DataFrame:
    """Frames end to end. `DataFrame.union` would not take those of Spark Connect 3.5."""
    return reduce(lambda before, frame: before.union(frame), some)


def through_python(frame: DataFrame, function: Callable[[Iterable[Any]], Iterable[Any]], schema: str) -> DataFrame:
    """The tuples that a function gives for the rows of each partition. A classic session's Python needs no library."""
    spark = frame.sparkSession
    ship_package(spark)
    if not jvm.is_connect(spark):
        return spark.createDataFrame(frame.rdd.mapPartitions(function), schema, verifySchema=False)
    fields = to_arrow_schema(spark.createDataFrame([], schema).schema)

    def task(batches: Iterable[Any]) -> Iterator[Any]:
        results = iter(function(row for batch in batches for row in zip(*batch.to_pydict().values(), strict=True)))
        while some := list(islice(results, _PYTHON_ROWS)):
            yield pa.record_batch(list(map(list, zip(*some, strict=True))), fields)

    return frame.mapInArrow(task, schema)


def speculates(spark: SparkSession) -> bool:
    """Whether two attempts at one task may run side by side."""
    return given_setting(spark, "spark.speculation") == "true"


def of_one_attempt(numbered: DataFrame) -> DataFrame:
    """A frame that is safe to store. Two attempts could each store a different copy of a block; a shuffle keeps one."""
    return numbered.repartition(F.shiftright("id", INDEX_BITS)) if speculates(numbered.sparkSession) else numbered


def hold_input(numbered: DataFrame) -> DataFrame:
    """Hold a user's frame, whose `id` is monotonically_increasing_id(), even if it differs on each evaluation."""
    return hold(of_one_attempt(numbered))
