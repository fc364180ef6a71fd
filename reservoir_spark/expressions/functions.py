"""Spark's functions of text, times and collections."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reservoir_spark.core.draws import Ints
from reservoir_spark.core.types import INTEGERS, TIMES, Type
from reservoir_spark.errors import InputError
from reservoir_spark.expressions import logic
from reservoir_spark.expressions.casts import cast, checked, is_ansi
from reservoir_spark.expressions.vectors import Expression, Frame, Vector, applied, constant, require, strictly
from reservoir_spark.values.arrays import checked_utf8, integers_of, joined_texts, mask_of, matching, mended
from reservoir_spark.values.zones import DAY, SECOND, instants_of, offsets_at

_UNITS = {"second": SECOND, "minute": 60 * SECOND, "hour": 3600 * SECOND, "day": DAY, "week": 7 * DAY}
_MONTHS_IN = {"month": 1, "quarter": 3, "year": 12}
_PARTS_OF_DAYS: dict[str, Callable[[Any], Any]] = {
    "year": lambda days: _months(days) // 12 + 1970,
    "quarter": lambda days: _months(days) % 12 // 3 + 1,
    "month": lambda days: _months(days) % 12 + 1,
    "day": lambda days: days - _months(days).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64) + 1,
    "dayofweek": lambda days: (days + 4) % 7 + 1,
}


def on_texts(kind: Type, function: Callable[..., Any], *operands: Expression) -> Expression:
    """An Arrow function of some texts, whose result has this type."""
    require(all(operand.type in ("string", "void") for operand in operands))
    return strictly(kind, lambda *texts: Vector.of(function(*map(checked_utf8, texts)), kind).data, *operands)


def in_case(a: Expression, *, upper: bool) -> Expression:
    """`lower(a)` or `upper(a)`. Python changes the letters beyond ASCII as Java does, where one may become two."""

    def changed(texts: pa.Array) -> pa.Array:
        plain = pc.ascii_upper(texts) if upper else pc.ascii_lower(texts)
        return mended(plain, ~mask_of(pc.string_is_ascii(texts)), texts, str.upper if upper else str.lower)

    return on_texts("string", changed, a)


def has_text(function: Callable[[Any, str], Any], a: Expression, part: Expression) -> Expression:
    """`startswith`, `endswith` or `contains`, of a literal."""
    require(isinstance(part.literal, str))
    return on_texts("boolean", lambda texts: function(texts, str(part.literal)), a)


def like(a: Expression, pattern: Expression, *, any_case: bool = False) -> Expression:
    """`a LIKE pattern`, or ILIKE, for a literal pattern."""
    require(isinstance(pattern.literal, str) and re.fullmatch(r"(?:[^\\]|\\[\\%_])*", pattern.literal))
    text = str(pattern.literal).lower() if any_case else str(pattern.literal)
    a = in_case(a, upper=False) if any_case else a
    if "\\" not in text:
        return on_texts("boolean", lambda texts: pc.match_like(texts, text), a)
    parts = ({"%": ".*", "_": "."}.get(part) or f"\\x{{{ord(part[-1]):x}}}" for part in re.findall(r"(?s)\\?.", text))
    expression = f"(?s)^{''.join(parts)}$"
    return on_texts("boolean", lambda texts: pa.array(matching(texts, expression)), a)


def substring(a: Expression, start: Expression, length: Expression | None = None) -> Expression:
    """`substring(a, start, length)`, for literals that are not negative."""
    first, count = start.literal, 2**31 if length is None else length.literal
    require(isinstance(first, int) and isinstance(count, int) and min(first, count) >= 0)
    assert isinstance(first, int) and isinstance(count, int)
    return on_texts(
        "string", lambda texts: pc.utf8_slice_codeunits(texts, max(0, first - 1), max(0, first - 1) + count), a
    )


def concatenated(*parts: Expression) -> Expression:
    """`concat(parts)`."""
    return on_texts("string", joined_texts, *parts)


def as_date(a: Expression) -> Expression:
    """`to_date(a)`."""
    require(a.type in (*TIMES, "string", "void"))
    return cast(a, "date")


def part_of_time(name: str, a: Expression) -> Expression:
    """`year(a)`, and likewise for the other parts of a date or of a time of day."""
    if name in _PARTS_OF_DAYS:
        return strictly("integer", _PARTS_OF_DAYS[name], as_date(a))
    require(a.type in (*TIMES, "string", "void"))
    local = cast(cast(a, "timestamp") if a.type in ("string", "date") else a, "timestamp_ntz")
    return strictly("integer", lambda micros: micros // _UNITS[name] % (24 if name == "hour" else 60), local)


def start_of(unit: str, a: Expression) -> Expression:
    """`date_trunc(unit, a)`. A unit of a day or more starts by the clocks, and a shorter one keeps its offset."""
    require((unit in _UNITS or unit in _MONTHS_IN) and a.type in (*TIMES, "string", "void"))

    def truncated(micros: Ints) -> Ints:
        local = micros + offsets_at(micros)
        if unit in _MONTHS_IN:
            months = _months(local // DAY) // _MONTHS_IN[unit] * _MONTHS_IN[unit]
            return instants_of(months.astype("datetime64[M]").astype("datetime64[us]").astype(np.int64))
        excess = (local + 3 * DAY) % _UNITS[unit]  # a week starts on Monday, three days before 1970 did
        return np.asarray(micros - excess) if _UNITS[unit] < DAY else instants_of(local - excess)

    return strictly("timestamp", truncated, cast(a, "timestamp"))


def days_later(a: Expression, days: Expression) -> Expression:
    """`date_add(a, days)`."""
    require(days.type in (*INTEGERS[:3], "void"))
    return strictly("date", lambda day, count: checked(day + count, "integer"), as_date(a), days)


def days_between(end: Expression, start: Expression) -> Expression:
    """`datediff(end, start)`."""
    return strictly("integer", np.subtract, as_date(end), as_date(start))


def later(a: Expression, count: str, unit: str, sign: int) -> Expression:
    """A date or a time plus or minus an INTERVAL. Whole days follow the clocks, and the rest is elapsed time."""
    size = _UNITS.get(unit.lower().removesuffix("s"), 0)
    require(size and re.fullmatch(r"\d{1,6}", count) and a.type in (*TIMES, "void"))
    days, rest = (sign * part for part in divmod(int(count) * size, DAY))
    if a.type in ("date", "void") and size >= DAY:
        return strictly("date", lambda day: day + days, a)
    if a.type == "timestamp_ntz":
        return strictly(a.type, lambda micros: micros + days * DAY + rest, a)

    def moved(micros: Any) -> Any:
        same_offset, offsets = micros + days * DAY, offsets_at(micros)  # as in Java, it stays wherever it can
        return np.where(offsets_at(same_offset) == offsets, same_offset, instants_of(same_offset + offsets)) + rest

    return strictly("timestamp", moved, cast(a, "timestamp"))


def size_of(a: Expression) -> Expression:
    """`size(a)`, which is -1 for null unless ANSI's rules hold."""
    require(a.family in ("array", "map", "void"))
    sizes = strictly(
        "integer", lambda values: np.diff(integers_of(values.offsets)) if len(values) else np.empty(0, int), a
    )
    return sizes if is_ansi() else logic.first_present([sizes, constant("integer", -1)])


def has_item(a: Expression, item: Expression) -> Expression:
    """`array_contains(a, item)`, for a constant."""
    require(a.family in ("array", "void") and item.is_constant and item.type != "void")
    if a.type == "void":
        return constant("boolean", None)
    kind = a.type["elementType"]
    require((kind == "string") == (item.type == "string"))
    test = logic.compared("=", Expression(kind, lambda rows: Vector.of(rows.column(()), kind)), item)

    def found_in(lists: Vector) -> Vector:
        items, rows = lists.data.flatten(), np.asarray(pc.list_value_length(lists.data).fill_null(0))
        equal, owners = test.evaluate(Frame(len(items), lambda path: items)), np.repeat(np.arange(len(rows)), rows)
        found, has_null = (np.bincount(owners[some], minlength=len(rows)) > 0 for some in (equal.is_true, equal.nulls))
        return Vector(found, lists.nulls | (has_null & ~found))

    return applied("boolean", found_in, a)


def value_at(a: Expression, key: Expression) -> Expression:
    """`a['key']` for a map with keys of text, and `a[0]` for an array."""
    if a.type == "void":
        return a
    if a.family == "array":
        require(isinstance(key.literal, int) and key.literal >= 0)
        return applied(kind := a.type["elementType"], partial(_items_at, kind, int(key.literal or 0)), a)
    require(isinstance(key.literal, str) and a.family == "map" and a.type["keyType"] == "string")
    kind, look_up = a.type["valueType"], partial(pc.map_lookup, query_key=key.literal, occurrence="first")
    return applied(kind, lambda maps: Vector.of(look_up(maps.data), kind), a)


def _items_at(kind: Type, place: int, lists: Vector) -> Vector:
    offsets = integers_of(lists.data.offsets) if len(lists.data) else np.zeros(1, np.int64)
    is_short = np.diff(offsets) <= place
    if is_ansi() and (is_short & ~lists.nulls).any():
        raise InputError(f"--where asks for the item [{place}] of a shorter array. Test size() first, as with if()")
    return Vector.of(lists.data.values.take(pa.array(offsets[:-1] + place, mask=is_short | lists.nulls)), kind)


def _months(days: Ints) -> Ints:
    """The months from the start of 1970."""
    return days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)
