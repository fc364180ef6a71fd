"""The types in which the columns of Parquet and Arrow travel, and the types that Spark has for them.

A column keeps its source's values, with a plain layout. It gets Spark's type only where its values are read: for a
filter, a design, text or `.df`. There a time of day, a UUID and a decimal of over 38 digits are text, a half float is a
float, a duration is a count of its unit, and an interval is a struct.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from reservoir_spark.core.types import Field, Schema, Type, struct_of
from reservoir_spark.errors import InputError
from reservoir_spark.formats.arrow_types import from_arrow, leaves_of, to_arrow, with_leaves

UUID_BYTES, INTERVAL, PARQUET_INTERVAL = pa.binary(16), pa.month_day_nano_interval(), pa.binary(12)
_INTERVAL_PARTS = np.dtype([("months", "<i4"), ("days", "<i4"), ("nanoseconds", "<i8")])

_UNSIGNED = {8: "short", 16: "integer", 32: "long", 64: "decimal(20,0)"}
_SAME = {to_arrow(kind): kind for kind in ("boolean", "byte", "short", "integer", "long", "float", "double", "date")}
_SAME |= dict.fromkeys((pa.string(), pa.large_string(), pa.string_view()), "string")
_SAME |= dict.fromkeys((pa.binary(), pa.large_binary(), pa.binary_view()), "binary")
_SAME |= {pa.date64(): "date", pa.float16(): "float", pa.null(): "integer"}  # Spark reads Parquet's nulls as ints
_SAME[INTERVAL] = struct_of([Field("months", "integer"), Field("days", "integer"), Field("nanoseconds", "long")])
_HYPHENS = [8, 12, 16, 20]  # before these of a UUID's 32 digits


class ValueChangeError(InputError):
    """A column cannot get another type without a change to some value."""


def is_uuid(kind: pa.DataType) -> bool:
    """Whether an Arrow type is that of UUIDs."""
    return bool(getattr(kind, "extension_name", "") == "arrow.uuid")


def carried_type(kind: pa.DataType) -> pa.DataType:
    """The type in which a column travels: its own, with no dictionary, extension, view or large offsets."""

    def plain(leaf: pa.DataType) -> pa.DataType:
        if pa.types.is_dictionary(leaf) or hasattr(leaf, "storage_type"):
            return carried_type(leaf.value_type if pa.types.is_dictionary(leaf) else leaf.storage_type)
        return to_arrow(_SAME[leaf]) if _SAME.get(leaf) in ("string", "binary") else leaf

    return with_leaves(kind, plain) if spark_type(kind) else kind


def is_beyond_spark(kind: pa.DataType) -> bool:
    """Whether an Arrow type has, at any depth, one that Spark's Parquet reader refuses."""

    def is_refused(leaf: pa.DataType) -> bool:
        is_text_there = is_uuid(leaf) or pa.types.is_time(leaf) or getattr(leaf, "precision", 0) > 38
        return is_text_there or is_in_nanoseconds(leaf) or leaf in (pa.float16(), INTERVAL)

    return any(map(is_refused, leaves_of(kind)))


def has_durations(kind: pa.DataType) -> bool:
    """Whether an Arrow type has durations at any depth."""
    return any(map(pa.types.is_duration, leaves_of(kind)))


def leaf_type(leaf: pa.DataType) -> Type | None:
    """Spark's type for the values of a flat Arrow type, if it has one."""
    if pa.types.is_time(leaf) or is_uuid(leaf):
        return "string"
    if pa.types.is_dictionary(leaf) or hasattr(leaf, "storage_type"):
        return leaf_type(leaf.value_type if pa.types.is_dictionary(leaf) else leaf.storage_type)
    if pa.types.is_timestamp(leaf):
        return "timestamp" if leaf.tz else "timestamp_ntz"
    if pa.types.is_decimal(leaf):
        return f"decimal({leaf.precision},{leaf.scale})" if 0 <= leaf.scale <= leaf.precision <= 38 else "string"
    if pa.types.is_unsigned_integer(leaf):
        return _UNSIGNED[leaf.bit_width]
    return (
        "long" if pa.types.is_duration(leaf) else "binary" if pa.types.is_fixed_size_binary(leaf) else _SAME.get(leaf)
    )


def spark_type(kind: pa.DataType) -> Type | None:
    """Spark's type for the values of any Arrow type, if it has one."""
    types = list(map(leaf_type, leaves_of(kind)))
    if not (types and all(types)) or any(odd in str(kind) for odd in ("union<", "list_view<", "run_end_encoded<")):
        return None
    return from_arrow(kind, lambda path: types.pop(0))


def spark_fields(fields: Iterable[pa.Field]) -> Schema:
    """Some Arrow fields with Spark's types. One that Spark has no type for stands as binary."""
    return tuple(Field(field.name, spark_type(field.type) or "binary") for field in fields)


def is_in_nanoseconds(leaf: pa.DataType) -> bool:
    """Whether an Arrow type is that of timestamps in nanoseconds."""
    return bool(pa.types.is_timestamp(leaf) and leaf.unit == "ns")


def no_type_for(name: str, kind: str) -> str:
    """The error for a column of a type that Spark has nothing for."""
    return f"the column {name!r} is of type {kind}, which only Arrow holds. Write that, or leave it out with --columns"


def times_as_text(times: pa.Array) -> pa.Array:
    """Times of day as in 12:34:56.789, whatever their unit."""
    import pyarrow.compute as pc  # it is slow to import

    return pc.replace_substring_regex(times.cast(pa.string()), r"\.0*$|(\.\d*[1-9])0+$", r"\1")


def text_as_times(texts: pa.Array, kind: pa.DataType) -> pa.Array:
    """The reverse of `times_as_text`."""
    import pyarrow.compute as pc

    on_first_day = pc.binary_join_element_wise("1970-01-01", texts, " ").cast(pa.timestamp("ns"))
    return on_first_day.view(pa.time64("ns")).cast(kind)


def uuids_as_text(uuids: pa.Array) -> pa.Array:
    """Values of 16 bytes as UUIDs are written: in lower case, and with hyphens."""
    data = memoryview(uuids.buffers()[1])[16 * uuids.offset : 16 * (uuids.offset + len(uuids))]
    digits = np.frombuffer(data.hex().encode(), np.uint8).reshape(-1, 32)
    texts = np.insert(digits, _HYPHENS, ord("-"), axis=1).ravel().view("S36")
    return pa.array(texts, mask=uuids.is_null().to_numpy(zero_copy_only=False)).cast(pa.string())


def text_as_uuids(texts: pa.Array) -> pa.Array:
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
    return (
        f"the column {name!r} has times in nanoseconds, and filters, designs, text and Spark go only to microseconds. "
        "Write it as Parquet or Arrow and name it nowhere else, or leave it out with --columns"
    )


def parts_of(intervals: pa.Array) -> NDArray[np.void]:
    """The months, days and nanoseconds of Arrow's intervals, or of Parquet's."""
    if intervals.type == INTERVAL:
        return np.frombuffer(intervals.buffers()[1], _INTERVAL_PARTS, len(intervals), 16 * intervals.offset)
    if intervals.type == PARQUET_INTERVAL:
        stored = np.frombuffer(intervals.buffers()[1], "<u4", 3 * len(intervals), 12 * intervals.offset).reshape(-1, 3)
        columns = [stored[:, 0], stored[:, 1], stored[:, 2].astype(np.int64) * 10**6]
    else:
        columns = [column.fill_null(0).to_numpy() for column in intervals.flatten()]
    return np.rec.fromarrays(columns, _INTERVAL_PARTS)


def as_intervals(intervals: pa.Array, kind: pa.DataType) -> pa.Array:
    """Intervals in another of their three forms: Arrow's, Parquet's, or a struct."""
    parts, nulls = parts_of(intervals), intervals.is_null()
    columns = [np.where(nulls, 0, parts[name]) for name in parts.dtype.names or ()]
    if pa.types.is_struct(kind):
        return pa.StructArray.from_arrays(columns, fields=list(kind), mask=nulls)
    if kind == PARQUET_INTERVAL:
        milliseconds, finer = np.divmod(columns[2], 10**6)
        parts = np.column_stack([*columns[:2], milliseconds]).astype("<u4")
        if finer.any() or (parts[:, 2] != milliseconds).any():
            raise pa.ArrowInvalid("an interval's time in Parquet is 0 to 49 days, in whole milliseconds")
    return pa.Array.from_buffers(kind, len(parts), [intervals.is_valid().buffers()[1], pa.py_buffer(parts.tobytes())])
