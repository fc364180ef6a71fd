"""Spark's arithmetic. Integers and decimals are exact, and where one overflows the run is left to Spark."""

from __future__ import annotations

import decimal
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from reservoir_spark.core.draws import Floats, Ints
from reservoir_spark.core.types import FLOATS, INTEGERS, NUMBERS, Type
from reservoir_spark.errors import InputError
from reservoir_spark.expressions.casts import (
    EXACT,
    MOST_DIGITS,
    cast,
    checked,
    digits_of,
    rounded,
    times,
    truncated,
    unified,
    widened,
)
from reservoir_spark.expressions.vectors import Expression, constant, require, strictly
from reservoir_spark.values.decimals import magnitude

_KEPT_PLACES = 6  # that a decimal keeps when its digits are too many
_ON_FLOATS: dict[str, Callable[[Any, Any], Any]] = {"+": np.add, "-": np.subtract, "*": np.multiply}
_ON_FLOATS |= {"/": np.divide, "%": np.fmod}


def calculated(operator: str, a: Expression, b: Expression) -> Expression:
    """`a + b`, and likewise for - * / % and `div`."""
    require({a.family, b.family} <= {*NUMBERS, "void"})
    if "void" in (a.type, b.type):
        return constant("void", None)
    if {a.family, b.family} <= set(EXACT) and "decimal" in (a.family, b.family):
        return _on_decimals(operator, a, b)
    require(operator != "div" or {a.type, b.type} <= set(INTEGERS))
    a, b = (cast(one, "double") for one in (a, b)) if operator == "/" else unified([a, b])
    kind, is_float = "long" if operator == "div" else a.type, a.type in FLOATS

    def result(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        _check_divisors(operator, y)
        return _ON_FLOATS[operator](x, y) if is_float else checked(_on_integers(operator, x, y), kind)

    return strictly(kind, result, a, b)


def positive_remainder(a: Expression, b: Expression) -> Expression:
    """`pmod(a, b)`, for a constant b above zero."""
    remainder = calculated("%", a, b)
    if remainder.type == "void":
        return remainder
    require(b.is_constant and b.value().data[0] > 0)
    divisor = cast(b, remainder.type)
    on_negative = (lambda r, n: np.fmod(r + n, n)) if remainder.type in FLOATS else np.add
    return strictly(remainder.type, lambda r, n: np.where(r < 0, on_negative(r, n), r), remainder, divisor)


def signed(function: Callable[[Any], Any], a: Expression) -> Expression:
    """A number's negative or its absolute value."""
    require(a.family in (*NUMBERS, "void"))
    if a.family in FLOATS:
        return strictly(a.type, function, a)
    found = strictly(a.type, lambda x: checked(function(widened(x, magnitude(x))), a.type), a)
    return found._replace(literal=-a.literal) if isinstance(a.literal, int) and function is np.negative else found


def whole(a: Expression, *, upwards: bool) -> Expression:
    """`floor(a)` or `ceil(a)`."""
    require(a.family in (*NUMBERS, "void"))
    if a.family in FLOATS:
        return cast(strictly(a.type, np.ceil if upwards else np.floor, a), "long")
    if a.family != "decimal":
        return cast(a, "long")
    (precision, scale), sign = digits_of(a.type), -1 if upwards else 1
    kind = f"decimal({min(MOST_DIGITS, precision - scale + bool(scale))},0)"
    return strictly(kind, lambda x: checked(sign * (sign * x.astype(object) // 10**scale), kind), a)


def nearest(a: Expression, places: Expression | None = None) -> Expression:
    """`round(a, places)`, with halves away from zero."""
    digits = 0 if places is None else places.literal
    require(a.family in (*NUMBERS, "void") and a.type != "float" and isinstance(digits, int) and 0 <= digits <= 15)
    assert isinstance(digits, int)
    if a.family != "decimal":
        return strictly(a.type, partial(_nearest_doubles, digits), a) if a.type == "double" else a
    precision, scale = digits_of(a.type)
    return cast(a, f"decimal({min(MOST_DIGITS, precision - scale + 1 + min(scale, digits))},{min(scale, digits)})")


def _on_integers(operator: str, x: np.ndarray, y: Ints) -> np.ndarray:
    if operator in ("+", "-"):
        return np.asarray(_ON_FLOATS[operator](*(widened(one, magnitude(x) + magnitude(y)) for one in (x, y))))
    return times(x, y) if operator == "*" else truncated(x, y) if operator == "div" else x - truncated(x, y) * y


def _on_decimals(operator: str, a: Expression, b: Expression) -> Expression:
    require(operator != "div")
    (p1, s1), (p2, s2) = (_digits_as_operand(one) for one in (a, b))
    scale = {"*": s1 + s2, "/": max(_KEPT_PLACES, s1 + p2 + 1)}.get(operator, max(s1, s2))
    before_point = {"*": p1 + p2 + 1 - scale, "/": p1 - s1 + s2, "%": min(p1 - s1, p2 - s2)}
    whole_digits = before_point.get(operator, max(p1 - s1, p2 - s2) + 1)
    fits = whole_digits + scale <= MOST_DIGITS
    kept = scale if fits else max(MOST_DIGITS - whole_digits, min(scale, _KEPT_PLACES))
    kind: Type = f"decimal({min(MOST_DIGITS, whole_digits + scale)},{kept})"

    def result(x: np.ndarray, y: Ints) -> Ints:
        _check_divisors(operator, y)
        if operator == "/":
            return checked(rounded(times(x, 10 ** (kept + s2)), times(y, 10**s1)), kind)
        if operator != "*":
            x, y = times(x, 10 ** (scale - s1)), times(y, 10 ** (scale - s2))
        exact = _on_integers(operator, x, y)
        return checked(exact if fits else rounded(exact, 10 ** (scale - kept)), kind)

    return strictly(kind, result, a, b)


def _digits_as_operand(number: Expression) -> tuple[int, int]:
    """Beside a decimal, a literal integer has just the digits that it is written with."""
    return (len(str(abs(number.literal))), 0) if isinstance(number.literal, int) else digits_of(number.type)


def _nearest_doubles(places: int, doubles: Floats) -> Floats:
    """Spark rounds a double's shortest digits. Those matter only near a half, and where it is too large to scale."""
    scaled = np.abs(doubles) * 10.0**places
    found = np.where(np.isfinite(doubles), np.copysign(np.floor(scaled + 0.5), doubles) / 10.0**places + 0, doubles)
    context = decimal.Context(prec=400, rounding=decimal.ROUND_HALF_UP)
    for at in np.flatnonzero(np.isfinite(doubles) & ~((np.abs(scaled % 1 - 0.5) > 1e-3) & (scaled < 1e12))).tolist():
        found[at] = context.quantize(decimal.Decimal(repr(float(doubles[at]))), decimal.Decimal(1).scaleb(-places))
    return found


def _check_divisors(operator: str, divisors: np.ndarray) -> None:
    if operator in ("/", "%", "div") and np.any(divisors == 0):
        raise InputError("--where divides by zero. To leave out those rows, write a / nullif(b, 0)")
