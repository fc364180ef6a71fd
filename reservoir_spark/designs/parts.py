"""Splits into parts of exact sizes.

Guarantee: the parts are disjoint. Without groups, every way to fill them is equally likely. With groups,
each part gets its share of every group, up to rounding. With keys, sizes count entities, also in groups, and no
entity is in two parts.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import fields, replace
from typing import TypeVar

import numpy as np

from reservoir_spark.core.deal import Parts, deal, deal_counts
from reservoir_spark.core.draws import Ints
from reservoir_spark.core.request import Request
from reservoir_spark.core.seeds import derive
from reservoir_spark.designs.selection import RowFilter, RowList, RowRule, Selection
from reservoir_spark.protocol.population import Units

Selected = TypeVar("Selected", bound=Selection)


def listed_parts(whole: RowList, request: Request) -> Iterator[RowList]:
    """Share out one listed sample of all the parts together. Without parts, it is the one result."""
    if request.parts is None:
        yield whole
        return
    count = whole.entities["chosen"] if whole.entities else len(whole.ids)
    sizes = _sizes(whole, request.parts, count, request.subseed)
    units, groups = whole.per_row.get("entity", slice(None)), whole.per_row.get("group", np.zeros(count, np.int8))
    if whole.entities and whole.groups:  # the entities are dealt, and their rows follow
        groups = np.zeros(count, groups.dtype)
        groups[units] = whole.per_row["group"]
    dealt = deal(groups, sizes, derive(request.subseed, "deal"))
    of_rows = dealt[units]
    for at, size in enumerate(sizes.tolist()):
        part = whole.take(of_rows == at)
        if "weight" in part.per_row:
            part.per_row["weight"] *= _rarity(size, count)
        yield _with_quotas(part, np.bincount(groups[dealt == at], minlength=len(whole.groups)), size)


def filtered_parts(whole: RowRule, request: Request) -> Iterator[RowFilter]:
    """Share out a sample by counts alone: in each group, the parts take consecutive bands of random keys."""
    request.progress("finding the bounds of the sample")
    count, quotas, subseed = int(whole.quotas.sum()), whole.quotas[None], request.subseed
    if request.parts:
        quotas = deal_counts(whole.quotas, _sizes(whole, request.parts, count, subseed), derive(subseed, "deal"))
    facts = {field.name: getattr(whole, field.name) for field in fields(Selection)}
    for own, (units, size) in zip(quotas, whole.cut(quotas), strict=True):
        if "weight" in whole.per_row:
            units = _reweighed(units, _rarity(int(own.sum()), count))
        part = RowFilter(units, size, whole.per_row, **facts)
        yield _with_quotas(part, own, int(own.sum()))


def _reweighed(units: Units, factor: float) -> Units:
    return units.derive(weight=lambda row: row["weight"] * factor)


def _sizes(whole: Selection, parts: Parts, count: int, subseed: int) -> Ints:
    return parts.sizes(count, "entities" if whole.entities else "rows", derive(subseed, "sizes"))


def _rarity(size: int, count: int) -> float:
    """A unit of the whole sample lands in a part with probability size / count."""
    return count / max(1, size)


def _with_quotas(part: Selected, quotas: Ints, size: int) -> Selected:
    groups = [group | {"quota": quota} for group, quota in zip(part.groups, quotas.tolist(), strict=False)]
    return replace(part, groups=groups, entities=part.entities and part.entities | {"chosen": size})
