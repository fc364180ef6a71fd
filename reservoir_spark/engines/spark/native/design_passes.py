"""The passes of a design over shares. Each share answers for itself, and the driver merges the answers."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from reservoir_spark.core.draws import Floats, Ints
from reservoir_spark.core.record import SampleRecord
from reservoir_spark.engines import protocol
from reservoir_spark.engines.local.grouping import GroupLookup, Sums, groups_of
from reservoir_spark.engines.local.rules import following
from reservoir_spark.engines.local.units import joined_units, smallest_of
from reservoir_spark.engines.protocol import Arrays, Formula, Groups, Population, Reach, RowOrder, Units
from reservoir_spark.engines.row_set import RowSet
from reservoir_spark.engines.spark.native.shares import SharedRows
from reservoir_spark.runtime.failures import NotNativeError, changed_input

Step = Callable[[Units], Units]


class BothLookups(NamedTuple):
    """The local engine's way from a row to its group, and a function that has Spark find the same groups."""

    local: GroupLookup
    by_spark: Callable[[], Groups]


def shared_groups(rows: SharedRows, sums: dict[str, Formula], by_spark: Callable[[], Groups]) -> Groups:
    """The groups of a design, from the sums of each share or else from Spark."""
    design = rows.design
    try:
        answers = rows.ask(lambda population: population.group_sums(design, sums))
        with following(rows.shares.rules):
            groups = groups_of(Sums.merged([found for found, _ in answers]), answers[0][1])
    except NotNativeError:
        return by_spark()

    def again() -> Groups:
        found = by_spark()
        if found.labels != groups.labels or not np.array_equal(found.counts, groups.counts):
            raise changed_input()
        return found

    return groups._replace(lookup=BothLookups(groups.lookup, cache(again)))


def shared_units(
    rows: SharedRows, subseed: int, groups: Groups | None, by_spark: Callable[[Groups | None], Units]
) -> Units:
    """The units of a design in the groups that `shared_groups` gave, or in none."""
    if groups and not isinstance(groups.lookup, BothLookups):
        return by_spark(groups)
    design, local_groups = rows.design, groups and groups._replace(lookup=groups.lookup.local)
    return SharedUnits(
        rows,
        lambda population: population.units(design, subseed, local_groups),
        cache(lambda: by_spark(groups and groups.lookup.by_spark())),
    )


@dataclass(frozen=True)
class SharedUnits(Units):
    """Units as `steps`, which are taken from the `start` of each share, or else from what Spark starts with."""

    rows: SharedRows
    start: Callable[[Population], Units]
    start_on_spark: Callable[[], Units]
    steps: tuple[Step, ...] = ()

    def derive(self, **formulas: Formula) -> SharedUnits:
        return self._then(lambda units: units.derive(**formulas))

    def where(self, condition: Formula) -> SharedUnits:
        return self._then(lambda units: units.where(condition))

    def in_groups(self, wanted: NDArray[np.bool_], **values: NDArray[Any]) -> SharedUnits:
        return self._then(lambda units: units.in_groups(wanted, **values))

    def among(self, name: str, values: Ints) -> SharedUnits:
        return self._then(lambda units: units.among(name, values))

    def without(self, name: str, values: Ints) -> SharedUnits:
        return self._then(lambda units: units.without(name, values))

    def sums(self, **formulas: Formula) -> Arrays:
        with suppress(NotNativeError), np.errstate(over="ignore"):
            answers = self._ask(lambda units: units.sums(**formulas))
            return {name: np.sum([found[name] for found in answers], axis=0) for name in formulas}
        return self._on_spark().sums(**formulas)

    def smallest(self, quotas: Ints, counts: Ints, *names: str) -> Arrays:
        """The smallest keys of the whole are among the smallest of each share."""
        needed = tuple({*names, "group", "key", "tie"})
        if quotas.sum() <= min(protocol.SMALL_QUOTA, self.rows.shares.room // (8 * len(needed))):
            with suppress(NotNativeError):
                answers = self._ask(lambda units: units.smallest(quotas, counts, *needed))
                kept = smallest_of(joined_units(answers), quotas)
                return {name: kept[name] for name in names}
        return self._on_spark().smallest(quotas, counts, *names)

    def collect(self, *names: str) -> Arrays:
        return self._on_spark().collect(*names)

    def keys_at(self, ranks: Ints, counts: Ints) -> tuple[Floats, Ints]:
        return self._on_spark().keys_at(ranks, counts)

    def reach(self, amounts: Ints, counts: Ints) -> Reach:
        return self._on_spark().reach(amounts, counts)

    def as_sample(
        self, record: SampleRecord, columns: Sequence[str], per_row: Sequence[str], order: RowOrder | None
    ) -> RowSet:
        return self._on_spark().as_sample(record, columns, per_row, order)

    def _then(self, step: Step) -> SharedUnits:
        return replace(self, steps=(*self.steps, step))

    def _ask(self, question: Callable[[Units], Arrays]) -> list[Arrays]:
        start, steps = self.start, self.steps
        return self.rows.ask(lambda population: question(_after(steps, start(population))))

    def _on_spark(self) -> Units:
        return _after(self.steps, self.start_on_spark())


def _after(steps: Sequence[Step], units: Units) -> Units:
    for step in steps:
        units = step(units)
    return units
