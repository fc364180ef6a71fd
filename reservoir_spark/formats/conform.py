"""Giving Arrow arrays another type with no value changed: by name, and at any depth.

That leads from what a decoder gives to the type in which a column travels, and from there to Spark's or the source's.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping

import numpy as np
import pyarrow as pa

from reservoir_spark.core.widening import too_long_for_double
from reservoir_spark.formats import carried
from reservoir_spark.formats.arrow_types import ArrowColumn
from reservoir_spark.formats.carried import ValueChangeError

_UNIX_JULIAN_DAY = 2_440_588
_DAY_MICROS = 86_400_000_000
_INT96 = np.dtype([("nanos", "<i8"), ("day", "<i4")])

_FAMILIES = {"bytes": "string|binary", "whole": "int|duration", "float": "float|double", "decimal": "decimal"}
_FAMILIES |= {"time": "timestamp", "date": "date", "time of day": "time"}
_CASTS = {("whole", "decimal"), ("decimal", "whole"), ("whole", "float"), ("date", "time")}  # between families

Names = Mapping[str, str] | None


def conformed(
    columns: Mapping[str, ArrowColumn], fields: Iterable[pa.Field], length: int, names: Names = None
) -> list[ArrowColumn]:
    """An array for each field, in its type and null where the file is older than the field.

    `names` say what the file calls each field that it has, at any depth. Its other fields have been dropped.
    """
    if names is not None:
        columns = {field.name: columns[names[field.name]] for field in fields if names.get(field.name) in columns}
    elif strangers := columns.keys() - {field.name for field in fields}:
        raise pa.ArrowTypeError(f"the schema has no field {min(strangers)!r}")
    return [_as_field(columns[one.name] if one.name in columns else pa.nulls(length), one, names) for one in fields]


def _as_field(array: pa.Array, field: pa.Field, names: Names) -> pa.Array:
    try:
        return as_type(array, field.type, names)
    except OverflowError:
        raise ValueChangeError(too_long_for_double(field.name)) from None
    except (pa.ArrowInvalid, pa.ArrowTypeError):
        if carried.spark_type(array.type) is None:
            raise ValueChangeError(carried.no_type_for(field.name, str(array.type))) from None
        if carried.has_nanoseconds(array.type) and not carried.has_nanoseconds(field.type):
            raise ValueChangeError(carried.finer_than_spark(field.name)) from None
        raise


def as_type(array: ArrowColumn, kind: pa.DataType, names: Names = None) -> ArrowColumn:
    """An array, chunked or not, in another type."""
    if isinstance(array, pa.ChunkedArray):
        return pa.chunked_array([as_type(chunk, kind, names) for chunk in array.chunks], kind)
    if array.type == kind and (names is None or not pa.types.is_nested(kind)):
        return array
    if pa.types.is_dictionary(kind):
        return as_type(array, kind.value_type, names).dictionary_encode().cast(kind)
    if array.null_count == len(array):  # it may have no type of its own
        return pa.nulls(len(array), kind)
    if isinstance(kind, pa.BaseExtensionType):
        return kind.wrap_array(as_type(array, kind.storage_type, names))
    if isinstance(array, pa.ExtensionArray | pa.DictionaryArray):
        plain = array.storage if isinstance(array, pa.ExtensionArray) else array.dictionary
        plain = as_type(plain, kind, names)
        return plain if isinstance(array, pa.ExtensionArray) else plain.take(array.indices)
    if carried.INTERVAL in (kind, array.type):
        return carried.as_intervals(array, kind)
    if pa.types.is_struct(kind) and pa.types.is_struct(array.type):
        return _as_struct(array, kind, names)
    if pa.types.is_nested(kind) or pa.types.is_nested(array.type):
        return _as_repeated(array, kind, names)
    return _as_leaf(array, kind)


def _as_leaf(array: pa.Array, kind: pa.DataType) -> pa.Array:
    if pa.types.is_timestamp(kind) and array.type == pa.binary(_INT96.itemsize):
        return _from_int96(array).cast(kind)
    if kind == pa.string() and (array.type == carried.UUID_BYTES or pa.types.is_time(array.type)):
        return carried.times_as_text(array) if pa.types.is_time(array.type) else carried.uuids_as_text(array)
    if array.type == pa.string() and (kind == carried.UUID_BYTES or pa.types.is_time(kind)):
        return carried.text_as_times(array, kind) if pa.types.is_time(kind) else carried.text_as_uuids(array)
    if {_family(array.type), _family(kind)} == {"bytes", "decimal"} and "string" in (str(array.type), str(kind)):
        return array.cast(kind)
    if array.type == pa.int64() and kind == pa.timestamp("us"):  # as Spark keeps a time without a zone in ORC
        return array.cast(kind)
    if (families := (_family(array.type), _family(kind))) not in _CASTS and families[0] != families[1]:
        raise pa.ArrowTypeError(f"a column of {kind} has values of {array.type}")
    try:
        return array.cast(kind)
    except pa.ArrowInvalid:
        if families == ("whole", "float"):
            raise OverflowError from None
        raise


def _family(kind: pa.DataType) -> str:
    name = str(kind)
    return next((family for family, pattern in _FAMILIES.items() if re.search(pattern, name)), name)


def _as_struct(array: pa.Array, kind: pa.DataType, names: Names) -> pa.Array:
    nulls, filled = array.is_null(), array
    if array.null_count and not all(field.nullable for field in kind):  # such a field needs a value under a null too
        is_null = nulls.to_numpy(zero_copy_only=False)
        filled = array.take(np.where(is_null, is_null.argmin(), np.arange(len(array))))
    children = conformed(dict(zip(array.type.names, filled.flatten(), strict=True)), kind, len(array), names)
    return pa.StructArray.from_arrays(children, fields=list(kind), mask=nulls)


def _as_repeated(array: pa.Array, kind: pa.DataType, names: Names) -> pa.Array:
    array = array.cast(pa.list_(array.type.value_field)) if pa.types.is_fixed_size_list(array.type) else array
    is_map = pa.types.is_map(kind)
    if (
        not (hasattr(array, "offsets") and kind.num_fields == 1)
        or pa.types.is_struct(kind)
        or is_map != pa.types.is_map(array.type)
    ):
        raise pa.ArrowTypeError(f"a column of {kind} has values of {array.type}")
    offsets = array.offsets.to_numpy()
    values = array.values[offsets[0] : offsets[-1]]
    starts, nulls = pa.array(offsets - offsets[0], pa.int32()), array.is_null()
    if not is_map:
        items = as_type(values, kind.value_type, names)
        return pa.ListArray.from_arrays(starts, items, pa.list_(kind.value_field), mask=nulls).cast(kind)
    keys, items = values.flatten()
    keys, items = as_type(keys, kind.key_type, names), as_type(items, kind.item_type, names)
    return pa.MapArray.from_arrays(starts, keys, items, kind, mask=nulls)


def _from_int96(array: pa.Array) -> pa.Array:
    """INT96 values as times, by Spark's arithmetic, which overflows at the ends in writing and in reading alike."""
    parts = np.frombuffer(array.buffers()[1] or b"", _INT96, array.offset + len(array))[array.offset :]
    nanos = parts["nanos"]
    micros = (parts["day"].astype(np.int64) - _UNIX_JULIAN_DAY) * _DAY_MICROS + np.sign(nanos) * (np.abs(nanos) // 1000)
    return pa.array(micros, pa.timestamp("us"), array.is_null().to_numpy(zero_copy_only=False))
