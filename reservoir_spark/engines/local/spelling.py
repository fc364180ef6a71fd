"""Values as text, spelt as Spark spells them, for rows that never reach it."""

from __future__ import annotations

import base64
import json
import math
import re
from collections.abc import Callable, Sequence
from datetime import date, datetime, timedelta, timezone
from typing import Any

import numpy as np
from pyspark.sql import types as T

from reservoir_spark.runtime.failures import NeedsSpark

Spelling = Callable[[Any], str]  # of a value from `plain_rows` that is not null

_EPOCH = datetime(1970, 1, 1)
_ESCAPE = re.compile(r"\\(?:u00..|.)")


def as_text(kind: T.DataType, *, iso: bool) -> Spelling:
    """For a type that is not nested, as a cast to STRING does. If `iso`, times are as in `outputs.TIME_FORMATS`."""
    if isinstance(kind, (T.TimestampType, T.TimestampNTZType)):
        return _in_range(lambda micros: _time(micros, zoned=isinstance(kind, T.TimestampType), iso=iso))
    if isinstance(kind, T.DateType):
        return _in_range(lambda days: date.fromordinal(days + _EPOCH.toordinal()).isoformat())
    if isinstance(kind, (T.DoubleType, T.FloatType)):
        return java_number if isinstance(kind, T.DoubleType) else lambda value: java_number(np.float32(value))
    if isinstance(kind, T.BooleanType):
        return lambda value: str(value).lower()
    return "{:f}".format if isinstance(kind, T.DecimalType) else str


def as_json(kind: T.DataType) -> Spelling:
    """As `to_json` does with `outputs.JSON_OPTIONS`. The value may be null."""
    spell = _json(kind)
    return lambda value: "null" if value is None else spell(value)


def as_record(fields: Sequence[T.StructField]) -> Spelling:
    """A JSON object, from a value for each field."""
    members = [(f"{json_string(field.name)}:", as_json(field.dataType)) for field in fields]
    return lambda values: "{" + ",".join(key + spell(v) for (key, spell), v in zip(members, values, strict=True)) + "}"


def json_string(text: str) -> str:
    """Jackson writes hexadecimal digits in upper case."""
    quoted = json.dumps(text, ensure_ascii=False)
    return _ESCAPE.sub(lambda found: found[0][:2] + found[0][2:].upper(), quoted) if "\\u00" in quoted else quoted


def java_number(value: Any) -> str:
    """The shortest digits that give the same float again, laid out as Java does."""
    if not math.isfinite(value):
        return "NaN" if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"
    if not value or 1e-3 <= abs(value) < 1e7:
        return repr(value) if isinstance(value, float) else np.format_float_positional(value, trim="0")
    return np.format_float_scientific(value, trim="0", exp_digits=1).upper().replace("+", "")


def _json(kind: T.DataType) -> Spelling:
    if isinstance(kind, T.StructType):
        record = as_record(kind.fields)
        return lambda value: record(value.values())
    if isinstance(kind, T.ArrayType):
        element = as_json(kind.elementType)
        return lambda values: f"[{','.join(map(element, values))}]"
    if isinstance(kind, T.MapType):
        if not isinstance(kind.keyType, (T.StringType, T.IntegralType)):
            raise NeedsSpark(f"only Spark can write a map's keys of type {kind.keyType.simpleString()} as JSON")
        item = as_json(kind.valueType)
        return lambda pairs: "{" + ",".join(f"{json_string(str(key))}:{item(value)}" for key, value in pairs) + "}"
    if isinstance(kind, T.BinaryType):
        return lambda value: f'"{base64.b64encode(value).decode()}"'
    text = str if isinstance(kind, T.DecimalType) else as_text(kind, iso=True)
    if isinstance(kind, (T.DoubleType, T.FloatType)):
        return lambda value: text(value) if math.isfinite(value) else f'"{text(value)}"'
    return text if isinstance(kind, (T.NumericType, T.BooleanType)) else lambda value: json_string(text(value))


def _time(micros: int, *, zoned: bool, iso: bool) -> str:
    """An instant is shown in this machine's zone, which is a new session's."""
    time = _EPOCH + timedelta(microseconds=micros)
    time = time.replace(tzinfo=timezone.utc).astimezone() if zoned else time
    if zoned and time.year < 1970 and time.tzname() != "UTC":
        raise NeedsSpark("Java may know another history of this time zone before 1970")
    if iso:
        return re.sub(r"\+00:00$", "Z", time.isoformat("T", "microseconds"))
    return time.replace(tzinfo=None).isoformat(" ", "microseconds").rstrip("0").removesuffix(".")


def _in_range(spell: Spelling) -> Spelling:
    def checked(value: int) -> str:
        try:
            return spell(value)
        except (OverflowError, ValueError, OSError):
            raise NeedsSpark("a date lies outside the years 1 to 9999") from None

    return checked
