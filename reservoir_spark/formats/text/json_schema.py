"""The schema that Spark's engine infers for JSON, found in Python."""

from __future__ import annotations

import json
from collections.abc import Iterable
from functools import reduce
from typing import Any

from reservoir_spark.core.identity import LONG_INTEGER
from reservoir_spark.core.types import Field, Schema, Type, array_of, fields_of, struct_of
from reservoir_spark.formats.text.json_values import is_too_deep
from reservoir_spark.runtime.failures import NotNativeError

# A shape is None for null, the name of a flat type, a decimal's precision, (element,) for an array,
# or a dictionary of shapes. `_EXACT` is for a bigint that a double might change.
_EXACT = "exact"
_LONG_DIGITS, _MOST_DIGITS = 20, 38


class _Members(list[tuple[str, Any]]):
    """An object's members, of which a dictionary would hide those that share a name."""


def json_schema(records: Iterable[str]) -> Schema:
    """The columns of some JSON records. NotNativeError says why Spark might find others, or that one is no object."""
    decode, shape = json.JSONDecoder(object_pairs_hook=_Members).decode, dict[str, Any]()
    for record in records:
        if not record.startswith("{") or is_too_deep(record):
            raise NotNativeError("a record is no object, or is nested too deeply")
        try:
            shape = _joined(shape, _shape(decode(record)))
        except ValueError:
            raise NotNativeError("a record is not valid, or has a number of thousands of digits") from None
    kind = _type(shape)
    return fields_of(kind) if kind else ()


def _shape(value: Any) -> Any:
    kind = type(value)
    if kind is str:
        return "string"
    if kind is int:
        digits = 0 if -(1 << 63) <= value < 1 << 63 else len(str(abs(value)))
        return "long" if abs(value) < LONG_INTEGER else "string" if digits > _MOST_DIGITS else digits or _EXACT
    if kind is _Members:
        members = {name: _shape(inner) for name, inner in value}
        if len(members) < len(value):
            raise NotNativeError("a record has two members of one name")
        return members
    if kind is list:
        return (reduce(_joined, map(_shape, value), None),)
    return None if value is None else "boolean" if kind is bool else "double"


def _joined(one: Any, other: Any) -> Any:
    if one == other or one is None or other is None:
        return other if one is None else one
    if isinstance(one, dict) and isinstance(other, dict):
        one.update({name: _joined(one.get(name), shape) for name, shape in other.items()})
        return one
    if isinstance(one, tuple) and isinstance(other, tuple):
        return (_joined(one[0], other[0]),)
    if "long" in (one, other) and (other if one == "long" else one) in ("double", _EXACT):
        return other if one == "long" else one
    precisions = [_LONG_DIGITS if shape in ("long", _EXACT) else shape for shape in (one, other)]
    return max(precisions) if all(isinstance(precision, int) for precision in precisions) else "string"


def _type(shape: Any) -> Type | None:
    """The type of a shape. Members with no name and objects with no member have no column."""
    if isinstance(shape, dict):
        try:
            names = sorted(filter(None, shape), key=lambda name: name.encode("utf-16-be"))  # Java's order
        except UnicodeEncodeError:
            raise NotNativeError("a member's name is not valid Unicode") from None
        fields = [Field(name, kind) for name in names if (kind := _type(shape[name])) is not None]
        return struct_of(fields) if fields else None
    if isinstance(shape, tuple):
        return None if (element := _type(shape[0])) is None else array_of(element)
    return f"decimal({shape},0)" if isinstance(shape, int) else "long" if shape == _EXACT else shape or "string"
