"""What a `--where` condition means on text columns. Spark stays the judge of the SQL; only operands are rewritten.

Left to itself, Spark casts a text column to the other side's type: `n > 5` fails on 5.5 in Spark 4, and is false for it
in Spark 3.5.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import cast

from sqlglot import exp

from reservoir_spark.core.condition import ORDERINGS, Term, column_in, span_of
from reservoir_spark.core.notation import Notation
from reservoir_spark.core.sql import literal, quoted
from reservoir_spark.core.types import NUMBERS, Schema, family_of
from reservoir_spark.engines.spark.rows import SparkRows
from reservoir_spark.runtime.failures import sql_failure

_EQUALITIES = (exp.EQ, exp.NEQ, exp.NullSafeEQ, exp.In)
_COMPARISONS = (*ORDERINGS, *_EQUALITIES, exp.Between)
_ARITHMETIC = (exp.Add, exp.Sub, exp.Mul, exp.Div, exp.Mod, exp.Neg, exp.Abs)
_FUNCTIONS = (exp.Round, exp.Floor, exp.Ceil, exp.Sqrt, exp.Pow, exp.Ln, exp.Log, exp.Exp, exp.Sign)
_EXACT = "DECIMAL(38, 10)"
_TOO_LONG_FOR_DOUBLE = literal(r"^\s*[-+]?\d{16,28}([.,]\d*)?\s*$")
_TOO_LONG_FOR_EITHER = literal(r"^\s*[-+]?\d{29}")


def with_numbers(term: Term, rows: SparkRows, notes: list[str]) -> str:
    """The term with its text columns read as numbers, wherever they stand as one."""
    if term.tree is None:
        return term.text
    exact = term.tree.find(exp.Mod, *_EQUALITIES) is not None
    edits: dict[tuple[int, int], list[str]] = {}  # as a double, and as a decimal
    read: list[str] = []

    def text_span(node: exp.Expr) -> tuple[int, int] | None:
        return span_of(node) if isinstance(node, exp.Column) and _family(node, rows.schema) == "string" else None

    for column in term.tree.find_all(exp.Column):
        operand: exp.Expr = column
        while isinstance(operand.parent, exp.Paren):
            operand = operand.parent
        parent, span = operand.parent, text_span(column)
        if span is None or parent is None or parent.find(exp.Interval):
            continue
        others = [node.unnest() for node in parent.iter_expressions() if node is not operand]
        compares = isinstance(parent, _COMPARISONS)
        if _calculates(parent) or (compares and any(_is_number(node, rows.schema) for node in others)):
            edits[span] = [_as_number(column, kind, rows.notation, exact) for kind in ("DOUBLE", _EXACT)]
            read.append(_sql(column))
        elif isinstance(parent, ORDERINGS) and column is parent.left and (right := text_span(parent.right)):
            operator, pair = term.text[span[1] : right[0]], (column, cast(exp.Column, parent.right))
            edits[span[0], right[1]] = [_either(pair, operator, kind, rows.notation) for kind in ("DOUBLE", _EXACT)]
            read += map(_sql, pair)
        elif isinstance(parent, (*ORDERINGS, exp.Between)) and any(map(_is_quoted_number, others)):
            notes.append(f"--where compared {column.name!r} as text, where '10' < '9'. For numbers, drop the quotes")
    versions = [term.text, term.text]
    for (start, end), replacements in sorted(edits.items(), reverse=True):
        versions = [text[:start] + new + text[end:] for text, new in zip(versions, replacements, strict=True)]
    long = " OR ".join(f"{text} RLIKE {_TOO_LONG_FOR_DOUBLE}" for text in dict.fromkeys(read))
    return f"if({long}, ({versions[1]}\n), ({versions[0]}\n))" if edits else term.text


def _family(column: exp.Column, schema: Schema) -> str | None:
    found = column_in(schema, column)
    return family_of(found.field.type) if found else None


def _sql(column: exp.Column) -> str:
    return ".".join(quoted(part.name) for part in column.parts)


def _calculates(node: exp.Expr) -> bool:
    return isinstance(node, _ARITHMETIC + _FUNCTIONS) or (isinstance(node, exp.Func) and node.name.lower() == "pmod")


def _is_number(node: exp.Expr, schema: Schema) -> bool:
    if isinstance(node, exp.Column):
        return _family(node, schema) in NUMBERS
    return node.is_number or (isinstance(node, _ARITHMETIC) and not node.find(exp.Interval, exp.Func))


def _is_quoted_number(node: exp.Expr) -> bool:
    return node.is_string and re.fullmatch(r"[-+]?\d*[.,]?\d+", node.name) is not None


def _either(pair: Sequence[exp.Column], operator: str, kind: str, notation: Notation) -> str:
    """SQL that compares two text columns: as numbers, if either holds one."""
    (a, b), (x, y) = map(_sql, pair), (_as_number(column, kind, notation, False) for column in pair)
    # 1.234 counts as a number even where it cannot be read, so that it is refused.
    numbers = (reading.cast(text) for reading in dict.fromkeys((Notation.PLAIN, notation)) for text in (a, b))
    is_number = f"coalesce({', '.join(numbers)}) IS NOT NULL"
    return f"if({is_number}, {x}{operator}{y}, {a}{operator}{b})"


def _as_number(node: exp.Column, kind: str, notation: Notation, exact: bool) -> str:
    """SQL for a text column as a number.

    A value without digits (NA, -) is missing. One with digits that is no number must not pass for missing.
    """
    column, name = _sql(node), node.name

    def failure(reason: str) -> str:
        return sql_failure(literal("--where: '"), f"left({column}, 80)", literal(f"' in the column {name!r} {reason}"))

    number = notation.cast(column, kind)
    if kind == "DOUBLE":
        number = f"nanvl({number}, NULL)"  # Spark puts NaN above every number
    if exact:
        too_long = failure("has over 28 digits, too many to compare exactly. Compare it as text")
        number = f"if({column} RLIKE {_TOO_LONG_FOR_EITHER}, {too_long}, {number})"
    unread = failure(f"is not clearly a number. Compare it as text, or clean it in the condition. {notation.advice}")
    return f"coalesce({number}, if({column} RLIKE '[0-9]', {unread}, NULL))"
