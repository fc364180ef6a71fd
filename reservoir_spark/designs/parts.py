"""Splits into parts of exact sizes.

Guarantee: the parts are disjoint. Without groups, every way to fill them is equally likely. With groups,
each part gets its share of every group, up to rounding. With keys, sizes count entities, and no entity is in
two parts.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from reservoir_spark.core.deal import Parts, deal, deal_counts
from reservoir_spark.core.draws import Ints
from reservoir_spark.core.seeds import derive
from reservoir_spark.designs.selection import RowList, RowRule, Select, Selection
from reservoir_spark.engines.spark.rows import SparkRows

C = TypeVar("C", bound=Selection)


def deal_picks(picks: RowList, parts: Parts, subseed: int) -> Iterator[RowList]:
    """Share out one sample of all the parts together."""
    count = picks.entities["chosen"] if picks.entities else len(picks.ids)
    sizes = _sizes(picks, parts, count, subseed)
    dealt = deal(picks.per_row.get("group", np.zeros(count, np.int8)), sizes, derive(subseed, "deal"))
    dealt = dealt[picks.per_row["entity"]] if picks.entities else dealt
    for at, size in enumerate(sizes.tolist()):
        part = picks.take(dealt == at)
        if "weight" in part.per_row:
            part.per_row["weight"] *= _rarity(size, count)
        groups = part.per_row.get("group", np.empty(0, np.int64))
        yield _with_quotas(part, np.bincount(groups, minlength=len(picks.groups)), size)


def deal_rule(rule: RowRule, parts: Parts, subseed: int) -> list[tuple[RowRule, Select]]:
    """The same by counts alone: in each group, the parts take consecutive bands of random keys."""
    count = int(rule.quotas.sum())
    quotas = deal_counts(rule.quotas, _sizes(rule, parts, count, subseed), derive(subseed, "deal"))

    def reweighed(select: Select, size: int, rows: SparkRows) -> DataFrame:
        factor = _rarity(size, count)
        return select(rows).withColumn("weight", F.col("weight") * factor) if rule.figures else select(rows)

    return [
        (_with_quotas(replace(rule, quotas=own), own, int(own.sum())), partial(reweighed, select, int(own.sum())))
        for own, select in zip(quotas, rule.cut(quotas), strict=True)
    ]


def _sizes(whole: Selection, parts: Parts, count: int, subseed: int) -> Ints:
    return parts.sizes(count, "entities" if whole.entities else "rows", derive(subseed, "sizes"))


def _rarity(size: int, count: int) -> float:
    """A unit of the whole sample lands in a part with probability size / count."""
    return count / max(1, size)


def _with_quotas(part: C, quotas: Ints, size: int) -> C:
    groups = [group | {"quota": quota} for group, quota in zip(part.groups, quotas.tolist(), strict=False)]
    return replace(part, groups=groups, entities=part.entities and part.entities | {"chosen": size})
