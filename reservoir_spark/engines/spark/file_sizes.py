"""How a sample's rows are shared among files: one for a small sample, and else some for every core."""

from __future__ import annotations

import re

from pyspark.sql import DataFrame
from pyspark.sql import types as T

from reservoir_spark.catalog.globs import is_hidden
from reservoir_spark.core.request import DrawnSample
from reservoir_spark.engines.spark import frames, jvm
from reservoir_spark.engines.spark.sizes import row_bytes
from reservoir_spark.filesystems.file_system import Entry, FileSystem
from reservoir_spark.runtime import workers

FILE_BYTES = 256 << 20  # before compression
_BATCH_BYTES = 8 << 20
_FEW_ROWS, _MEASURED_ROWS = 1000, 100


def laid_out(drawn: DrawnSample, format: str | None) -> tuple[DataFrame, int]:
    """The frame in partitions for writing, and the bytes of a row where they could matter."""
    size, frame = drawn.record.size, drawn.rows.frame
    media = any(isinstance(field.dataType, T.BinaryType) for field in drawn.rows.fields)
    width = _width(drawn) if size > _FEW_ROWS or media or format == "orc" else 1
    return in_files(frame, size, width, held=drawn.source is None), width


def writer_settings(format: str, width: int) -> dict[str, str]:
    """ORC's writer gathers a fixed number of rows at a time, however wide."""
    rows = max(1, _BATCH_BYTES // width)
    return {"spark.sql.orc.columnarWriterBatchSize": str(rows)} if format == "orc" and rows < 1024 else {}


def writer_options(format: str, width: int) -> dict[str, str]:
    """Parquet's writer would first look at its memory after a hundred rows."""
    checks = {"parquet.page.size.row.check.min": "1"} if format == "parquet" else {}
    return checks | {"maxRecordsPerFile": str(max(1, 2 * FILE_BYTES // width))}


def in_files(frame: DataFrame, size: int, width: int, *, held: bool = False) -> DataFrame:
    """Neighbouring partitions are joined. Only `held` rows are ever shuffled, if they lie in too few."""
    # Spark reads several files in order of size, which would lose the order of a small sample.
    if size <= frames.ONE_TASK_ROWS and size * width <= FILE_BYTES:
        return frame.coalesce(1)
    if jvm.is_connect(frame.sparkSession):
        return frame
    count, cores = jvm.partition_count(frame), workers.cores(frame.sparkSession)
    if held and 2 * count <= cores:
        return frame.repartitionByRange(cores, "id").sortWithinPartitions("id")
    files = max(cores, size * width // FILE_BYTES)
    return jvm.regrouped(frame, range(count), files) if count > files else frame


def parts_in(system: FileSystem, folder: str) -> list[Entry]:
    """What Spark has written there, by task and then by the task's own count of files."""

    def place(entry: Entry) -> list[int]:
        return [int(number) for number in re.findall(r"(?:^part-|-c(?=\d+(?:\.|$)))(\d+)", entry.name)]

    return sorted((entry for entry in system.entries(folder) if not is_hidden(entry.name)), key=place)


def _width(drawn: DrawnSample) -> int:
    """The bytes of a row, as measured on the first few."""
    first = drawn.rows.frame.selectExpr(row_bytes(drawn.rows)).take(_MEASURED_ROWS)
    return max(1, int(sum(row[0] for row in first)) // max(1, len(first)))
