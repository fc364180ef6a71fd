"""Giving what a native decoder read the type that Spark reads: by name, at any depth, with no value changed."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

_UNIX_JULIAN_DAY = 2_440_588
_DAY_MICROS = 86_400_000_000
_INT96 = np.dtype([("nanos", "<i8"), ("day", "<i4")])

_FAMILIES = {"bytes": "string|binary", "whole": "int|duration", "float": "float|double", "decimal": "decimal"}
_FAMILIES |= {"time": "timestamp", "date": "date"}
_WIDENINGS = {("whole", "decimal"), ("whole", "float"), ("date", "time")}

Names = Mapping[str, str] | None


def conformed(columns: Mapping[str, Any], fields: Any, length: int, names: Names = None) -> list[Any]:
    """An array for each field, null where the file is older than the field.

    `names` say what the file calls each field that it has, at any depth. Its other fields have been dropped.
    """
    if names is not None:
        columns = {field.name: columns[names[field.name]] for field in fields if names.get(field.name) in columns}
    elif strangers := columns.keys() - {field.name for field in fields}:
        raise pa.ArrowTypeError(f"Spark's schema has no field {min(strangers)!r}")
    return [_as(columns[f.name], f.type, names) if f.name in columns else pa.nulls(length, f.type) for f in fields]


def _as(array: Any, kind: Any, names: Names) -> Any:
    if isinstance(array, pa.ChunkedArray):
        return pa.chunked_array([_as(chunk, kind, names) for chunk in array.chunks], kind)
    if array.type == kind and (names is None or not pa.types.is_nested(kind)):
        return array
    if pa.types.is_dictionary(kind):
        return _as(array, kind.value_type, names).dictionary_encode()
    if array.null_count == len(array):  # it may have no type of its own
        return pa.nulls(len(array), kind)
    if pa.types.is_struct(kind) and pa.types.is_struct(array.type):
        children = conformed(dict(zip(array.type.names, array.flatten(), strict=True)), kind, len(array), names)
        return pa.StructArray.from_arrays(children, fields=list(kind), mask=array.is_null())
    if pa.types.is_nested(kind) or pa.types.is_nested(array.type):
        return _as_repeated(array, kind, names)
    if pa.types.is_timestamp(kind) and array.type == pa.binary(_INT96.itemsize):
        return _from_int96(array, kind)
    if array.type == pa.int64() and kind == pa.timestamp("us"):  # as Spark keeps a time without a zone in ORC
        return array.cast(kind)
    if (families := (_family(array.type), _family(kind))) not in _WIDENINGS and families[0] != families[1]:
        raise pa.ArrowTypeError(f"Spark reads {kind} where the native decoder finds {array.type}")
    return array.cast(kind)


def _family(kind: Any) -> str:
    name = str(kind.value_type if pa.types.is_dictionary(kind) else getattr(kind, "storage_type", kind))
    return next((family for family, pattern in _FAMILIES.items() if re.search(pattern, name)), name)


def _as_repeated(array: Any, kind: Any, names: Names) -> Any:
    if (
        pa.types.is_struct(kind)
        or not hasattr(array, "offsets")
        or pa.types.is_map(kind) != pa.types.is_map(array.type)
    ):
        raise pa.ArrowTypeError(f"Spark reads {kind} where the native decoder finds {array.type}")
    offsets = array.offsets.to_numpy()
    values = array.values[offsets[0] : offsets[-1]]
    starts, nulls = pa.array(offsets - offsets[0], pa.int32()), array.is_null()
    if pa.types.is_list(kind):
        return pa.ListArray.from_arrays(starts, _as(values, kind.value_type, names), kind, mask=nulls)
    keys, items = values.flatten()
    keys, items = _as(keys, kind.key_type, names), _as(items, kind.item_type, names)
    return pa.MapArray.from_arrays(starts, keys, items, kind, mask=nulls)


def _from_int96(array: Any, kind: Any) -> Any:
    """INT96 values as times, by Spark's arithmetic, which overflows at the ends in writing and in reading alike."""
    parts = np.frombuffer(array.buffers()[1] or b"", _INT96, array.offset + len(array))[array.offset :]
    nanos = parts["nanos"]
    micros = (parts["day"].astype(np.int64) - _UNIX_JULIAN_DAY) * _DAY_MICROS + np.sign(nanos) * (np.abs(nanos) // 1000)
    return pa.array(micros, kind, array.is_null().to_numpy(zero_copy_only=False))
