"""A population with the columns of `--derive`. A pass works out only those that it names."""

from __future__ import annotations

import time
from collections.abc import Sequence
from functools import reduce

from reservoir_spark.core.condition import dotted_names, names_in, terms_of
from reservoir_spark.core.derivations import Derivations, derived_among, needed_for, stored_names
from reservoir_spark.core.design import Design
from reservoir_spark.core.draws import Ints
from reservoir_spark.core.sql import both
from reservoir_spark.errors import InputError
from reservoir_spark.expressions.calculations import Calculation
from reservoir_spark.expressions.terms import Columns
from reservoir_spark.files.population import ArrowPopulation, Matches
from reservoir_spark.files.rows import ArrowRows, Evaluator
from reservoir_spark.runtime.failures import NeedsSparkError
from reservoir_spark.values.arrays import coded


class DerivedPopulation(ArrowPopulation):
    """The rows of a `stored` population with derived columns. Whole rows have those that `columns` names, or all.

    `fix` says what to do about SQL that only Spark can evaluate.
    """

    def __init__(self, stored: ArrowPopulation, derivations: Derivations, columns: Sequence[str], fix: str) -> None:
        self._stored, self._derivations, self._columns, self._fix = stored, derivations, columns or [*derivations], fix
        self._now = time.time_ns() // 1000  # every pass must find the same values
        self.counts, self.starts = stored.counts, stored.starts

    def keep(self) -> DerivedPopulation:
        self._stored.keep()
        return self

    def close(self) -> None:
        self._stored.close()

    def ids_of(self, ranks: Ints) -> Ints:
        return self._stored.ids_of(ranks)

    def ranks_of(self, ids: Ints) -> Ints:
        return self._stored.ranks_of(ids)

    def scan(self, names: Sequence[str], perhaps: Sequence[str] = ()) -> ArrowRows:
        return self._with_columns(self._stored.scan(stored_names(self._derivations, names), perhaps), names)

    def rows_for(self, design: Design) -> ArrowRows:
        if derived_among(self._derivations, (name for _, name in design.columns)):
            return super().rows_for(design).changed(coded).cached()
        return self._stored.rows_for(design)

    def matches_of(self, where: str, design: Design, evaluate: Evaluator) -> Matches:
        """Terms on stored columns come first. They may skip row groups, and guard a derived column against a row."""
        if (possible := names_in(where)) is None:
            return super().matches_of(where, design, evaluate)
        names, terms = [*dotted_names(where), *(name for _, name in design.columns)], terms_of(where)
        later = [term.text for term in terms if derived_among(self._derivations, term.columns)]
        first = reduce(both, (term.text for term in terms if term.text not in later), None)
        stored = stored_names(self._derivations, names)
        perhaps = [name for name in possible if not derived_among(self._derivations, [name])]
        rows = evaluate(self._stored.scan_for(first, stored, perhaps), first) if first else self._stored.scan(stored)
        return Matches(self, reduce(evaluate, later, self._with_columns(rows, names)).for_design(design))

    def rows_at(self, ids: Ints) -> ArrowRows:
        return self._with_columns(self._stored.rows_at(ids), self._columns)

    def all_rows(self) -> ArrowRows:
        return self._with_columns(self._stored.all_rows(), self._columns)

    def fetch(self, ids: Ints) -> ArrowRows:
        rows = self._stored.fetch(ids)
        try:
            return self._with_columns(rows, self._columns).held()
        finally:
            rows.release()

    def stream(self, ids: Ints) -> ArrowRows | None:
        rows = self._stored.stream(ids)
        return rows and self._with_columns(rows, self._columns)

    def _with_columns(self, rows: ArrowRows, names: Sequence[str]) -> ArrowRows:
        for name, sql in needed_for(self._derivations, names).items():
            try:
                with rows.pieces.executor.rules():
                    calculation = Calculation(
                        name, sql, Columns(rows.schema, rows.notation, rows.is_partial, self._now)
                    )
            except NeedsSparkError as refusal:
                raise InputError(f"{refusal}, given the types of its columns. {self._fix}") from None
            rows = rows.computed(calculation.field, calculation.places, calculation)
        return rows
