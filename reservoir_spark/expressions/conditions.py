"""A whole `--where` condition, compiled. Its terms are tried in turn, each on the rows that the others have left."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial
from operator import attrgetter

import numpy as np

from reservoir_spark.core.condition import terms_of
from reservoir_spark.core.draws import Mask
from reservoir_spark.core.notation import Notation
from reservoir_spark.core.notes import collecting
from reservoir_spark.core.types import Schema
from reservoir_spark.expressions import logic
from reservoir_spark.expressions.terms import Columns, Compiled
from reservoir_spark.expressions.vectors import Frame
from reservoir_spark.formats.arrow_types import ArrowColumn
from reservoir_spark.runtime.failures import NeedsSparkError
from reservoir_spark.values.rules import current_rules

_is_true = attrgetter("is_true")


class Condition:
    """A condition for rows of a schema. NeedsSparkError names a term that only Spark can evaluate.

    With `is_partial`, a column that the schema lacks is null.
    """

    def __init__(self, where: str, schema: Schema, notation: Notation, *, is_partial: bool = False) -> None:
        self._again = partial(Condition, where, schema, notation, is_partial=is_partial)
        columns = Columns(schema, notation, is_partial, time.time_ns() // 1000)
        self._terms = [Compiled.of(term, columns, logic.as_boolean) for term in terms_of(where)]

    def __reduce__(self) -> tuple[Callable[[], Condition], tuple[()]]:
        """A task compiles the condition anew."""
        return self._again, ()

    def holds(self, column_at: Callable[[int], ArrowColumn], size: int) -> Mask:
        """Whether each of so many rows meets the condition, given the column at each place of the schema."""
        rows = Frame.of(column_at, size)
        found: Mask = self._terms[0].evaluated(rows, _is_true)
        for term in self._terms[1:]:
            places = np.flatnonzero(found)
            found[places] = term.evaluated(rows.at(places), _is_true)
        return found


def why_not_compiled(where: str, schema: Schema, *, is_partial: bool) -> str | None:
    """Why only Spark can evaluate a condition on rows of a schema, if so."""
    if setting := current_rules().unusual_setting:
        return f"{setting} is set"
    try:
        with collecting():  # the types may be known only in part, so its notes may not hold
            Condition(where, schema, Notation.PLAIN, is_partial=is_partial)
    except NeedsSparkError as refusal:
        return str(refusal)
    return None
