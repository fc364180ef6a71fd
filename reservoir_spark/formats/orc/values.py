"""ORC's types and values as Arrow's, where they are sure to be Spark's too."""

from __future__ import annotations

import json
from typing import Any

import pyarrow as pa
import pyorc
from pyorc import TypeKind
from pyorc.converters import ORCConverter
from pyspark.sql import types as T

from reservoir_spark.runtime.failures import NotNativeError

_GREGORIAN_START = -141_427  # 15 October 1582, in days. Spark stores earlier dates in the Julian calendar
_PLAIN = {
    TypeKind.BOOLEAN: (pa.bool_(), "boolean"),
    TypeKind.BYTE: (pa.int8(), "byte"),
    TypeKind.SHORT: (pa.int16(), "short"),
    TypeKind.INT: (pa.int32(), "integer"),
    TypeKind.LONG: (pa.int64(), "long"),
    TypeKind.FLOAT: (pa.float32(), "float"),
    TypeKind.DOUBLE: (pa.float64(), "double"),
    TypeKind.STRING: (pa.string(), "string"),
    TypeKind.VARCHAR: (pa.string(), "string"),
    TypeKind.BINARY: (pa.binary(), "binary"),
    TypeKind.DATE: (pa.date32(), "date"),
    TypeKind.TIMESTAMP: (pa.timestamp("us", "UTC"), "timestamp"),
}
_SPARKS_OWN = "spark.sql.catalyst.type"
_NTZ = "timestamp_ntz"


def arrow_type(kind: Any) -> Any:
    """The type for one of pyorc's descriptions."""
    if kind.kind == TypeKind.STRUCT:
        return pa.struct({name: arrow_type(field) for name, field in kind.fields.items()})
    if kind.kind == TypeKind.LIST:
        return pa.list_(arrow_type(kind.type))
    if kind.kind == TypeKind.MAP:
        return pa.map_(arrow_type(kind.key), arrow_type(kind.value))
    if kind.kind == TypeKind.DECIMAL and kind.precision:
        return pa.decimal128(kind.precision, kind.scale)
    named = kind.attributes.get(_SPARKS_OWN, "")
    if kind.kind not in _PLAIN or named.startswith(("interval", "time(", "char")):
        raise NotNativeError(f"a column is of type {named or kind}")
    return _PLAIN[kind.kind][0]


def spark_schema(kind: Any) -> str:
    """As JSON, for a description that has an `arrow_type`. Empty if Spark would note a text's length in it."""
    return "" if "varchar(" in str(kind) else json.dumps(_spark_type(kind))


def _spark_type(kind: Any) -> Any:
    if kind.kind == TypeKind.STRUCT:
        fields = [{"name": n, "type": _spark_type(f), "nullable": True, "metadata": {}} for n, f in kind.fields.items()]
        return {"type": "struct", "fields": fields}
    if kind.kind == TypeKind.LIST:
        return {"type": "array", "elementType": _spark_type(kind.type), "containsNull": True}
    if kind.kind == TypeKind.MAP:
        inner = {"keyType": _spark_type(kind.key), "valueType": _spark_type(kind.value)}
        return {"type": "map", **inner, "valueContainsNull": True}
    if kind.kind == TypeKind.DECIMAL:
        return f"decimal({kind.precision},{kind.scale})"
    return _NTZ if kind.attributes.get(_SPARKS_OWN) == _NTZ else _PLAIN[kind.kind][1]


def described(kind: T.DataType) -> Any:
    """pyorc's description of one of Spark's types, as Spark writes it."""
    if isinstance(kind, T.StructType):
        return pyorc.Struct(**{field.name: described(field.dataType) for field in kind})
    if isinstance(kind, T.ArrayType):
        return pyorc.Array(described(kind.elementType))
    if isinstance(kind, T.MapType):
        return pyorc.Map(described(kind.keyType), described(kind.valueType))
    if isinstance(kind, T.DecimalType):
        return pyorc.Decimal(kind.precision, kind.scale)
    found = pyorc.TypeDescription.from_string("bigint" if kind.typeName() == _NTZ else kind.simpleString())
    found.set_attributes({_SPARKS_OWN: kind.simpleString()} if kind.typeName().startswith("timestamp") else {})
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
