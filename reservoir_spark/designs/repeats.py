"""Samples that may be larger than their input, in which all the rows of a group come about equally often.

Guarantee: each group is taken whole as often as its quota or its budget allows. For the rest, its rows are taken in
uniformly random order until that is reached. So each row comes n or n + 1 times, and those that come once more are a
sample without replacement. A quota is a budget in which every row costs 1.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from reservoir_spark.core.design import Design
from reservoir_spark.core.draws import Floats, Ints
from reservoir_spark.core.record import Json
from reservoir_spark.core.request import Request
from reservoir_spark.designs import budget
from reservoir_spark.designs.groups import WHOLE, allocated, describe_groups, subject_of
from reservoir_spark.designs.selection import Method, RowFilter, RowList, Selections
from reservoir_spark.errors import InputError
from reservoir_spark.protocol.limits import too_many
from reservoir_spark.protocol.population import Groups, Population, is_up_to_high
from reservoir_spark.runtime.failures import changed_input

MOST_EPOCHS = 1_000_000  # Spark lists the copies of one row in an array


def draw(population: Population, request: Request) -> Selections:
    """Give each row its number of `copies`. In a group that is repeated, a row's copies together weigh 1."""
    design = request.design
    sums = {"cost": lambda row: row["cost"]} if design.budget else {}
    found = population.groups(design, **sums) if design.by else None
    groups = found or Groups([WHOLE], np.array([population.total]), {}, [])
    counts, units = groups.counts, population.units(design, request.subseed, found)
    if design.budget:
        asked = budget.amounts_of(design, groups.labels, groups.sums.get("cost"), required=True)
        units = units.derive(units=lambda row: budget.in_units(row["cost"], design))
        totals, notes = units.sums(units=lambda row: row["units"])["units"], list[str]()
    else:
        asked, notes = _asked_rows(groups, request)
        units, totals = units.derive(units=lambda row: 1.0, cost=lambda row: 1.0), counts.astype(float)
    epochs = _whole_epochs(asked, totals, groups, design)
    rest = np.maximum(0, asked) - (epochs * totals).astype(np.int64)
    last = units.in_groups(rest > 0).budget_cutoff(rest, counts)
    sizes, spent = epochs * counts + last.sizes, epochs * totals + last.sums
    units = units.in_groups(sizes > 0, epochs=epochs, high=last.keys, high_tie=last.ties)
    units = units.derive(copies=lambda row: row["epochs"] + np.where(is_up_to_high(row), 1, 0))
    units, costs = budget.with_weights(units.where(lambda row: row["copies"] > 0), counts, asked, sizes, spent)
    units = units.derive(weight=_weight)
    described = describe_groups(groups.labels, counts, sizes, asked)
    facts: Json = budget.described(described, spent, costs, design) if design.budget else {"groups": described}
    facts |= {"group_types": groups.types, "notes": notes}
    if too_many(size := int(sizes.sum())):
        return [RowFilter(units, size, ("group", "weight"), **facts)]
    rows = units.collect("id", "copies", "group", "weight")
    if rows["copies"].sum() != size:
        raise changed_input()
    ids, numbers, weights = (np.repeat(rows[name], rows["copies"]) for name in ("id", "group", "weight"))
    return [RowList(ids, {"group": numbers, "weight": weights}, **facts)]


def _asked_rows(groups: Groups, request: Request) -> tuple[Ints, list[str]]:
    """The rows that each group is to give, or -1 if the design leaves it out; and notes on those that get none."""
    design = request.design
    if not design.by:
        return np.array([min(design.target(int(groups.counts[0])), np.iinfo(np.int64).max)]), []
    facts, lacking = allocated(groups, groups.counts, request)[1], -1 if design.quota or design.rates else None
    return np.array([one.get("asked", lacking or one["quota"]) for one in facts["groups"]], np.int64), facts["notes"]


def _whole_epochs(asked: Ints, totals: Floats, groups: Groups, design: Design) -> Ints:
    """How often each group fits into what is asked of it. Fail if one could never get there."""
    for at in np.flatnonzero(asked > MOST_EPOCHS * totals)[:1].tolist():
        subject = subject_of({"label": groups.labels[at]}, at + 1)
        if totals[at]:
            raise InputError(f"--repeat would take {subject} over {MOST_EPOCHS:,} times. Ask for less of it")
        lack = f"only zeros in {design.cost}" if groups.counts[at] else "no rows"
        raise InputError(f"--repeat: {subject} has {lack}, so no number of repeats would do. Leave it out")
    return np.asarray(np.maximum(0, asked) // np.maximum(1, totals), np.int64)


def _weight(row: Mapping[str, Any]) -> Any:
    return np.where(row["epochs"] > 0, 1.0 / row["copies"], row["weight"])


def _passes(design: Design) -> list[str]:
    finding = ["find the rows that come once more than the others", "weigh the rows", "list them"]
    return [*(["count the groups"] if design.by else []), *(["add up the costs"] if design.budget else []), *finding]


METHOD = Method(draw, _passes)
