"""Giving Arrow arrays another type with no value changed: by name, and at any depth.

What a native decoder read gets the type that Spark reads, and a sample gets back the types of its source.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from reservoir_spark.core.widening import too_long_for_double
from reservoir_spark.formats import carried
from reservoir_spark.formats.carried import ValueChangeError

_UNIX_JULIAN_DAY = 2_440_588
_DAY_MICROS = 86_400_000_000
_INT96 = np.dtype([("nanos", "<i8"), ("day", "<i4")])

_FAMILIES = {"bytes": "string|binary", "whole": "int|duration", "float": "float|double", "decimal": "decimal"}
_FAMILIES |= {"time": "timestamp", "date": "date"}
_WIDENINGS = {("whole", "decimal"), ("whole", "float"), ("date", "time")}

Names = Mapping[str, str] | None
Leaf = Callable[[Any, Any], Any]  # gives a flat array a type


def conformed(columns: Mapping[str, Any], fields: Any, length: int, names: Names = None) -> list[Any]:
    """An array for each field, in Spark's types and null where the file is older than the field.

    `names` say what the file calls each field that it has, at any depth. Its other fields have been dropped.
    """
    return _as_fields(columns, fields, length, names, _leaf_for_spark)


def as_in_source(array: Any, kind: Any) -> Any:
    """An array of Spark's types in the type that its values were read from."""
    return _as(array, kind, None, _leaf_for_source)


def _as_fields(columns: Mapping[str, Any], fields: Any, length: int, names: Names, leaf: Leaf) -> list[Any]:
    if names is not None:
        columns = {field.name: columns[names[field.name]] for field in fields if names.get(field.name) in columns}
    elif strangers := columns.keys() - {field.name for field in fields}:
        raise pa.ArrowTypeError(f"Spark's schema has no field {min(strangers)!r}")
    arrays = []
    for field in fields:
        try:
            arrays.append(
                _as(columns[field.name] if field.name in columns else pa.nulls(length), field.type, names, leaf)
            )
        except OverflowError:
            raise ValueChangeError(too_long_for_double(field.name)) from None
    return arrays


def _as(array: Any, kind: Any, names: Names, leaf: Leaf) -> Any:
    if isinstance(array, pa.ChunkedArray):
        return pa.chunked_array([_as(chunk, kind, names, leaf) for chunk in array.chunks], kind)
    if array.type == kind and (names is None or not pa.types.is_nested(kind)):
        return array
    if pa.types.is_dictionary(kind):
        return _as(array, kind.value_type, names, leaf).dictionary_encode().cast(kind)
    if array.null_count == len(array):  # it may have no type of its own
        return pa.nulls(len(array), kind)
    if isinstance(kind, pa.BaseExtensionType):
        return kind.wrap_array(_as(array, kind.storage_type, names, leaf))
    if isinstance(array, pa.ExtensionArray | pa.DictionaryArray):
        plain = array.storage if isinstance(array, pa.ExtensionArray) else array.dictionary
        plain = _as(plain, kind, names, leaf)
        return plain if isinstance(array, pa.ExtensionArray) else plain.take(array.indices)
    if pa.types.is_struct(kind) and pa.types.is_struct(array.type):
        return _as_struct(array, kind, names, leaf)
    if pa.types.is_nested(kind) or pa.types.is_nested(array.type):
        return _as_repeated(array, kind, names, leaf)
    return leaf(array, kind)


def _leaf_for_spark(array: Any, kind: Any) -> Any:
    if pa.types.is_timestamp(kind) and array.type == pa.binary(_INT96.itemsize):
        return _from_int96(array, kind)
    if kind == pa.string() and (array.type == carried.UUID_BYTES or pa.types.is_time(array.type)):
        return carried.times_as_text(array) if pa.types.is_time(array.type) else carried.uuids_as_text(array)
    if array.type == pa.int64() and kind == pa.timestamp("us"):  # as Spark keeps a time without a zone in ORC
        return array.cast(kind)
    if (families := (_family(array.type), _family(kind))) not in _WIDENINGS and families[0] != families[1]:
        raise pa.ArrowTypeError(f"Spark reads {kind} where the native decoder finds {array.type}")
    try:
        return array.cast(kind)
    except pa.ArrowInvalid:
        if families == ("whole", "float"):
            raise OverflowError from None
        raise


def _leaf_for_source(array: Any, kind: Any) -> Any:
    if array.type == pa.string() and (kind == carried.UUID_BYTES or pa.types.is_time(kind)):
        return carried.text_as_times(array, kind) if pa.types.is_time(kind) else carried.text_as_uuids(array)
    return array.cast(kind)


def _family(kind: Any) -> str:
    name = str(kind)
    return next((family for family, pattern in _FAMILIES.items() if re.search(pattern, name)), name)


def _as_struct(array: Any, kind: Any, names: Names, leaf: Leaf) -> Any:
    nulls, filled = array.is_null(), array
    if array.null_count and not all(field.nullable for field in kind):  # such a field needs a value under a null too
        is_null = nulls.to_numpy(zero_copy_only=False)
        filled = array.take(np.where(is_null, is_null.argmin(), np.arange(len(array))))
    children = _as_fields(dict(zip(array.type.names, filled.flatten(), strict=True)), kind, len(array), names, leaf)
    return pa.StructArray.from_arrays(children, fields=list(kind), mask=nulls)


def _as_repeated(array: Any, kind: Any, names: Names, leaf: Leaf) -> Any:
    array = array.cast(pa.list_(array.type.value_field)) if pa.types.is_fixed_size_list(array.type) else array
    is_map = pa.types.is_map(kind)
    if (
        not (hasattr(array, "offsets") and kind.num_fields == 1)
        or pa.types.is_struct(kind)
        or is_map != pa.types.is_map(array.type)
    ):
        raise pa.ArrowTypeError(f"Spark reads {kind} where the native decoder finds {array.type}")
    offsets = array.offsets.to_numpy()
    values = array.values[offsets[0] : offsets[-1]]
    starts, nulls = pa.array(offsets - offsets[0], pa.int32()), array.is_null()
    if not is_map:
        items = _as(values, kind.value_type, names, leaf)
        return pa.ListArray.from_arrays(starts, items, pa.list_(kind.value_field), mask=nulls).cast(kind)
    keys, items = values.flatten()
    keys, items = _as(keys, kind.key_type, names, leaf), _as(items, kind.item_type, names, leaf)
    return pa.MapArray.from_arrays(starts, keys, items, kind, mask=nulls)


def _from_int96(array: Any, kind: Any) -> Any:
    """INT96 values as times, by Spark's arithmetic, which overflows at the ends in writing and in reading alike."""
    parts = np.frombuffer(array.buffers()[1] or b"", _INT96, array.offset + len(array))[array.offset :]
    nanos = parts["nanos"]
    micros = (parts["day"].astype(np.int64) - _UNIX_JULIAN_DAY) * _DAY_MICROS + np.sign(nanos) * (np.abs(nanos) // 1000)
    return pa.array(micros, kind, array.is_null().to_numpy(zero_copy_only=False))
