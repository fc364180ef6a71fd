"""Whole entities, with all their rows.

Guarantee: the k keys with the smallest hash of (seed, key values) are chosen. So every set of k entities is
equally likely, the choice is the same under any partitioning, and tables with the same keys still join.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from reservoir_spark.core.deal import deal
from reservoir_spark.core.design import Design
from reservoir_spark.core.draws import Ints
from reservoir_spark.core.request import Request
from reservoir_spark.core.seeds import derive
from reservoir_spark.designs.bands import Band, find_bands, in_band
from reservoir_spark.designs.parts import filtered_parts, listed_parts
from reservoir_spark.designs.selection import Method, RowList, RowRule, Selections
from reservoir_spark.errors import InputError
from reservoir_spark.protocol.limits import too_many
from reservoir_spark.protocol.population import Entities, Population, Units
from reservoir_spark.runtime.failures import changed_input

COLLATED = "compares keys as text, which is ambiguous under a collation. Cast the key to plain text first"
_ATTEMPTS = 12
_Filter = tuple[Callable[[Units], Units], int]  # for a part, with the number of its rows


def draw(population: Population, request: Request) -> Selections:
    """Choose the entities, then find their rows. The choice follows the seed and what is excluded, not the subseed."""
    entities, subseed = population.entities(request.design), request.subseed_for("entities")
    k = min(request.design.target(entities.count), entities.count)
    notes = notes_on_nulls(entities, request.design)
    facts: dict[str, Any] = {"entities": {"count": entities.count, "chosen": k}, "notes": notes}
    weight = entities.count / max(1, k)

    def by_rule(filters: Callable[[Ints], list[_Filter]]) -> Selections:
        def cut(parts: Ints) -> list[tuple[Units, int]]:
            rows = entities.rows(subseed).derive(weight=lambda row: weight)
            return [(keep(rows), size) for keep, size in filters(parts)]

        return filtered_parts(RowRule(np.array([k]), cut, ("entity", "weight"), **facts), request)

    if too_many(k):
        return by_rule(partial(_by_bands, entities.each(subseed), entities.count))
    subseed, chosen, sizes = _listed(entities, k, subseed)
    size = population.total if k == entities.count else int(sizes.sum())
    if too_many(size):
        return by_rule(partial(_by_lists, chosen, sizes, entities.count, derive(request.subseed, "deal")))
    del sizes
    found = _among(chosen, entities.count, entities.rows(subseed)).collect("id", "lot")
    if len(found["id"]) != size:
        raise changed_input()
    ranks = np.searchsorted(chosen, found.pop("lot"))
    return listed_parts(RowList(found["id"], {"entity": ranks, "weight": np.full(size, weight)}, **facts), request)


def notes_on_nulls(entities: Entities, design: Design) -> list[str]:
    """A note for each key column that is null in several rows, which may have nothing else in common."""
    return [
        f"--key: {name!r} is null in {rows:,} rows. Null is one value, so "
        f"{'they are one entity and move together' if len(design.key) == 1 else 'the other columns tell them apart'}. "
        "A filter with IS NOT NULL leaves them out"
        for name, rows in zip(design.key, entities.null_rows, strict=True)
        if rows > 1
    ]


def _by_bands(each: Units, total: int, parts: Ints) -> list[_Filter]:
    """A filter for each part, where even the entities are too many to list. Their hashes are then their keys."""

    def keyed(units: Units) -> Units:
        return units.derive(key=lambda row: row["entity"] / 2.0**64)

    def keep(band: Band, quota: Ints, units: Units) -> Units:
        return in_band(keyed(units), band, quota)

    bands, _ = find_bands(keyed(each), np.array([total]), parts)
    filters = [partial(keep, band, quota) for band, quota in zip(bands, parts, strict=True)]
    return [(one, int(one(each).sums(rows=lambda row: row["count"])["rows"][0])) for one in filters]


def _by_lists(chosen: Ints, sizes: Ints, total: int, subseed: int, parts: Ints) -> list[_Filter]:
    """A filter for each part, where the entities are listed and only their rows are too many."""
    dealt = deal(np.zeros(len(chosen), np.int8), parts[:, 0], subseed)
    owns = (dealt == at for at in range(len(parts)))
    return [(partial(_among, chosen[own], total), int(sizes[own].sum())) for own in owns]


def _among(wanted: Ints, total: int, units: Units) -> Units:
    return units if len(wanted) == total else units.among("lot", wanted)


def _listed(entities: Entities, k: int, subseed: int) -> tuple[int, Ints, Ints]:
    """The subseed of the lots, the k smallest of them in order, and the number of rows that have each.

    If another entity has the lot of a chosen one, all take new ones.
    """
    wanted, counts = np.array([min(k + 1, entities.count)]), np.array([entities.count])
    for attempt in range(_ATTEMPTS):
        each = entities.each(own := derive(subseed, attempt))
        keyed = each.derive(key=lambda row: row["lot"] / 2.0**64, tie=lambda row: row["lot"])
        found = keyed.smallest(wanted, counts, "tie", "count")
        order = np.argsort(found["tie"])
        lots = found["tie"][order]
        if (lots[1:] != lots[:-1]).all():
            return own, lots[:k], found["count"][order[:k]]
    raise InputError("--key: different values of these columns read the same as text. Use other columns")


METHOD = Method(draw, lambda design: ["count the rows of each entity", "find the rows of the chosen entities"])
