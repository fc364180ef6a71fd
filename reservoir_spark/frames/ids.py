"""Row ids on Spark: all of them with no row read, and the rows that have some of them."""

from __future__ import annotations

import numpy as np
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from reservoir_spark.core.deal import rank_in_group
from reservoir_spark.core.draws import Ints
from reservoir_spark.spark import frames
from reservoir_spark.spark.sessions import task_slots

_STEP = 4096
_PIECES = 4096
_MOST_MEMBERS = 64


def all_ids(spark: SparkSession, starts: Ints, counts: Ints) -> DataFrame:
    """A frame of ids: `counts[i]` consecutive ones from each `starts[i]`."""
    length = max(_STEP, int(counts.sum()) // _PIECES)
    f = np.repeat(np.arange(len(counts)), -(-counts // length))
    first = starts[f] + length * rank_in_group(f)
    pieces = {"first": first, "last": np.minimum(first + length, (starts + counts)[f]) - 1}
    steps = frames.unpacked(spark, pieces, 1 + len(f) // task_slots(spark))
    steps = steps.selectExpr("last", f"explode(sequence(first, last, {_STEP}L)) AS step")
    return steps.selectExpr(f"explode(sequence(step, least(step + {_STEP - 1}, last))) AS id")


def only(frame: DataFrame, values: Ints, column: str = "id", how: str = "left_semi") -> DataFrame:
    """The rows in which a column has one of these sorted, distinct values, or with `left_anti` the others.

    Many values travel as short lists of neighbours. That takes an eighth of the memory, so they can be broadcast.
    """
    spark = frame.sparkSession
    if len(values) <= max(frames.ONE_TASK_ROWS, _MOST_MEMBERS):
        return frame.join(frames.from_arrays(spark, **{column: values}), column, how)
    unsigned = values.view(np.uint64)
    bits = int((unsigned[_MOST_MEMBERS:] - unsigned[:-_MOST_MEMBERS]).min()).bit_length() - 1
    stretches = values >> bits
    firsts = np.flatnonzero(np.append(True, stretches[1:] != stretches[:-1]))
    lists = frames.from_arrays(spark, stretch=stretches[firsts], members=frames.listed(values, firsts))
    among = f"shiftright({column}, {bits}) = stretch AND array_contains(members, {column})"
    return frame.join(lists, F.expr(among), how)
