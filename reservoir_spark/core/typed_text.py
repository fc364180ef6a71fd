"""Where a `--where` condition reads a text column as numbers or as times. Both roads go by this."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from typing import NamedTuple

from sqlglot import exp

from reservoir_spark.core.condition import ORDERINGS, Term, column_in, span_of
from reservoir_spark.core.date_spellings import ANY_DAY, as_iso
from reservoir_spark.core.notation import Notation
from reservoir_spark.core.types import NUMBERS, Schema, family_of
from reservoir_spark.errors import UsageError

EXACT_TYPE = "decimal(38,10)"  # of the numbers in a row that has one too long for a double
TOO_LONG_FOR_DOUBLE, TOO_LONG_FOR_EITHER = r"^\s*[-+]?\d{16,28}([.,]\d*)?\s*$", r"^\s*[-+]?\d{29}"
TOO_MANY_DIGITS = "has over 28 digits, too many to compare exactly. Compare it as text"
_EQUALITIES = (exp.EQ, exp.NEQ, exp.NullSafeEQ, exp.In)
_COMPARISONS = (*ORDERINGS, *_EQUALITIES, exp.Between)
_ARITHMETIC = (exp.Add, exp.Sub, exp.Mul, exp.Div, exp.Mod, exp.Neg, exp.Abs)
_FUNCTIONS = (exp.Round, exp.Floor, exp.Ceil, exp.Sqrt, exp.Pow, exp.Ln, exp.Log, exp.Exp, exp.Sign)


NOT_A_TIME = (
    "is not clearly a date or a time. Name its pattern, as with --option dateFormat=d/M/yyyy or timestampFormat=, "
    "or compare trim() of it as text"
)
_DATE = re.compile(r"(\d{4})-(\d\d?)-(\d\d?)([ T]\d\d?(:\d\d(:\d\d(\.\d+)?)?)? ?(Z|UTC|[-+]\d\d(:?\d\d)?)?)?")
_TIME_OF_DAY = re.compile(r"([01]?\d|2[0-3]):[0-5]\d(:[0-5]\d(\.\d+)?)?")


class TypedText(NamedTuple):
    """The text columns of a term that stand as `numbers`, and the `pairs` that are ordered as numbers if either is one.

    If it `is_exact`, the term tests for equality, so that a number must keep all its digits. Each of the `times` is a
    column that stands as a "date", a "timestamp" or a "time" of day. The quoted `literals` beside all those come with
    the SQL that takes their place.
    """

    numbers: list[exp.Column]
    pairs: list[tuple[exp.Column, exp.Column]]
    is_exact: bool
    times: list[tuple[exp.Column, str]]
    literals: list[tuple[exp.Expr, str]]

    @property
    def columns(self) -> list[exp.Column]:
        """All the columns that may be read as numbers."""
        return [*self.numbers, *(column for pair in self.pairs for column in pair)]


def typed_text(term: Term, schema: Schema) -> TypedText:
    """Find the text columns that a term reads as numbers or as times."""
    found = TypedText([], [], bool(term.tree and term.tree.find(exp.Mod, *_EQUALITIES)), [], [])

    def is_text(node: exp.Expr) -> bool:
        return isinstance(node, exp.Column) and _family(node, schema) == "string" and span_of(node) is not None

    for column in term.tree.find_all(exp.Column) if term.tree else ():
        operand: exp.Expr = column
        while isinstance(operand.parent, exp.Paren):
            operand = operand.parent
        parent = operand.parent
        if not is_text(column) or parent is None or (_calculates(parent) and parent.find(exp.Interval)):
            continue
        others = [node.unnest() for node in parent.iter_expressions() if node is not operand]
        compared = others if isinstance(parent, _COMPARISONS) else []
        orders, quoted = isinstance(parent, (*ORDERINGS, exp.Between)), [node for node in compared if node.is_string]
        if kind := _kind_of_time(compared, schema, orders=orders):
            found.times.append((column, kind))
            found.literals.extend((node, _as_time(node.name, kind)) for node in quoted)
        elif _calculates(parent) or any(_is_number(node, schema) for node in compared):
            found.numbers.append(column)
        elif orders and quoted and all(re.fullmatch(r"[-+]?\d*[.,]?\d+", node.name) for node in quoted):
            found.numbers.append(column)
            found.literals.extend((node, _as_number(node.name)) for node in quoted)
        elif isinstance(parent, ORDERINGS) and column is parent.left and is_text(parent.right):
            found.pairs.append((column, parent.expression))
    return found


def _kind_of_time(operands: Sequence[exp.Expr], schema: Schema, *, orders: bool) -> str | None:
    """The kind of time that a text column is beside some operands, if any.

    For equality a text counts only in ISO's spelling, since the others may as well be versions or codes.
    """
    kinds = {kind for node in operands if (kind := _time_type(node, schema))}
    texts = [node.name.strip() for node in operands if node.is_string]
    if kinds:
        return "date" if kinds == {"date"} and not texts else "timestamp"
    if not (orders and texts):
        return "timestamp" if texts and all(map(_is_time, texts)) else None
    if all(map(_TIME_OF_DAY.fullmatch, texts)):
        return "time"
    is_like_date = r"\d{1,4}[-/.]\w{1,9}[-/.]\d{1,4}\b(?!\.)|\d\d? \w{3,9} \d{4}|\w{3,9} \d\d?, \d{4}"
    has_year = (re.match(is_like_date, text) and re.search(r"\b(19|20|99)\d\d\b", text[:18]) for text in texts)
    return "timestamp" if any(has_year) or any(map(_is_time, texts)) else None


def _time_type(node: exp.Expr, schema: Schema) -> str | None:
    """Whether an operand is plainly a "date" or a "timestamp"."""
    if isinstance(node, exp.Add | exp.Sub):
        kind = _time_type(node.this.unnest(), schema)
        has_hours = node.expression.text("unit").lower().startswith(("hour", "minute", "second"))
        return None if _time_type(node.expression, schema) else "timestamp" if kind and has_hours else kind
    if isinstance(node, exp.Column | exp.Cast):
        name = (_family(node, schema) or "") if isinstance(node, exp.Column) else node.to.sql("spark").lower()
        return "date" if name == "date" else "timestamp" if name.startswith("timestamp") else None
    is_now = isinstance(node, exp.CurrentTimestamp) or (isinstance(node, exp.Anonymous) and node.name.lower() == "now")
    if isinstance(node, exp.CurrentDate | exp.TsOrDsToDate | exp.TsOrDsAdd):
        return "date"
    return "timestamp" if is_now else None


def _is_time(text: str) -> bool:
    """Whether a text is a date that the calendar has, perhaps with a time, in ISO's spelling."""
    with suppress(ValueError):
        return bool((found := _DATE.fullmatch(text)) and date(*map(int, found.groups()[:3])))
    return False


def _as_time(text: str, kind: str) -> str:
    iso = ANY_DAY + text.strip() if kind == "time" else as_iso(text.strip())
    if not _is_time(iso):
        raise UsageError(f"--where: {text[:80]!r} is not clearly a date or a time. Write one as '2026-01-31 12:00:00'")
    return f"CAST('{iso}' AS TIMESTAMP)"


def _as_number(text: str) -> str:
    if "," in text:
        raise UsageError(f"--where: write the number {text!r} with a decimal point, and with no other mark")
    return f"({text.removeprefix('+')})"


def not_a_number(notation: Notation) -> str:
    """The end of the error for a text that has digits, and is no number."""
    return f"is not clearly a number. Compare trim() of it as text, or clean it in the condition. {notation.advice}"


def _family(column: exp.Column, schema: Schema) -> str | None:
    found = column_in(schema, column)
    return family_of(found.field.type) if found else None


def _calculates(node: exp.Expr) -> bool:
    return isinstance(node, _ARITHMETIC + _FUNCTIONS) or (isinstance(node, exp.Func) and node.name.lower() == "pmod")


def _is_number(node: exp.Expr, schema: Schema) -> bool:
    if isinstance(node, exp.Column):
        return _family(node, schema) in NUMBERS
    return node.is_number or (isinstance(node, _ARITHMETIC) and not node.find(exp.Interval, exp.Func))
