"""A sample within each group.

Guarantee: each group gives exactly its quota, or all it has. Within a group the draw is uniform over subsets
(or weighted, or with replacement, as asked), and the groups are independent. Null is a group.
"""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from reservoir_spark.core.allocation import allocate, asked_of, capped
from reservoir_spark.core.design import Design
from reservoir_spark.core.draws import Floats, Ints, joined, starts_of
from reservoir_spark.core.seeds import derive
from reservoir_spark.designs.groups import describe_groups, notes_on_shortfall
from reservoir_spark.designs.selection import RowList, RowRule, Select, too_many
from reservoir_spark.designs.weighted import inverse_chance, inverse_chance_sql, with_replacement
from reservoir_spark.engines.spark import frames, units
from reservoir_spark.engines.spark.bounds import IN_BAND, Band, find_bands, uniform_bound
from reservoir_spark.engines.spark.population import SparkPopulation
from reservoir_spark.engines.spark.rows import SparkRows

Arrays = dict[str, NDArray[Any]]

_BROADCAST_GROUPS = 500_000


class Groups(NamedTuple):
    """`facts` are each group's `label`, rows `n`, those that can be drawn `m`, weights' `log_total` and `cost`."""

    frame: DataFrame
    facts: Arrays

    @classmethod
    def of(cls, counted: SparkPopulation, rows: SparkRows, design: Design) -> Groups:
        """One pass. The groups are numbered in the order of their labels."""
        by = units.values_of(rows, design.by, "--by")
        weight = units.weight_of(rows, design.weight) if design.weight else "1D"
        cost = units.weight_of(rows, design.cost, "--budget") if design.cost else "0D"
        totals = [*map(F.expr, ("count(1) AS n", "count_if(w > 0) AS m", "sum(cost) AS cost")), units.log_total()]
        groups = rows.frame.selectExpr(*by.columns, f"{weight} AS w", f"{cost} AS cost").groupBy(*by.columns)
        facts = "n", "m", "cost", "log_total"
        names = f"{by.label} AS label", "monotonically_increasing_id() AS id"
        held = counted.own(frames.hold_input(groups.agg(*totals).selectExpr(*by.renamed(), *facts, *names)))
        found = frames.to_arrays(held.select(*facts, "label", "id"))
        order = np.argsort(found["label"], kind="stable")
        return cls(held.drop(*facts, "label"), {name: values[order] for name, values in found.items()})

    def keyed(self, rows: SparkRows, design: Design, subseed: int, wanted: Ints, **plan: Any) -> DataFrame:
        """The rows of the groups that `wanted` does not give 0, with their keys, `g` and their group's `plan`."""
        g = np.flatnonzero(wanted)
        numbers = {name: values[g] for name, values in (plan | {"id": self.facts["id"]}).items()}
        groups = self.frame.join(frames.from_arrays(self.frame.sparkSession, g=g, **numbers), "id").drop("id")
        groups = groups.hint("broadcast" if len(g) <= _BROADCAST_GROUPS else "merge")
        same = units.values_of(rows, design.by, "--by").same
        return units.keyed(rows, subseed, design.weight).join(groups, same)


def pick_strata(counted: SparkPopulation, design: Design, subseed: int, *, required: bool = True) -> RowList | RowRule:
    """One pass counts the groups; a second keeps the smallest keys of each. Both read only the columns named.

    Each group that a quota names may be `required` to be there.
    """
    groups = Groups.of(counted, counted.scan(), design)
    n, m, labels = groups.facts["n"], groups.facts["m"], groups.facts["label"].tolist()
    if design.quota:
        asked = asked_of(design, labels, design.target(int(n.sum())), required=required)
        quotas = capped(np.maximum(0, asked), m, design)
        described = describe_groups(labels, n, quotas, asked)
        notes = notes_on_shortfall(described, design)
    else:
        quotas = allocate(design, m, derive(subseed, "allocation"), population=int(n.sum()))
        described, notes = describe_groups(labels, n, quotas), _notes(m, quotas, design)
    if too_many(int(quotas.sum())) and not design.replace:
        cut = partial(_cut, counted, groups, design, subseed)
        return RowRule(quotas, cut, ("group", "weight"), groups=described, notes=notes)
    weighs = bool(design.weight or design.replace)
    needed = np.minimum(quotas + (design.weight is not None), m) * (quotas > 0)
    # Uniform keys above this bound are all but sure to lose, so they are dropped before the shuffle.
    for bound in (uniform_bound(needed, m), np.ones(len(m))):
        ranked = groups.keyed(counted.scan(), design, subseed, needed, needed=needed, bound=bound)
        ranked = ranked.where("true" if design.weight else "key < bound").select("id", "g", "key", "w", "needed")
        if (needed < m)[needed > 0].any():
            turn = F.row_number().over(Window.partitionBy("g").orderBy("key", "id"))
            ranked = ranked.withColumn("turn", turn).where(f"turn <= {needed.max()} AND turn <= needed")
        kept = frames.to_arrays(ranked.selectExpr("id", "int(g) AS g", "key", *["w"] * weighs))
        if len(kept["id"]) == needed.sum():
            break
    else:
        raise frames.changed_input()
    order = units.in_key_order(kept)
    kept = {name: kept.pop(name)[order] for name in (list(kept) if weighs else ("id", "g"))}
    if weighs:
        places, weights = _by_weight(kept, groups.facts, quotas, needed, design, subseed)
        kept = {name: kept[name][places] for name in ("id", "g")}
    else:
        weights = (n / np.maximum(1, quotas))[kept["g"]]
    return RowList(kept["id"], {"group": kept["g"], "weight": weights}, groups=described, notes=notes)


def _cut(counted: SparkPopulation, groups: Groups, design: Design, subseed: int, parts: Ints) -> list[Select]:
    quotas = parts.sum(axis=0)
    keys = groups.keyed(counted.scan(), design, subseed, quotas)
    bands, beyond = find_bands(keys, groups.facts["m"], parts, beyond=bool(design.weight))
    weight = inverse_chance_sql("beyond") if design.weight else "stands_for"
    plan = {"beyond": beyond} if design.weight else {"stands_for": groups.facts["n"] / np.maximum(1, quotas)}

    def select(band: Band, wanted: Ints, rows: SparkRows) -> DataFrame:
        chosen = groups.keyed(rows, design, subseed, wanted, **band._asdict(), **plan)
        chosen = chosen.where(band.hull(np.flatnonzero(wanted))).where(IN_BAND)
        return chosen.selectExpr("*", "g AS group", f"{weight} AS weight")

    return [partial(select, band, wanted) for band, wanted in zip(bands, parts, strict=True)]


def _by_weight(
    kept: Arrays, groups: Arrays, quotas: Ints, needed: Ints, design: Design, subseed: int
) -> tuple[Ints, Floats]:
    """The places of the drawn rows among those kept, and their weights."""
    starts, logs = starts_of(needed), groups["log_total"]
    parts = [
        _within(kept, slice(starts[at], starts[at] + needed[at]), quotas[at], logs[at], design, subseed)
        for at in np.flatnonzero(quotas)
    ]
    return joined([places for places, _ in parts]), np.concatenate([np.empty(0), *(w for _, w in parts)])


def _within(kept: Arrays, span: slice, quota: int, log_sum: float, design: Design, subseed: int) -> tuple[Ints, Floats]:
    w, keys = kept["w"][span], kept["key"][span]
    if design.replace:
        places, weights = with_replacement(w, log_sum, int(quota), derive(subseed, "group", int(span.start)))
        return places + span.start, weights
    return np.arange(quota) + span.start, inverse_chance(w[:quota], keys[quota] if len(keys) > quota else None)


def _notes(available: Ints, quotas: Ints, design: Design) -> list[str]:
    asked = design.target(0) if design.allocation == "each" else design.min_per_group
    notes = []
    if small := np.count_nonzero(quotas < asked):
        notes.append(f"{small:,} of {len(quotas):,} groups have fewer than {asked:,} rows and gave all they have")
    if (unseen := np.count_nonzero((quotas == 0) & (available > 0))) and quotas.any():
        notes.append(f"{unseen:,} small groups got no row, so weighted totals leave them out; see --min-per-group")
    return notes
