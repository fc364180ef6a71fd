"""A sample within each group.

Guarantee: each group gives exactly its quota, or all it has. Within a group the draw is uniform over subsets
(or weighted, or with replacement, as asked), and the groups are independent. Null is a group.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from reservoir_spark.core.allocation import asked_of
from reservoir_spark.core.as_spark import strict_log
from reservoir_spark.core.deal import rank_in_group
from reservoir_spark.core.design import Design
from reservoir_spark.core.draws import Floats, Ints, distinct_in_parts, joined, starts_of, tally
from reservoir_spark.core.hidden_labels import revealed
from reservoir_spark.core.record import Json, SampleRecord
from reservoir_spark.core.request import Request
from reservoir_spark.core.seeds import derive
from reservoir_spark.designs.bands import find_bands, in_band, uniform_bound
from reservoir_spark.designs.groups import (
    Pools,
    allocated,
    describe_groups,
    in_group_and_key_order,
    notes_on_shortfall,
    pools_of,
)
from reservoir_spark.designs.parts import filtered_parts, listed_parts
from reservoir_spark.designs.selection import (
    ChangedInput,
    Method,
    RowList,
    RowRule,
    Selections,
    merged_design,
    refuse_k,
)
from reservoir_spark.designs.uniform import Grouped, draw_from_all_files, keeping
from reservoir_spark.designs.weighted import (
    WEIGHT_SUMS,
    by_weight,
    inverse_chance,
    log_totals,
    smallest_by_weight,
    with_inverse_chances,
    with_replacement,
)
from reservoir_spark.errors import MergeError
from reservoir_spark.protocol.limits import too_many
from reservoir_spark.protocol.population import Arrays, Population, Units
from reservoir_spark.runtime.failures import changed_input


def draw(population: Population, request: Request) -> Selections:
    """Draw within groups: one pass counts them, and a second keeps the smallest keys of each."""
    design, subseed = request.design, request.subseed
    sums = {"drawable": lambda row: np.where(row["w"] > 0, 1, 0), **WEIGHT_SUMS} if design.weight else {}
    groups = population.groups(design, **sums)
    available = groups.sums.get("drawable", groups.counts)
    quotas, facts = allocated(groups, available, request)
    units = population.units(design, subseed, groups)
    units = by_weight(units) if design.weight else units
    if too_many(int(quotas.sum())) and not design.replace:
        cut = partial(_cut, units, groups.counts, available, bool(design.weight))
        return filtered_parts(RowRule(quotas, cut, ("group", "weight"), **facts), request)
    needed = np.minimum(quotas + 1 if design.weight else quotas, available) * (quotas > 0)
    kept = _smallest(units, needed, available, design)
    if design.weight or design.replace:
        logs = log_totals(groups.sums) if design.weight else strict_log(groups.counts.astype(float))
        places, weights = _by_weight(kept, logs, quotas, needed, request)
        kept = {name: kept[name][places] for name in ("id", "group")}
    else:
        weights = (groups.counts / np.maximum(1, quotas))[kept["group"]]
    return listed_parts(RowList(kept["id"], {"group": kept["group"], "weight": weights}, **facts), request)


def merge(records: Sequence[SampleRecord], k: int | None, subseed: int) -> tuple[RowList, Design]:
    """Merge samples with k rows or a quota of each group. Each group is a reservoir of its own."""
    design, pools = records[0].design, pools_of(records)
    if not design.quota:
        design = merged_design(records, pools.sizes.tolist(), pools.counts.tolist(), k)
        return _from_pools(pools, min(design.target(0), int(pools.totals.sum())), subseed), design
    if design.k is None:
        refuse_k(k, "--quota")
    else:
        design = replace(design, k=min(record.design.k or 0 for record in records) if k is None else k)
    asked = asked_of(design, pools.labels, design.target(0), required=False)
    if len(short := np.flatnonzero(pools.sizes < np.minimum(pools.counts, asked[pools.groups]))):
        group, held = pools.groups[short[0]], pools.sizes[short[0]]
        raise MergeError(
            f"the group {pools.labels[group]} needs {asked[group]:,} rows, and a sample has {held:,}. Give another -k"
        )
    chosen = _from_pools(pools, np.maximum(0, asked), subseed, asked)
    return replace(chosen, notes=notes_on_shortfall(chosen.groups, design)), design


def follow(changed: ChangedInput, before: SampleRecord, request: Request) -> tuple[RowList, int]:
    """Draw afresh, since the groups of each file are not recorded, and keep what saved rows each group allows."""
    fresh, population = draw_from_all_files(changed, request, "the groups'")
    numbers = {group["label"]: at for at, group in enumerate(fresh.groups)}
    labels = revealed([group["label"] for group in before.groups], numbers, fresh.group_types)
    renumbered = np.array([numbers.get(label, -1) for label in labels], np.int64)
    # An earlier release had 4 and 4.0 as two groups, whose rows together are no uniform sample of the one.
    renumbered[np.bincount(renumbered + 1)[renumbered + 1] > 1] = -1
    own = renumbered[np.asarray(before.per_row["group"])[changed.held_places]]
    held = Grouped(changed.held_ids[own >= 0], own[own >= 0])  # a type that was guessed anew may have respelt a label
    drawn = Grouped(fresh.ids, fresh.per_row["group"])
    ids, groups = keeping(held, drawn, changed.is_old(fresh.ids), derive(request.subseed, "keep"))
    weights = np.array([group["count"] / max(1, group["quota"]) for group in fresh.groups])
    return replace(fresh, ids=ids, per_row={"group": groups, "weight": weights[groups]}), population


def _smallest(units: Units, needed: Ints, available: Ints, design: Design) -> Arrays:
    """The rows with each group's `needed` smallest keys, in order."""
    if design.weight:
        kept = smallest_by_weight(units, needed, available)
    else:
        # Uniform keys above this bound are all but sure to lose, so they are dropped at once.
        likely = units.in_groups(needed > 0, bound=uniform_bound(needed, available))
        for candidates in (likely.where(lambda row: row["key"] < row["bound"]), units):
            kept = candidates.smallest(needed, available, "id", "group", "key")
            if len(kept["id"]) == needed.sum():
                break
        kept = in_group_and_key_order(kept)
    if len(kept["id"]) != needed.sum():
        raise changed_input()
    return kept


def _cut(units: Units, counts: Ints, available: Ints, is_weighted: bool, parts: Ints) -> list[tuple[Units, int]]:
    quotas = parts.sum(axis=0)
    bands, thresholds = find_bands(units.in_groups(quotas > 0), available, parts, beyond=is_weighted)
    if is_weighted:
        units = with_inverse_chances(units, thresholds)
    else:
        units = units.in_groups(quotas > 0, weight=counts / np.maximum(1, quotas))
    return [(in_band(units, band, own), int(own.sum())) for band, own in zip(bands, parts, strict=True)]


def _by_weight(kept: Arrays, logs: Floats, quotas: Ints, needed: Ints, request: Request) -> tuple[Ints, Floats]:
    """The places of the drawn rows among those kept, and their weights. `logs` are those of the groups' weights."""
    starts, w = starts_of(needed), kept.get("w", np.ones(len(kept["id"])))
    if not request.design.replace:
        thresholds = np.full(len(quotas), np.inf)
        thresholds[needed > quotas] = kept["key"][(starts + quotas)[needed > quotas]]
        places = np.flatnonzero(rank_in_group(kept["group"]) < quotas[kept["group"]])
        return places, inverse_chance(w[places], thresholds[kept["group"][places]])
    all_places, all_weights = [], [np.empty(0)]
    for at in np.flatnonzero(quotas):
        start, subseed = int(starts[at]), derive(request.subseed, "group", int(starts[at]))
        places, weights = with_replacement(w[start : start + needed[at]], logs[at], int(quotas[at]), subseed)
        all_places.append(places + start)
        all_weights.append(weights)
    return joined(all_places), np.concatenate(all_weights)


def _from_pools(pools: Pools, wanted: Ints | int, subseed: int, asked: Ints | None = None) -> RowList:
    """The merge of `choose_slots` in every group at once: its ranks give each pool a quota, and then its slots."""
    quotas = np.minimum(wanted, pools.totals)
    ranks = distinct_in_parts(pools.totals, quotas, derive(subseed, "quotas"))
    slots = distinct_in_parts(pools.sizes, tally(ranks, starts_of(pools.counts)), derive(subseed, "slots"))
    numbers = np.repeat(np.arange(len(quotas)), quotas)
    per_row: Json = {"group": numbers, "weight": pools.totals[numbers] / quotas[numbers]}
    return RowList(pools.places[slots], per_row, groups=describe_groups(pools.labels, pools.totals, quotas, asked))


METHOD = Method(draw, lambda design: ["count the groups", "keep the smallest keys of each group"], merge, follow)
