"""Arrow's types that Spark lacks, and how their values travel through it with none changed.

A time of day and a UUID are text, a half float is a float, and a duration is a count of its unit.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa

from reservoir_spark.core.types import Type
from reservoir_spark.errors import InputError
from reservoir_spark.formats.arrow_types import from_arrow, leaves_of, to_arrow

UUID_BYTES = pa.binary(16)

_UNSIGNED = {8: "short", 16: "integer", 32: "long", 64: "decimal(20,0)"}
_SAME = {to_arrow(kind): kind for kind in ("boolean", "byte", "short", "integer", "long", "float", "double", "date")}
_SAME |= dict.fromkeys((pa.string(), pa.large_string(), pa.string_view()), "string")
_SAME |= dict.fromkeys((pa.binary(), pa.large_binary(), pa.binary_view()), "binary")
_SAME |= {pa.date64(): "date", pa.float16(): "float", pa.null(): "integer"}  # Spark reads Parquet's nulls as ints
_HYPHENS = [8, 12, 16, 20]  # before these of a UUID's 32 digits


class ValueChangeError(InputError):
    """A column cannot be read without changing a value, by any reader."""


def is_uuid(kind: Any) -> bool:
    """Whether an Arrow type is that of UUIDs."""
    return bool(getattr(kind, "extension_name", "") == "arrow.uuid")


def is_carried(kind: Any) -> bool:
    """Whether an Arrow type has, at any depth, one that Spark's Parquet reader refuses."""
    return any(pa.types.is_time(leaf) or pa.types.is_float16(leaf) or is_uuid(leaf) for leaf in leaves_of(kind))


def has_durations(kind: Any) -> bool:
    """Whether an Arrow type has durations at any depth."""
    return any(map(pa.types.is_duration, leaves_of(kind)))


def leaf_type(leaf: Any) -> Type | None:
    """Spark's type for the values of a flat Arrow type, if it has one."""
    if pa.types.is_time(leaf) or is_uuid(leaf):
        return "string"
    if pa.types.is_dictionary(leaf) or hasattr(leaf, "storage_type"):
        return leaf_type(leaf.value_type if pa.types.is_dictionary(leaf) else leaf.storage_type)
    if pa.types.is_timestamp(leaf):
        return "timestamp" if leaf.tz else "timestamp_ntz"
    if pa.types.is_decimal(leaf):
        return f"decimal({leaf.precision},{leaf.scale})" if 0 <= leaf.scale <= leaf.precision <= 38 else None
    if pa.types.is_unsigned_integer(leaf):
        return _UNSIGNED[leaf.bit_width]
    return (
        "long" if pa.types.is_duration(leaf) else "binary" if pa.types.is_fixed_size_binary(leaf) else _SAME.get(leaf)
    )


def spark_type(kind: Any, nanoseconds: str | None = None) -> Type | None:
    """Spark's type for the values of any Arrow type, if it has one. Times in `nanoseconds` may be given another."""
    leaves = leaves_of(kind)
    types = [(nanoseconds if is_in_nanoseconds(leaf) else None) or leaf_type(leaf) for leaf in leaves]
    if not (types and all(types)) or any(odd in str(kind) for odd in ("union<", "list_view<", "run_end_encoded<")):
        return None
    return from_arrow(kind, lambda path: types.pop(0))


def is_in_nanoseconds(leaf: Any) -> bool:
    """Whether an Arrow type is that of timestamps in nanoseconds."""
    return bool(pa.types.is_timestamp(leaf) and leaf.unit == "ns")


def no_type_for(name: str, kind: str) -> str:
    """The error for a column of a type that cannot be carried."""
    return f"the column {name!r} is of type {kind}, which Spark lacks. Leave it out with --columns"


def times_as_text(times: Any) -> Any:
    """Times of day as in 12:34:56.789, whatever their unit."""
    import pyarrow.compute as pc  # it is slow to import

    return pc.replace_substring_regex(times.cast(pa.string()), r"\.0*$|(\.\d*[1-9])0+$", r"\1")


def text_as_times(texts: Any, kind: Any) -> Any:
    """The reverse of `times_as_text`."""
    import pyarrow.compute as pc

    on_first_day = pc.binary_join_element_wise("1970-01-01", texts, " ").cast(pa.timestamp("ns"))
    return on_first_day.view(pa.time64("ns")).cast(kind)


def uuids_as_text(uuids: Any) -> Any:
    """Values of 16 bytes as UUIDs are written: in lower case, and with hyphens."""
    data = memoryview(uuids.buffers()[1])[16 * uuids.offset : 16 * (uuids.offset + len(uuids))]
    digits = np.frombuffer(data.hex().encode(), np.uint8).reshape(-1, 32)
    texts = np.insert(digits, _HYPHENS, ord("-"), axis=1).ravel().view("S36")
    return pa.array(texts, mask=uuids.is_null().to_numpy(zero_copy_only=False)).cast(pa.string())


def text_as_uuids(texts: Any) -> Any:
    """The reverse of `uuids_as_text`."""
    return pa.array([text and bytes.fromhex(text.replace("-", "")) for text in texts.to_pylist()], UUID_BYTES)


def has_nanoseconds(kind: pa.DataType) -> bool:
    """Whether an Arrow type has times in nanoseconds at any depth. An INT96 must not have been read as those."""
    return any(map(is_in_nanoseconds, leaves_of(kind)))


def untyped_in(schema: pa.Schema) -> tuple[str, ...]:
    """The names of the columns that hold only nulls, or lists of them, and have no type of their own."""

    def is_untyped(kind: pa.DataType) -> bool:
        is_list = pa.types.is_list(kind) or pa.types.is_large_list(kind)
        return is_untyped(kind.value_type) if is_list else bool(pa.types.is_null(kind))

    return tuple(field.name for field in schema if is_untyped(field.type))


def too_long_for_unit(name: str) -> str:
    """The error for a duration that overflows in the unit of another file."""
    return f"the column {name!r} has a duration that is too long for the unit of another file. Sample them separately"


def finer_than_spark(name: str) -> str:
    """The error for a time that is no whole number of microseconds."""
    return f"the column {name!r} has times in nanoseconds, and Spark's go to microseconds. Leave it out with --columns"
