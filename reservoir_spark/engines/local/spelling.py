"""Values as text, spelt as Spark spells them, for rows that never reach it."""

from __future__ import annotations

import base64
import math
import re
from collections.abc import Callable, Iterator, Sequence
from datetime import date, datetime, timedelta, timezone
from typing import Any

import numpy as np
import pyarrow as pa

from reservoir_spark.core.identity import java_number, json_string, label_of
from reservoir_spark.core.types import FLOATS, INTEGERS, NUMBERS, Field, Type, family_of, fields_of, type_text
from reservoir_spark.formats.arrow_types import plain_rows
from reservoir_spark.runtime.failures import NotNativeError, only_spark

Spelling = Callable[[Any], str]  # of a value from `plain_rows` that is not null

_EPOCH = datetime(1970, 1, 1)


def decoded_rows(table: Any) -> Iterator[Sequence[Any]]:
    """The rows of `plain_rows`. Text that is not UTF-8 is left to Spark, which has its own way to show it."""
    try:
        yield from plain_rows(table)
    except UnicodeDecodeError:
        raise NotNativeError("a text is not valid UTF-8") from None


def as_text(kind: Type, *, iso: bool) -> Spelling:
    """How a cast to STRING spells a type that is not nested. If `iso`, times are as in files of CSV and JSON."""
    if kind in ("timestamp", "timestamp_ntz"):
        return _in_range(lambda micros: _time(micros, zoned=kind == "timestamp", iso=iso))
    if kind == "date":
        return _in_range(lambda days: date.fromordinal(days + _EPOCH.toordinal()).isoformat())
    if kind in FLOATS:
        return java_number if kind == "double" else lambda value: java_number(np.float32(value))
    if kind == "boolean":
        return lambda value: str(value).lower()
    return "{:f}".format if kind.startswith("decimal") else str


def group_labels(columns: Sequence[Any], kinds: Sequence[Type]) -> list[str]:
    """The label of each row of some Arrow columns: a JSON array of the texts by which Spark tells groups apart."""
    as_key: dict[str, Spelling] = {"binary": lambda value: value.hex().upper(), "timestamp": str}
    spellings = [as_key.get(kind) or as_text(kind, iso=False) for kind in kinds]
    return [
        label_of(None if value is None else spell(value) for spell, value in zip(spellings, row, strict=True))
        for row in decoded_rows(pa.table(columns, [f"c{at}" for at in range(len(columns))]))
    ]


def as_json(kind: Type) -> Spelling:
    """How `to_json` spells a type, with the options of our JSON files. The value may be null."""
    spell = _json(kind)
    return lambda value: "null" if value is None else spell(value)


def as_record(fields: Sequence[Field]) -> Spelling:
    """How a JSON object is spelt from a value for each field."""
    members = [(f"{json_string(field.name)}:", as_json(field.type)) for field in fields]
    return lambda values: "{" + ",".join(key + spell(v) for (key, spell), v in zip(members, values, strict=True)) + "}"


def _json(kind: Type) -> Spelling:
    family = family_of(kind)
    if family == "struct":
        record = as_record(fields_of(kind))
        return lambda value: record(value.values())
    if family == "array":
        element = as_json(kind["elementType"])
        return lambda values: f"[{','.join(map(element, values))}]"
    if family == "map":
        if kind["keyType"] not in ("string", *INTEGERS):
            raise only_spark(f"write a map's keys of type {type_text(kind['keyType'])} as JSON")
        item = as_json(kind["valueType"])
        return lambda pairs: "{" + ",".join(f"{json_string(str(key))}:{item(value)}" for key, value in pairs) + "}"
    if family == "binary":
        return lambda value: f'"{base64.b64encode(value).decode()}"'
    text = str if family == "decimal" else as_text(kind, iso=True)
    if family in FLOATS:
        return lambda value: text(value) if math.isfinite(value) else f'"{text(value)}"'
    return text if family in (*NUMBERS, "boolean") else lambda value: json_string(text(value))


def _time(micros: int, *, zoned: bool, iso: bool) -> str:
    """An instant is shown in this machine's zone, which is a new session's."""
    time = _EPOCH + timedelta(microseconds=micros)
    time = time.replace(tzinfo=timezone.utc).astimezone() if zoned else time
    if zoned and time.year < 1970 and time.tzname() != "UTC":
        raise NotNativeError("Java may know another history of this time zone before 1970")
    if iso:
        return re.sub(r"\+00:00$", "Z", time.isoformat("T", "microseconds"))
    return time.replace(tzinfo=None).isoformat(" ", "microseconds").rstrip("0").removesuffix(".")


def _in_range(spell: Spelling) -> Spelling:
    def checked(value: int) -> str:
        try:
            return spell(value)
        except (OverflowError, ValueError, OSError):
            raise NotNativeError("a date lies outside the years 1 to 9999") from None

    return checked
