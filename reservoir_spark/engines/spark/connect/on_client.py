"""Work on a sample that a client of Spark Connect does itself, with the local engine and so with no settings."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.sql import DataFrame

from reservoir_spark.catalog.table_columns import for_reading
from reservoir_spark.core.types import Field, struct_of
from reservoir_spark.executors.local_executor import local_pieces
from reservoir_spark.files.json_rows import JsonRows
from reservoir_spark.files.rows import ArrowRows
from reservoir_spark.filesystems.disk import Disk
from reservoir_spark.filesystems.paths import child
from reservoir_spark.formats.arrow_types import arrow_schema, is_known_to_arrow
from reservoir_spark.formats.outputs import ONE_FILE_ROWS
from reservoir_spark.frames.rows import SparkRows
from reservoir_spark.runtime.failures import only_spark
from reservoir_spark.spark.transfer import downloaded


def as_local(rows: SparkRows, *, as_records: bool) -> ArrowRows:
    """Rows of the local engine, which are downloaded as they are used: as JSON records, or as columns."""
    if not is_known_to_arrow(struct_of(rows.schema)):
        raise only_spark("hold values of these types")
    columns = (field._replace(name=f"c{at}") for at, field in enumerate(for_reading(struct_of(rows.schema))))
    fields = arrow_schema([Field("id", "long"), *([Field("raw", "string")] if as_records else columns)])

    def read() -> Iterator[Any]:
        return (table.cast(fields) for table in downloaded(rows.frame.select(*fields.names)) if len(table))

    pieces = local_pieces([read])
    return JsonRows.of(pieces, rows.schema) if as_records else ArrowRows(pieces, rows.schema, rows.notation)


def write_values(values: DataFrame, folder: str) -> None:
    """Write the per-row values of a sample as Parquet files on the client's disk."""
    waiting, written = list[Any](), 0

    def flush() -> None:
        pq.write_table(pa.concat_tables(waiting), sink := pa.BufferOutputStream())
        Disk().write(child(folder, f"part-{written:05}"), sink.getvalue())

    for table in downloaded(values):
        if sum(map(len, waiting)) >= ONE_FILE_ROWS:
            flush()
            waiting, written = [], written + 1
        waiting.append(table)
    flush()
