"""Spark's casts, and the types that it gives to operands which differ."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
import pyarrow as pa

from reservoir_spark.core.draws import Ints
from reservoir_spark.core.notation import Notation
from reservoir_spark.core.types import FLOATS, INTEGERS, NUMBERS, TIMES, Field, Type, family_of, type_text
from reservoir_spark.errors import InputError
from reservoir_spark.expressions.vectors import Expression, Vector, constant, require, strictly
from reservoir_spark.formats.arrow_types import to_arrow
from reservoir_spark.formats.text.dialect import TextOptions
from reservoir_spark.values.arrays import by_distinct, integers_of
from reservoir_spark.values.decimals import magnitude, nearest_doubles
from reservoir_spark.values.from_text import numbers_in, values_in
from reservoir_spark.values.rules import current_rules
from reservoir_spark.values.spelling import as_text
from reservoir_spark.values.times import times_in
from reservoir_spark.values.zones import DAY, instants_of, offsets_at

EXACT = (*INTEGERS, "decimal")
MOST_DIGITS = 38
_DIGITS = dict(zip(INTEGERS, (3, 5, 10, 20), strict=True))


def is_ansi() -> bool:
    """Whether Spark would follow ANSI's rules."""
    return current_rules().is_ansi


def digits_of(kind: Type) -> tuple[int, int]:
    """The precision and the scale of an integer's or a decimal's type."""
    precision, scale = (_DIGITS[kind], 0) if kind in _DIGITS else map(int, re.findall(r"\d+", kind))
    return precision, scale


def unified(operands: Sequence[Expression]) -> list[Expression]:
    """Operands in the one type in which Spark compares them, or chooses between them."""
    typed = [one for one in operands if one.type != "void"]
    others = [one for one in typed if one.type != "string"]
    kind = reduce(_wider, (one.type for one in others or typed)) if typed else "void"
    if family_of(kind) not in ("string", *TIMES):  # releases differ on what else text becomes
        texts = [one.literal for one in typed if one.type == "string"]
        pattern = "true|false" if kind == "boolean" else r"-?\d+(\.\d+)?" if kind == "double" else r"-?\d+"
        require(kind in (*INTEGERS, "double", "boolean") or not texts)
        require(all(isinstance(text, str) and re.fullmatch(pattern, text, re.ASCII) for text in texts))
    return [cast(one, kind) for one in operands]


def cast(operand: Expression, kind: Type) -> Expression:
    """An expression in another type. A number or a text that it cannot hold is an error."""
    source, target = operand.family, family_of(kind)
    if operand.type == kind:
        return operand
    if source == "void":
        return constant(kind, None)
    if source == "string" and target in (*NUMBERS, *TIMES, "boolean"):
        return strictly(kind, partial(_from_text, kind), operand)
    if target == "string" and source in (*INTEGERS, "boolean", "date"):
        return strictly(kind, partial(_as_text, operand.type), operand)
    if source in TIMES and target in TIMES:
        return strictly(kind, partial(_as_time, source, target), operand)
    if source in NUMBERS and target in FLOATS:
        doubles = partial(nearest_doubles, scale=digits_of(operand.type)[1]) if source == "decimal" else np.asarray
        return strictly(kind, lambda data: doubles(data).astype(np.float32 if target == "float" else float), operand)
    if source in EXACT and target in EXACT:
        change, divide = digits_of(kind)[1] - digits_of(operand.type)[1], rounded if target == "decimal" else truncated
        scaled = partial(times, b=10**change) if change >= 0 else partial(divide, b=10**-change)
        return strictly(kind, lambda data: checked(scaled(data), kind), operand)
    require(source in FLOATS and target in INTEGERS)
    return strictly(kind, partial(_as_integers, kind), operand)


def checked(integers: np.ndarray, kind: Type) -> Ints:
    """Integers or the digits of decimals, unless one is out of its type's range."""
    limit = 2 ** (to_arrow(kind).bit_width - 1) if kind in INTEGERS else 10 ** digits_of(kind)[0]
    least, most = int(integers.min(initial=0)), int(integers.max(initial=0))
    if most >= limit or least < -limit + (kind not in INTEGERS):
        raise _overflow(kind)
    return integers.astype(np.int64, copy=False) if least >= -(2**63) and most < 2**63 else integers


def _overflow(kind: Type) -> InputError:
    return InputError(
        f"--where has a number that overflows the type {kind}. Work in a wider one, as with CAST(a AS DOUBLE)"
    )


def widened(integers: np.ndarray, bound: int) -> np.ndarray:
    """Integers as Python's own if a result may be as large as this bound, which 64 bits cannot hold."""
    return integers if bound < 2**63 else integers.astype(object)


def times(a: np.ndarray, b: Any) -> np.ndarray:
    """The exact products of integers."""
    sizes = magnitude(a), abs(b) if isinstance(b, int) else magnitude(b)
    return a if isinstance(b, int) and b == 1 else widened(a, max(sizes[0] * sizes[1], *sizes)) * b


def truncated(a: np.ndarray, b: Ints) -> np.ndarray:
    """The quotients of integers, rounded towards zero."""
    a, b = _for_division(a, b)
    return np.asarray(np.where((a < 0) != (b < 0), -1, 1) * (abs(a) // abs(b)))


def rounded(a: np.ndarray, b: Any) -> np.ndarray:
    """The nearest integers to the quotients of integers, with halves away from zero."""
    a, b = _for_division(a, b)
    return np.asarray(np.where((a < 0) != (b < 0), -1, 1) * ((2 * abs(a) + abs(b)) // (2 * abs(b))))


def _for_division(a: np.ndarray, b: Ints) -> tuple[Any, Any]:
    b = np.array([b], object if b >= 2**63 else np.int64) if isinstance(b, int) else b
    bound = 2 * (magnitude(a) + magnitude(b))
    return widened(a, bound), widened(b, bound)


def _wider(one: Type, other: Type) -> Type:
    families = {family_of(one), family_of(other)}
    if one == other:
        return one
    if families <= set(TIMES) or families <= set(INTEGERS):
        return max(families, key=(*TIMES, *INTEGERS).index)
    require(families <= set(NUMBERS))
    if "float" in families and families & set(INTEGERS) and not is_ansi():
        return "float"
    if families & set(FLOATS):
        return "double"
    scale = max(digits_of(one)[1], digits_of(other)[1])
    precision = scale + max(precision - own for precision, own in map(digits_of, (one, other)))
    require(precision <= MOST_DIGITS)  # releases differ on which digits they drop
    return f"decimal({precision},{scale})"


def _from_text(kind: Type, texts: pa.Array) -> Ints:
    if kind == "boolean":
        found = values_in(texts, Field("", kind), TextOptions(), Notation.PLAIN)
    elif kind in TIMES:
        field = Field("", "timestamp_ntz" if kind == "date" else kind)
        found = by_distinct(partial(times_in, field=field), texts.dictionary_encode())
    else:
        found = numbers_in(texts, Notation.PLAIN, kind)
    if found.null_count:
        text = texts.filter(found.is_null())[0].as_py()[:80]
        advice = "Compare the column with a date as it is, or use" if kind in TIMES else "Use"
        raise InputError(f"--where: {text!r} is not a valid {type_text(kind)}. {advice} try_cast, which makes it null")
    return integers_of(found) // DAY if kind == "date" else Vector.of(found, kind).data


def _as_text(kind: Type, data: Any) -> Any:
    return as_text(pa.array(data.astype(np.int32), pa.date32()) if kind == "date" else pa.array(np.array(data)), kind)


def _as_time(source: str, target: str, data: Ints) -> Ints:
    local = data * DAY if source == "date" else data + offsets_at(data) if source == "timestamp" else data
    return local // DAY if target == "date" else instants_of(local) if target == "timestamp" else local


def _as_integers(kind: Type, floats: np.ndarray) -> np.ndarray:
    if not np.all((floats >= -(2.0**63)) & (floats < 2.0**63)):
        raise _overflow(kind)
    return checked(floats.astype(np.int64), kind)
