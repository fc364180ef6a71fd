"""How a sample's rows are shared among files: one for a small sample, and else some for every core."""

from __future__ import annotations

from pyspark.sql import DataFrame
from pyspark.sql import types as T

from reservoir_spark.formats import outputs
from reservoir_spark.frames.columns import FrameColumns
from reservoir_spark.frames.sizes import row_bytes
from reservoir_spark.spark import frames, jvm
from reservoir_spark.spark.sessions import task_slots

_BATCH_BYTES = 8 << 20
_FEW_ROWS, _MEASURED_ROWS = 1000, 100


def laid_out(rows: FrameColumns, size: int, format: str | None) -> tuple[FrameColumns, int]:
    """`size` rows in partitions for writing, and the bytes of a row where they could matter."""
    media = any(isinstance(field.dataType, T.BinaryType) for field in rows.fields)
    width = _width(rows) if size > _FEW_ROWS or media or format == "orc" else 1
    return rows.on(in_files(rows.frame, size, width, held=rows.is_held)), width


def writer_settings(format: str, width: int) -> dict[str, str]:
    """Session settings for rows of this width. ORC's writer gathers a fixed number at a time, however wide."""
    rows = max(1, _BATCH_BYTES // width)
    return {"spark.sql.orc.columnarWriterBatchSize": str(rows)} if format == "orc" and rows < 1024 else {}


def writer_options(format: str, width: int) -> dict[str, str]:
    """A writer's options for rows of this width. Parquet's would first look at its memory after a hundred rows."""
    checks = {"parquet.page.size.row.check.min": "1"} if format == "parquet" else {}
    return checks | {"maxRecordsPerFile": str(max(1, 2 * outputs.FILE_BYTES // width))}


def in_files(frame: DataFrame, size: int, width: int, *, held: bool = False) -> DataFrame:
    """A frame with a partition for each file to write. Only `held` rows are shuffled, if they lie in too few."""
    # Spark reads several files in order of size, which would lose the order of a small sample.
    if size <= frames.ONE_TASK_ROWS and size * width <= outputs.FILE_BYTES:
        return frame.coalesce(1)
    if jvm.is_connect(frame.sparkSession):
        return frame
    count, cores = jvm.partition_count(frame), task_slots(frame.sparkSession)
    if held and 2 * count <= cores:
        return frame.repartitionByRange(cores, "id").sortWithinPartitions("id")
    files = max(cores, size * width // outputs.FILE_BYTES)
    return jvm.regrouped(frame, files) if count > files else frame


def _width(rows: FrameColumns) -> int:
    """The bytes of a row, as measured on the first few."""
    first = rows.frame.selectExpr(row_bytes(rows)).take(_MEASURED_ROWS)
    return max(1, int(sum(row[0] for row in first)) // max(1, len(first)))
