"""A design's operations on batches of NumPy arrays. Memory follows the groups and the sample, not the input."""

from __future__ import annotations

import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from reservoir_spark.core.as_spark import uniform_keys
from reservoir_spark.core.deal import rank_in_group
from reservoir_spark.core.design import Design
from reservoir_spark.core.draws import Ints
from reservoir_spark.core.names import Column, check_numbers, check_plain, find_columns
from reservoir_spark.core.seeds import derive
from reservoir_spark.core.types import Schema
from reservoir_spark.engines.local.spelling import group_labels
from reservoir_spark.engines.local.values import distinct_rows, numbers_among, weights_in
from reservoir_spark.engines.protocol import Arrays, Formula, Groups, Units

# Calls its last argument with the ids and the Arrow arrays of some columns or fields, in batches of about so many rows.
Scan = Callable[[Sequence[Column], int, Callable[[Ints, list[Any]], None]], None]
Step = Callable[[Arrays], Arrays]
_BATCH_ROWS = 1 << 16  # their columns fit the processor's cache
_MOST_BATCH_ROWS = 1 << 20


@dataclass(frozen=True)
class LocalUnits(Units):
    """Units in batches. `read` makes one pass, and calls its argument with each batch, which the `steps` change."""

    read: Callable[[Callable[[Arrays], None]], None]
    group_count: int
    steps: tuple[Step, ...] = ()

    @classmethod
    def of(cls, scan: Scan, schema: Schema, design: Design, subseed: int, groups: Groups | None) -> LocalUnits:
        """The rows of a scan with their keys, weights and groups."""
        group_count, keys_subseed = len(groups.labels) if groups else 1, derive(subseed, "keys")
        by, weight = _columns_of(schema, design)

        def read(consume: Callable[[Arrays], None]) -> None:
            def keyed(ids: Ints, columns: list[Any]) -> None:
                group = numbers_among(groups.lookup, columns[: len(by)]) if groups else np.zeros(len(ids), np.int32)
                w = weights_in(columns[-1], weight[0].field, design.weight) if design.weight else np.ones(len(ids))
                consume({"id": ids, "tie": ids, "group": group, "w": w, "key": uniform_keys(keys_subseed, ids)})

            # Finding a batch's groups takes time in proportion to all the groups.
            scan(by + weight, int(np.clip(4 * group_count, _BATCH_ROWS, _MOST_BATCH_ROWS)), keyed)

        return cls(read, group_count)

    def derive(self, **formulas: Formula) -> LocalUnits:
        return self._then(lambda batch: batch | {name: _evaluated(f, batch) for name, f in formulas.items()})

    def where(self, condition: Formula) -> LocalUnits:
        return self._then(lambda batch: _only(batch, _evaluated(condition, batch)))

    def in_groups(self, wanted: NDArray[np.bool_], **values: NDArray[Any]) -> LocalUnits:
        units = self if wanted.all() else self.where(lambda row: wanted[row["group"]])
        return units._then(lambda batch: batch | {name: v[batch["group"]] for name, v in values.items()})

    def sums(self, **formulas: Formula) -> Arrays:
        totals: Arrays = {}

        def add(batch: Arrays) -> None:
            for name, formula in formulas.items():
                totals[name] = totals.get(name, 0) + _sums(batch["group"], _evaluated(formula, batch), self.group_count)

        self._each_batch(add)
        return totals

    def smallest(self, quotas: Ints, counts: Ints, *names: str) -> Arrays:
        """Keep the smallest keys. Units wait until they are twice too many, and are then trimmed to the quotas."""
        limits, waiting = np.where(quotas > 0, np.inf, -np.inf), list[Arrays]()

        def trimmed() -> Arrays:
            units = _joined(waiting)
            order = np.lexsort((units["tie"], units["key"], units["group"]))
            groups = units["group"][order]
            places_left = quotas[groups] - rank_in_group(groups)
            limits[groups[places_left == 1]] = units["key"][order[places_left == 1]]
            return {name: values[order[places_left > 0]] for name, values in units.items()}

        def add(batch: Arrays) -> None:
            columns = {name: batch[name] for name in ("group", "key", "tie", *names)}
            waiting.append(_only(columns, batch["key"] <= limits[batch["group"]]))
            if sum(len(some["key"]) for some in waiting) > 2 * quotas.sum() + _BATCH_ROWS // 2:
                waiting[:] = [trimmed()]

        self._each_batch(add)
        return {name: values for name, values in trimmed().items() if name in names}

    def collect(self, *names: str) -> Arrays:
        batches: list[Arrays] = []
        self._each_batch(lambda batch: batches.append({name: batch[name] for name in names}))
        return _joined(batches)

    def _then(self, step: Step) -> LocalUnits:
        return replace(self, steps=(*self.steps, step))

    def _each_batch(self, consume: Callable[[Arrays], None]) -> None:
        """Make one pass. The steps run side by side, and `consume` in one thread at a time."""
        lock = threading.Lock()

        def after_steps(batch: Arrays) -> None:
            for step in self.steps:
                batch = step(batch)
            with lock:
                consume(batch)

        self.read(after_steps)


def find_groups(scan: Scan, schema: Schema, design: Design, formulas: Mapping[str, Formula]) -> Groups:
    """Find the groups in one pass. Each batch is summed by itself, and the sums are merged as they pile up."""
    by, weight = _columns_of(schema, design)
    partial_sums, lock = list[tuple[list[Any], Arrays]](), threading.Lock()

    def summed(columns: list[Any], values: Arrays) -> tuple[list[Any], Arrays]:
        distinct, numbers = distinct_rows(columns)
        return distinct, {name: _sums(numbers, column, len(distinct[0])) for name, column in values.items()}

    def merged() -> tuple[list[Any], Arrays]:
        columns = [pa.concat_arrays(parts) for parts in zip(*(distinct for distinct, _ in partial_sums), strict=True)]
        return summed(columns, _joined([sums for _, sums in partial_sums]))

    def add(ids: Ints, columns: list[Any]) -> None:
        w = weights_in(columns[-1], weight[0].field, design.weight) if design.weight else np.ones(len(ids))
        values = {name: _evaluated(formula, {"w": w}) for name, formula in formulas.items()}
        found = summed(columns[: len(by)], values | {"": np.ones(len(ids), np.int64)})
        with lock:
            partial_sums.append(found)
            sizes = [len(sums[""]) for _, sums in partial_sums]
            if sum(sizes) > 2 * sizes[0] + _MOST_BATCH_ROWS or len(sizes) > 1000:
                partial_sums[:] = [merged()]

    scan(by + weight, _BATCH_ROWS, add)
    distinct, sums = merged()
    types = [column.field.type for column in by]
    labels = group_labels(distinct, types)
    order = np.argsort(np.array(labels, object), kind="stable")
    sums = {name: values[order] for name, values in sums.items()}
    return Groups([labels[at] for at in order], sums.pop(""), sums, types, [column.take(order) for column in distinct])


def _columns_of(schema: Schema, design: Design) -> tuple[list[Column], list[Column]]:
    """The columns or fields of a design's groups, and that of its weights if it has any."""
    weight = find_columns(schema, [design.weight] if design.weight else [], "--weight")
    by = find_columns(schema, design.by, "--by")
    return [check_plain(column, "--by") for column in by], [check_numbers(column, "--weight") for column in weight]


def _evaluated(formula: Formula, batch: Arrays) -> NDArray[Any]:
    with np.errstate(all="ignore"):  # as in SQL, an overflow is infinite
        return np.broadcast_to(formula(batch), len(batch["w"]))


def _sums(groups: Ints, values: NDArray[Any], count: int) -> NDArray[Any]:
    return np.bincount(groups, values, count).astype(np.float64 if values.dtype.kind == "f" else np.int64)


def _only(batch: Arrays, kept: NDArray[Any]) -> Arrays:
    places = np.flatnonzero(kept)
    return batch if len(places) == len(kept) else {name: values[places] for name, values in batch.items()}


def _joined(batches: Sequence[Arrays]) -> Arrays:
    return {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}
