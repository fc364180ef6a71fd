"""Whole entities, with all their rows.

Guarantee: the k keys with the smallest hash of (seed, key values) are chosen. So every set of k entities is
equally likely, the choice is the same under any partitioning, and tables with the same keys still join. With
groups, each of those does so with its own quota, among the entities that have most of their rows in it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from reservoir_spark.core.deal import by_group, deal, rank_in_group
from reservoir_spark.core.design import Design
from reservoir_spark.core.draws import Ints
from reservoir_spark.core.record import Json
from reservoir_spark.core.request import Request
from reservoir_spark.core.seeds import derive
from reservoir_spark.designs.bands import Band, find_bands, in_band
from reservoir_spark.designs.groups import allocated
from reservoir_spark.designs.parts import filtered_parts, listed_parts
from reservoir_spark.designs.selection import Method, RowList, RowRule, Selections
from reservoir_spark.errors import InputError
from reservoir_spark.protocol.limits import too_many
from reservoir_spark.protocol.population import Entities, Population, Units
from reservoir_spark.runtime.failures import changed_input

COLLATED = "compares keys as text, which is ambiguous under a collation. Cast the key to plain text first"
_ATTEMPTS = 12
_Filter = tuple[Callable[[Units], Units], int]  # for a part, with the number of its rows


class _Chosen(NamedTuple):
    """The chosen entities in the order of their `lots`, with their `groups` and their numbers of rows."""

    lots: Ints
    groups: Ints
    sizes: Ints


def draw(population: Population, request: Request) -> Selections:
    """Choose the entities, then find their rows. The choice follows the seed and what is excluded, not the subseed."""
    entities, subseed = population.entities(request.design), request.subseed_for("entities")
    counts, quotas, facts = _quotas(entities, request)
    k, weights = int(quotas.sum()), counts / np.maximum(1, quotas)
    per_row = ("entity", "weight", "group") if entities.groups else ("entity", "weight")

    def by_rule(filters: Callable[[Ints], list[_Filter]]) -> Selections:
        def cut(parts: Ints) -> list[tuple[Units, int]]:
            rows = entities.rows(subseed, with_groups=True).in_groups(np.ones(len(counts), bool), weight=weights)
            return [(keep(rows), size) for keep, size in filters(parts)]

        return filtered_parts(RowRule(quotas, cut, per_row, **facts), request)

    if too_many(k):
        return by_rule(partial(_by_bands, entities.each(subseed), counts))
    subseed, chosen = _listed(entities, counts, quotas, subseed)
    size = population.total if k == entities.count else int(chosen.sizes.sum())
    if too_many(size):
        return by_rule(partial(_by_lists, chosen, entities.count, derive(request.subseed, "deal")))
    found = _among(chosen.lots, entities.count, entities.rows(subseed)).collect("id", "lot")
    if len(found["id"]) != size:
        raise changed_input()
    ranks = np.searchsorted(chosen.lots, found.pop("lot"))
    values = {"entity": ranks, "group": (groups := chosen.groups[ranks]), "weight": weights[groups]}
    del chosen, groups
    return listed_parts(RowList(found["id"], {name: values.pop(name) for name in per_row}, **facts), request)


def _quotas(entities: Entities, request: Request) -> tuple[Ints, Ints, Json]:
    """The number of entities in each group or in all, how many of them are to be chosen, and a selection's facts."""
    facts: Json = {"notes": []}
    if entities.groups:
        counts = entities.groups.counts
        quotas, facts = allocated(entities.groups, counts, replace(request, salt=""))  # ties go by the seed alone
    else:
        counts = np.array([entities.count])
        quotas = np.array([min(request.design.target(entities.count), entities.count)])
    facts["entities"] = {"count": entities.count, "chosen": int(quotas.sum())}
    facts["entities"] |= {"mixed": entities.mixed} if entities.groups else {}
    return counts, quotas, facts | {"notes": notes_on_nulls(entities, request.design) + facts["notes"]}


def notes_on_nulls(entities: Entities, design: Design) -> list[str]:
    """A note for each key column that is null in several rows, which may have nothing else in common."""
    return [
        f"--key: {name!r} is null in {rows:,} rows. Null is one value, so "
        f"{'they are one entity and move together' if len(design.key) == 1 else 'the other columns tell them apart'}. "
        "A filter with IS NOT NULL leaves them out"
        for name, rows in zip(design.key, entities.null_rows, strict=True)
        if rows > 1
    ]


def _by_bands(each: Units, counts: Ints, parts: Ints) -> list[_Filter]:
    """A filter for each part, where even the entities are too many to list. Their hashes are then their keys."""

    def keyed(units: Units) -> Units:
        return units.derive(key=lambda row: row["entity"] / 2.0**64)

    def keep(band: Band, quota: Ints, units: Units) -> Units:
        return in_band(keyed(units), band, quota)

    bands, _ = find_bands(keyed(each), counts, parts)
    filters = [partial(keep, band, quota) for band, quota in zip(bands, parts, strict=True)]
    return [(one, int(one(each).sums(rows=lambda row: row["count"])["rows"].sum())) for one in filters]


def _by_lists(chosen: _Chosen, total: int, subseed: int, parts: Ints) -> list[_Filter]:
    """A filter for each part, where the entities are listed and only their rows are too many."""
    dealt = deal(chosen.groups, parts.sum(axis=1), subseed)
    owns = (dealt == at for at in range(len(parts)))
    return [(partial(_among, chosen.lots[own], total), int(chosen.sizes[own].sum())) for own in owns]


def _among(wanted: Ints, total: int, units: Units) -> Units:
    return units if len(wanted) == total else units.among("lot", wanted)


def _listed(entities: Entities, counts: Ints, quotas: Ints, subseed: int) -> tuple[int, _Chosen]:
    """The subseed of the lots, and the entities that have each group's quota of the smallest.

    If another entity has the lot of a chosen one, all take new ones. In its own group, that one would come next.
    """
    for attempt in range(_ATTEMPTS):
        each = entities.each(own := derive(subseed, attempt))
        keyed = each.derive(key=lambda row: row["lot"] / 2.0**64, tie=lambda row: row["lot"])
        found = keyed.smallest(np.minimum(quotas + 1, counts), counts, "tie", "group", "count")
        order = np.argsort(found["tie"])
        lots, groups = found.pop("tie")[order], found.pop("group")[order]
        is_chosen, in_turn = np.empty(len(lots), bool), by_group(groups)
        is_chosen[in_turn] = rank_in_group(groups[in_turn]) < quotas[groups[in_turn]]
        chosen = _Chosen(lots[is_chosen], groups[is_chosen], found["count"][order[is_chosen]])
        if (lots[1:] != lots[:-1]).all() and (len(counts) < 2 or _holders(each, chosen.lots) == len(chosen.lots)):
            return own, chosen
    raise InputError("--key: different values of these columns read the same as text. Use other columns")


def _holders(each: Units, lots: Ints) -> int:
    """How many entities have one of these sorted lots."""
    return int(each.among("lot", lots).sums(entities=lambda row: 1)["entities"].sum())


def _passes(design: Design) -> list[str]:
    finding = ["count the rows of each entity", "find the rows of the chosen entities"]
    return ["find the groups", *finding] if design.by else finding


METHOD = Method(draw, _passes)
