"""Spark's types as Arrow's, and Arrow's values as Python's."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, partial
from typing import Any, TypeAlias

import pyarrow as pa

from reservoir_spark.core.types import (
    Field,
    Type,
    array_of,
    family_of,
    fields_of,
    leaves_in,
    map_of,
    struct_of,
    type_text,
)
from reservoir_spark.errors import OutputError

ArrowColumn: TypeAlias = "pa.Array | pa.ChunkedArray"

_ROWS_AT_ONCE = 4096
_FLAT = {
    "boolean": pa.bool_(),
    "byte": pa.int8(),
    "short": pa.int16(),
    "integer": pa.int32(),
    "long": pa.int64(),
    "float": pa.float32(),
    "double": pa.float64(),
    "string": pa.string(),
    "binary": pa.binary(),
    "date": pa.date32(),
    "timestamp": pa.timestamp("us", "UTC"),
    "timestamp_ntz": pa.timestamp("us"),
    "void": pa.null(),
}


def arrow_schema(fields: Iterable[Field]) -> pa.Schema:
    """The Arrow schema in which Spark takes rows of these columns from Python."""
    return pa.schema([pa.field(field.name, to_arrow(field.type), field.nullable) for field in fields])


def to_arrow(kind: Type) -> pa.DataType:
    """Arrow's type for one of Spark's."""
    if isinstance(kind, str) and kind in _FLAT:
        return _FLAT[kind]
    family = family_of(kind)
    if family == "decimal":
        return pa.decimal128(*map(int, re.findall(r"\d+", kind)))
    if family == "struct":
        return pa.struct(arrow_schema(fields_of(kind)))
    if family == "array":
        return pa.list_(pa.field("element", to_arrow(kind["elementType"]), kind["containsNull"]))
    if family == "map":
        value = pa.field("value", to_arrow(kind["valueType"]), kind["valueContainsNull"])
        return pa.map_(to_arrow(kind["keyType"]), value)
    raise OutputError(f"Arrow has no type for Spark's {type_text(kind)}. Use `.df`, or write Parquet")


def is_known_to_arrow(kind: Type) -> bool:
    """Whether `to_arrow` has a type for one of Spark's."""
    return all(leaf in _FLAT or family_of(leaf) == "decimal" for leaf in leaves_in(kind))


def from_arrow(kind: pa.DataType, leaf_type: Callable[[list[str]], Type], path: Sequence[str] = ()) -> Type:
    """Spark's type for one of Arrow's, with all of it nullable.

    `leaf_type` gives the type of each leaf in turn, from the path at which Parquet's standard puts that leaf.
    """
    kind = getattr(kind, "storage_type", kind)

    def inner(part: pa.DataType, *names: str) -> Type:
        return from_arrow(part, leaf_type, [*path, *names])

    if pa.types.is_struct(kind):
        return struct_of(Field(field.name, inner(field.type, field.name)) for field in kind)
    if pa.types.is_map(kind):
        return map_of(inner(kind.key_type, "key_value", "key"), inner(kind.item_type, "key_value", "value"))
    return array_of(inner(kind.value_type, "list", "element")) if pa.types.is_nested(kind) else leaf_type(list(path))


def leaves_of(kind: pa.DataType) -> list[pa.DataType]:
    """The types at the leaves of one of Arrow's."""
    stored = getattr(kind, "storage_type", kind)
    inner = [leaf for at in range(stored.num_fields) for leaf in leaves_of(stored.field(at).type)]
    return inner if pa.types.is_nested(stored) else [kind]


def viewed(array: pa.ChunkedArray, kind: pa.DataType) -> pa.ChunkedArray:
    """An array, chunked or not, as another type that has the same layout."""
    is_chunked = isinstance(array, pa.ChunkedArray)
    return pa.chunked_array([chunk.view(kind) for chunk in array.chunks], kind) if is_chunked else array.view(kind)


def field_in(array: ArrowColumn, path: Sequence[int]) -> ArrowColumn:
    """The field that these places lead to in an array of structs. It is null where a struct above it is."""
    for place in path:
        array = array.flatten()[place]
    return array


def plain_rows(table: pa.Table) -> Iterator[tuple[Any, ...]]:
    """A table's rows as Python's values. Times are microseconds and dates are days, which have no limits or zones."""
    as_numbers = cache(partial(with_integers_for, is_chosen=pa.types.is_temporal))  # a wide table has few types
    for batch in table.to_batches(_ROWS_AT_ONCE):
        yield from zip(*(column.view(as_numbers(column.type)).to_pylist() for column in batch.columns), strict=True)


def with_integers_for(kind: pa.DataType, is_chosen: Callable[[pa.DataType], bool]) -> pa.DataType:
    """A type with integers of the same width in place of the chosen leaves, as which an array can be viewed."""
    return with_leaves(kind, lambda leaf: pa.type_for_alias(f"int{leaf.bit_width}") if is_chosen(leaf) else leaf)


def with_leaves(kind: pa.DataType, change: Callable[[pa.DataType], pa.DataType]) -> pa.DataType:
    """A type with a change to each of its leaves in turn. Its structs, maps and lists become plain and nullable."""
    inner, stored = partial(with_leaves, change=change), getattr(kind, "storage_type", kind)
    if pa.types.is_struct(stored):
        return pa.struct([(field.name, inner(field.type)) for field in stored])
    if pa.types.is_map(stored):
        return pa.map_(inner(stored.key_type), inner(stored.item_type))
    return pa.list_(pa.field("element", inner(stored.value_type))) if pa.types.is_nested(stored) else change(kind)
