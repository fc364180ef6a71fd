"""Whether two `--where` conditions can hold for one row, judged by their text alone.

The constants that a value is compared with cut its range into a few places, and all values in one place give the same
result. So trying every combination of places covers every possible row. Whatever is not understood becomes a value of
its own that is free to be anything. That can only add combinations, so what is proved for all of them stays true.
"""

from __future__ import annotations

import math
import operator
import re
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import date
from decimal import Decimal
from functools import lru_cache
from itertools import product
from typing import Any, NamedTuple

from sqlglot import exp

from reservoir_spark.core.condition import may_vary, terms_of

_MOST_COMBINATIONS = 20_000
_COMPARISONS = {"eq": "eq", "neq": "ne", "lt": "lt", "lte": "le", "gt": "gt", "gte": "ge"}  # sqlglot's and Python's
_MIRRORED = {"lt": "gt", "le": "ge", "gt": "lt", "ge": "le"}

Constant = Decimal | str
Truth = float  # SQL's false, unknown and true are 0, 0.5 and 1, which makes AND `min` and OR `max`


class Test(NamedTuple):
    """One comparison. `subject` is a value's SQL, and `how` is `null` or an `operator` to apply to the constant."""

    subject: str
    how: str
    constant: Constant = ""


class Logic(NamedTuple):
    """The truth of some parts, joined."""

    join: Callable[[list[Truth]], Truth]
    parts: tuple[Logic | Test, ...]


def overlap(first: str | None, second: str | None) -> bool | None:
    """Whether a row can meet two filters: False if none can, True if one implies the other or their ranges meet.

    None means that it cannot be told.
    """
    if first == second or not first or not second:
        return True
    if may_vary(first) or may_vary(second):
        return None
    terms = _terms(first), _terms(second)
    for subject in sorted({test.subject for term in terms[0] for test in _tests(term)}):  # quick, and mostly enough
        about = [term for term in terms[0] + terms[1] if all(test.subject == subject for test in _tests(term))]
        if (outcomes := _outcomes([Logic(min, tuple(about))])) is not None and (True,) not in outcomes:
            return False
    both = [Logic(min, some) for some in terms]
    if (outcomes := _outcomes(both)) is None:
        return None
    if (True, True) not in outcomes:
        return False
    if (True, False) not in outcomes or (False, True) not in outcomes:
        return True
    subjects = [{test.subject for test in _tests(condition)} for condition in both]
    plain = subjects[0] == subjects[1] and all(re.fullmatch(r"`[^`]*`", subject) for subject in subjects[0])
    return True if plain and (True, True) in (_outcomes(both, only_sure=True) or ()) else None


@lru_cache(maxsize=4096)
def _terms(where: str) -> tuple[Logic | Test, ...]:
    return tuple(_logic(term.tree) if term.tree else Test(term.text, "eq") for term in terms_of(where))


def _logic(node: exp.Expr) -> Logic | Test:
    node, subject = node.unnest(), node.unnest().this
    if isinstance(node, (exp.And, exp.Or)):
        return Logic(min if isinstance(node, exp.And) else max, tuple(map(_logic, node.flatten())))
    if isinstance(node, exp.Not):
        return Logic(lambda truths: 1 - truths[0], (_logic(subject),))
    if isinstance(node, exp.Is) and isinstance(node.expression, exp.Null) and not node.args.get("negate"):
        return Test(_sql(subject), "null")
    join, comparisons = max, []
    if how := _COMPARISONS.get(node.key):
        comparisons = [(how, node.expression)]
        if _constant(subject) is not None:
            subject, comparisons = node.expression, [(_MIRRORED.get(how, how), subject)]
    elif isinstance(node, exp.In):
        comparisons = [("eq", value) for value in node.expressions]
    elif isinstance(node, exp.Between) and not node.args.get("symmetric"):
        join, comparisons = min, [("ge", node.args["low"]), ("le", node.args["high"])]
    tests = [Test(_sql(subject), how, found) for how, value in comparisons if (found := _constant(value)) is not None]
    return Logic(join, tuple(tests)) if tests and len(tests) == len(comparisons) else Test(_sql(node), "eq", "true")


def _sql(node: exp.Expr) -> str:
    return node.unnest().sql("spark", normalize=True, identify=True, comments=False)


def _constant(node: exp.Expr) -> Constant | None:
    node = node.unnest()
    if isinstance(node, exp.Cast) and node.to.is_type("date") and re.fullmatch(r"\d{4}-\d\d-\d\d", node.this.name):
        node = node.this
    if isinstance(node, exp.Boolean):
        return str(node.this).lower()
    return node.name if node.is_string else Decimal(node.to_py()) if node.is_number else None


def _tests(part: Logic | Test) -> Iterator[Test]:
    if isinstance(part, Test):
        yield part
    else:
        for inner in part.parts:
            yield from _tests(inner)


def _outcomes(conditions: Sequence[Logic], *, only_sure: bool = False) -> set[tuple[bool, ...]] | None:
    """Which of the conditions can hold together, or None if there is too much to try.

    With `only_sure`, just the places are tried that hold a value whatever the column's type.
    """
    tests = {test for condition in conditions for test in _tests(condition)}
    scales: dict[Hashable, set[Any]] = {}
    scale_of = _scales(tests)
    for test, scale in scale_of.items():
        scales.setdefault(scale, set()).update([] if test.how == "null" else [test.constant])
    ordered = {scale: sorted(constants) for scale, constants in scales.items()}
    if only_sure and len(scales) > len({test.subject for test in tests}):
        return None
    # The constants lie at the odd places, and the gaps around them at the even ones.
    places = {scale: {mark: 2 * at + 1 for at, mark in enumerate(marks)} for scale, marks in ordered.items()}
    ranges = [
        [None, *(place for place in range(2 * len(marks) + 1) if not only_sure or _holds_a_value(place, marks))]
        for marks in ordered.values()
    ]
    if math.prod(map(len, ranges)) > _MOST_COMBINATIONS:
        return None

    def truth(part: Logic | Test, row: Mapping[Hashable, int | None]) -> Truth:
        if isinstance(part, Logic):
            return part.join([truth(inner, row) for inner in part.parts]) if part.parts else 1
        place = row[scale_of[part]]
        if part.how == "null" or place is None:
            return place is None if part.how == "null" else 0.5
        return float(getattr(operator, part.how)(place, places[scale_of[part]][part.constant]))

    rows = (dict(zip(ordered, combination, strict=True)) for combination in product(*ranges))
    return {tuple(truth(condition, row) == 1 for condition in conditions) for row in rows}


def _scales(tests: set[Test]) -> dict[Test, Hashable]:
    """Tests share a scale only if their constants compare alike as text, as numbers and as times.

    The column's type is not known here, and '9' < '10' or '01' = '1' depends on it.
    """
    scales: dict[Test, Hashable] = {}
    for subject in {test.subject for test in tests}:
        own = [test for test in tests if test.subject == subject]
        constants = {test.constant for test in own if test.how != "null"}
        texts = [constant for constant in constants if isinstance(constant, str)]
        distinct = len(set(map(_gist, texts))) == len(constants) or not texts
        shapes = {re.sub(r"\d", "0", text) for text in texts}
        ordered = distinct and len(shapes) <= 1 and not any(shape.startswith("-") for shape in shapes)
        for test in own:
            shares = ordered or test.how == "null" or (distinct and test.how in ("eq", "ne"))
            scales[test] = subject if shares else (subject, test.constant)
    return scales


def _gist(text: str) -> str:
    """A text that all spellings of one number, time or name share: no letter case, padding or trailing zeros."""
    return re.sub(r"(?:\D0)*$", "", re.sub(r"0+(?=\d)", "", text.strip().casefold()))


def _holds_a_value(place: int, constants: Sequence[Constant]) -> bool:
    """Whether a place has a value of any type. Between 1 and 2 lies no integer, and between two days no date."""
    if place % 2 or place in (0, 2 * len(constants)):
        return True
    low, high = constants[place // 2 - 1 : place // 2 + 1]
    if isinstance(low, Decimal) and isinstance(high, Decimal):
        return high - low > 1
    with suppress(ValueError):
        return (date.fromisoformat(str(high)[:10]) - date.fromisoformat(str(low)[:10])).days > 1
    return False
