"""ORC's types and values as Arrow's, where they are sure to be Spark's too."""

from __future__ import annotations

from functools import partial

import pyarrow as pa
import pyorc
from pyorc import TypeKind
from pyorc.converters import ORCConverter

from reservoir_spark.core.types import Field, Type, array_of, family_of, fields_of, map_of, struct_of, type_text
from reservoir_spark.formats.calendars import GREGORIAN_START, as_integers, times_within
from reservoir_spark.runtime.failures import NeedsSparkError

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


def spark_type(kind: pyorc.TypeDescription, *, as_stored: bool = False) -> Type:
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
        raise NeedsSparkError(f"a column is of type {named or kind}")
    return _NTZ if named == _NTZ and not as_stored else _PLAIN[kind.kind]


def described(kind: Type) -> pyorc.TypeDescription:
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


def is_certain(array: pa.Array) -> bool:
    """Whether PyArrow's timestamps are those of CONVERTERS, which drop the fractions of a microsecond."""
    every = (as_integers(times) for times in times_within(array) if pa.types.is_timestamp(times.type))
    return all((nanos % 1000 == 0).all() for nanos in every)


def has_early_times(array: pa.Array | pa.ChunkedArray) -> bool:
    """Whether a column has a date or an instant that Spark would not read back once CONVERTERS had written it."""
    firsts = {pa.date32(): GREGORIAN_START, pa.timestamp("us", "UTC"): 10**6}
    return any((as_integers(times) < firsts[times.type]).any() for times in times_within(array) if times.type in firsts)


class _Days(ORCConverter):  # type: ignore[misc]
    @staticmethod
    def from_orc(days: int) -> int:
        return days

    @staticmethod
    def to_orc(days: int) -> int:
        return days


class _Microseconds(ORCConverter):  # type: ignore[misc]
    @staticmethod
    def from_orc(seconds: int, nanos: int, zone: object) -> int:
        return seconds * 1_000_000 + nanos // 1000

    @staticmethod
    def to_orc(micros: int, zone: object) -> tuple[int, int]:
        return micros // 1_000_000, micros % 1_000_000 * 1000


CONVERTERS = {TypeKind.DATE: _Days, TypeKind.TIMESTAMP: _Microseconds}
