"""What each output format can hold, and a sample's rows in the shape that it needs."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator

from pyspark.sql import DataFrame
from pyspark.sql import types as T

from reservoir_spark.core.request import DrawnSample
from reservoir_spark.core.sql import literal
from reservoir_spark.engines.spark.rows import SparkRows
from reservoir_spark.errors import OutputError
from reservoir_spark.formats.settings import FILE_FORMATS
from reservoir_spark.formats.text.json_values import cut_down
from reservoir_spark.runtime.failures import sql_failure
from reservoir_spark.runtime.workers import ship_package

# Spark's defaults stop at milliseconds.
TIME_FORMATS = {
    "timestampFormat": "yyyy-MM-dd'T'HH:mm:ss.SSSSSSXXXXX",
    "timestampNTZFormat": "yyyy-MM-dd'T'HH:mm:ss.SSSSSS",
}
JSON_OPTIONS = {"ignoreNullFields": "false", **TIME_FORMATS}


def with_texts(rows: SparkRows, change: Callable[[str], str]) -> SparkRows:
    """Apply SQL to each text column."""
    kinds = zip(rows.columns, rows.fields, strict=True)
    values = (f"{change(c)} AS {c}" if isinstance(field.dataType, T.StringType) else c for c, field in kinds)
    return rows.on(rows.frame.selectExpr("id", *values))


def default_format(drawn: DrawnSample) -> str:
    """The input's format, where it can hold the rows."""
    name = drawn.record.source.get("format")
    if name == "text" and len(drawn.rows.fields) > 1:  # partition columns or a weight were added
        return "csv"
    return str(name) if name in FILE_FORMATS else "parquet"


def check_holds(rows: SparkRows, format: str) -> None:
    """Fail, naming the column, if the format cannot hold one."""
    for names in _siblings(T.StructType(list(rows.fields))):
        if twice := [name for name, times in Counter(names).items() if times > 1]:
            raise OutputError(f"two columns or fields are named {twice[0]!r}, which no file can hold. Rename one")
    if field := misfit(rows, format):
        raise OutputError(
            f"{format} cannot hold the column {field.name!r} ({field.dataType.simpleString()[:60]}). "
            "Give --output-format parquet or json, or leave it out with --columns"
        )


def misfit(rows: SparkRows, format: str) -> T.StructField | None:
    """The first column of a type that the format cannot hold."""
    for at, field in enumerate(rows.fields):
        kind = field.dataType
        flat = isinstance(kind, (T.AtomicType, T.NullType)) and kind.typeName() not in ("binary", "variant")
        one_text = at == 0 and isinstance(kind, T.StringType)
        if (format in ("csv", "tsv") and not flat) or (format == "text" and not one_text):
            return field
    return None


def differ_in_case(schema: T.StructType) -> bool:
    """Whether two names, at any depth, are the same to a session that ignores letter case."""
    return any(len(set(map(str.lower, names))) < len(names) for names in _siblings(schema))


def names_in(schema: T.StructType) -> list[str]:
    """Those of the columns, and of their fields at any depth."""
    return [name for names in _siblings(schema) for name in names]


def _siblings(kind: T.DataType) -> Iterator[list[str]]:
    """The names of each struct's fields."""
    inner = [getattr(kind, part) for part in ("elementType", "keyType", "valueType") if hasattr(kind, part)]
    if isinstance(kind, T.StructType):
        yield kind.names
        inner = [field.dataType for field in kind]
    for part in inner:
        yield from _siblings(part)


def as_lines(rows: SparkRows) -> DataFrame:
    """The one column of text output, failing at a value that is not exactly one line."""
    reason = not_lines(rows.names[0])
    breaks = literal("[\r\n]")
    return rows.frame.selectExpr(f"if(NOT c0 RLIKE {breaks}, c0, {sql_failure(literal(reason))}) AS value")


def not_lines(name: str) -> str:
    """Why a column cannot be text output."""
    return f"text cannot hold the column {name!r}, which has nulls or line breaks. Give --output-format csv"


def json_records(drawn: DrawnSample) -> DataFrame:
    """The JSON records as the input had them, with only the members that `--columns` named."""
    records = drawn.rows.frame.select("raw")
    if not drawn.record.source.get("columns"):
        return records
    ship_package(records.sparkSession.sparkContext)
    names = drawn.rows.names
    return records.sparkSession.createDataFrame(records.rdd.map(lambda row: (cut_down(row[0], names),)), "raw string")
