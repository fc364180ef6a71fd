"""What a filter or a derived column means on text columns. Spark judges the SQL; only operands are rewritten.

Left to itself, Spark casts a text column to the other side's type: `n > 5` fails on 5.5 in Spark 4, and is false for it
in Spark 3.5.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import cast

from sqlglot import exp

from reservoir_spark.core import typed_text
from reservoir_spark.core.condition import Term, span_of
from reservoir_spark.core.date_spellings import ANY_DAY, ISO_DAY, TO_ISO
from reservoir_spark.core.notation import Notation
from reservoir_spark.core.sql import literal, quoted
from reservoir_spark.frames.rows import SparkRows
from reservoir_spark.runtime.failures import sql_failure

_START = "--where: '"  # of the error for a value
_EXACT = typed_text.EXACT_TYPE
_TOO_LONG_FOR_DOUBLE = literal(typed_text.TOO_LONG_FOR_DOUBLE)
_TOO_LONG_FOR_EITHER = literal(typed_text.TOO_LONG_FOR_EITHER)


def with_typed_text(term: Term, rows: SparkRows, flag: str, type_of: Callable[[str], str]) -> str:
    """The term with its text columns read as numbers or as times, wherever they stand as such.

    Its errors name a flag. A function gives the type of some SQL.
    """
    found, kinds = typed_text.typed_text(term, rows.schema), ("DOUBLE", _EXACT)
    edits = {
        _span(one): [_as_number(one, kind, rows.notation, found.is_exact) for kind in kinds] for one in found.numbers
    }
    edits |= {_span(column): [_as_time(column, kind, rows.notation)] * 2 for column, kind in found.times}
    edits |= {(node.meta["start"], node.meta["end"] + 1): [sql] * 2 for node, sql in found.literals}
    for pair in found.pairs:
        (start, left_end), (right_start, end) = map(_span, pair)
        edits[start, end] = [_either(pair, term.text[left_end:right_start], kind, rows.notation) for kind in kinds]
    versions = [term.text, term.text]
    for (start, end), replacements in sorted(edits.items(), reverse=True):
        versions = [text[:start] + new + text[end:] for text, new in zip(versions, replacements, strict=True)]
    long = " OR ".join(f"{text} RLIKE {_TOO_LONG_FOR_DOUBLE}" for text in dict.fromkeys(map(_sql, found.columns)))
    usual, exact = (text.replace(literal(_START), literal(f"{flag}: '")) for text in versions)
    return f"if({long}, CAST(({exact}\n) AS {type_of(usual)}), ({usual}\n))" if long else usual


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
    column = _sql(node)

    number = notation.cast(column, kind)
    if kind == "DOUBLE":
        number = f"nanvl({number}, NULL)"  # Spark puts NaN above every number
    if exact:
        too_long = _failure(node, typed_text.TOO_MANY_DIGITS)
        number = f"if({column} RLIKE {_TOO_LONG_FOR_EITHER}, {too_long}, {number})"
    unread = _failure(node, typed_text.not_a_number(notation))
    return f"coalesce({number}, if({column} RLIKE '[0-9]', {unread}, NULL))"


def _as_time(node: exp.Column, kind: str, notation: Notation) -> str:
    """SQL for a text column as a time. As for a number, only a value without digits is missing."""
    column = _sql(node)
    text = respelt = f"concat({literal(ANY_DAY)}, {column})" if kind == "time" else column
    for pattern, replacement in TO_ISO:
        respelt = f"regexp_replace({respelt}, {literal(pattern)}, {literal(replacement.replace(chr(92), '$'))})"
    respelt = f"nullif(regexp_extract({respelt}, {literal(ISO_DAY + '.*')}, 0), '')"
    iso = f"if({text} RLIKE {literal(ISO_DAY)}, {text}, {respelt})"
    readings = [f"try_to_timestamp({text}, {literal(pattern)})" for pattern in notation.time_patterns]
    readings += [
        f"try_cast({iso} AS TIMESTAMP)",
        f"if({column} RLIKE '[0-9]', {_failure(node, typed_text.NOT_A_TIME)}, NULL)",
    ]
    return f"CAST(coalesce({', '.join(readings)}) AS {'DATE' if kind == 'date' else 'TIMESTAMP'})"


def _failure(node: exp.Column, reason: str) -> str:
    named = literal(f"' in the column {node.name!r} {reason}")
    return sql_failure(literal(_START), f"left({_sql(node)}, 80)", named)
