"""A compiled expression, the rows that it is evaluated on, and the values that it gives."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cache, reduce
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from reservoir_spark.core.draws import Ints, Mask
from reservoir_spark.core.types import FLOATS, TIMES, Type, family_of
from reservoir_spark.formats.arrow_types import ArrowColumn, field_in, to_arrow
from reservoir_spark.values.arrays import decoded, integers_of, mask_of, nulls_of, whole
from reservoir_spark.values.decimals import unscaled

Path = tuple[int, ...]


class UnsupportedError(Exception):
    """An expression that is left to Spark."""


class Vector(NamedTuple):
    """A value for each row. Text and nested values are an Arrow array, and all others one of NumPy's.

    There a decimal is its digits without the point, and a time is as Arrow stores it. Under a null, it has any value.
    """

    data: Any
    nulls: Mask

    @classmethod
    def of(cls, column: pa.Array, kind: Type) -> Vector:
        """The values of an Arrow column."""
        array, family = decoded(column), family_of(kind)
        if family in ("string", "binary", "struct", "array", "map", "void"):
            return cls(array, nulls_of(array))
        if family in FLOATS:
            return cls(array.to_numpy(zero_copy_only=False), nulls_of(array))
        data = unscaled(array) if family == "decimal" else mask_of(array) if family == "boolean" else integers_of(array)
        return cls(data, nulls_of(array))

    def as_array(self, kind: Type) -> pa.Array:
        """The values as an Arrow column."""
        target, family = to_arrow(kind), family_of(kind)
        if isinstance(self.data, pa.Array):
            is_marked = self.data.null_count == np.count_nonzero(self.nulls)
            marked = self.data if is_marked else self.data.take(pa.array(np.arange(len(self.data)), mask=self.nulls))
            return marked.cast(target)
        if family == "decimal":
            return pa.array(self.data.astype(object), pa.decimal128(38), self.nulls).view(target)
        stored = self.data.dtype if family in (*FLOATS, "boolean") else f"int{target.bit_width}"
        array = pa.array(self.data.astype(stored), mask=self.nulls)
        return array.view(target) if family in TIMES else array.cast(target)

    def at(self, places: Ints) -> Vector:
        """The values at these ascending places."""
        return self if len(places) == len(self.nulls) else Vector(self.data.take(places), self.nulls[places])

    @property
    def is_true(self) -> Mask:
        """Which booleans are true, and not null."""
        return np.asarray(self.data & ~self.nulls)


class Frame(NamedTuple):
    """Some rows. `column` gives the Arrow array that a path leads to, and `known` the values that `once` has kept."""

    size: int
    column: Callable[[Path], Any]
    known: Mapping[object, Vector] = MappingProxyType({})

    @classmethod
    def of(cls, column_at: Callable[[int], ArrowColumn], size: int) -> Frame:
        """So many rows, given the column at each place of their schema."""
        return cls(size, cache(lambda path: field_in(whole(column_at(path[0])), path[1:])))

    def at(self, places: Ints) -> Frame:
        """The rows at these ascending places."""
        if len(places) == self.size:
            return self
        known = {key: values.at(places) for key, values in self.known.items()}
        return Frame(len(places), cache(lambda path: self.column(path).take(places)), known)


class Expression(NamedTuple):
    """An expression of a type. `literal` is its value as written, if it is an integer or a text."""

    type: Type
    evaluate: Callable[[Frame], Vector]
    is_constant: bool = False
    literal: int | str | None = None

    @property
    def family(self) -> str:
        """The name of its type without any parameters."""
        return family_of(self.type)

    def value(self) -> Vector:
        """The one value of a constant."""
        return self.evaluate(Frame(1, lambda path: None))


def constant(kind: Type, value: Any, literal: int | str | None = None) -> Expression:
    """An expression that has the one value of a vector, or else null."""
    one = value if isinstance(value, Vector) else Vector.of(pa.array([value], to_arrow(kind)), kind)

    def repeated(rows: Frame) -> Vector:
        is_arrow = isinstance(one.data, pa.Array)
        data = pa.repeat(one.data[0], rows.size) if is_arrow else np.broadcast_to(one.data, rows.size)
        return Vector(data, np.full(rows.size, one.nulls[0]))

    return Expression(kind, repeated, True, literal)


def applied(kind: Type, function: Callable[..., Vector], *operands: Expression) -> Expression:
    """An expression that a function gives for the vectors of others. One of constants is worked out at once."""

    def evaluate(rows: Frame) -> Vector:
        with np.errstate(all="ignore"):
            return function(*(operand.evaluate(rows) for operand in operands))

    found = Expression(kind, evaluate)
    return constant(kind, found.value()) if all(operand.is_constant for operand in operands) else found


def once(operand: Expression, build: Callable[[Expression], Expression]) -> Expression:
    """The expression that is built on an operand, which it may use many times and is still evaluated once.

    Else each level of nesting would double the work.
    """
    if operand.is_constant:
        return build(operand)
    key = object()
    built = build(operand._replace(evaluate=lambda rows: rows.known[key]))

    def evaluate(rows: Frame) -> Vector:
        return built.evaluate(rows._replace(known={**rows.known, key: operand.evaluate(rows)}))

    return built if built.is_constant else Expression(built.type, evaluate)


def strictly(kind: Type, function: Callable[..., Any], *operands: Expression) -> Expression:
    """An expression that is null where any operand is. The function gets only the data of the other rows."""
    if any(operand.type == "void" for operand in operands):
        return constant(kind, None)

    def on_present(*vectors: Vector) -> Vector:
        nulls = reduce(np.logical_or, (vector.nulls for vector in vectors))
        if not nulls.any():
            return Vector(function(*(vector.data for vector in vectors)), nulls)
        present = np.flatnonzero(~nulls)
        found = Vector(function(*(vector.data.take(present) for vector in vectors)), np.zeros(len(present), bool))
        return scattered(len(nulls), [(present, found)])

    return applied(kind, on_present, *operands)


def scattered(size: int, parts: Sequence[tuple[Ints, Vector]]) -> Vector:
    """One vector from those of some ascending places. It is null in all other places."""
    if only := [vector for places, vector in parts if len(places) == size]:
        return only[0]
    places, nulls = np.concatenate([places for places, _ in parts]), np.ones(size, bool)
    nulls[places] = np.concatenate([vector.nulls for _, vector in parts])
    if isinstance(parts[0][1].data, pa.Array):
        sources = np.zeros(size, np.int64)
        sources[places] = np.arange(len(places))
        return Vector(pa.concat_arrays([vector.data for _, vector in parts]).take(pa.array(sources, mask=nulls)), nulls)
    values = np.concatenate([vector.data for _, vector in parts])
    data = np.zeros(size, values.dtype)
    data[places] = values
    return Vector(data, nulls)


def require(condition: object) -> None:
    """Leave an expression to Spark, unless this holds."""
    if not condition:
        raise UnsupportedError
