"""A frame's rows as part files or as lines."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.types import StructField

from reservoir_spark.catalog.globs import is_hidden
from reservoir_spark.core import formulas
from reservoir_spark.core.record import SampleRecord
from reservoir_spark.core.sql import literal
from reservoir_spark.core.types import FLOATS, Field, leaves_in, struct_of
from reservoir_spark.errors import OutputError
from reservoir_spark.filesystems.paths import name_of, spark_path
from reservoir_spark.formats import outputs
from reservoir_spark.frames import file_sizes
from reservoir_spark.frames.columns import FrameColumns, to_spark
from reservoir_spark.frames.identity_sql import float_text_sql
from reservoir_spark.protocol.row_set import Staging
from reservoir_spark.runtime.failures import cause_of, changed_input, files_not_shared, sql_failure
from reservoir_spark.spark import jvm, sessions

# Spark's defaults stop at milliseconds.
_TIME_FORMATS = {
    "timestampFormat": "yyyy-MM-dd'T'HH:mm:ss.SSSSSSXXXXX",
    "timestampNTZFormat": "yyyy-MM-dd'T'HH:mm:ss.SSSSSS",
}
_JSON_OPTIONS = {"ignoreNullFields": "false", **_TIME_FORMATS}
# RFC 4180. By default Spark escapes quotes with backslashes and trims the values that it writes.
_CSV_OPTIONS = {
    "header": "true",
    "multiLine": "true",
    "escape": '"',
    "ignoreLeadingWhiteSpace": "false",
    "ignoreTrailingWhiteSpace": "false",
    **_TIME_FORMATS,
}


def write_parts(rows: FrameColumns, record: SampleRecord, staging: Staging) -> list[str]:
    """Write a sample with Spark's own writers, and return the paths in order."""
    if staging.escape:
        fields = tuple(StructField(formulas.escaped(f.name) or "", f.dataType) for f in rows.fields)
        rows = replace(rows.with_texts(formulas.escaping), fields=fields)
    try:
        _save(_with_types_for_nulls(rows), record, staging)
    except AnalysisException as error:
        raise OutputError(
            f"cannot write {staging.format}: {cause_of(error)}. Or give another --output-format"
        ) from None
    system = staging.locations.of(staging.folder)
    parts = [entry.path for entry in system.entries(staging.folder) if not is_hidden(entry.name)]
    if not parts:
        raise files_not_shared(staging.folder)
    if not rows.is_held and _count_in(rows.frame.sparkSession, parts, staging.format, record) != record.size:
        raise changed_input()
    for at, path in enumerate(parts):
        if staging.format == "json" and path.endswith(".txt"):  # Spark's text writer wrote it
            parts[at] = path.removesuffix(".txt") + ".json"
            system.move(path, parts[at])
    return sorted(parts, key=_place_of)


def _place_of(path: str) -> list[int]:
    """The task that wrote a part file, and then the task's own count of files."""
    return [int(number) for number in re.findall(r"(?:^part-|-c(?=\d+(?:\.|$)))(\d+)", name_of(path))]


def _count_in(spark: SparkSession, paths: Sequence[str], format: str, record: SampleRecord) -> int:
    """The number of rows in some part files."""
    source, options = spark_source(format, outputs.delimiter_for(format, record))
    reader = spark.read.format("text" if format == "json" else source).options(**options, __globPaths__="false")
    return reader.schema("value string").load(list(map(spark_path, paths))).count()


def spark_source(format: str, delimiter: str) -> tuple[str, dict[str, str]]:
    """Spark's name for a format, and the options with which it writes and reads a sample's files."""
    if format in ("csv", "tsv"):
        return "csv", _CSV_OPTIONS | {"sep": delimiter}
    return format, _JSON_OPTIONS if format == "json" else {}


def lines_of(rows: FrameColumns, record: SampleRecord, format: str, escape: bool) -> Iterable[str]:
    """A sample as lines, fetched a partition at a time."""
    if format == "json" and rows.verbatim:
        frame = _json_records(rows, record)
    elif format == "json":
        members = (F.col(column).alias(name) for column, name in zip(rows.columns, rows.names, strict=True))
        frame = rows.frame.select(F.to_json(F.struct(*members), _JSON_OPTIONS))
    elif format == "text":
        frame = _as_lines(rows)
    else:
        frame = _with_plain_numbers(rows).frame.selectExpr(*map(_as_printed, rows.columns, rows.schema))
        delimiter = outputs.delimiter_for(format, record)
        return outputs.delimited(rows.names, frame.toLocalIterator(), delimiter, escape=escape)
    return (row[0] for row in frame.toLocalIterator())


def _as_printed(column: str, field: Field) -> str:
    """SQL for a value in printed CSV. An instant keeps its offset."""
    pattern = literal(_TIME_FORMATS["timestampFormat"])
    return f"date_format({column}, {pattern})" if field.type == "timestamp" else f"CAST({column} AS STRING)"


def _with_plain_numbers(rows: FrameColumns) -> FrameColumns:
    """The rows with their floats as text. Spark would write 10000001.0 with an exponent."""
    floats = {
        f"c{at}": F.expr(float_text_sql(f"c{at}")) for at, field in enumerate(rows.schema) if field.type in FLOATS
    }
    fields = to_spark(Field(field.name, "string") if field.type in FLOATS else field for field in rows.schema)
    return replace(rows, frame=rows.frame.withColumns(floats), fields=tuple(fields)) if floats else rows


def _with_types_for_nulls(rows: FrameColumns) -> FrameColumns:
    """The rows with ints for each column that has no type, which Spark's writers refuse."""
    blank = {f"c{at}": F.lit(None).cast("int") for at, field in enumerate(rows.schema) if field.type == "void"}
    if not blank:
        return rows
    fields = to_spark(field._replace(type="integer") if field.type == "void" else field for field in rows.schema)
    return replace(rows, frame=rows.frame.withColumns(blank), fields=tuple(fields))


def _save(rows: FrameColumns, record: SampleRecord, staging: Staging) -> None:
    format, path = staging.format, spark_path(staging.folder)
    rows, width = file_sizes.laid_out(rows, record.size, format)
    layout = file_sizes.writer_options(format, width)
    if staging.for_one_file:
        rows, layout = rows.on(rows.frame.coalesce(1)), layout | {"maxRecordsPerFile": "0"}
    spark = rows.frame.sparkSession
    settings = sessions.proleptic_dates(spark, "Write") if format == "parquet" else {}
    settings |= _setting_for_instants(rows) if format == "parquet" else {}
    settings |= file_sizes.writer_settings(format, width)
    settings |= sessions.CASE_SENSITIVE if outputs.differ_in_case(rows.schema) else {}

    def save(frame: DataFrame, source: str, options: dict[str, str]) -> None:
        if settings and source != "text" and not jvm.is_connect(spark):
            frame = jvm.moved(frame, sessions.private(spark, settings))
        frame.write.format(source).options(**options, **layout).save(path)

    if format == "json" and rows.verbatim:
        save(_json_records(rows, record), "text", {})
    elif format == "text":
        save(_as_lines(rows), "text", {})
    else:
        source, options = spark_source(format, outputs.delimiter_for(format, record))
        is_lone = source == "csv" and len(rows.fields) == 1  # its null would be a blank line, which is no record
        save(
            (_with_plain_numbers(rows) if source == "csv" else rows).public(),
            source,
            options | ({"nullValue": '""'} if is_lone else {}),
        )


def _setting_for_instants(rows: FrameColumns) -> dict[str, str]:
    """Spark's default is INT96, in which other readers find no zone. It stays only if the session asks for it."""
    name, has_instants = "spark.sql.parquet.outputTimestampType", "timestamp" in leaves_in(struct_of(rows.schema))
    return (
        {name: "TIMESTAMP_MICROS"} if has_instants and not sessions.given_setting(rows.frame.sparkSession, name) else {}
    )


def _as_lines(rows: FrameColumns) -> DataFrame:
    """The one column of text output, failing at a value that is not exactly one line."""
    reason = outputs.not_lines(rows.names[0])
    breaks = literal("[\r\n]")
    return rows.frame.selectExpr(f"if(NOT c0 RLIKE {breaks}, c0, {sql_failure(literal(reason))}) AS value")


def _json_records(rows: FrameColumns, record: SampleRecord) -> DataFrame:
    """The JSON records as the input had them, with only the members that `--columns` named."""
    return (rows.cut_down() if record.source.get("columns") else rows).frame.select("raw")
