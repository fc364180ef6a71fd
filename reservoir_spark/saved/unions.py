"""For each design that allows it, the rows of some samples that make an exact sample of all their inputs.

Rows go by their places in the samples, laid end to end.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from reservoir_spark.core import budget
from reservoir_spark.core.allocation import asked_of
from reservoir_spark.core.design import Design
from reservoir_spark.core.draws import Ints, choose_slots, joined, starts_of
from reservoir_spark.core.merge import supported_k
from reservoir_spark.core.record import Json, SampleRecord
from reservoir_spark.core.seeds import derive
from reservoir_spark.designs.budget import listed
from reservoir_spark.designs.groups import describe_groups, notes_on_shortfall
from reservoir_spark.designs.selection import RowList
from reservoir_spark.designs.weighted import inverse_chance
from reservoir_spark.errors import MergeError

Pools = dict[str, list[tuple[Ints, int]]]  # by a group's label: its rows in each sample, and its count there


def merge_plain(records: Sequence[SampleRecord], k: int | None, largest: int, subseed: int) -> tuple[RowList, int]:
    """With the k that was taken: by default the most that stays exact, up to `largest`."""
    sizes, counts = [record.size for record in records], [record.population for record in records]
    k = supported_k(sizes, counts, k, largest)
    slots = choose_slots(sizes, counts, k, subseed)
    return RowList(joined([chosen + start for chosen, start in zip(slots, starts_of(sizes), strict=True)])), k


def merge_weighted(records: Sequence[SampleRecord], k: int | None, largest: int, subseed: int) -> tuple[RowList, int]:
    """The k smallest keys of the whole are among the k smallest of each part."""
    sizes = [record.size for record in records]
    k = supported_k(sizes, [record.size + (record.threshold is not None) for record in records], k, largest)
    keys, w = _figure(records, "key", float), _figure(records, "w", float)
    order = np.argsort(keys, kind="stable")
    losers = [*keys[order[k : k + 1]].tolist(), *(r.threshold for r in records if r.threshold is not None)]
    places, threshold = order[:k], min(losers, default=None)
    per_row = {"key": keys[places], "w": w[places], "weight": inverse_chance(w[places], threshold)}
    return RowList(places, per_row, threshold=threshold), k


def merge_each(records: Sequence[SampleRecord], k: int | None, largest: int, subseed: int) -> tuple[RowList, int]:
    """Each group is a reservoir of its own."""
    pools = _pools(records)
    every = [pair for pool in pools.values() for pair in pool]
    k = supported_k([len(places) for places, _ in every], [count for _, count in every], k, largest)
    return _from_pools(pools, [k] * len(pools), subseed), k


def merge_quotas(records: Sequence[SampleRecord], design: Design, subseed: int) -> RowList:
    """The same, with a k for each group."""
    pools = _pools(records)
    asked = asked_of(design, list(pools), design.target(0), required=False)
    for (label, pool), wanted in zip(pools.items(), asked.tolist(), strict=True):
        if held := [len(places) for places, count in pool if len(places) < min(count, wanted)]:
            raise MergeError(
                f"the group {label} needs {wanted:,} rows, and a sample has {min(held):,}. Give another -k"
            )
    picks = _from_pools(pools, np.maximum(0, asked).tolist(), subseed, asked)
    return replace(picks, notes=notes_on_shortfall(picks.groups, design))


def merge_budgets(records: Sequence[SampleRecord], design: Design) -> RowList:
    """The keys that reach a budget in the whole are among those that reach it in each part."""
    pools = _pools(records)
    labels, counts = list(pools), np.array([sum(count for _, count in pool) for pool in pools.values()], np.int64)
    keys, costs = _figure(records, "key", float), _figure(records, "cost", float)
    groups = np.zeros(len(keys), np.int64)
    for number, pool in enumerate(pools.values()):
        groups[joined([places for places, _ in pool])] = number
    amounts, units = budget.amounts_of(design, labels, required=False), budget.in_units(costs, design)
    at = budget.reaching(groups, keys, units, amounts)
    return listed(at, groups[at], keys[at], costs[at], labels, counts, amounts, design)


def merge_stable(records: Sequence[SampleRecord]) -> RowList:
    """All their rows. How many entities the inputs have together is not known, since they may share some."""
    per_row = {"entity": _figure(records, "entity", np.int64), "weight": _figure(records, "weight", float)}
    entities = {"count": None, "chosen": len(np.unique(per_row["entity"]))}
    return RowList(np.arange(len(per_row["entity"])), per_row, entities=entities)


def _figure(records: Sequence[SampleRecord], name: str, kind: Any) -> Any:
    return np.concatenate([np.asarray(record.per_row[name], kind) for record in records])


def _pools(records: Sequence[SampleRecord]) -> Pools:
    pools: Pools = {}
    for record, start in zip(records, starts_of([record.size for record in records]), strict=True):
        order = np.argsort(np.array(record.per_row["group"], np.int64), kind="stable") + start
        shares = np.split(order, np.cumsum([group["quota"] for group in record.groups])[:-1].astype(np.int64))
        for group, places in zip(record.groups, shares, strict=False):
            pools.setdefault(group["label"], []).append((places, group["count"]))
    return dict(sorted(pools.items()))


def _from_pools(pools: Pools, wanted: Sequence[int], subseed: int, asked: Ints | None = None) -> RowList:
    taken = []
    for (label, pool), k in zip(pools.items(), wanted, strict=True):
        sizes, counts = [len(places) for places, _ in pool], [count for _, count in pool]
        slots = choose_slots(sizes, counts, k, derive(subseed, label))
        taken.append(joined([places[chosen] for (places, _), chosen in zip(pool, slots, strict=True)]))
    totals = np.array([sum(count for _, count in pool) for pool in pools.values()], np.int64)
    quotas = np.array([len(places) for places in taken], np.int64)
    numbers = np.repeat(np.arange(len(pools)), quotas)
    per_row: Json = {"group": numbers, "weight": totals[numbers] / quotas[numbers]}
    return RowList(joined(taken), per_row, groups=describe_groups(list(pools), totals, quotas, asked))
