"""ORC's types and values as Arrow's, where they are sure to be Spark's too."""

from __future__ import annotations

from functools import partial
from typing import Any

import pyarrow as pa
import pyorc
from pyorc import TypeKind
from pyorc.converters import ORCConverter

from reservoir_spark.core.types import Field, Type, array_of, family_of, fields_of, map_of, struct_of, type_text
from reservoir_spark.runtime.failures import NotNativeError

_GREGORIAN_START = -141_427  # 15 October 1582, in days. Spark stores earlier dates in the Julian calendar
_PLAIN = {
    TypeKind.BOOLEAN: "boolean",
    TypeKind.BYTE: "byte",
    TypeKind.SHORT: "short",
    TypeKind.INT: "integer",
    TypeKind.LONG: "long",
    TypeKind.FLOAT: "float",
    TypeKind.DOUBLE: "double",
    TypeKind.STRING: "string",
    TypeKind.VARCHAR: "string",
    TypeKind.BINARY: "binary",
    TypeKind.DATE: "date",
    TypeKind.TIMESTAMP: "timestamp",
}
_SPARKS_OWN = "spark.sql.catalyst.type"
_NTZ = "timestamp_ntz"


def spark_type(kind: Any, *, as_stored: bool = False) -> Type:
    """Spark's type for one of pyorc's descriptions. `as_stored`, a time without a zone is the number that ORC holds."""
    inner = partial(spark_type, as_stored=as_stored)
    if kind.kind == TypeKind.STRUCT:
        return struct_of(Field(name, inner(field)) for name, field in kind.fields.items())
    if kind.kind == TypeKind.LIST:
        return array_of(inner(kind.type))
    if kind.kind == TypeKind.MAP:
        return map_of(inner(kind.key), inner(kind.value))
    if kind.kind == TypeKind.DECIMAL and kind.precision:
        return f"decimal({kind.precision},{kind.scale})"
    named = kind.attributes.get(_SPARKS_OWN, "")
    if kind.kind not in _PLAIN or named.startswith(("interval", "time(", "char")):
        raise NotNativeError(f"a column is of type {named or kind}")
    return _NTZ if named == _NTZ and not as_stored else _PLAIN[kind.kind]


def described(kind: Type) -> Any:
    """pyorc's description of one of Spark's types, as Spark writes it."""
    family = family_of(kind)
    if family == "struct":
        return pyorc.Struct(**{field.name: described(field.type) for field in fields_of(kind)})
    if family == "array":
        return pyorc.Array(described(kind["elementType"]))
    if family == "map":
        return pyorc.Map(described(kind["keyType"]), described(kind["valueType"]))
    found = pyorc.TypeDescription.from_string({_NTZ: "bigint", "void": "int"}.get(kind) or type_text(kind))
    found.set_attributes({_SPARKS_OWN: kind} if family.startswith("timestamp") else {})
    return found


def is_certain(array: Any) -> bool:
    """Whether PyArrow's dates and times are those of CONVERTERS.

    In its older releases, nanoseconds wrap around after the year 2262, and are then no whole microseconds.
    """
    if pa.types.is_nested(array.type):
        return all(map(is_certain, array.flatten() if pa.types.is_struct(array.type) else [array.values]))
    if pa.types.is_date(array.type):
        return bool((array.drop_null().view(pa.int32()).to_numpy() >= _GREGORIAN_START).all())
    if pa.types.is_timestamp(array.type):
        nanos = array.drop_null().view(pa.int64()).to_numpy()
        return bool(((nanos >= 10**9) & (nanos % 1000 == 0)).all())
    return True


def can_write(array: Any) -> bool:
    """Whether Spark reads back the dates and instants of an array, once CONVERTERS have written them."""
    if pa.types.is_nested(array.type):
        return all(map(can_write, array.flatten() if pa.types.is_struct(array.type) else [array.values]))
    if array.type == pa.timestamp("us", "UTC"):
        return bool((array.drop_null().view(pa.int64()).to_numpy() >= 10**6).all())
    return pa.types.is_timestamp(array.type) or is_certain(array)


class _Days(ORCConverter):  # type: ignore[misc]
    @staticmethod
    def from_orc(days: int) -> int:
        if days < _GREGORIAN_START:
            raise NotNativeError("a chosen date needs calendar rebasing")
        return days

    @staticmethod
    def to_orc(days: int) -> int:
        return days


class _Microseconds(ORCConverter):  # type: ignore[misc]
    @staticmethod
    def from_orc(seconds: int, nanos: int, zone: object) -> int:
        if seconds < 1:  # Java and C++ round these differently, and know other histories of time zones
            raise NotNativeError("a chosen timestamp lies before 1970")
        return seconds * 1_000_000 + nanos // 1000

    @staticmethod
    def to_orc(micros: int, zone: object) -> tuple[int, int]:
        return micros // 1_000_000, micros % 1_000_000 * 1000


CONVERTERS = {TypeKind.DATE: _Days, TypeKind.TIMESTAMP: _Microseconds}
