"""Giving text columns types, without losing anything."""

from __future__ import annotations

import re
from collections.abc import Sequence

from pyspark.sql import SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from reservoir_spark.core.notation import Notation
from reservoir_spark.core.sql import literal
from reservoir_spark.core.types import Field
from reservoir_spark.errors import UsageError
from reservoir_spark.formats.text.column_types import (
    MAX_DOUBLE_DIGITS,
    WHOLE_DAY,
    inferred_type,
    invalid_value,
    nested_in_csv,
    would_lose_zone,
)
from reservoir_spark.formats.text.dialect import TextOptions
from reservoir_spark.frames.rows import SparkRows, from_spark, to_spark
from reservoir_spark.runtime.failures import sql_failure

_PLAIN_DECIMAL = r"^(?!-0(\.0*)?$)-?(0|[1-9][0-9]*)"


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
    return SparkRows(rows.frame.selectExpr("id", "f", "path", *values), tuple(fields), rows.notation)


def is_whole_time(text: str, kind: T.DataType, options: TextOptions) -> str | None:
    """SQL for whether a cast keeps all of a text, and adds nothing. None for other types, and under a pattern.

    A cast takes 2026 for 1 January and 12:00 for today. It drops a date's time of day, and a local time's zone.
    """
    day, zero_offset = WHOLE_DAY, r"\s*(Z|UTC|GMT|[-+]0[0:]*)?\s*$"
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
    failure = sql_failure("path", literal(" has '"), f"left({text}, 80)", literal(reason))
    return f"CASE WHEN {value} IS NOT NULL AND ({exact}) THEN {value} WHEN {text} != '' THEN {failure} END"


def _by_pattern(text: str, field: T.StructField, pattern: str) -> str:
    instant = f"try_to_timestamp({text}, {literal(pattern)})"
    if isinstance(field.dataType, T.TimestampType):
        return f"CAST({instant} AS TIMESTAMP_LTZ)"
    if re.search("[VzOXxZ]", re.sub("'[^']*'", "", pattern)):
        raise would_lose_zone(field.name)
    return f"if({instant} IS NULL, NULL, to_timestamp_ntz({text}, {literal(pattern)}))"  # no zone moves it


def infer_schema(rows: SparkRows) -> T.StructType:
    """For each column, a type from which every value of the input can be written again as it was."""
    stacked = rows.frame.selectExpr(f"posexplode(array({', '.join(rows.columns)})) AS (place, v)")
    if rows.notation is not Notation.PLAIN:  # marks count only where the user has said what they mean
        plain = rows.notation.plain("v")
        plain = plain if rows.notation in (Notation.POINT, Notation.COMMA) else f"if({plain} = v, v, NULL)"
        stacked = stacked.selectExpr("place", f"if(v RLIKE '^-?[0-9.,]+$', coalesce({plain}, ''), v) AS v")
    digits = f"length(regexp_replace(v, {literal('^[-0.]*|[.]')}, ''))"
    scale = "if(instr(v, '.') = 0, 0, length(v) - instr(v, '.'))"
    tests = {
        "long": "CAST(try_cast(v AS BIGINT) AS STRING) <=> v",
        "boolean": "v IN ('true', 'false')",
        "date": "length(v) = 10 AND CAST(try_cast(v AS DATE) AS STRING) <=> v",
        "timestamp_ntz": "length(v) >= 19 AND CAST(try_cast(v AS TIMESTAMP_NTZ) AS STRING) <=> v",
        "double": f"v RLIKE {literal(_PLAIN_DECIMAL + '([.]([0-9]*[1-9]|0))?$')} AND {digits} <= {MAX_DOUBLE_DIGITS}",
        "decimal": f"v RLIKE {literal(_PLAIN_DECIMAL + '([.][0-9]+)?$')} AND length(v) <= 38",
    }
    totals = [F.expr(f"min({test})").alias(name) for name, test in tests.items()]
    totals += [F.expr(f"min({scale}) AS least"), F.expr(f"max({scale}) AS most")]
    found = {row["place"]: row for row in stacked.where("v IS NOT NULL").groupBy("place").agg(*totals).collect()}

    kinds = (inferred_type(found[at].asDict() if at in found else None) for at in range(len(rows.names)))
    return to_spark(map(Field, rows.names, kinds))
