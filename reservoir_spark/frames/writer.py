"""A frame's rows as part files or as lines."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import StructField

from reservoir_spark.core import formulas
from reservoir_spark.core.record import SampleRecord
from reservoir_spark.core.sql import literal
from reservoir_spark.core.types import canonical_json, struct_of
from reservoir_spark.engines.spark.encoding_again import encode_again
from reservoir_spark.errors import OutputError
from reservoir_spark.filesystems.paths import is_local, spark_path
from reservoir_spark.formats import outputs
from reservoir_spark.formats.restoring import RESTORED_FORMATS
from reservoir_spark.formats.source_types import INT96
from reservoir_spark.frames import file_sizes
from reservoir_spark.frames.rows import SparkRows, to_spark
from reservoir_spark.protocol.row_set import RowSet, Staging
from reservoir_spark.runtime.failures import NotNativeError, cause_of, sql_failure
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
    "escape": '"',
    "ignoreLeadingWhiteSpace": "false",
    "ignoreTrailingWhiteSpace": "false",
    **_TIME_FORMATS,
}


def write_parts(rows: SparkRows, record: SampleRecord, staging: Staging) -> None:
    """Write a sample with Spark's own writers. A Connect client writes a small one itself, and any to its own disk."""
    if jvm.is_connect(rows.frame.sparkSession) and (record.size <= outputs.ONE_FILE_ROWS or is_local(staging.folder)):
        with suppress(NotNativeError):
            return _on_client(rows, staging.format).write(record, staging)
        staging.system.delete(staging.folder)
    if staging.escape:
        fields = tuple(StructField(formulas.escaped(f.name) or "", f.dataType) for f in rows.fields)
        rows = replace(rows.with_texts(formulas.escaping), fields=fields)
    try:
        _save(_with_types_for_nulls(rows), record, staging)
    except AnalysisException as error:
        raise OutputError(
            f"cannot write {staging.format}: {cause_of(error)}. Or give another --output-format"
        ) from None
    if staging.format in RESTORED_FORMATS:
        encode_again(rows.schema, record, staging)


def lines_of(rows: SparkRows, record: SampleRecord, format: str, escape: bool) -> Iterable[str]:
    """A sample as lines, fetched a partition at a time."""
    if format == "json" and rows.verbatim and jvm.is_connect(rows.frame.sparkSession):
        return _on_client(rows, format).lines(record, format, escape)
    if format == "json" and rows.verbatim:
        frame = _json_records(rows, record)
    elif format == "json":
        members = (F.col(column).alias(name) for column, name in zip(rows.columns, rows.names, strict=True))
        frame = rows.frame.select(F.to_json(F.struct(*members), _JSON_OPTIONS))
    elif format == "text":
        frame = _as_lines(rows)
    else:
        frame = rows.frame.selectExpr(*(f"CAST({column} AS STRING)" for column in rows.columns))
        return outputs.delimited(rows.names, frame.toLocalIterator(), format, escape=escape)
    return (row[0] for row in frame.toLocalIterator())


def _on_client(rows: SparkRows, format: str) -> RowSet:
    from reservoir_spark.engines.spark.connect.on_client import as_local

    return as_local(rows, as_records=format == "json" and rows.verbatim)


def _with_types_for_nulls(rows: SparkRows) -> SparkRows:
    """The rows with ints for each column that has no type, which Spark's writers refuse."""
    blank = {f"c{at}": F.lit(None).cast("int") for at, field in enumerate(rows.schema) if field.type == "void"}
    if not blank:
        return rows
    fields = to_spark(field._replace(type="integer") if field.type == "void" else field for field in rows.schema)
    return replace(rows, frame=rows.frame.withColumns(blank), fields=tuple(fields))


def _save(rows: SparkRows, record: SampleRecord, staging: Staging) -> None:
    format, path = "parquet" if staging.format == "arrow" else staging.format, spark_path(staging.folder)
    rows, width = file_sizes.laid_out(rows, record.size, format)
    spark = rows.frame.sparkSession
    settings = sessions.proleptic_dates(spark, "Write") if format == "parquet" else {}
    settings |= _setting_for_instants(rows, staging) if format == "parquet" else {}
    settings |= file_sizes.writer_settings(format, width)
    settings |= sessions.CASE_SENSITIVE if outputs.differ_in_case(rows.schema) else {}

    def save(frame: DataFrame, source: str, options: dict[str, str]) -> None:
        if settings and source != "text" and not jvm.is_connect(spark):
            frame = jvm.moved(frame, sessions.private(spark, settings))
        frame.write.format(source).options(**options, **file_sizes.writer_options(format, width)).save(path)

    if format == "json" and rows.verbatim:
        save(_json_records(rows, record), "text", {})
    elif format == "text":
        save(_as_lines(rows), "text", {})
    elif format in ("csv", "tsv"):
        # A lone null would be a blank line, which is no record.
        lone = {"nullValue": '""'} if len(rows.fields) == 1 else {}
        save(rows.public(), "csv", _CSV_OPTIONS | lone | {"sep": "\t" if format == "tsv" else ","})
    else:
        save(rows.public(), format, _JSON_OPTIONS if format == "json" else {})


def _setting_for_instants(rows: SparkRows, staging: Staging) -> dict[str, str]:
    """Spark's default is INT96, in which other readers find no zone. It stays if the source or the session has it."""
    name = "spark.sql.parquet.outputTimestampType"
    has_instants = '"timestamp"' in canonical_json(struct_of(rows.schema))
    is_settled = INT96 in staging.restoration.stored or sessions.given_setting(rows.frame.sparkSession, name)
    return {name: "TIMESTAMP_MICROS"} if has_instants and (staging.format == "arrow" or not is_settled) else {}


def _as_lines(rows: SparkRows) -> DataFrame:
    """The one column of text output, failing at a value that is not exactly one line."""
    reason = outputs.not_lines(rows.names[0])
    breaks = literal("[\r\n]")
    return rows.frame.selectExpr(f"if(NOT c0 RLIKE {breaks}, c0, {sql_failure(literal(reason))}) AS value")


def _json_records(rows: SparkRows, record: SampleRecord) -> DataFrame:
    """The JSON records as the input had them, with only the members that `--columns` named."""
    return (rows.cut_down() if record.source.get("columns") else rows).frame.select("raw")
