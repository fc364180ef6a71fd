"""Rows up to a budget of some cost, as of tokens, bytes or seconds.

Guarantee: the rows stand in uniformly random order, and are taken up to and with the one at which the sum of their
costs reaches the budget. Each group does so by itself, with its share. The order does not depend on the budget, so
with one seed a smaller budget gives a subset of a larger one.
"""

from __future__ import annotations

from fractions import Fraction
from typing import Any

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from reservoir_spark.core import budget
from reservoir_spark.core.design import Design
from reservoir_spark.core.draws import Floats, Ints
from reservoir_spark.core.record import Json
from reservoir_spark.core.seeds import derive
from reservoir_spark.designs.groups import WHOLE, describe_groups, notes_on_shortfall
from reservoir_spark.designs.selection import RowList, RowRule, too_many
from reservoir_spark.designs.strata import Groups
from reservoir_spark.engines.spark import frames
from reservoir_spark.engines.spark import units as ranking
from reservoir_spark.engines.spark.bounds import IN_BAND, double, find_reach
from reservoir_spark.engines.spark.population import SparkPopulation
from reservoir_spark.engines.spark.rows import SparkRows


def pick_budget(counted: SparkPopulation, design: Design, subseed: int, *, required: bool = True) -> RowList | RowRule:
    """Two passes find where each group's keys end, and a third lists the rows. They read only the columns named."""
    narrow = counted.with_columns([name for _, name in design.columns])
    groups = Groups.of(counted, narrow, design) if design.by else None
    labels, counts = (
        (groups.facts["label"].tolist(), groups.facts["n"]) if groups else ([WHOLE], np.array([counted.total]))
    )
    amounts = budget.amounts_of(design, labels, groups.facts["cost"] if groups else None, required=required)
    wanted = (amounts > 0).astype(np.int64)

    def keyed(rows: SparkRows, **plan: Any) -> DataFrame:
        """The rows with their `key`, `g`, `cost` and `units`, and their group's `plan`."""
        if groups:
            frame = groups.keyed(rows, design, subseed, wanted, **plan)
        else:
            own = (f"{double(v[0]) if v.dtype == float else f'{v[0]}L'} AS {name}" for name, v in plan.items())
            frame = ranking.keyed(rows, subseed, None).selectExpr("*", "0 AS g", *own)
        frame = frame.selectExpr("*", f"{ranking.weight_of(rows, design.cost or '', '--budget')} AS cost")
        units = f"least(rint(cost * {double(budget.scale_of(design))}), {double(budget.MOST_UNITS)})"
        return frame.selectExpr("*", f"{units} AS units")

    band, sizes, spent = find_reach(keyed(narrow), counts, amounts)

    def chosen(rows: SparkRows, **plan: Any) -> DataFrame:
        return keyed(rows, **band._asdict(), **plan).where(band.hull(np.flatnonzero(sizes))).where(IN_BAND)

    if not too_many(int(sizes.sum())):
        found = frames.to_arrays(chosen(narrow).selectExpr("id", "bigint(g) AS g", "key", "cost"))
        if len(found["id"]) != sizes.sum():
            raise frames.changed_input()
        order = np.argsort(found["id"])
        ids, g, keys, costs = (found[name][order] for name in ("id", "g", "key", "cost"))
        return listed(ids, g, keys, costs, labels, counts, amounts, design)

    ends = {"slack": spent - amounts, "amount": amounts}
    could_be_last, able, totals = "units > slack OR units >= amount", 0 * sizes, 0 * spent
    facts = F.expr(f"count_if({could_be_last}) AS able"), F.expr("sum(cost) AS total")
    found = frames.to_arrays(chosen(narrow, **ends).groupBy("g").agg(*facts))
    able[found["g"]], totals[found["g"]] = found["able"], found["total"]
    as_last, as_other = budget.weights_of(counts, sizes, able)

    def select(rows: SparkRows) -> DataFrame:
        weight = f"if({could_be_last}, as_last, as_other) AS weight"
        return chosen(rows, **ends, as_last=as_last, as_other=as_other).selectExpr("*", "bigint(g) AS group", weight)

    choice = _choice(describe_groups(labels, counts, sizes, amounts), spent, totals, design)
    order_by = ranking.key_order(derive(subseed, "mixture") if groups else subseed)
    return RowRule(sizes, lambda _: [select], ("group", "key", "cost", "weight"), order=order_by, **choice)


def listed(
    ids: Ints, g: Ints, keys: Floats, costs: Floats, labels: list[str], counts: Ints, amounts: Ints, design: Design
) -> RowList:
    """The picks of these drawn rows of the groups `g`, with their weights, in the order of drawing."""
    units = budget.in_units(costs, design)
    sizes, spent, totals = (np.bincount(g, values, len(labels)) for values in (None, units, costs))
    choice = _choice(describe_groups(labels, counts, sizes, amounts), spent, totals, design)
    per_row: dict[str, Any] = {
        "group": g,
        "key": keys,
        "cost": costs,
        "weight": budget.weigh(g, units, counts, amounts),
    }
    return RowList(ids, per_row, ordered=True, **choice).take(budget.in_turn(g, keys))


def _choice(groups: list[Json], spent: Any, totals: Any, design: Design) -> dict[str, Any]:
    """The groups with what they were asked for and `spent` as costs, and no longer in units.

    One that falls short has its plain total, since the units of a vast budget are coarse.
    """

    def cost(amount: Fraction) -> float:
        return int(amount) if amount.denominator == 1 else float(amount)

    scale = budget.scale_of(design)
    for group, units, total in zip(groups, spent.tolist(), totals.tolist(), strict=True):
        if "asked" in group:
            asked, exact = group["asked"] / scale, Fraction(units) / scale
            short = exact < asked and total < asked
            group.update(asked=cost(asked), spent=cost(Fraction(f"{total:.15g}") if short else exact))
    return {"groups": groups, "notes": notes_on_shortfall(groups, design)}
