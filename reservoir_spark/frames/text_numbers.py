"""What a `--where` condition means on text columns. Spark stays the judge of the SQL; only operands are rewritten.

Left to itself, Spark casts a text column to the other side's type: `n > 5` fails on 5.5 in Spark 4, and is false for it
in Spark 3.5.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import cast

from sqlglot import exp

from reservoir_spark.core import numeric_text
from reservoir_spark.core.condition import Term, span_of
from reservoir_spark.core.notation import Notation
from reservoir_spark.core.sql import literal, quoted
from reservoir_spark.frames.rows import SparkRows
from reservoir_spark.runtime.failures import sql_failure

_EXACT = numeric_text.EXACT_TYPE
_TOO_LONG_FOR_DOUBLE = literal(numeric_text.TOO_LONG_FOR_DOUBLE)
_TOO_LONG_FOR_EITHER = literal(numeric_text.TOO_LONG_FOR_EITHER)


def with_numbers(term: Term, rows: SparkRows) -> str:
    """The term with its text columns read as numbers, wherever they stand as one."""
    found, kinds = numeric_text.numeric_text(term, rows.schema), ("DOUBLE", _EXACT)
    edits = {
        _span(one): [_as_number(one, kind, rows.notation, found.is_exact) for kind in kinds] for one in found.numbers
    }
    for pair in found.pairs:
        (start, left_end), (right_start, end) = map(_span, pair)
        edits[start, end] = [_either(pair, term.text[left_end:right_start], kind, rows.notation) for kind in kinds]
    versions = [term.text, term.text]
    for (start, end), replacements in sorted(edits.items(), reverse=True):
        versions = [text[:start] + new + text[end:] for text, new in zip(versions, replacements, strict=True)]
    long = " OR ".join(f"{text} RLIKE {_TOO_LONG_FOR_DOUBLE}" for text in dict.fromkeys(map(_sql, found.columns)))
    return f"if({long}, ({versions[1]}\n), ({versions[0]}\n))" if edits else term.text


def _span(column: exp.Column) -> tuple[int, int]:
    return cast(tuple[int, int], span_of(column))


def _sql(column: exp.Column) -> str:
    return ".".join(quoted(part.name) for part in column.parts)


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
        too_long = failure(numeric_text.TOO_MANY_DIGITS)
        number = f"if({column} RLIKE {_TOO_LONG_FOR_EITHER}, {too_long}, {number})"
    unread = failure(numeric_text.not_a_number(notation))
    return f"coalesce({number}, if({column} RLIKE '[0-9]', {unread}, NULL))"
