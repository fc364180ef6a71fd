"""`--schema` on the frame road: giving types to text and to JSON records, without losing anything."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from reservoir_spark.core.date_spellings import ISO_DAY
from reservoir_spark.core.names import folded
from reservoir_spark.core.notation import Notation
from reservoir_spark.core.sql import literal, quoted
from reservoir_spark.errors import UsageError
from reservoir_spark.formats.text.column_types import (
    DOES_NOT_FIT,
    invalid_value,
    nested_in_csv,
    would_lose_zone,
)
from reservoir_spark.formats.text.dialect import TextOptions
from reservoir_spark.formats.text.headers import NOT_AN_OBJECT
from reservoir_spark.frames.columns import from_spark
from reservoir_spark.frames.file_values import FILE_COLUMNS
from reservoir_spark.frames.guards import failure, kept_by
from reservoir_spark.frames.rows import SparkRows
from reservoir_spark.runtime.failures import sql_failure

CORRUPT = "\0corrupt"  # the member in which Spark puts a record that it cannot parse


def parse_schema(spark: SparkSession, schema: str) -> T.StructType:
    """The fields of a DDL string, all nullable."""
    try:
        parsed = spark.range(0).select(F.from_json(F.lit("{}"), schema)).schema[0].dataType
    except Exception:
        parsed = None
    if not isinstance(parsed, T.StructType):
        raise UsageError(f"--schema {schema!r} is not valid DDL. Write it as 'name STRING, n INT'")
    return parsed


def typed(rows: SparkRows, fields: Sequence[T.StructField], options: TextOptions) -> SparkRows:
    """Apply `nullValue` and these types to text columns."""
    if tuple(fields) == rows.fields and options.null_value is None:
        return rows
    values = (f"{_converted(f'c{at}', field, options, rows.notation)} AS c{at}" for at, field in enumerate(fields))
    return SparkRows(rows.frame.selectExpr(*FILE_COLUMNS, *values), tuple(fields), rows.notation)


def verbatim(records: DataFrame, inferred: T.StructType) -> SparkRows:
    """JSON records, which are the column `raw`, beside their members. It fails at any that is no object."""
    schema = T.StructType([field for field in inferred if field.name != CORRUPT])
    members = _with_members(records, schema, {})
    if CORRUPT in inferred.names:  # Spark has met one, but does not say where
        members = kept_by(members, {"corrupt IS NOT NULL": failure(NOT_AN_OBJECT, "left(raw, 80)")})
    return SparkRows(members.drop("corrupt"), tuple(schema))


def fitted(records: DataFrame, schema: T.StructType, options: TextOptions) -> SparkRows:
    """The members of JSON records, which are the column `raw`, failing at a record that does not fit the schema."""
    patterns = {"dateFormat": options.date_format, "timestampFormat": options.timestamp_format}
    members = _with_members(records, schema, {name: pattern for name, pattern in patterns.items() if pattern})
    fits = ["corrupt IS NULL"]
    for field in schema:  # Spark reads times as loosely as it casts. An instant may be a count of seconds
        text = f"from_json(raw, {literal(f'{quoted(field.name)} STRING')}).{quoted(field.name)}"
        if is_whole := is_whole_time(text, field.dataType, options):
            is_seconds = (
                f"{text} RLIKE '^-?([0-9]{{1,3}}|[0-9]{{5,}})$'" if field.dataType == T.TimestampType() else "false"
            )
            fits.append(f"({text} IS NULL OR {is_whole} OR {is_seconds})")
    names, alike = (", ".join(literal(spell(field.name)) for field in schema) for spell in (str, folded))
    is_respelt = f"exists(json_object_keys(raw), name -> lower(trim(name)) IN ({alike}) AND name NOT IN ({names}))"
    lacks_some = " OR ".join(f"c{at} IS NULL" for at in range(len(schema)))
    respelt = failure(" spells a name of --schema otherwise. Spark needs it as it is there")
    cases = {
        f"({lacks_some}) AND {is_respelt}": respelt,
        f"({' AND '.join(fits)}) IS NOT TRUE": failure(DOES_NOT_FIT, "left(raw, 200)"),
    }
    return SparkRows(kept_by(members, cases).drop("raw", "corrupt"), tuple(schema))


def _with_members(records: DataFrame, schema: T.StructType, options: Mapping[str, str]) -> DataFrame:
    """Records with the members of a schema as c0, c1, ..., and with the text of any that is `corrupt`."""
    full = T.StructType([*schema, T.StructField(CORRUPT, T.StringType())])
    parsed = F.from_json("raw", full, {**options, "columnNameOfCorruptRecord": CORRUPT})
    inner = (f"c{at}" for at in range(len(schema)))
    return records.select("*", F.inline(F.array(parsed))).toDF(*records.columns, *inner, "corrupt")


def is_whole_time(text: str, kind: T.DataType, options: TextOptions) -> str | None:
    """SQL for whether a cast keeps all of a text, and adds nothing. None for other types, and under a pattern.

    A cast takes 2026 for 1 January and 12:00 for today. It drops a date's time of day, and a local time's zone.
    """
    day, zero_offset = ISO_DAY, r"\s*(Z|UTC|GMT|[-+]0[0:]*)?\s*$"
    if isinstance(kind, T.DateType) and not options.date_format:
        return f"{text} RLIKE {literal(day + r'([ T][0:.]*' + zero_offset + '|$)')}"
    if isinstance(kind, T.TimestampNTZType) and not options.timestamp_format:
        return f"{text} RLIKE {literal(day + '([ T][0-9:.]*)?' + zero_offset)}"
    return (
        f"{text} RLIKE {literal(day)}" if isinstance(kind, T.TimestampType) and not options.timestamp_format else None
    )


def _converted(column: str, field: T.StructField, options: TextOptions, notation: Notation) -> str:
    text = column if options.null_value is None else f"nullif({column}, {literal(options.null_value)})"
    kind = field.dataType
    if isinstance(kind, T.StringType):
        return text
    if isinstance(kind, (T.ArrayType, T.MapType, T.StructType)):
        raise nested_in_csv(field.name)
    name = kind.simpleString()
    value, exact = f"try_cast({text} AS {name})", is_whole_time(text, kind, options) or "true"
    if isinstance(kind, T.DateType) and options.date_format:
        value = f"CAST(try_to_timestamp({text}, {literal(options.date_format)}) AS DATE)"
    elif isinstance(kind, (T.TimestampType, T.TimestampNTZType)) and options.timestamp_format:
        value = _by_pattern(text, field, options.timestamp_format)
    elif isinstance(kind, T.NumericType):
        value = notation.cast(text, name)
        if isinstance(kind, T.DecimalType):  # a cast would round
            exact = f"CAST({value} AS DOUBLE) = {notation.cast(text)}"
        elif isinstance(kind, T.FractionalType):  # a cast would overflow
            exact = f"abs({value}) != double('inf') OR NOT {text} RLIKE '[0-9]'"
    reason = invalid_value(from_spark([field])[0], notation)
    failure = sql_failure("file_path", literal(" has '"), f"left({text}, 80)", literal(reason))
    return f"CASE WHEN {value} IS NOT NULL AND ({exact}) THEN {value} WHEN {text} != '' THEN {failure} END"


def _by_pattern(text: str, field: T.StructField, pattern: str) -> str:
    instant = f"try_to_timestamp({text}, {literal(pattern)})"
    if isinstance(field.dataType, T.TimestampType):
        return f"CAST({instant} AS TIMESTAMP_LTZ)"
    if re.search("[VzOXxZ]", re.sub("'[^']*'", "", pattern)):
        raise would_lose_zone(field.name)
    return f"if({instant} IS NULL, NULL, to_timestamp_ntz({text}, {literal(pattern)}))"  # no zone moves it
