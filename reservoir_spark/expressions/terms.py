"""One term of a filter, or the SQL of a derived column, compiled. Its text columns are read as what they stand for."""

from __future__ import annotations

import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache, lru_cache, partial, reduce
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np
import pyarrow as pa
from sqlglot import TokenType, exp, tokenize

from reservoir_spark.core import typed_text
from reservoir_spark.core.condition import Term, check_quotes, column_in, with_nulls_for_absent
from reservoir_spark.core.date_spellings import ANY_DAY
from reservoir_spark.core.draws import Mask
from reservoir_spark.core.notation import Notation
from reservoir_spark.core.types import Schema, Type, names_of
from reservoir_spark.errors import InputError, SamplingError
from reservoir_spark.expressions import functions, logic
from reservoir_spark.expressions.casts import cast
from reservoir_spark.expressions.compiler import SIGNS, Compiler
from reservoir_spark.expressions.vectors import (
    Expression,
    Frame,
    Path,
    UnsupportedError,
    Vector,
    applied,
    require,
    scattered,
)
from reservoir_spark.runtime.failures import NeedsSparkError, unreadable_value
from reservoir_spark.values.arrays import joined_texts, matching, nulls_of, offsets_of
from reservoir_spark.values.from_text import numbers_in, only_where
from reservoir_spark.values.times import expression_of, instants_in

# docs/rules.md lists these, and a test holds it to them.
FUNCTIONS = {
    *("abs", "ceil", "floor", "mod", "pmod", "round", "isnan"),
    *("concat", "contains", "endswith", "left", "length", "lower", "ltrim", "rtrim", "startswith", "substr"),
    *("substring", "trim", "upper", "octet_length", "regexp_extract", "split"),
    *("current_date", "current_timestamp", "date", "date_add", "date_sub", "datediff", "day", "dayofmonth"),
    *("dayofweek", "hour", "minute", "month", "now", "quarter", "second", "to_date", "year", "date_trunc"),
    *("array_contains", "cast", "coalesce", "if", "ifnull", "isnotnull", "isnull", "nullif", "nvl", "size"),
}
_KEYWORDS = {"and", "or", "not", "in", "between", "like", "rlike", "case", "when", "then", "else", "decimal"}
_BEFORE_BRACKETS = FUNCTIONS | _KEYWORDS
Result = TypeVar("Result", Mask, pa.Array)
_ESCAPES = {"\\\\": "\\", "\\'": "'", '\\"': '"', "\\n": "\n", "\\t": "\t", "\\%": "\\%", "\\_": "\\_"}


class Columns(NamedTuple):
    """What a term is compiled for. With `is_partial`, a column that the schema lacks is null."""

    schema: Schema
    notation: Notation = Notation.PLAIN
    is_partial: bool = False
    now: int = 0  # in microseconds


class Compiled(NamedTuple):
    """A compiled term, with the `paths` to the columns and fields that it reads."""

    expression: Expression
    paths: list[Path]

    @classmethod
    def of(cls, written: Term, columns: Columns, finish: Callable[[Expression], Expression]) -> Compiled:
        """Compile a term, and pass it through a last step. NeedsSparkError says that only Spark can evaluate it."""
        schema = columns.schema
        term = Term.of(with_nulls_for_absent(written.text, schema)) if columns.is_partial else written
        check_quotes(written, names_of(schema))
        try:
            expression = _compiled(term, columns, finish)
        except (UnsupportedError, RecursionError):
            raise NeedsSparkError(_only_spark(written)) from None
        named = (column_in(schema, node) for node in term.tree.find_all(exp.Column)) if term.tree else ()
        return cls(expression, list({column.path for column in named if column}))

    def evaluated(self, rows: Frame, result_of: Callable[[Vector], Result]) -> Result:
        """An array of the values. A term on a single column is tried on its dictionary alone, if it has a short one."""
        column = rows.column(self.paths[0]) if len(self.paths) == 1 else None
        if isinstance(column, pa.DictionaryArray) and len(column.dictionary) <= rows.size:
            values = pa.concat_arrays([column.dictionary, pa.nulls(1, column.type.value_type)])
            indices = column.indices.fill_null(len(values) - 1) if column.null_count else column.indices
            with suppress(SamplingError):  # no row may have the value that it fails at
                distinct = result_of(self.expression.evaluate(Frame(len(values), lambda path: values)))
                return distinct.take(np.asarray(indices))
        return result_of(self.expression.evaluate(rows))


def _only_spark(term: Term) -> str:
    return f"only Spark can evaluate the term {term.text.strip()[:200]!r} of --where"


def _compiled(term: Term, columns: Columns, finish: Callable[[Expression], Expression]) -> Expression:
    """A term whose text columns are read as what they stand for. Numbers are doubles, or decimals if too long."""
    require(term.tree is not None and _is_read_alike(term.text))
    schema, notation = columns.schema, columns.notation
    plain, found = Compiler(schema, columns.now), typed_text.typed_text(term, schema)
    require(not found.times or all(map(expression_of, notation.time_patterns)))

    @cache
    def version(kind: Type) -> Expression:
        def number(node: exp.Column, is_exact: bool = False) -> Expression:
            return applied(kind, partial(_as_numbers, node.name, kind, notation, is_exact), plain.compile(node))

        replaced = {id(node): number(node, found.is_exact) for node in found.numbers}
        replaced |= {id(node): plain.compile(Term.of(sql).tree) for node, sql in found.literals}
        for node, time_kind in found.times:
            instants = applied("timestamp", partial(_as_times, node.name, time_kind, notation), plain.compile(node))
            replaced[id(node)] = cast(instants, "date") if time_kind == "date" else instants
        for pair in found.pairs:
            sign, texts = SIGNS[type(pair[0].parent)], [plain.compile(node) for node in pair]  # type: ignore[index]
            either = functions.on_texts("boolean", partial(_is_either_a_number, notation), *texts)
            ways = [logic.compared(sign, *map(number, pair)), logic.compared(sign, *texts)]
            replaced[id(pair[0].parent)] = logic.chosen([either], ways)
        return finish(Compiler(schema, columns.now, replaced).compile(term.tree))

    usual = version("double")
    if not found.columns:
        return usual
    read = [plain.compile(node) for node in found.columns]

    def evaluate(rows: Frame) -> Vector:
        is_long = reduce(np.logical_or, (_are_long(one.evaluate(rows).data) for one in read))
        if not is_long.any():
            return usual.evaluate(rows)
        try:
            exact = cast(version(typed_text.EXACT_TYPE), usual.type)
        except UnsupportedError:
            raise unreadable_value(f"{_only_spark(term)} on numbers of over 15 digits") from None
        ways = [(np.flatnonzero(~is_long), usual), (np.flatnonzero(is_long), exact)]
        return scattered(rows.size, [(places, way.evaluate(rows.at(places))) for places, way in ways])

    return Expression(usual.type, evaluate)


@lru_cache(maxsize=32)
def _is_read_alike(text: str) -> bool:
    """Whether Spark and sqlglot are sure to agree on a term's texts, and it has only the listed functions."""
    tokens = tokenize(text, read="spark")
    for token, following in pairwise(tokens):
        is_name = token.token_type is not TokenType.STRING and re.fullmatch(r"\w+", token.text)
        if is_name and following.token_type is TokenType.L_PAREN and token.text.lower() not in _BEFORE_BRACKETS:
            return False
        if token.token_type is following.token_type is TokenType.STRING:  # 'it''s' depends on Spark's release
            return False
    for token in (token for token in tokens if token.token_type is TokenType.STRING):
        quote, parts = text[token.start], re.findall(r"(?s)\\?.", text[token.start + 1 : token.end])
        if quote in parts or "".join(_ESCAPES.get(part, part * (len(part) == 1)) for part in parts) != token.text:
            return False
    return all(token.token_type is not TokenType.SEMICOLON for token in tokens)


def _are_long(texts: pa.Array, pattern: str = typed_text.TOO_LONG_FOR_DOUBLE) -> Mask:
    is_long: Mask = np.diff(offsets_of(texts)) > 15
    return matching(texts, pattern) if is_long.any() else is_long


def _is_either_a_number(notation: Notation, *texts: pa.Array) -> pa.Array:
    readings = (numbers_in(one, reading) for reading in dict.fromkeys((Notation.PLAIN, notation)) for one in texts)
    return pa.array(reduce(np.logical_or, (~nulls_of(numbers) for numbers in readings)))


def _as_numbers(name: str, kind: Type, notation: Notation, is_exact: bool, texts: Vector) -> Vector:
    """A text column as numbers. A value without digits is missing, and one with digits that is no number an error."""

    def refuse(failing: pa.Array, reason: str) -> None:
        if len(failing):
            raise InputError(f"--where: '{failing[0].as_py()[:80]}' in the column {name!r} {reason}")

    if is_exact:
        refuse(texts.data.filter(_are_long(texts.data, typed_text.TOO_LONG_FOR_EITHER)), typed_text.TOO_MANY_DIGITS)
    numbers = Vector.of(numbers_in(texts.data, notation, kind), kind)
    missing = numbers.nulls | np.isnan(numbers.data) if kind == "double" else numbers.nulls
    unread = texts.data.filter(missing & ~texts.nulls)
    refuse(unread.filter(matching(unread, "[0-9]")), typed_text.not_a_number(notation))
    return Vector(numbers.data, missing)


def _as_times(name: str, kind: str, notation: Notation, texts: Vector) -> Vector:
    """A text column as instants. A value without digits is missing, and one with digits that is no time an error."""
    present = only_where(matching(texts.data, "[0-9]"), texts.data)
    instants = instants_in(joined_texts(ANY_DAY, present) if kind == "time" else present, notation.time_patterns)
    if instants.null_count > present.null_count:
        text = present.filter(nulls_of(instants)).drop_null()[0].as_py()
        raise InputError(f"--where: '{text[:80]}' in the column {name!r} {typed_text.NOT_A_TIME}")
    return Vector.of(instants, "timestamp")
