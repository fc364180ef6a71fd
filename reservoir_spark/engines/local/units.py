"""A design's operations on batches of NumPy arrays. Memory follows the groups and the sample, not the input."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reservoir_spark.core.deal import by_group, rank_in_group
from reservoir_spark.core.draws import Floats, Ints, are_among
from reservoir_spark.core.record import SampleRecord
from reservoir_spark.engines import protocol
from reservoir_spark.engines.local import bounds, unlisted
from reservoir_spark.engines.local.batches import Batch
from reservoir_spark.engines.local.grouping import sum_type
from reservoir_spark.engines.local.rows import ArrowRows
from reservoir_spark.engines.local.stretches import Stretch
from reservoir_spark.engines.protocol import Arrays, Formula, Reach, RowOrder, Units, is_up_to_high
from reservoir_spark.runtime.failures import changed_input
from reservoir_spark.runtime.workers import give_back_memory

RowsAt = Callable[[Ints], ArrowRows]  # the whole rows with some sorted ids, which are read when they are used
_SPARE_UNITS = 1 << 15  # that may wait to be trimmed, beyond twice the quotas


@dataclass(frozen=True)
class LocalUnits(Units):
    """A recipe for units: `start` makes a batch of each table of the `rows`, and the `steps` change that."""

    rows: ArrowRows
    rows_at: RowsAt
    start: Callable[[Any], Batch]
    group_count: int = 1
    steps: tuple[Callable[[Batch], Batch], ...] = ()

    def derive(self, **formulas: Formula) -> LocalUnits:
        return replace(self, steps=(*self.steps, lambda batch: batch.derived(formulas)))

    def where(self, condition: Formula) -> LocalUnits:
        return replace(self, steps=(*self.steps, lambda batch: batch.where(condition)))

    def in_groups(self, wanted: NDArray[np.bool_], **values: NDArray[Any]) -> LocalUnits:
        units = self if wanted.all() else self.where(partial(_of_group, wanted))
        return units.derive(**{name: partial(_of_group, column) for name, column in values.items()})

    def among(self, name: str, values: Ints) -> LocalUnits:
        return self.where(lambda row: are_among(row[name], values))

    def without(self, name: str, values: Ints) -> LocalUnits:
        return self.where(lambda row: ~are_among(row[name], values))

    def sums(self, **formulas: Formula) -> Arrays:
        totals: Arrays = {}

        def add(found: Arrays) -> None:
            for name in formulas:
                total = totals.setdefault(name, np.zeros(self.group_count, sum_type(found[name])))
                with np.errstate(over="ignore"):
                    if self.group_count == 1:
                        total += found[name].sum()
                    else:
                        np.add.at(total, found["group"], found[name])

        self.derive(**formulas).feed(add, "group", *formulas)
        return totals

    def smallest(self, quotas: Ints, counts: Ints, *names: str) -> Arrays:
        """Keep the smallest keys. Units wait until they are twice too many, and are then trimmed to the quotas."""
        if quotas.sum() > 4 * protocol.SMALL_QUOTA:
            last = self._reached(quotas[None], counts)[0]
            bounded = self.in_groups(quotas > 0, high=last.keys, high_tie=last.ties).where(is_up_to_high)
            return bounded.collect(*names)
        limits, waiting = np.where(quotas > 0, np.inf, -np.inf), list[Arrays]()
        rough_limits = limits.copy()

        def trimmed() -> Arrays:
            units = smallest_of(joined_units(waiting), quotas)
            is_last = rank_in_group(units["group"]) == quotas[units["group"]] - 1
            limits[units["group"][is_last]] = units["key"][is_last]
            with np.errstate(over="ignore"):
                rough_limits[:] = np.exp(limits + 1e-9) + 1e-300  # with room for rounding
            return units

        def add(found: Arrays) -> None:
            waiting.append(found)
            if sum(len(some["key"]) for some in waiting) > 2 * quotas.sum() + _SPARE_UNITS or len(waiting) > 1000:
                waiting.append(trimmed())

        def may_be_kept(row: Mapping[str, Any]) -> Any:
            return "rough" not in row or row["rough"] <= _of_group(rough_limits, row)

        kept = self.where(may_be_kept).where(lambda row: row["key"] <= _of_group(limits, row))
        kept.feed(add, "group", "key", "tie", *names)
        return {name: values for name, values in trimmed().items() if name in names}

    def collect(self, *names: str) -> Arrays:
        batches: list[Arrays] = []
        self.feed(batches.append, *names)
        found = joined_units(batches)
        give_back_memory()
        return found

    def keys_at(self, ranks: Ints, counts: Ints) -> tuple[Floats, Ints]:
        wanted = np.where(ranks <= counts, ranks, 0)
        keys, ties, sizes, _ = map(np.array, zip(*self._reached(wanted, counts), strict=True))
        if (sizes != np.maximum(0, wanted)).any():
            raise changed_input()
        return np.where(ranks > counts, np.inf, keys), ties

    def reach(self, amounts: Ints, counts: Ints) -> Reach:
        return bounds.reached(self.feed, amounts[None], counts)[0]

    def as_sample(
        self, record: SampleRecord, columns: Sequence[str], per_row: Sequence[str], order: RowOrder | None
    ) -> ArrowRows:
        chosen = [partial(self._batches, stretch) for stretch in self.rows.stretches]
        if per_row:
            record.per_row = unlisted.per_row_values(chosen, per_row, order, self._batch(self.rows.empty()))
        return unlisted.rows_of(chosen, self.rows_at, columns, record.design.add_weight, order)

    def feed(self, consume: Callable[[Arrays], None], *names: str) -> None:
        """Make one pass. These columns are made side by side, and consumed by one thread at a time."""
        lock = threading.Lock()

        def give(table: Any) -> None:
            batch = self._batch(table)
            found = {name: batch[name] for name in names}
            with lock:
                consume(found)

        self.rows.each_table(give)

    def _reached(self, ranks: Ints, counts: Ints) -> list[Reach]:
        return bounds.reached(self.derive(units=lambda row: 1.0).feed, ranks, counts)

    def _batch(self, table: Any) -> Batch:
        batch = self.start(table)
        for step in self.steps:
            batch = step(batch)
        return batch

    def _batches(self, stretch: Stretch) -> Iterator[Batch]:
        return map(self._batch, stretch())


def smallest_of(units: Arrays, quotas: Ints) -> Arrays:
    """The units with each group's quota of smallest keys, in the order of their groups and keys."""
    order = np.lexsort((units["tie"], units["key"]))
    order = order[by_group(units["group"][order])]
    groups = units["group"][order]
    kept = order[rank_in_group(groups) < quotas[groups]]
    return {name: values[kept] for name, values in units.items()}


def _of_group(values: NDArray[Any], row: Mapping[str, Any]) -> Any:
    return values[0] if len(values) == 1 else values.take(row["group"])


def joined_units(batches: list[Arrays]) -> Arrays:
    """Batches end to end. They are used up a column at a time, which spares memory."""
    joined = {name: np.concatenate([batch.pop(name) for batch in batches]) for name in list(batches[0])}
    batches.clear()
    return joined
