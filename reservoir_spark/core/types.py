"""Columns and their types, in the form of Spark's JSON. Manifests, table logs and Parquet footers all use that form."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

Type = Any  # a name such as "long" or "decimal(9,2)", or the dictionary of a struct, an array or a map
INTEGERS = ("byte", "short", "integer", "long")
FLOATS = ("float", "double")
NUMBERS = (*INTEGERS, *FLOATS, "decimal")
TIMES = ("date", "timestamp_ntz", "timestamp")  # each can hold those before it
INNER_TYPES = ("elementType", "keyType", "valueType")
_SQL_NAMES = {"byte": "tinyint", "short": "smallint", "integer": "int", "long": "bigint"}


class Field(NamedTuple):
    """A column, or a field of a struct."""

    name: str
    type: Type
    nullable: bool = True
    metadata: Mapping[str, Any] = {}


Schema = tuple[Field, ...]


def struct_of(fields: Iterable[Field]) -> Type:
    """The type of a struct with these fields, which is also the JSON of a schema."""
    return {"type": "struct", "fields": [field._asdict() for field in fields]}


def array_of(element: Type, nullable: bool = True) -> Type:
    """The type of an array. `nullable` is said of its elements."""
    return {"type": "array", "elementType": element, "containsNull": nullable}


def map_of(key: Type, value: Type, nullable: bool = True) -> Type:
    """The type of a map. `nullable` is said of its values."""
    return {"type": "map", "keyType": key, "valueType": value, "valueContainsNull": nullable}


def fields_of(struct: Type) -> Schema:
    """The fields of a struct's type."""
    return tuple(
        Field(f["name"], f["type"], f.get("nullable", True), f.get("metadata") or {}) for f in struct["fields"]
    )


def names_of(fields: Iterable[Field]) -> list[str]:
    """The names of some fields, in order."""
    return [field.name for field in fields]


def family_of(kind: Type) -> str:
    """A type's name without its parameters: `decimal` for decimal(9,2), and `array` for any array."""
    return str(re.split("[( ]", kind)[0] if isinstance(kind, str) else kind["type"])


def leaves_in(kind: Type) -> list[str]:
    """The flat types within a type, or the type itself. A user-defined type is `udt`."""
    if isinstance(kind, str) or kind["type"] == "udt":
        return [kind if isinstance(kind, str) else "udt"]
    inner = [field["type"] for field in kind.get("fields", [])] + [kind[name] for name in INNER_TYPES if name in kind]
    return [leaf for one in inner for leaf in leaves_in(one)]


def type_text(kind: Type) -> str:
    """A type as users know it from Spark's SQL, for a message."""
    if isinstance(kind, str):
        return _SQL_NAMES.get(kind, kind)
    inner = [f"{field['name']}:{type_text(field['type'])}" for field in kind.get("fields", [])]
    inner += [type_text(kind[name]) for name in INNER_TYPES if name in kind]
    return "udt" if kind["type"] == "udt" else f"{kind['type']}<{','.join(inner)}>"


def canonical_json(value: object) -> str:
    """The JSON of a type or a field, spelt as PySpark spells it. Saved samples hold digests of that text."""
    return json.dumps(value, separators=(",", ":"), sort_keys=True)
