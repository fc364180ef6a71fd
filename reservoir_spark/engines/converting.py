"""Arrow rows as a frame, and a frame as Arrow rows.

A sample is converted for `.df`, for a table, and for a format that its own road cannot write. So are the columns that
a filter names, if only Spark can evaluate it.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import cast

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession

from reservoir_spark.catalog.table_columns import for_reading
from reservoir_spark.core.draws import are_among
from reservoir_spark.core.types import Field, Schema, names_of, struct_of
from reservoir_spark.executors.executor import Executor, Pieces, Tables
from reservoir_spark.executors.local_executor import LocalExecutor, local_pieces
from reservoir_spark.executors.spool import gathered
from reservoir_spark.executors.task_executor import TaskExecutor
from reservoir_spark.files.json_rows import JsonRows
from reservoir_spark.files.rows import ArrowRows
from reservoir_spark.formats.arrow_types import arrow_schema
from reservoir_spark.frames.columns import to_spark
from reservoir_spark.frames.rows import SparkRows
from reservoir_spark.protocol.row_set import RowSet
from reservoir_spark.runtime.failures import short_errors
from reservoir_spark.spark import frames, jvm
from reservoir_spark.values.arrays import decoded

_FILTERED_BYTES = 32 << 20  # that the driver sends to Spark at a time


def as_frame(spark: SparkSession, rows: RowSet, *, with_records: bool = False) -> SparkRows:
    """Some rows on Spark, with their ids. Those in tasks stay there. JSON keeps its text only `with_records`."""
    if not isinstance(rows, ArrowRows):
        return cast(SparkRows, rows)
    records = ["raw"] if with_records and rows.verbatim else []
    inner = _inner_fields(rows.schema, records)
    fields, executor = arrow_schema(inner), rows.pieces.executor

    def in_sparks_types(table: pa.Table) -> pa.Table:
        columns = [table["id"], *rows.columns_in(table, range(len(rows.fields))), *(table[name] for name in records)]
        return pa.table(list(map(decoded, columns)), fields.names).cast(fields)

    pieces = rows.pieces.changed(in_sparks_types)
    if isinstance(executor, TaskExecutor):
        frame = executor.as_frame(pieces, to_spark(inner))
    else:
        frame = jvm.frame_of_tables(spark, pieces.in_turn(), to_spark(inner))
    return SparkRows(frame, tuple(to_spark(rows.schema)), rows.notation, is_partial=rows.is_partial)


def as_arrow(rows: SparkRows, executor: Executor) -> ArrowRows:
    """A frame's rows on an executor: held, and in the order of their ids."""
    if rows.verbatim:
        return JsonRows.of(_pieces_of(rows.frame, _inner_fields((), ["raw"]), executor).sorted(), rows.schema)
    return ArrowRows(
        _pieces_of(rows.frame, _inner_fields(rows.schema, []), executor).sorted(), rows.schema, rows.notation
    )


def matching_by_spark(spark: SparkSession, rows: ArrowRows, where: str) -> ArrowRows:
    """The rows for which Spark finds a condition to hold."""
    from reservoir_spark.core.condition import may_vary  # sqlglot is slow to import
    from reservoir_spark.frames.where import filtered

    rows, executor = rows if rows.verbatim else rows.typed(), rows.pieces.executor

    def passing(pieces: Pieces) -> DataFrame:
        return filtered(as_frame(spark, rows.on(pieces), with_records=True), where).frame

    def in_batches() -> Tables:
        for some in gathered(rows.pieces.in_turn(), lambda table: table.nbytes / _FILTERED_BYTES):
            with short_errors():
                ids = np.sort(frames.to_arrays(passing(Pieces(executor, [some], iter)).select("id"))["id"])
            yield from (table.filter(are_among(table["id"].to_numpy(), ids)) for table in some)

    if isinstance(executor, LocalExecutor):
        passing(local_pieces([]))  # a fault in the condition shows even if there is no row
        return rows.on(local_pieces([in_batches], executor))
    kept = _inner_fields((), ["raw"]) if rows.verbatim else _inner_fields(rows.schema, [])
    pieces = _pieces_of(passing(rows.pieces), kept, executor)
    if may_vary(where):  # a shuffle keeps the rows of one attempt at each task
        pieces = pieces.sorted()
        executor.on_close.callback(pieces.release)
    return rows.on(pieces)


def _pieces_of(frame: DataFrame, inner: Schema, executor: Executor) -> Pieces:
    """Some columns of a frame. In tasks its rows keep their order, and on the driver they come in any."""
    frame, fields = frame.select(*names_of(inner)), arrow_schema(inner)
    if isinstance(executor, TaskExecutor):
        pieces = executor.pieces_of(frame)
    else:
        pieces = Pieces(executor, [frame], frames.in_any_order)
    return pieces.changed(lambda table: table.cast(fields))


def _inner_fields(schema: Schema, texts: Sequence[str]) -> Schema:
    """The fields `id`, then c0, c1, ... for some columns, and then text of some other names."""
    columns = (field._replace(name=f"c{at}") for at, field in enumerate(for_reading(struct_of(schema))))
    return (Field("id", "long"), *columns, *(Field(name, "string") for name in texts))
