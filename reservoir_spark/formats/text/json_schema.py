"""The columns of JSON records: in the types that Spark would infer, but as text wherever those would change a value."""

from __future__ import annotations

import json
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import reduce
from typing import Annotated, Any

from reservoir_spark.core.identity import LONG_INTEGER
from reservoir_spark.core.names import folded
from reservoir_spark.core.types import Field, Schema, Type, array_of, fields_of, struct_of
from reservoir_spark.errors import InputError
from reservoir_spark.formats.text.json_values import is_too_deep

# A shape is None for null, the name of a flat type, a decimal's precision, (element,) for an array,
# or a dictionary of shapes. `_EXACT` is for a bigint that a double might change.
_EXACT = "exact"
_LONG_DIGITS, _MOST_DIGITS = 20, 38
_FEW_RECORDS = 32


class BadRecordError(InputError):
    """A record is not one valid JSON object, or is nested too deeply. The message is the record."""


class JsonShape:
    """The members that some JSON records have, and their types.

    Python's parser finds the shape of a few records. msgspec then passes over all those that add nothing to it.
    Names that differ only in letter case or in spaces are one column, unless they stand `together` in some record.
    """

    def __init__(self, shape: Any = None, together: Iterable[str] = ()) -> None:
        self._together = set(together)
        self._shape: dict[str, Any] = shape or {}
        self._decoder: Any = None
        self._looked_at = 0

    @classmethod
    def joined(cls, shapes: Sequence[JsonShape]) -> JsonShape:
        """The shape of the records of several others together."""
        together = (name for one in shapes for name in one._together)
        return cls(reduce(_joined, (one._shape for one in shapes), dict[str, Any]()), together)

    def __reduce__(self) -> tuple[type[JsonShape], tuple[dict[str, Any], set[str]]]:
        """The decoder cannot be sent to another process."""
        return JsonShape, (self._shape, self._together)

    def add(self, records: Sequence[bytes]) -> None:
        """Take in some records, unless one is no object."""
        while records:
            if self._looked_at >= _FEW_RECORDS and _spelt_twice(self._shape) <= self._together:
                records = self._adding_more(records)
            first, records = (
                records[: max(_FEW_RECORDS, self._looked_at)],
                records[max(_FEW_RECORDS, self._looked_at) :],
            )
            self._look_at(first)

    def schema(self) -> Schema:
        """The records' columns."""
        columns: dict[str, Any] = {}
        spellings = {folded(name): name for name in sorted(self._shape)}  # so lower case wins
        for name, shape in self._shape.items():
            name = name if folded(name) in self._together else spellings[folded(name)]
            columns[name] = _joined(columns.get(name), shape)
        kind = _type(columns)
        return fields_of(kind) if kind else ()

    def _look_at(self, records: Sequence[bytes]) -> None:
        decode = json.JSONDecoder(strict=False, parse_int=_integer).decode
        for record in (record.decode().strip(" \t") for record in records):
            if not record.startswith("{") or is_too_deep(record):
                raise BadRecordError(record)
            try:
                own = _shape(decode(record))
            except ValueError:
                raise BadRecordError(record) from None
            self._shape, self._together = _joined(self._shape, own), self._together | _spelt_twice(own)
            self._looked_at, self._decoder = self._looked_at + 1, None

    def _adding_more(self, records: Sequence[bytes]) -> list[bytes]:
        """Those of the records that the shape so far does not plainly fit."""
        import msgspec

        try:
            self._decoder = self._decoder or msgspec.json.Decoder(_fitting(self._shape).__args__[0])
        except ValueError:  # it takes no name that JSON must escape
            return list(records)
        decode, others = self._decoder.decode, []
        for record in records:
            try:
                decode(record)
            except (msgspec.DecodeError, RecursionError):
                others.append(record)
        return others


def _spelt_twice(names: Iterable[str]) -> set[str]:
    """The folded forms that several of some names share."""
    return {name for name, times in Counter(map(folded, names)).items() if times > 1}


def _fitting(shape: Any) -> Any:
    """msgspec's type for just those values that leave a shape as it is."""
    import msgspec

    if shape == "string":
        return msgspec.Raw
    if isinstance(shape, dict):
        names = {f"m{at}": name for at, name in enumerate(shape)}
        fields = [(field, _fitting(shape[name]), None) for field, name in names.items()]
        return msgspec.defstruct("Members", fields, rename=names, forbid_unknown_fields=True, gc=False) | None
    if isinstance(shape, tuple):
        return list[_fitting(shape[0])] | None  # type: ignore[misc]
    short = msgspec.Meta(gt=-LONG_INTEGER, lt=LONG_INTEGER)
    kinds: dict[Any, Any] = {"boolean": bool, "long": Annotated[int, short], "double": Annotated[float, short]}
    kinds[_EXACT] = Annotated[int, msgspec.Meta(ge=-(1 << 63), le=(1 << 63) - 1)]
    return kinds[shape] | None if shape in kinds else None


def _integer(text: str) -> int | str:
    """An integer, unless it is too long for any type but text."""
    return text if len(text) > _MOST_DIGITS + 1 else int(text)


def _shape(value: Any) -> Any:
    kind = type(value)
    if kind is str:
        return "string"
    if kind is int:
        digits = 0 if -(1 << 63) <= value < 1 << 63 else len(str(abs(value)))
        return "long" if abs(value) < LONG_INTEGER else "string" if digits > _MOST_DIGITS else digits or _EXACT
    if kind is dict:
        return {name: _shape(inner) for name, inner in value.items()}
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
    """The type of a shape. Members with no name in valid Unicode and objects with no member have no column."""
    if isinstance(shape, dict):
        usable = (name for name in shape if name and not re.search("[\ud800-\udfff]", name))
        names = sorted(usable, key=lambda name: name.encode("utf-16-be"))  # Java's order
        fields = [Field(name, kind) for name in names if (kind := _type(shape[name])) is not None]
        return struct_of(fields) if fields else None
    if isinstance(shape, tuple):
        return None if (element := _type(shape[0])) is None else array_of(element)
    return f"decimal({shape},0)" if isinstance(shape, int) else "long" if shape == _EXACT else shape or "string"
