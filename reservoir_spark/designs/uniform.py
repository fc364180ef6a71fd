"""Samples that need only row numbers: k rows, an exact fraction, or draws with replacement.

Guarantee: without replacement, every subset of min(k, N) rows is equally likely. With it, the k draws are
independent and uniform.

A file's reservoir would hold a uniform subset of its row numbers, and the merge a uniform subset of those.
Drawing k distinct numbers below N has the same distribution, so the reservoirs need never be built. Nor need
those numbers: the k rows of the smallest random keys are a uniform subset too.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from reservoir_spark.core.deal import rank_in_group
from reservoir_spark.core.design import Design
from reservoir_spark.core.draws import (
    Ints,
    Mask,
    choose_slots,
    distinct_below,
    integers_below,
    joined,
    permutation,
    starts_of,
)
from reservoir_spark.core.record import SampleRecord
from reservoir_spark.core.request import Request
from reservoir_spark.core.seeds import derive
from reservoir_spark.designs.bands import find_bands, in_band, uniform_bound
from reservoir_spark.designs.parts import filtered_parts, listed_parts
from reservoir_spark.designs.selection import (
    ChangedInput,
    Method,
    RowList,
    RowRule,
    Selections,
    TooManyError,
    merged_design,
)
from reservoir_spark.errors import InputError
from reservoir_spark.protocol.limits import too_many
from reservoir_spark.protocol.population import Population, Units


class Grouped(NamedTuple):
    """Rows, each with the number of its group."""

    ids: Ints
    groups: Ints


def draw(population: Population, request: Request) -> Selections:
    """Choose row numbers. No row is read."""
    design, counts = request.design, np.array([population.total])
    size = min(design.target(population.total), population.total)
    if design.replace or not too_many(size):
        return listed_parts(RowList(population.ids_of(draw_ranks(design, population.total, request.subseed))), request)

    def cut(quotas: Ints) -> list[tuple[Units, int]]:
        units, bound = population.units(design, request.subseed), uniform_bound(quotas.sum(axis=0), counts)[0]
        try:  # keys far above the last band need not be counted
            bands, _ = find_bands(units.where(lambda row: row["key"] < bound), counts, quotas)
        except InputError:
            bands, _ = find_bands(units, counts, quotas)
        return [(in_band(units, band, own), int(own.sum())) for band, own in zip(bands, quotas, strict=True)]

    return filtered_parts(RowRule(np.array([size]), cut), request)


def draw_ranks(design: Design, population: int, subseed: int) -> Ints:
    """The positions of the chosen rows in the whole input."""
    k = design.target(population)
    if not design.replace:
        return distinct_below(population, k, subseed)
    if k and not population:
        raise InputError(f"the input has no rows to draw {k:,} times from. Check the path and --where")
    return integers_below(population, k, subseed)


def merge(records: Sequence[SampleRecord], k: int | None, subseed: int) -> tuple[RowList, Design]:
    """Merge samples as reservoirs, by their sizes and populations."""
    sizes, counts = [record.size for record in records], [record.population for record in records]
    design = merged_design(records, sizes, counts, k)
    slots = choose_slots(sizes, counts, design.target(0), subseed)
    return RowList(joined([chosen + start for chosen, start in zip(slots, starts_of(sizes), strict=True)])), design


def follow(changed: ChangedInput, before: SampleRecord, request: Request) -> tuple[RowList, int]:
    """Draw afresh, and let the saved rows stand in for the old ones of that draw."""
    if changed.is_filtered:  # how many rows of each file match is not recorded
        fresh, population = draw_from_all_files(changed, request, "the filter's")
    else:
        population = int(changed.live_counts().sum())
        if too_many(k := min(request.design.target(0), population)):
            raise TooManyError
        fresh = RowList(changed.at_ranks(distinct_below(population, k, request.subseed)))
    held, drawn = (Grouped(ids, np.zeros(len(ids), np.int64)) for ids in (changed.held_ids, fresh.ids))
    kept = keeping(held, drawn, changed.is_old(fresh.ids), derive(request.subseed, "keep"))
    return replace(fresh, ids=kept.ids), population


def draw_from_all_files(changed: ChangedInput, request: Request, whose: str) -> tuple[RowList, int]:
    """A fresh draw from the old and the new files, with a note on `whose` columns that took."""
    count = len(changed.new) + len(changed.old)
    fresh, population = changed.draw(np.arange(count), request)
    note = f"{whose} columns were read in all {count:,} files, to keep the sample exact"
    return replace(fresh, notes=[*fresh.notes, note]), population


def keeping(held: Grouped, fresh: Grouped, old: Mask, subseed: int) -> Grouped:
    """A fresh uniform sample of each group, in which rows that are `held` stand in for its `old` ones.

    The fresh sample says how many old rows a group gives. Held rows are thinned at random to that number, or else
    topped up at random from its other old rows.
    """
    spare = old & ~np.isin(fresh.ids, held.ids)
    ids, groups = joined([held.ids, fresh.ids[spare]]), joined([held.groups, fresh.groups[spare]])
    order = np.lexsort((permutation(len(ids), subseed), np.arange(len(ids)) >= len(held.ids), groups))
    quotas = np.bincount(fresh.groups[old], minlength=groups.max(initial=0) + 1)
    taken = order[rank_in_group(groups[order]) < quotas[groups[order]]]
    return Grouped(joined([ids[taken], fresh.ids[~old]]), joined([groups[taken], fresh.groups[~old]]))


METHOD = Method(draw, lambda design: [], merge, follow)
