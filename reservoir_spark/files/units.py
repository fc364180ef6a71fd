"""A design's operations on batches of NumPy arrays. Memory follows the groups and the sample, not the input."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from reservoir_spark.core.deal import by_group, rank_in_group
from reservoir_spark.core.draws import Floats, Ints, Mask, are_among
from reservoir_spark.core.record import SampleRecord
from reservoir_spark.executors.executor import Pieces, Summary
from reservoir_spark.files import bounds, unlisted
from reservoir_spark.files.batches import UnitBatch
from reservoir_spark.files.grouping import sum_type
from reservoir_spark.files.rows import ArrowRows
from reservoir_spark.protocol import limits
from reservoir_spark.protocol.population import Arrays, Cutoff, Formula, RowOrder, Units, is_up_to_high
from reservoir_spark.runtime.failures import changed_input
from reservoir_spark.runtime.workers import give_back_memory

RowsAt = Callable[[Ints], ArrowRows]  # the whole rows with some sorted ids, which are read when they are used
OfUnits = TypeVar("OfUnits", bound=Summary[Arrays])
_SPARE_UNITS = 1 << 15  # that may wait to be trimmed, beyond twice the quotas


@dataclass(frozen=True)
class ArrowUnits(Units):
    """A recipe for units: `start` makes a batch of each table of the `rows`, and the `steps` change that."""

    rows: ArrowRows
    rows_at: RowsAt
    start: Callable[[pa.Table], UnitBatch]
    group_count: int = 1
    steps: tuple[Callable[[UnitBatch], UnitBatch], ...] = ()

    def derive(self, **formulas: Formula) -> ArrowUnits:
        return replace(self, steps=(*self.steps, lambda batch: batch.derived(formulas)))

    def where(self, condition: Formula) -> ArrowUnits:
        return replace(self, steps=(*self.steps, lambda batch: batch.where(condition)))

    def in_groups(self, wanted: Mask, **values: np.ndarray) -> ArrowUnits:
        units = self if wanted.all() else self.where(partial(_of_group, wanted))
        return units.derive(**{name: partial(_of_group, column) for name, column in values.items()})

    def among(self, name: str, values: Ints) -> ArrowUnits:
        return self.where(lambda row: are_among(row[name], values))

    def without(self, name: str, values: Ints) -> ArrowUnits:
        return self.where(lambda row: ~are_among(row[name], values))

    def sums(self, **formulas: Formula) -> Arrays:
        return self.derive(**formulas).summarize(_Totals(self.group_count), "group", *formulas).totals

    def smallest(self, quotas: Ints, counts: Ints, *names: str) -> Arrays:
        """Keep the smallest keys. Of very many, find the last in each group first."""
        if quotas.sum() > 4 * limits.SMALL_QUOTA:
            last = self._cutoffs_at(quotas[None], counts)[0]
            bounded = self.in_groups(quotas > 0, high=last.keys, high_tie=last.ties).where(is_up_to_high)
            return bounded.collect(*names)
        kept = _Smallest(quotas)
        self.where(kept.may_admit).where(kept.admits).summarize(kept, "group", "key", "tie", *names)
        return {name: values for name, values in kept.trimmed().items() if name in names}

    def collect(self, *names: str) -> Arrays:
        found = _joined(self.rows.each_table(self._extracting(names)))
        give_back_memory()
        return found

    def keys_at(self, ranks: Ints, counts: Ints) -> tuple[Floats, Ints]:
        wanted = np.where(ranks <= counts, ranks, 0)
        keys, ties, sizes, _ = map(np.array, zip(*self._cutoffs_at(wanted, counts), strict=True))
        if (sizes != np.maximum(0, wanted)).any():
            raise changed_input()
        return np.where(ranks > counts, np.inf, keys), ties

    def budget_cutoff(self, amounts: Ints, counts: Ints) -> Cutoff:
        return bounds.cutoffs(self.summarize, amounts[None], counts)[0]

    def as_sample(
        self, record: SampleRecord, columns: Sequence[str], per_row: Sequence[str], order: RowOrder | None
    ) -> ArrowRows:
        def tables_of(*names: str) -> Callable[[pa.Table], pa.Table]:
            extract = self._extracting(("id", *names))
            return lambda table: pa.table({name: np.ascontiguousarray(one) for name, one in extract(table).items()})

        def chosen(*names: str) -> Pieces:
            if record.design.repeat:
                return self.rows.pieces.changed(tables_of(*names, "copies")).piped(unlisted.copied)
            return self.rows.pieces.changed(tables_of(*names))

        if per_row:
            record.per_row = unlisted.per_row_values(chosen(*per_row), tables_of(*per_row)(self.rows.empty()), order)
        weight_name = record.design.add_weight
        return unlisted.rows_of(
            chosen("weight") if weight_name else chosen(), self.rows_at, columns, weight_name, order
        )

    def summarize(self, summary: OfUnits, *names: str) -> OfUnits:
        """Make one pass, and add these columns of the units to a summary."""
        self.rows.summarize(self._extracting(names), summary)
        return summary

    def _extracting(self, names: Sequence[str]) -> Callable[[pa.Table], Arrays]:
        batch_of = partial(_batch_of, self.start, self.steps)

        def extract(table: pa.Table) -> Arrays:
            batch = batch_of(table)
            return {name: batch[name] for name in names}

        return extract

    def _cutoffs_at(self, ranks: Ints, counts: Ints) -> list[Cutoff]:
        return bounds.cutoffs(self.derive(units=lambda row: 1.0).summarize, ranks, counts)


class _Totals(Summary[Arrays]):
    """The sum of each column but `group`, in each of so many groups."""

    def __init__(self, group_count: int) -> None:
        self._group_count = group_count
        self.totals: Arrays = {}

    def add(self, part: Arrays) -> None:
        groups = part.pop("group")
        for name, values in part.items():
            if name not in self.totals:
                self.totals[name] = np.zeros(self._group_count, sum_type(values))
            with np.errstate(over="ignore"):
                if self._group_count == 1:
                    self.totals[name] += values.sum()
                else:
                    np.add.at(self.totals[name], groups, values)

    def merge(self, other: _Totals) -> None:
        self.add({"group": np.arange(self._group_count), **other.totals})


class _Smallest(Summary[Arrays]):
    """The units with each group's quota of smallest keys. Others wait until they are twice too many."""

    def __init__(self, quotas: Ints) -> None:
        self._quotas, self._waiting = quotas, list[Arrays]()
        self._limits = np.where(quotas > 0, np.inf, -np.inf)
        self._rough_limits = self._limits.copy()

    def may_admit(self, row: Mapping[str, Any]) -> Any:
        """The formula for whether a unit's `rough` bound leaves it a chance."""
        return "rough" not in row or row["rough"] <= _of_group(self._rough_limits, row)

    def admits(self, row: Mapping[str, Any]) -> Mask:
        """The formula for whether a unit's key is among the smallest so far."""
        return np.asarray(row["key"] <= _of_group(self._limits, row))

    def add(self, part: Arrays) -> None:
        self._waiting.append(part)
        size = sum(len(some["key"]) for some in self._waiting)
        if size > 2 * self._quotas.sum() + _SPARE_UNITS or len(self._waiting) > 1000:
            self._waiting.append(self.trimmed())

    def merge(self, other: _Smallest) -> None:
        self.add(other.trimmed())

    def trimmed(self) -> Arrays:
        """Take out the units that wait, and return those that stay."""
        units = _smallest_of(_joined(self._waiting), self._quotas)
        is_last = rank_in_group(units["group"]) == self._quotas[units["group"]] - 1
        self._limits[units["group"][is_last]] = units["key"][is_last]
        with np.errstate(over="ignore"):
            self._rough_limits[:] = np.exp(self._limits + 1e-9) + 1e-300  # with room for rounding
        return units


def _batch_of(
    start: Callable[[pa.Table], UnitBatch], steps: Sequence[Callable[[UnitBatch], UnitBatch]], table: pa.Table
) -> UnitBatch:
    batch = start(table)
    for step in steps:
        batch = step(batch)
    return batch


def _smallest_of(units: Arrays, quotas: Ints) -> Arrays:
    """The units with each group's quota of smallest keys, in the order of their groups and keys."""
    order = np.lexsort((units["tie"], units["key"]))
    order = order[by_group(units["group"][order])]
    groups = units["group"][order]
    kept = order[rank_in_group(groups) < quotas[groups]]
    return {name: values[kept] for name, values in units.items()}


def _of_group(values: np.ndarray, row: Mapping[str, Any]) -> Any:
    return values[0] if len(values) == 1 else values.take(row["group"])


def _joined(batches: list[Arrays]) -> Arrays:
    """Batches end to end. They are used up a column at a time, which spares memory."""
    joined = {name: np.concatenate([batch.pop(name) for batch in batches]) for name in list(batches[0])}
    batches.clear()
    return joined
