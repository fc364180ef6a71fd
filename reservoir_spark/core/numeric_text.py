"""Where a `--where` condition reads a text column as numbers. Both roads go by this."""

from __future__ import annotations

import re
from typing import NamedTuple

from sqlglot import exp

from reservoir_spark.core.condition import ORDERINGS, Term, column_in, span_of
from reservoir_spark.core.notation import Notation
from reservoir_spark.core.notes import note
from reservoir_spark.core.types import NUMBERS, Schema, family_of

EXACT_TYPE = "decimal(38,10)"  # of the numbers in a row that has one too long for a double
TOO_LONG_FOR_DOUBLE, TOO_LONG_FOR_EITHER = r"^\s*[-+]?\d{16,28}([.,]\d*)?\s*$", r"^\s*[-+]?\d{29}"
TOO_MANY_DIGITS = "has over 28 digits, too many to compare exactly. Compare it as text"
_EQUALITIES = (exp.EQ, exp.NEQ, exp.NullSafeEQ, exp.In)
_COMPARISONS = (*ORDERINGS, *_EQUALITIES, exp.Between)
_ARITHMETIC = (exp.Add, exp.Sub, exp.Mul, exp.Div, exp.Mod, exp.Neg, exp.Abs)
_FUNCTIONS = (exp.Round, exp.Floor, exp.Ceil, exp.Sqrt, exp.Pow, exp.Ln, exp.Log, exp.Exp, exp.Sign)


class NumericText(NamedTuple):
    """The text columns of a term that stand as `numbers`, and the `pairs` that are ordered as numbers if either is one.

    If it `is_exact`, the term tests for equality, so that a number must keep all its digits.
    """

    numbers: list[exp.Column]
    pairs: list[tuple[exp.Column, exp.Column]]
    is_exact: bool

    @property
    def columns(self) -> list[exp.Column]:
        """All the columns that may be read as numbers."""
        return [*self.numbers, *(column for pair in self.pairs for column in pair)]


def numeric_text(term: Term, schema: Schema) -> NumericText:
    """Find the text columns that a term reads as numbers. One that it may be meant to gets a note."""
    found = NumericText([], [], bool(term.tree and term.tree.find(exp.Mod, *_EQUALITIES)))

    def is_text(node: exp.Expr) -> bool:
        return isinstance(node, exp.Column) and _family(node, schema) == "string" and span_of(node) is not None

    for column in term.tree.find_all(exp.Column) if term.tree else ():
        operand: exp.Expr = column
        while isinstance(operand.parent, exp.Paren):
            operand = operand.parent
        parent = operand.parent
        if not is_text(column) or parent is None or parent.find(exp.Interval):
            continue
        others = [node.unnest() for node in parent.iter_expressions() if node is not operand]
        compares = isinstance(parent, _COMPARISONS)
        if _calculates(parent) or (compares and any(_is_number(node, schema) for node in others)):
            found.numbers.append(column)
        elif isinstance(parent, ORDERINGS) and column is parent.left and is_text(parent.right):
            found.pairs.append((column, parent.expression))
        elif isinstance(parent, (*ORDERINGS, exp.Between)) and any(map(_is_quoted_number, others)):
            note(f"--where compared {column.name!r} as text, where '10' < '9'. For numbers, drop the quotes")
    return found


def not_a_number(notation: Notation) -> str:
    """The end of the error for a text that has digits, and is no number."""
    return f"is not clearly a number. Compare it as text, or clean it in the condition. {notation.advice}"


def _family(column: exp.Column, schema: Schema) -> str | None:
    found = column_in(schema, column)
    return family_of(found.field.type) if found else None


def _calculates(node: exp.Expr) -> bool:
    return isinstance(node, _ARITHMETIC + _FUNCTIONS) or (isinstance(node, exp.Func) and node.name.lower() == "pmod")


def _is_number(node: exp.Expr, schema: Schema) -> bool:
    if isinstance(node, exp.Column):
        return _family(node, schema) in NUMBERS
    return node.is_number or (isinstance(node, _ARITHMETIC) and not node.find(exp.Interval, exp.Func))


def _is_quoted_number(node: exp.Expr) -> bool:
    return node.is_string and re.fullmatch(r"[-+]?\d*[.,]?\d+", node.name) is not None
