"""What a `--where` condition means on text columns. Spark stays the judge of the SQL; only operands are rewritten.

Left to itself, Spark casts a text column to the other side's type: `n > 5` fails on 5.5 in Spark 4, and is false for it
in Spark 3.5.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from pyspark.sql.types import NumericType, StringType
from sqlglot import TokenType, exp, parse_one, tokenize
from sqlglot.errors import SqlglotError

from reservoir_spark.core.names import matches
from reservoir_spark.core.notation import Notation
from reservoir_spark.core.sql import literal, quoted
from reservoir_spark.engines.spark.rows import SparkRows
from reservoir_spark.errors import UsageError
from reservoir_spark.runtime.failures import sql_failure

_ORDERINGS = (exp.GT, exp.GTE, exp.LT, exp.LTE)
_EQUALITIES = (exp.EQ, exp.NEQ, exp.NullSafeEQ, exp.In)
_COMPARISONS = (*_ORDERINGS, *_EQUALITIES, exp.Between)
_ARITHMETIC = (exp.Add, exp.Sub, exp.Mul, exp.Div, exp.Mod, exp.Neg, exp.Abs)
_FUNCTIONS = (exp.Round, exp.Floor, exp.Ceil, exp.Sqrt, exp.Pow, exp.Ln, exp.Log, exp.Exp, exp.Sign)
_OPENING, _CLOSING = (TokenType.L_PAREN, TokenType.CASE), (TokenType.R_PAREN, TokenType.END)
_VARYING = re.compile(
    r"\b(current_(date|time|timestamp)|localtime(stamp)?|select)\b|\bunix_timestamp\s*\(\s*\)"
    r"|\b(now|curdate|getdate|rand(n|om|str)?|uniform|uuid|(try_)?reflect|java_method)\s*\("
    r"|\b(date|timestamp\w*)\s*\(?\s*['\"](now|today|yesterday|tomorrow)",
    re.IGNORECASE,
)
_EXACT = "DECIMAL(38, 10)"
_TOO_LONG_FOR_DOUBLE = literal(r"^\s*[-+]?\d{16,28}([.,]\d*)?\s*$")
_TOO_LONG_FOR_EITHER = literal(r"^\s*[-+]?\d{29}")


class Term(NamedTuple):
    """A part of a condition, as typed. `tree` is None for SQL that only Spark can parse."""

    text: str
    tree: exp.Expr | None

    def is_only_on(self, names: Sequence[str]) -> bool:
        """Whether the values of these columns settle it."""
        if self.tree is None or self.tree.find(exp.Rand, exp.Randn, exp.Uuid, exp.Anonymous, exp.Select):
            return False  # these may differ from row to row
        columns = list(self.tree.find_all(exp.Column))
        return bool(columns) and all(not column.table and matches(names, column.name) for column in columns)

    @property
    def columns(self) -> list[str]:
        return [column.parts[0].name for column in self.tree.find_all(exp.Column)] if self.tree else []


def may_vary(where: str) -> bool:
    """Whether a condition may use the clock, chance or another table, and so hold for other rows on another day."""
    return bool(_VARYING.search(where))


def terms_of(where: str) -> list[Term]:
    """The parts that AND joins."""
    whole = Term(where, _parsed(where))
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
    terms = [Term(text, _parsed(text)) for text in (where[start : end + 1] for start, end in spans)]
    return terms if [term.tree for term in terms] == list(whole.tree.flatten(unnest=False)) else [whole]


def one_sided(term: Term) -> list[str]:
    """Conditions that together mean the term, each true on one side of a constant. Only for a bare column."""
    tree, tokens = term.tree, tokenize(term.text, read="spark") if term.tree else []
    if len(term.columns) != 1 or not isinstance(tree, (*_ORDERINGS, exp.EQ, exp.Between)):
        return []
    if not any(isinstance(tree.args.get(side), exp.Column) for side in ("this", "expression")):
        return []
    if isinstance(tree, _ORDERINGS):
        return [term.text]
    marks = [token for token in tokens if token.token_type in (TokenType.EQ, TokenType.BETWEEN, TokenType.AND)]
    cuts = [0, *(end for mark in marks for end in (mark.start, mark.end + 1)), len(term.text)]
    parts = [term.text[start:end] for start, end in zip(cuts[::2], cuts[1::2], strict=True)]
    if len(parts) != 2 + isinstance(tree, exp.Between) or tree.args.get("symmetric"):
        return []
    return [f"{parts[0]} >= {parts[1]}", f"{parts[0]} <= {parts[-1]}"]


def names_in(where: str) -> list[str] | None:
    """The names that may be columns, or None if any may be."""
    whole = Term(where, _parsed(where))
    if whole.tree is None or whole.tree.find(exp.Star):
        return None
    functions = re.findall(r"(?i)\b(?:current_\w+|(?:session_)?user)\b", where)  # unless they are columns
    return whole.columns + functions + [text.name for text in _suspects(whole)]


def without_stars(where: str, names: Sequence[str]) -> str:
    """`*` as a list of these columns, lest it take in the row numbers too."""
    tree = _parsed(where)
    stars = [star for star in tree.find_all(exp.Star) if not star.find_ancestor(exp.Select, exp.Column)] if tree else []
    for at in sorted((star.meta["start"] for star in stars), reverse=True):
        where = where[:at] + ", ".join(map(quoted, names)) + where[at + 1 :]
    return where


def check_quotes(term: Term, names: Sequence[str]) -> list[str]:
    """In Spark, "status" is text and no column. Refuse it where the column is plainly meant, and note a doubt."""
    notes = []
    for text in _suspects(term):
        test, double = text.find_ancestor(exp.Predicate), term.text[text.meta.get("start", 0)] == '"'
        assert test
        constant, named = test.find(exp.Column) is None, matches(names, text.name)
        if named and (constant or (double and test.this is text and not isinstance(test, exp.In))):
            raise UsageError(
                f"--where: in Spark, a name in quotes is text and no column. Write {quoted(text.name)} with backticks"
            )
        if double and (named or (constant and test.this is text)):
            notes.append(f'--where took "{text.name}" for text. A column\'s name goes in backticks')
    return notes


def _suspects(term: Term) -> Iterator[exp.Literal]:
    """The texts that stand in double quotes, or in a comparison with no column."""
    for text in term.tree.find_all(exp.Literal) if term.tree else ():
        test = text.find_ancestor(exp.Predicate)
        if text.is_string and test and (term.text[text.meta.get("start", 0)] == '"' or not test.find(exp.Column)):
            yield text


def with_numbers(term: Term, rows: SparkRows, notes: list[str]) -> str:
    """The term with its text columns read as numbers, wherever they stand as one."""
    if term.tree is None:
        return term.text
    texts = {field.name.lower() for field in rows.fields if isinstance(field.dataType, StringType)}
    numeric = {field.name.lower() for field in rows.fields if isinstance(field.dataType, NumericType)}
    exact = term.tree.find(exp.Mod, *_EQUALITIES) is not None
    edits: dict[tuple[int, int], list[str]] = {}  # as a double, and as a decimal
    read: list[str] = []

    def is_text(node: exp.Expr) -> bool:
        return (
            isinstance(node, exp.Column) and not node.table and node.name.lower() in texts and "start" in node.this.meta
        )

    for column in filter(is_text, term.tree.find_all(exp.Column)):
        operand: exp.Expr = column
        while isinstance(operand.parent, exp.Paren):
            operand = operand.parent
        parent, span = operand.parent, (column.this.meta["start"], column.this.meta["end"] + 1)
        if parent is None or parent.find(exp.Interval):
            continue
        others = [node.unnest() for node in parent.iter_expressions() if node is not operand]
        compares = isinstance(parent, _COMPARISONS)
        if _calculates(parent) or (compares and any(_is_number(node, numeric) for node in others)):
            edits[span] = [_as_number(column.name, kind, rows.notation, exact) for kind in ("DOUBLE", _EXACT)]
            read.append(column.name)
        elif isinstance(parent, _ORDERINGS) and column is parent.left and is_text(parent.right):
            right = parent.right.this.meta
            operator, names = term.text[span[1] : right["start"]], (column.name, parent.right.name)
            edits[span[0], right["end"] + 1] = [
                _either(names, operator, kind, rows.notation) for kind in ("DOUBLE", _EXACT)
            ]
            read += names
        elif isinstance(parent, (*_ORDERINGS, exp.Between)) and any(map(_is_quoted_number, others)):
            notes.append(f"--where compared {column.name!r} as text, where '10' < '9'. For numbers, drop the quotes")
    versions = [term.text, term.text]
    for (start, end), replacements in sorted(edits.items(), reverse=True):
        versions = [text[:start] + new + text[end:] for text, new in zip(versions, replacements, strict=True)]
    long = " OR ".join(f"{quoted(name)} RLIKE {_TOO_LONG_FOR_DOUBLE}" for name in dict.fromkeys(read))
    return f"if({long}, ({versions[1]}\n), ({versions[0]}\n))" if edits else term.text


def _parsed(where: str) -> exp.Expr | None:
    try:
        return parse_one(where, read="spark")
    except SqlglotError:
        return None


def _calculates(node: exp.Expr) -> bool:
    return isinstance(node, _ARITHMETIC + _FUNCTIONS) or (isinstance(node, exp.Func) and node.name.lower() == "pmod")


def _is_number(node: exp.Expr, numeric: Collection[str]) -> bool:
    if isinstance(node, exp.Column):
        return node.name.lower() in numeric
    return node.is_number or (isinstance(node, _ARITHMETIC) and not node.find(exp.Interval, exp.Func))


def _is_quoted_number(node: exp.Expr) -> bool:
    return node.is_string and re.fullmatch(r"[-+]?\d*[.,]?\d+", node.name) is not None


def _either(names: Sequence[str], operator: str, kind: str, notation: Notation) -> str:
    """Two text columns compare as numbers if either holds one."""
    (a, b), (x, y) = map(quoted, names), (_as_number(name, kind, notation, False) for name in names)
    # 1.234 counts as a number even where it cannot be read, so that it is refused.
    numbers = (reading.cast(text) for reading in dict.fromkeys((Notation.PLAIN, notation)) for text in (a, b))
    is_number = f"coalesce({', '.join(numbers)}) IS NOT NULL"
    return f"if({is_number}, {x}{operator}{y}, {a}{operator}{b})"


def _as_number(name: str, kind: str, notation: Notation, exact: bool) -> str:
    """A value without digits (NA, -) is missing. One with digits that is no number must not pass for missing."""
    column = quoted(name)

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
