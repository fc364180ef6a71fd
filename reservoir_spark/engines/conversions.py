"""Rows of another engine, copied to Spark."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import SparkSession

from reservoir_spark.catalog.table_columns import for_reading
from reservoir_spark.core.types import Field, struct_of
from reservoir_spark.frames.order import hold_chosen
from reservoir_spark.frames.rows import SparkRows, to_spark
from reservoir_spark.protocol.row_set import RowSet
from reservoir_spark.spark import jvm
from reservoir_spark.spark.transfer import uploaded

_BATCH_ROWS = 10_000


def on_spark(rows: RowSet, session: Callable[[], SparkSession]) -> SparkRows:
    """The rows as they are if they are on Spark, and else a held copy of their columns in a session."""
    if isinstance(rows, SparkRows):
        return rows
    spark, loose = session(), for_reading(struct_of(rows.schema))
    inner = [field._replace(name=f"c{at}") for at, field in enumerate(loose)]
    table = rows.as_one_table()
    table, schema = table.add_column(0, "id", [np.arange(len(table))]), to_spark([Field("id", "long"), *inner])

    def decoded(batches: Iterable[Any]) -> Iterator[Any]:
        streams = (data for batch in batches for data in batch[0].to_pylist())
        return (batch for data in streams for batch in pa.ipc.open_stream(data))

    if jvm.is_connect(spark):
        return SparkRows(uploaded(spark, table, schema), tuple(to_spark(rows.schema)))
    if spark.version.startswith("3."):  # it takes no Arrow tables, but its Python functions can give them
        encoded = [
            (bytearray(table.schema.serialize()) + batch.serialize(),) for batch in table.to_batches(_BATCH_ROWS)
        ]
        frame = spark.createDataFrame(encoded, "data binary").mapInArrow(decoded, schema)
    else:
        frame = spark.createDataFrame(table, schema)
    return SparkRows(hold_chosen(frame, len(table)), tuple(to_spark(rows.schema)))
