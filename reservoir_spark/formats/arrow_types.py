"""Spark's types as Arrow's, and Arrow's values as Python's."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from inspect import signature
from typing import Any

import pyarrow as pa
from pyspark.sql import types as T
from pyspark.sql.pandas.types import to_arrow_schema

_ROWS_AT_ONCE = 4096


def arrow_schema(schema: T.StructType) -> Any:
    """The schema in which Spark takes such rows from Python."""
    zone: dict[str, Any] = {"timezone": "UTC"} if "timezone" in signature(to_arrow_schema).parameters else {}
    return to_arrow_schema(schema, **zone)


def leaves_of(kind: Any) -> list[Any]:
    """The types at the leaves of one of Arrow's."""
    inner = [leaf for at in range(kind.num_fields) for leaf in leaves_of(kind.field(at).type)]
    return inner if pa.types.is_nested(kind) else [kind]


def plain_rows(table: Any) -> Iterator[tuple[Any, ...]]:
    """Python's values, but with times as microseconds and dates as days, which have no limits and no zones."""
    as_numbers = cache(_as_numbers)  # a wide table has few types
    for batch in table.to_batches(_ROWS_AT_ONCE):
        yield from zip(*(column.view(as_numbers(column.type)).to_pylist() for column in batch.columns), strict=True)


def _as_numbers(kind: Any) -> Any:
    if pa.types.is_struct(kind):
        return pa.struct([(field.name, _as_numbers(field.type)) for field in kind])
    if pa.types.is_map(kind):
        return pa.map_(_as_numbers(kind.key_type), _as_numbers(kind.item_type))
    if pa.types.is_list(kind):
        return pa.list_(_as_numbers(kind.value_type))
    return pa.int64() if pa.types.is_timestamp(kind) else pa.int32() if pa.types.is_date(kind) else kind
