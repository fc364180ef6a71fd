"""One type for a column that has several, in the files of an input or in samples that are merged."""

from __future__ import annotations

import re
from collections.abc import Sequence

from reservoir_spark.core.sql import literal, quoted
from reservoir_spark.core.types import (
    FLOATS,
    INTEGERS,
    Field,
    Schema,
    Type,
    array_of,
    family_of,
    fields_of,
    map_of,
    struct_of,
    type_text,
)
from reservoir_spark.errors import MergeError

EXACT_IN_DOUBLE = 1 << 53

_DIGITS = dict(zip(INTEGERS, (3, 5, 10, 19), strict=True))
_MOST_DIGITS = 38


class TypeConflictError(MergeError):
    """Samples hold a column in types that cannot be joined. One draw from all their inputs may still find a type."""


def common_type(one: Type, other: Type) -> Type | None:
    """A type for the values of both, if there is one. It changes none, but for integers that no double holds."""
    families = family_of(one), family_of(other)
    if "void" in families or type_text(one) == type_text(other):
        return other if one == "void" else one
    if families == ("struct", "struct"):
        fields = {field.name: field for field in fields_of(one)}
        for field in fields_of(other):
            known = fields.setdefault(field.name, field)
            fields[field.name] = known._replace(type=common_type(known.type, field.type), nullable=True)
        are_distinct = len(set(map(str.lower, fields))) == len(fields)
        return struct_of(fields.values()) if are_distinct and all(field.type for field in fields.values()) else None
    if families == ("array", "array"):
        element = common_type(one["elementType"], other["elementType"])
        return element and array_of(element)
    if families == ("map", "map"):
        key, value = (common_type(one[name], other[name]) for name in ("keyType", "valueType"))
        return key and value and map_of(key, value)
    if set(families) <= set(INTEGERS):
        return max(families, key=INTEGERS.index)
    if set(families) <= {*INTEGERS, *FLOATS}:
        return "double"
    if set(families) <= {*INTEGERS, "decimal"}:
        whole, scale = map(max, zip(_digits(one), _digits(other), strict=True))
        return f"decimal({whole + scale},{scale})" if whole + scale <= _MOST_DIGITS else None
    return None


def common_schema(origins: Sequence[str], schemas: Sequence[Schema]) -> Schema:
    """The columns of all the samples of these origins, in types that hold the values of each. All may be null."""
    fields: dict[str, tuple[Field, str]] = {}
    for origin, schema in zip(origins, schemas, strict=True):
        for field in schema:
            known, owner = fields.setdefault(field.name, (field, origin))
            if not (kind := common_type(known.type, field.type)):
                raise TypeConflictError(
                    f"the column {field.name!r} is {type_text(known.type)} in {owner} but {type_text(field.type)} in "
                    f"{origin}. Give both one type, as with --schema, or sample them separately"
                )
            fields[field.name] = known._replace(type=kind), owner if kind == known.type else origin
    return tuple(field._replace(type=_nullable(field.type), nullable=True) for field, _ in fields.values())


def _nullable(kind: Type) -> Type:
    """A type in which all may be null, at any depth."""
    family = family_of(kind)
    if family == "struct":
        return struct_of(Field(field.name, _nullable(field.type)) for field in fields_of(kind))
    if family == "map":
        return map_of(_nullable(kind["keyType"]), _nullable(kind["valueType"]))
    return array_of(_nullable(kind["elementType"])) if family == "array" else kind


def widened_sql(value: str, own: Type, wider: Type, too_long: str) -> str:
    """SQL for a value, ready for a cast to the `wider` type. It gives `too_long` for an integer that would change."""
    if own == "void" or type_text(own) == type_text(wider):
        return value
    if family_of(own) == "struct":
        has = {field.name: field.type for field in fields_of(own)}
        fields = (
            f"{literal(name)}, "
            + (widened_sql(f"{value}.{quoted(name)}", has[name], kind, too_long) if name in has else "NULL")
            for name, kind, *_ in fields_of(wider)
        )
        return f"if({value} IS NULL, NULL, named_struct({', '.join(fields)}))"
    if family_of(own) == "array":
        return f"transform({value}, item -> {widened_sql('item', own['elementType'], wider['elementType'], too_long)})"
    if (own, wider) == ("long", "double"):
        return f"if({value} NOT BETWEEN {-EXACT_IN_DOUBLE} AND {EXACT_IN_DOUBLE}, {too_long}, {value})"
    return value


def too_long_for_double(name: str) -> str:
    """The error for a column that cannot be widened without changing a value."""
    return (
        f"the column {name!r} is bigint in one file but double in another, and has an integer that no double holds. "
        "Sample them separately, or leave it out with --columns"
    )


def _digits(kind: Type) -> tuple[int, int]:
    """The digits of an integer's or a decimal's type, before the point and after it."""
    precision, scale = (_DIGITS[kind], 0) if kind in _DIGITS else map(int, re.findall(r"\d+", kind))
    return precision - scale, scale
