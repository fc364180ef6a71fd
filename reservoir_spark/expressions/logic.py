"""Comparisons, three-valued logic and choices. As on Spark, an operand is evaluated only for the rows that need it."""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reservoir_spark.core.draws import Floats, Mask
from reservoir_spark.core.types import FLOATS
from reservoir_spark.expressions.casts import EXACT, digits_of, times, unified
from reservoir_spark.expressions.vectors import (
    Expression,
    Frame,
    Vector,
    applied,
    constant,
    once,
    require,
    scattered,
    strictly,
)
from reservoir_spark.formats.arrow_types import to_arrow
from reservoir_spark.values.arrays import mask_of

_OPERATORS: dict[str, tuple[Callable[[Any, Any], Any], str]] = {
    "=": (operator.eq, "equal"),
    "!=": (operator.ne, "not_equal"),
    "<": (operator.lt, "less"),
    "<=": (operator.le, "less_equal"),
    ">": (operator.gt, "greater"),
    ">=": (operator.ge, "greater_equal"),
}


def compared(sign: str, a: Expression, b: Expression) -> Expression:
    """`a = b`, and likewise for != < <= > and >=. NaN equals itself, and is above all other numbers."""
    test, arrow_name = _OPERATORS[sign]
    if {a.family, b.family} <= set(EXACT) and (isinstance(a.literal, int) or isinstance(b.literal, int)):
        scale_a, scale_b = (10 ** digits_of(one.type)[1] for one in (a, b))  # that is exact at any precision
        return strictly("boolean", lambda x, y: np.asarray(test(times(x, scale_b), times(y, scale_a)), bool), a, b)
    a, b = unified([a, b])
    require(isinstance(a.type, str))
    if a.type in ("string", "binary"):
        return strictly("boolean", lambda x, y: mask_of(pc.call_function(arrow_name, [x, y])), a, b)

    def on_floats(x: Floats, y: Floats) -> Mask:
        nan_x, nan_y = np.isnan(x), np.isnan(y)
        return np.asarray(
            np.where(nan_x | nan_y, test(nan_x, nan_y), test(x, y)) if nan_x.any() or nan_y.any() else test(x, y)
        )

    return strictly("boolean", on_floats if a.type in FLOATS else lambda x, y: np.asarray(test(x, y), bool), a, b)


def alike(a: Expression, b: Expression) -> Expression:
    """`a <=> b`, in which null equals null."""

    def build(a: Expression, b: Expression) -> Expression:
        return first_present([compared("=", a, b), joined("and", is_null(a), is_null(b))])

    return once(a, lambda a: once(b, partial(build, a)))


def is_null(a: Expression) -> Expression:
    """`a IS NULL`."""
    return applied("boolean", lambda x: Vector(x.nulls, np.zeros(len(x.nulls), bool)), a)


def negated(a: Expression) -> Expression:
    """`NOT a`."""
    return applied("boolean", lambda x: Vector(~x.data, x.nulls), as_boolean(a))


def joined(word: str, a: Expression, b: Expression) -> Expression:
    """`a AND b`, or `a OR b`."""
    (a, b), deciding = map(as_boolean, (a, b)), word == "or"

    def evaluate(rows: Frame) -> Vector:
        left = a.evaluate(rows)
        places = np.flatnonzero(left.nulls | (left.data != deciding))
        right, found = b.evaluate(rows.at(places)), Vector(np.array(left.data), left.nulls.copy())
        found.data[places] = right.data
        found.nulls[places] = right.nulls | (left.nulls[places] & (right.data != deciding))
        return found

    return Expression("boolean", evaluate)


def is_in(a: Expression, lists: Mapping[str, Sequence[object]], others: Sequence[Expression]) -> Expression:
    """`a IN (items)`, where the items are some lists of values by their type, and some other expressions."""
    require(a.type != "string" or {*lists, *(one.type for one in others)} <= {"string", "void"})
    vectors = [(kind, Vector.of(pa.array(values, to_arrow(kind)), kind)) for kind, values in lists.items()]
    a, *items = unified([a, *(Expression(kind, partial(_always, vector)) for kind, vector in vectors), *others])
    listed, others = items[: len(lists)], items[len(lists) :]
    sizes = map(len, lists.values())
    constants = [item.evaluate(Frame(size, lambda path: None)) for item, size in zip(listed, sizes, strict=True)]
    constants += [item.value() for item in others if item.is_constant]
    tests = [partial(compared, "=", b=item) for item in others if not item.is_constant]
    tests += [partial(_is_among, constants)] if constants else []
    require(len(tests) < 200)
    return once(a, lambda a: reduce(partial(joined, "or"), (test(a) for test in tests)))


def _always(values: Vector, rows: Frame) -> Vector:
    return values


def _is_among(constants: Sequence[Vector], a: Expression) -> Expression:
    """Whether an operand has one of some values of its own type. It looks each row up, however many they are."""
    require(isinstance(a.type, str))
    if a.type == "void":
        return constant("boolean", None)
    nulls = np.concatenate([one.nulls for one in constants])
    join = pa.concat_arrays if a.type in ("string", "binary") else np.concatenate
    wanted = join([one.data for one in constants]).take(np.flatnonzero(~nulls))

    def found_in(x: Vector) -> Vector:
        if isinstance(wanted, pa.Array):
            found = mask_of(pc.is_in(x.data, wanted))
        elif object in (x.data.dtype, wanted.dtype):  # digits beyond 64 bits, which NumPy would compare pair by pair
            found = np.fromiter(map(set(wanted.tolist()).__contains__, x.data.tolist()), bool, len(x.data))
        else:
            found = np.isin(x.data, wanted) | (a.type in FLOATS and np.isnan(wanted).any() and np.isnan(x.data))
        return Vector(found, x.nulls | (~found & nulls.any()))

    return applied("boolean", found_in, a)


def chosen(conditions: Sequence[Expression], values: Sequence[Expression]) -> Expression:
    """The value of the first condition that is true. The last value is for where none is."""
    conditions, values = [*map(as_boolean, conditions), constant("boolean", True)], _of_one_type(values)

    def evaluate(rows: Frame) -> Vector:
        left, parts = np.arange(rows.size), []
        for condition, value in zip(conditions, values, strict=True):
            holds = condition.evaluate(rows.at(left)).is_true
            parts.append((left[holds], value.evaluate(rows.at(left[holds]))))
            left = left[~holds]
        return scattered(rows.size, parts)

    return Expression(values[0].type, evaluate)


def first_present(values: Sequence[Expression]) -> Expression:
    """`coalesce(values)`."""
    values = _of_one_type(values)

    def evaluate(rows: Frame) -> Vector:
        left, parts = np.arange(rows.size), []
        for value in values:
            found = value.evaluate(rows.at(left))
            present = np.flatnonzero(~found.nulls)
            parts.append((left[present], found.at(present)))
            left = left[found.nulls]
        return scattered(rows.size, parts)

    return Expression(values[0].type, evaluate)


def as_boolean(a: Expression) -> Expression:
    """An operand that must be true, false or null."""
    require(a.type in ("boolean", "void"))
    return a if a.type == "boolean" else constant("boolean", None)


def _of_one_type(values: Sequence[Expression]) -> list[Expression]:
    kinds = {value.family for value in values} - {"void"}
    require(len(kinds) < 2 or "string" not in kinds)  # releases differ on what text and a number become
    require(all(isinstance(value.type, str) for value in values))
    return unified(values)
