"""Passing over the row groups of Parquet whose least and greatest values show that no row meets a filter."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property, reduce
from typing import Any

import numpy as np
import pyarrow as pa
from sqlglot import exp

from reservoir_spark.core.condition import column_in, terms_of
from reservoir_spark.core.draws import Mask
from reservoir_spark.core.typed_text import typed_text
from reservoir_spark.core.types import INTEGERS, Field, Schema, family_of
from reservoir_spark.expressions import logic
from reservoir_spark.expressions.compiler import SIGNS, Compiler
from reservoir_spark.expressions.vectors import Expression, Frame, UnsupportedError
from reservoir_spark.formats.arrow_types import to_arrow
from reservoir_spark.formats.pieces import ColumnarPiece, RowGroup
from reservoir_spark.values.rules import current_rules
from reservoir_spark.values.zones import is_utc

Ends = Callable[[Field], tuple[pa.Array, pa.Array]]  # a column's least and greatest value in each row group, or nulls
Test = Callable[[Ends], Mask]  # whether each row group may have a match
_ORDERED = (*INTEGERS, "decimal", "date", "timestamp", "timestamp_ntz", "string")  # a NaN is in no statistics
_TURNED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "=": "=", "!=": "!="}


@dataclass
class RowGroupFilter:
    """A filter on the statistics that `row_groups` reads. `stored` are the columns' names in the files."""

    where: str
    schema: Schema
    stored: Mapping[str, str]
    row_groups: Callable[[ColumnarPiece], list[RowGroup]] | None

    def parts_of(self, piece: ColumnarPiece) -> Sequence[ColumnarPiece]:
        """The parts of a piece that may have a match."""
        groups = self.row_groups(piece) if self.row_groups and self._tests else []
        if not groups:
            return [piece]

        def ends(field: Field) -> tuple[pa.Array, pa.Array]:
            found = [group.ends(self.stored.get(field.name)) for group in groups]
            return _as_array([low for low, _ in found], field), _as_array([high for _, high in found], field)

        known = cache(lambda name: ends(next(field for field in self.schema if field.name == name)))
        kept = reduce(np.logical_and, (test(lambda field: known(field.name)) for test in self._tests))
        runs = np.flatnonzero(np.diff(kept, prepend=False, append=False)).reshape(-1, 2).tolist()
        return [replace(piece, numbers=range(groups[a].numbers.start, groups[z - 1].numbers.stop)) for a, z in runs]

    @cached_property
    def _tests(self) -> list[Test]:
        """The tests are compiled where the pass runs, since they cannot be sent there."""
        if current_rules().unusual_setting:
            return []
        # Text that is read as numbers or as times is not compared in the order of its statistics.
        terms = (term for term in terms_of(self.where) if not typed_text(term, self.schema).literals)
        return [test for term in terms if (test := _test_of(term.tree, Compiler(self.schema, time.time_ns() // 1000)))]


def _test_of(node: Any, compiler: Compiler) -> Test | None:
    """The test of a node, if the ends of a range can tell anything about it."""
    if isinstance(node, exp.Paren):
        return _test_of(node.this, compiler)
    if isinstance(node, exp.And | exp.Or):
        return _joined([_test_of(side, compiler) for side in (node.left, node.right)], every=isinstance(node, exp.And))
    if isinstance(node, exp.Between):
        sides = (">=", node.args["low"]), ("<=", node.args["high"])
        return _joined([_against(node.this, *side, compiler) for side in sides], every=True)
    if isinstance(node, exp.In) and 0 < len(node.expressions) < 100:
        return _joined([_against(node.this, "=", item, compiler) for item in node.expressions], every=False)
    if (sign := SIGNS.get(type(node), "!=")) == "!=":
        return None
    return _against(node.left, sign, node.right, compiler) or _against(node.right, _TURNED[sign], node.left, compiler)


def _joined(tests: list[Test | None], *, every: bool) -> Test | None:
    known = [test for test in tests if test]
    if not known or (len(known) < len(tests) and not every):
        return None
    return lambda ends: reduce(np.logical_and if every else np.logical_or, (test(ends) for test in known))


def _against(node: Any, sign: str, other: Any, compiler: Compiler) -> Test | None:
    """The test of a column against a constant: what holds anywhere in a range holds at one of its ends."""
    if sign == "=":
        return _joined([_against(node, side, other, compiler) for side in ("<=", ">=")], every=True)
    column = column_in(compiler.schema, node) if isinstance(node, exp.Column) else None
    if not column or len(column.path) > 1 or family_of(column.field.type) not in _ORDERED or other.find(exp.Column):
        return None
    if other.find(exp.CurrentDate, exp.CurrentTimestamp, exp.Anonymous):  # the rows are tried at another moment
        return None
    try:
        value = compiler.compile(other)
        test = logic.compared(sign, compiler.compile(node), value)
    except UnsupportedError:
        return None
    if not _keeps_order(column.field, value):
        return None

    def may_hold(ends: Ends) -> Mask:
        end = ends(column.field)[sign.startswith(">")]
        found = test.evaluate(Frame(len(end), lambda path: end))
        return np.asarray(found.data | found.nulls)

    return may_hold


def _keeps_order(field: Field, value: Expression) -> bool:
    """Whether a column's values are compared in the order in which they are stored."""
    if field.type == "string":
        return value.family == "string"
    return field.type != "timestamp_ntz" or value.type != "timestamp" or is_utc()


def _as_array(values: list[Any], field: Field) -> pa.Array:
    """Some statistics in a column's type, or nulls unless they are of just that kind."""
    target = to_arrow(field.type)
    with suppress(pa.ArrowException, OverflowError):
        found = pa.array(values)
        kinds = (pa.types.is_integer, pa.types.is_decimal, pa.types.is_date, pa.types.is_timestamp, pa.types.is_string)
        if any(is_kind(found.type) and is_kind(target) for is_kind in kinds):
            return found.cast(target)
    return pa.nulls(len(values), target)
