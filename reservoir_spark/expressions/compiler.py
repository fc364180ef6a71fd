"""From sqlglot's tree of one term to an expression. Anything that is not known here raises UnsupportedError."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from functools import partial
from typing import Any

import numpy as np
import pyarrow.compute as pc
from sqlglot import exp

from reservoir_spark.core.condition import column_in
from reservoir_spark.core.ddl import parse_ddl
from reservoir_spark.core.names import columns_of, find_columns, matches
from reservoir_spark.core.types import FLOATS, Field, Schema, family_of, names_of
from reservoir_spark.expressions import arithmetic, functions, logic, regexes
from reservoir_spark.expressions.casts import MOST_DIGITS, cast
from reservoir_spark.expressions.vectors import Expression, Vector, applied, constant, once, require

SIGNS = {exp.EQ: "=", exp.NEQ: "!=", exp.LT: "<", exp.LTE: "<=", exp.GT: ">", exp.GTE: ">="}
_OPERATORS = {exp.Add: "+", exp.Sub: "-", exp.Mul: "*", exp.Div: "/", exp.Mod: "%", exp.IntDiv: "div"}
_PARTS = {exp.Year: "year", exp.Quarter: "quarter", exp.Month: "month", exp.Day: "day", exp.DayOfMonth: "day"}
_PARTS |= {exp.DayOfWeek: "dayofweek", exp.Hour: "hour", exp.Minute: "minute", exp.Second: "second"}
_ONE, _TWO, _MANY = ("this",), ("this", "expression"), ("this", "expressions")
_NULL = constant("void", None)


def _is_nan(a: Expression) -> Expression:
    require(a.type in (*FLOATS, "void"))
    return applied("boolean", lambda x: Vector(np.isnan(x.data) & ~x.nulls, x.nulls & False), cast(a, "double"))


def _between(a: Expression, low: Expression, high: Expression) -> Expression:
    return once(a, lambda a: logic.joined("and", logic.compared(">=", a, low), logic.compared("<=", a, high)))


def _null_if(a: Expression, b: Expression) -> Expression:
    return once(a, lambda a: logic.chosen([logic.compared("=", a, b)], [_NULL, a]))


# For each class of node: the function of its operands, and the names under which it has those.
_NODES: dict[Any, tuple[Callable[..., Expression], tuple[str, ...]]] = {
    **{node: (partial(logic.compared, sign), _TWO) for node, sign in SIGNS.items()},
    **{node: (partial(arithmetic.calculated, sign), _TWO) for node, sign in _OPERATORS.items()},
    **{node: (partial(functions.part_of_time, name), _ONE) for node, name in _PARTS.items()},
    exp.Paren: (lambda a: a, _ONE),
    exp.Null: (lambda: _NULL, ()),
    exp.And: (partial(logic.joined, "and"), _TWO),
    exp.Or: (partial(logic.joined, "or"), _TWO),
    exp.Not: (logic.negated, _ONE),
    exp.NullSafeEQ: (logic.alike, _TWO),
    exp.NullSafeNEQ: (lambda a, b: logic.negated(logic.alike(a, b)), _TWO),
    exp.Is: (lambda a, b: logic.is_null(a) if b is _NULL else logic.alike(logic.as_boolean(a), b), _TWO),
    exp.Between: (_between, ("this", "low", "high")),
    exp.Like: (functions.like, _TWO),
    exp.ILike: (partial(functions.like, any_case=True), _TWO),
    exp.If: (lambda test, a, b: logic.chosen([test], [a, b]), ("this", "true", "false")),
    exp.Coalesce: (lambda *values: logic.first_present(values), _MANY),
    exp.Nullif: (_null_if, _TWO),
    exp.IsNan: (_is_nan, _ONE),
    exp.Neg: (partial(arithmetic.signed, np.negative), _ONE),
    exp.Abs: (partial(arithmetic.signed, np.abs), _ONE),
    exp.Floor: (partial(arithmetic.whole, upwards=False), _ONE),
    exp.Ceil: (partial(arithmetic.whole, upwards=True), _ONE),
    exp.Round: (arithmetic.nearest, ("this", "decimals")),
    exp.Lower: (partial(functions.in_case, upper=False), _ONE),
    exp.Upper: (partial(functions.in_case, upper=True), _ONE),
    exp.Length: (partial(functions.on_texts, "integer", pc.utf8_length), _ONE),
    exp.StartsWith: (partial(functions.has_text, pc.starts_with), _TWO),
    exp.EndsWith: (partial(functions.has_text, pc.ends_with), _TWO),
    exp.Contains: (partial(functions.has_text, pc.match_substring), _TWO),
    exp.RegexpLike: (regexes.is_found, _TWO),
    exp.RegexpExtract: (regexes.extracted, ("this", "expression", "group")),
    exp.RegexpSplit: (regexes.split, _TWO),
    exp.Substring: (functions.substring, ("this", "start", "length")),
    exp.Left: (lambda a, length: functions.substring(a, constant("integer", 1, 1), length), _TWO),
    exp.Concat: (functions.concatenated, ("expressions",)),
    exp.DPipe: (functions.concatenated, _TWO),
    exp.TsOrDsToDate: (functions.as_date, _ONE),
    exp.TsOrDsAdd: (functions.days_later, _TWO),
    exp.DateDiff: (functions.days_between, _TWO),
    exp.ArraySize: (functions.size_of, _ONE),
    exp.ArrayContains: (functions.has_item, _TWO),
    exp.Bracket: (functions.value_at, _MANY),
}
_BY_NAME: dict[tuple[str, int], Callable[..., Expression]] = {
    ("pmod", 2): arithmetic.positive_remainder,
    ("octet_length", 1): partial(functions.on_texts, "integer", pc.binary_length),
    ("isnull", 1): logic.is_null,
    ("isnotnull", 1): lambda a: logic.negated(logic.is_null(a)),
}


@dataclass(frozen=True)
class Compiler:
    """Compiles nodes for rows of a schema. The nodes that are `replaced` go by their `id`. `now` is in microseconds."""

    schema: Schema
    now: int
    replaced: Mapping[int, Expression] = field(default_factory=dict)

    def compile(self, node: Any) -> Expression:
        """The expression of a node."""
        if id(node) in self.replaced:
            return self.replaced[id(node)]
        # Some releases of sqlglot group a chain of comparisons otherwise than Spark does. The others add brackets.
        require(not (isinstance(node, exp.Predicate) and isinstance(node.parent, exp.Predicate)))
        if (special := self._special(node)) is not None:
            return special
        require(type(node) in _NODES)
        function, names = _NODES[type(node)]
        found = function(*self._operands(node, *names))
        return logic.negated(found) if node.args.get("negate") else found

    def _special(self, node: Any) -> Expression | None:
        """The expression of a node that is more than a function of its operands."""
        if isinstance(node, exp.Column):
            return self._column(node)
        if isinstance(node, exp.Literal | exp.Boolean):
            return _literal(node)
        if isinstance(node, exp.RawString):
            require(not re.search(r"['\"]|\\\\", node.name))  # sqlglot may take those for escapes
            return constant("string", node.name, node.name)
        if isinstance(node, exp.Cast):
            kind = (parse_ddl(f"a {node.to.sql('spark')}") or [Field("", None)])[0].type
            require(isinstance(kind, str) and not node.args.get("format"))
            return cast(self.compile(node.this), kind)
        if isinstance(node, exp.Case):
            return self._case(node)
        if isinstance(node, exp.In):
            return self._in(node)
        if isinstance(node, exp.Trim):
            trim = {"LEADING": pc.ascii_ltrim, "TRAILING": pc.ascii_rtrim}.get(
                node.args.get("position") or "", pc.ascii_trim
            )
            return functions.on_texts("string", partial(trim, characters=" "), *self._operands(node, "this"))
        if isinstance(node, exp.TimestampTrunc):
            return functions.start_of(node.text("unit").lower(), self.compile(node.this))
        if isinstance(node, exp.Add | exp.Sub) and isinstance(interval := node.expression, exp.Interval):
            require(isinstance(interval.this, exp.Literal))
            sign = 1 if isinstance(node, exp.Add) else -1
            return functions.later(self.compile(node.this), interval.name, interval.text("unit"), sign)
        name = node.name.lower() if isinstance(node, exp.Anonymous) else ""
        if isinstance(node, exp.CurrentDate | exp.CurrentTimestamp) or name == "now":
            require(
                not (self._operands(node) or any(own.lower().startswith("current_") for own in names_of(self.schema)))
            )
            return cast(constant("timestamp", self.now), "date" if isinstance(node, exp.CurrentDate) else "timestamp")
        function = _BY_NAME.get((name, len(node.expressions)))
        return function(*self._operands(node, "expressions")) if function else None

    def _operands(self, node: exp.Expr, *names: str) -> list[Expression]:
        """The operands of a node that has none but these."""
        found = [one for name in names for one in _listed(node.args.get(name))]
        is_in_days = isinstance(node, exp.TsOrDsAdd) and node.text("unit").upper() == "DAY"
        require(len(found) + is_in_days == len(list(node.iter_expressions())) and not node.args.get("symmetric"))
        return [self.compile(one) for one in found]

    def _column(self, node: exp.Column) -> Expression:
        if (column := column_in(self.schema, node)) is None:
            names = [part.name for part in node.parts]
            outer = columns_of(self.schema, [".".join(names[:end]) for end in range(1, len(names))])
            require(all(family_of(one.field.type) == "struct" for found in outer for one in found))
            require(not matches(["user", "current_user", "session_user"], names[0]))  # those are functions too
            find_columns(self.schema, [".".join(names)], "--where")
        require(column)
        assert column
        return Expression(column.field.type, lambda rows: Vector.of(rows.column(column.path), column.field.type))

    def _in(self, node: exp.In) -> Expression:
        """`a IN (items)`. Plain numbers and texts are gathered by type, since they may be very many."""
        require(len(list(node.iter_expressions())) == 1 + len(node.expressions) > 1)
        a, lists, others = self.compile(node.this), dict[str, list[object]](), []
        for item in node.expressions:
            is_negative = isinstance(item, exp.Neg)
            if isinstance(digits := item.this if is_negative else item, exp.Literal) and digits.is_number:
                kind, value = _number(f"-{digits.name}" if is_negative else digits.name)
                lists.setdefault(kind, []).append(value)
            elif item.is_string and a.type == "string":
                lists.setdefault("string", []).append(item.name)
            else:
                others.append(self.compile(item))
        return logic.is_in(a, lists, others)

    def _case(self, node: exp.Case) -> Expression:
        tests = [self.compile(branch.this) for branch in node.args["ifs"]]
        values = [self.compile(branch.args["true"]) for branch in node.args["ifs"]]
        values.append(self.compile(node.args["default"]) if node.args.get("default") else _NULL)
        if not node.this:
            return logic.chosen(tests, values)
        return once(self.compile(node.this), lambda a: logic.chosen([logic.compared("=", a, b) for b in tests], values))


def _listed(operand: Any) -> list[exp.Expr]:
    return operand if isinstance(operand, list) else [operand] if isinstance(operand, exp.Expr) else []


def _literal(node: exp.Literal | exp.Boolean) -> Expression:
    if isinstance(node, exp.Boolean):
        return constant("boolean", node.this)
    kind, value = ("string", node.name) if node.is_string else _number(node.name)
    return constant(kind, value, value if isinstance(value, int | str) else None)


def _number(text: str) -> tuple[str, int | float | Decimal]:
    """The type that Spark gives a number which is written so, and its value."""
    require(re.fullmatch(r"-?\d+\.?\d*([eE][-+]?[12]?\d{1,2})?", text))
    digits = text.removeprefix("-")
    if "e" in text.lower():
        return "double", float(text)
    if digits.isdecimal() and int(digits) < 2**63:
        return "integer" if int(digits) < 2**31 else "long", int(text)
    scale = len(text.partition(".")[2])
    precision = max(scale, len(digits.replace(".", "").lstrip("0")), 1)
    require(precision <= MOST_DIGITS)
    return f"decimal({precision},{scale})", Decimal(text)
