"""A table's columns, as Spark's JSON for types: how users see them, and how they are found in its files."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterator
from datetime import date
from decimal import Decimal
from typing import Any

from reservoir_spark.core.record import Json
from reservoir_spark.core.sql import SAME_THROUGH_TEXT
from reservoir_spark.core.types import INNER_TYPES, Schema, Type, fields_of

_DECLARED_TEXT_TYPE = "__CHAR_VARCHAR_TYPE_STRING"
SHOWN = ("comment", _DECLARED_TEXT_TYPE)
_AS_TEXT = (*SAME_THROUGH_TEXT, "float", "timestamp", "timestamp_ntz")
_PLAIN = (*_AS_TEXT, "binary")

Change = Callable[[Any], Json]


def changed(kind: Type, change: Change, loose: bool = False) -> Type:
    """A type with each field, at any depth, updated by what `change` gives for it. If `loose`, all may be null."""
    if isinstance(kind, str):
        return kind.replace(", ", ",")  # some writers put a space in a decimal's type
    if "name" in kind:
        own = {"type": changed(kind["type"], change, loose), "nullable": loose or kind["nullable"]}
        return kind | own | change(kind)
    inner = {name: changed(kind[name], change, loose) for name in INNER_TYPES if name in kind}
    inner |= {name: True for name in ("containsNull", "valueContainsNull") if loose and name in kind}
    if "fields" in kind:
        inner["fields"] = [changed(field, change, loose) for field in kind["fields"]]
    return kind | inner


def for_reading(schema: Json, change: Change = lambda field: {}) -> Schema:
    """A schema as Spark's readers and casts take it: all may be null, and only `change` gives metadata."""
    return fields_of(changed(schema, lambda field: {"metadata": {}} | change(field), loose=True))


def by_id(number: int) -> Json:
    """What makes a field be found by its id, whatever it was called when a file was written."""
    return {"name": str(number), "metadata": {"parquet.field.id": number}}


def unusual(schema: Json, keys: Collection[str] = ()) -> str | None:
    """Why only the connector knows these columns' values, if so. `keys` are those that partitions hold as text."""
    typed = [field for field in schema["fields"] if field["type"] != "void" or field["name"] in keys]
    for field in typed:
        for kind in _leaves(field):
            if kind.partition("(")[0] not in (_AS_TEXT if field["name"] in keys else _PLAIN):
                return f"the column {field['name']!r} has {kind}"
    return None if len(typed) > len(keys) else "the table's files have none of its columns"


def as_text(value: Any) -> str | None:
    """Text that Spark casts back to this value."""
    if isinstance(value, date):
        return value.isoformat()
    return None if value is None else format(value, "f") if isinstance(value, Decimal) else str(value)


def _leaves(kind: Type) -> Iterator[str]:
    if isinstance(kind, str):
        yield kind
    elif "name" in kind:
        yield from (what for key, what in _SPECIAL.items() if key in kind["metadata"])
        if re.search(r"\bchar\(", kind["metadata"].get(_DECLARED_TEXT_TYPE, "")):
            yield "CHAR values, which Spark pads as it reads them"
        yield from _leaves(kind["type"])
    elif kind["type"] == "udt":
        yield "a user-defined type"
    else:
        for inner in [kind[name] for name in INNER_TYPES if name in kind] + kind.get("fields", []):
            yield from _leaves(inner)


_SPECIAL = {"EXISTS_DEFAULT": "a default for older rows", "__COLLATIONS": "a collation"}
