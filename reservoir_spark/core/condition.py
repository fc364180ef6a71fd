"""The parts of a `--where` condition and the columns that they name, found from its text with no engine."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

from sqlglot import TokenType, exp, parse_one, tokenize
from sqlglot.errors import SqlglotError

from reservoir_spark.core.names import Column, columns_of, matches
from reservoir_spark.core.notes import note
from reservoir_spark.core.sql import quoted
from reservoir_spark.core.types import Schema, family_of
from reservoir_spark.errors import UsageError

ORDERINGS = (exp.GT, exp.GTE, exp.LT, exp.LTE)
_TESTS_OF_TEXT = (exp.RegexpLike, exp.Contains, exp.StartsWith, exp.EndsWith)
_OPENING, _CLOSING = (TokenType.L_PAREN, TokenType.CASE), (TokenType.R_PAREN, TokenType.END)
_VARYING = re.compile(
    r"\b(current_(date|time|timestamp)|localtime(stamp)?|select)\b|\bunix_timestamp\s*\(\s*\)"
    r"|\b(now|curdate|getdate|rand(n|om|str)?|uniform|uuid|(try_)?reflect|java_method)\s*\("
    r"|\b(date|timestamp\w*)\s*\(?\s*['\"](now|today|yesterday|tomorrow)",
    re.IGNORECASE,
)


class Term(NamedTuple):
    """A part of a condition, as typed. `tree` is None for SQL that only Spark can parse."""

    text: str
    tree: exp.Expr | None

    @classmethod
    def of(cls, text: str) -> Term:
        """Parse some SQL."""
        return cls(text, _parsed(text))

    def is_only_on(self, names: Sequence[str]) -> bool:
        """Whether the values of these columns settle it."""
        if self.tree is None or self.tree.find(exp.Rand, exp.Randn, exp.Uuid, exp.Anonymous, exp.Select):
            return False  # these may differ from row to row
        columns = list(self.tree.find_all(exp.Column))
        return bool(columns) and all(not column.table and matches(names, column.name) for column in columns)

    @property
    def columns(self) -> list[str]:
        """The names of the columns that the term uses."""
        return [column.parts[0].name for column in self.tree.find_all(exp.Column)] if self.tree else []


def may_vary(where: str) -> bool:
    """Whether a condition may use the clock, chance or another table, and so hold for other rows on another day."""
    return bool(_VARYING.search(where))


def terms_of(where: str) -> list[Term]:
    """The parts that AND joins."""
    whole = Term.of(where)
    if not isinstance(whole.tree, exp.And):
        return [whole]
    spans, depth, betweens, starts = [], 0, 0, True
    for token in tokenize(where, read="spark"):
        kind = token.token_type
        depth += (kind in _OPENING) - (kind in _CLOSING)
        betweens += 0 if depth else (kind is TokenType.BETWEEN) - (kind is TokenType.AND)
        if betweens < 0:
            betweens, starts = 0, True
            continue
        if starts:
            spans.append([token.start, token.end])
        spans[-1][1], starts = token.end, False
    terms = [Term.of(where[start : end + 1]) for start, end in spans]
    return terms if [term.tree for term in terms] == list(whole.tree.flatten(unnest=False)) else [whole]


def one_sided(term: Term) -> list[str]:
    """Conditions that together mean the term, each true on one side of a constant. Only for a bare column."""
    tree, tokens = term.tree, tokenize(term.text, read="spark") if term.tree else []
    if len(term.columns) != 1 or not isinstance(tree, (*ORDERINGS, exp.EQ, exp.Between)):
        return []
    if not any(isinstance(tree.args.get(side), exp.Column) for side in ("this", "expression")):
        return []
    if isinstance(tree, ORDERINGS):
        return [term.text]
    marks = [token for token in tokens if token.token_type in (TokenType.EQ, TokenType.BETWEEN, TokenType.AND)]
    cuts = [0, *(end for mark in marks for end in (mark.start, mark.end + 1)), len(term.text)]
    parts = [term.text[start:end] for start, end in zip(cuts[::2], cuts[1::2], strict=True)]
    if len(parts) != 2 + isinstance(tree, exp.Between) or tree.args.get("symmetric"):
        return []
    return [f"{parts[0]} >= {parts[1]}", f"{parts[0]} <= {parts[-1]}"]


def names_in(where: str) -> list[str] | None:
    """The names that may be columns, or None if any may be."""
    whole = Term.of(where)
    if whole.tree is None or whole.tree.find(exp.Star):
        return None
    functions = re.findall(r"(?i)\b(?:current_\w+|(?:session_)?user)\b", where)  # unless they are columns
    return whole.columns + functions + [text.name for text in _suspects(whole)]


def dotted_names(where: str) -> list[str]:
    """The names of the columns and fields that a condition uses, with dots between their parts."""
    tree = _parsed(where)
    return [".".join(part.name for part in column.parts) for column in tree.find_all(exp.Column)] if tree else []


def compared_with_constants(sql: str) -> list[str]:
    """The columns that some SQL compares with a text, or directly with a number. Any name may be, if it is unparsed."""
    if (tree := _parsed(sql)) is None:
        return re.findall(r"\w+", sql)
    names = []
    for column in tree.find_all(exp.Column):
        test = column.find_ancestor(exp.Predicate, exp.Case, exp.Nullif, *_TESTS_OF_TEXT)
        constants = test.find_all(exp.Literal, exp.RawString) if test else ()
        if any(one.name and (column.parent is test or not one.is_number) for one in constants):
            names.append(".".join(part.name for part in column.parts))
    return names


def without_stars(where: str, names: Sequence[str]) -> str:
    """A condition with each `*` spelt out as these columns, so that it does not take in the row numbers."""
    tree = _parsed(where)
    stars = [star for star in tree.find_all(exp.Star) if not star.find_ancestor(exp.Select, exp.Column)] if tree else []
    for at in sorted((star.meta["start"] for star in stars), reverse=True):
        where = where[:at] + ", ".join(map(quoted, names)) + where[at + 1 :]
    return where


def span_of(column: exp.Column) -> tuple[int, int] | None:
    """Where the name of a column or a field starts and ends in its condition."""
    first, last = column.parts[0].meta, column.parts[-1].meta
    return (first["start"], last["end"] + 1) if "start" in first and "end" in last else None


def column_in(schema: Schema, column: exp.Column) -> Column | None:
    """The one column or field of a struct that a name in a condition stands for, if any."""
    names = [part.name.lower() for part in column.parts]
    found = columns_of(schema, [".".join(part.name for part in column.parts)])[0]
    return found[0] if len(found) == 1 and [name.lower() for name in found[0].names] == names else None


def with_nulls_for_absent(where: str, schema: Schema) -> str:
    """A condition with NULL in place of each column, and each field of a struct, that a schema lacks."""
    tree, spans = _parsed(where), []
    for column in tree.find_all(exp.Column) if tree else ():
        names = [part.name for part in column.parts]
        outer = columns_of(schema, [".".join(names[:end]) for end in range(1, len(names) + 1)])
        is_in_structs = all(family_of(one.field.type) in ("struct", "string") for found in outer for one in found)
        if is_in_structs and not (outer[-1] or column.find_ancestor(exp.Select)) and (span := span_of(column)):
            spans.append(span)
    for start, end in sorted(spans, reverse=True):
        where = f"{where[:start]}NULL{where[end:]}"
    return where


def check_quotes(term: Term, names: Sequence[str]) -> None:
    """Refuse a name in quotes where a column is plainly meant, and note a doubt. In Spark, "status" is text."""
    for text in _suspects(term):
        test, double = text.find_ancestor(exp.Predicate), term.text[text.meta.get("start", 0)] == '"'
        assert test
        constant, named = not _has_column(test), matches(names, text.name)
        if named and (constant or (double and test.this is text and not isinstance(test, exp.In))):
            raise UsageError(
                f"--where: in Spark, a name in quotes is text, not a column. Write {quoted(text.name)} with backticks"
            )
        if double and (named or (constant and test.this is text)):
            note(f'--where took "{text.name}" for text. A column\'s name goes in backticks')


def _suspects(term: Term) -> Iterator[exp.Literal]:
    """The texts that stand in double quotes, or in a comparison with no column."""
    for text in term.tree.find_all(exp.Literal) if term.tree else ():
        test = text.find_ancestor(exp.Predicate)
        if text.is_string and test and (term.text[text.meta.get("start", 0)] == '"' or not _has_column(test)):
            yield text


def _has_column(test: exp.Expr) -> bool:
    """Whether a comparison uses a column. Its left side is tried first, since the right may be a long list."""
    return any(side.find(exp.Column) for side in test.iter_expressions())


@lru_cache(maxsize=32)
def _parsed(where: str) -> exp.Expr | None:
    """The tree of a condition, which no caller may change. A long list takes seconds to parse."""
    try:
        return parse_one(where, read="spark")
    except SqlglotError:
        return None
