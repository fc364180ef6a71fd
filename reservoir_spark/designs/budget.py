"""Rows up to a budget of some cost, as of tokens, bytes or seconds.

Guarantee: the rows stand in uniformly random order, and are taken up to and with the one at which the sum of their
costs reaches the budget. Each group does so by itself, with its share. The order does not depend on the budget, so
with one seed a smaller budget gives a subset of a larger one.

Costs are counted in whole units, so small that a budget has up to 10^15 of them. Doubles add those exactly, so no
sum depends on its order, and ten costs of 0.1 make 1. The proofs are in docs/proofs.md.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from reservoir_spark.core.allocation import asked_of
from reservoir_spark.core.design import Design
from reservoir_spark.core.draws import Floats, Ints, Mask, starts_of
from reservoir_spark.core.record import Json, SampleRecord
from reservoir_spark.core.request import Request
from reservoir_spark.core.seeds import derive
from reservoir_spark.designs.bands import Band, in_band, uniform_bound
from reservoir_spark.designs.groups import WHOLE, describe_groups, notes_on_shortfall, pools_of
from reservoir_spark.designs.selection import (
    Method,
    RowFilter,
    RowList,
    Selections,
    per_row_of,
    refuse_k,
)
from reservoir_spark.protocol import limits
from reservoir_spark.protocol.limits import too_many
from reservoir_spark.protocol.population import Arrays, Population, RowOrder, Units
from reservoir_spark.runtime.failures import changed_input

_FIRST_ROWS = 50_000  # about so many are listed at first, of all groups together
_MOST_UNITS = 1e200  # for one row, so that sums stay finite


class DrawnCosts(NamedTuple):
    """Drawn rows, each with its group, its key and its cost."""

    ids: Ints
    groups: Ints
    keys: Floats
    costs: Floats


def draw(population: Population, request: Request) -> Selections:
    """Draw to a budget: from a list of the rows with the smallest keys, or else by a search for where those end."""
    design, subseed = request.design, request.subseed
    groups = population.groups(design, cost=lambda row: row["cost"]) if design.by else None
    labels, counts = (groups.labels, groups.counts) if groups else ([WHOLE], np.array([population.total]))
    amounts = amounts_of(design, labels, groups.sums["cost"] if groups else None, required=not request.more)
    types = groups.types if groups else []
    units = population.units(design, subseed, groups).in_groups(amounts > 0)
    units = units.derive(units=lambda row: in_units(row["cost"], design))
    if first_rows := _first_rows(units, counts, amounts, design):
        return [replace(_listed(first_rows, labels, counts, amounts, design), group_types=types)]
    keys, ties, sizes, spent = units.budget_cutoff(amounts, counts)
    chosen = in_band(units, Band(np.full(len(counts), -np.inf), 0 * counts, keys, ties), sizes)
    if not too_many(size := int(sizes.sum())):
        if len((rows := _collected(chosen)).ids) != size:
            raise changed_input()
        return [replace(_listed(rows, labels, counts, amounts, design), group_types=types)]
    chosen, totals = with_weights(chosen, counts, amounts, sizes, spent)
    facts = described(describe_groups(labels, counts, sizes, amounts), spent, totals, design)
    order = RowOrder(derive(subseed, "mixture") if groups else subseed, as_keys=True)
    return [RowFilter(chosen, size, ("group", "key", "cost", "weight"), order, group_types=types, **facts)]


def with_weights(drawn: Units, counts: Ints, amounts: Ints, sizes: Ints, spent: Floats) -> tuple[Units, Floats]:
    """Drawn rows with their `weight`, given their `sizes` and the units `spent` in each group; and their costs."""

    def is_able(row: Mapping[str, Any]) -> Mask:
        return _could_be_last(row["units"], row["slack"], row["amount"])

    drawn = drawn.in_groups(sizes > 0, slack=spent - amounts, amount=amounts)
    sums = drawn.sums(able=lambda row: np.where(is_able(row), 1, 0), total=lambda row: row["cost"])
    as_last, as_other = weights_of(counts, sizes, sums["able"])
    drawn = drawn.in_groups(sizes > 0, as_last=as_last, as_other=as_other)
    return drawn.derive(weight=lambda row: np.where(is_able(row), row["as_last"], row["as_other"])), sums["total"]


def merge(records: Sequence[SampleRecord], k: int | None, subseed: int) -> tuple[RowList, Design]:
    """Merge to the smallest budget: the keys that reach it in the whole are among those that reach it in each part."""
    refuse_k(k, "--budget")
    design, pools = records[0].design, pools_of(records)
    design = replace(design, budget={design.cost: min(record.design.limit for record in records)})
    labels, counts = pools.labels, pools.totals
    keys, costs = per_row_of(records, "key", float), per_row_of(records, "cost", float)
    groups = np.zeros(len(keys), np.int64)
    groups[pools.places] = np.repeat(pools.groups, pools.sizes)
    amounts = amounts_of(design, labels, required=False)
    return _listed(DrawnCosts(np.arange(len(keys)), groups, keys, costs), labels, counts, amounts, design), design


def _first_rows(units: Units, counts: Ints, amounts: Ints, design: Design) -> DrawnCosts | None:
    """Each group's rows below some key, whose costs reach its amount. None if those would be many.

    The first bound is a guess. Where it falls short, the costs below it show how far to raise it.
    """
    bounds = (amounts > 0) * uniform_bound(np.array([_FIRST_ROWS // max(1, len(counts))]), counts)
    while (expected := int(np.minimum(bounds, 1) @ counts)) <= 4 * limits.SMALL_QUOTA and not too_many(expected):
        rows = _collected(units.in_groups(amounts > 0, bound=bounds).where(lambda row: row["key"] < row["bound"]))
        spent = np.bincount(rows.groups, in_units(rows.costs, design), len(counts))
        if not (is_short := (spent < amounts) & (bounds < 1)).any():
            return rows
        bounds[is_short] *= 1.25 * amounts[is_short] / np.maximum(1, spent[is_short])
    return None


def _collected(units: Units) -> DrawnCosts:
    """Some units in the order of their ids."""
    found = units.collect("id", "group", "key", "cost")
    order = np.argsort(found["id"])
    return DrawnCosts(*(found.pop(name)[order] for name in ("id", "group", "key", "cost")))


def _listed(drawn: DrawnCosts, labels: list[str], counts: Ints, amounts: Ints, design: Design) -> RowList:
    """Of some rows, which have each group's smallest keys, those that are drawn: with their weights, and in order."""
    taken = reaching(drawn.groups, drawn.keys, in_units(drawn.costs, design), amounts)
    ids, groups, keys, costs = drawn.ids[taken], drawn.groups[taken], drawn.keys[taken], drawn.costs[taken]
    units = in_units(costs, design)
    sizes, spent, totals = (np.bincount(groups, values, len(labels)) for values in (None, units, costs))
    facts = described(describe_groups(labels, counts, sizes, amounts), spent, totals, design)
    per_row: Arrays = {"group": groups, "key": keys, "cost": costs, "weight": weigh(groups, units, counts, amounts)}
    return RowList(ids, per_row, ordered=True, **facts).take(in_turn(groups, keys))


def described(groups: list[Json], spent: Any, totals: Any, design: Design) -> Json:
    """The groups with what they were asked for and `spent` as costs, and no longer in units.

    One that falls short has its plain total, since the units of a vast budget are coarse.
    """

    def cost(amount: Fraction) -> float:
        return int(amount) if amount.denominator == 1 else float(amount)

    scale = scale_of(design)
    for group, units, total in zip(groups, spent.tolist(), totals.tolist(), strict=True):
        if "asked" in group:
            asked, exact = group["asked"] / scale, Fraction(units) / scale
            short = exact < asked and total < asked
            group.update(asked=cost(asked), spent=cost(Fraction(f"{total:.15g}") if short else exact))
    return {"groups": groups, "notes": notes_on_shortfall(groups, design)}


def scale_of(design: Design) -> Fraction:
    """The units in a cost of 1."""
    return Fraction(10) ** min(300, 15 - math.ceil(math.log10(design.limit or 1)))


def in_units(costs: Floats, design: Design) -> Floats:
    """Costs as whole units of the design's budget."""
    with np.errstate(over="ignore"):
        return np.minimum(np.rint(costs * float(scale_of(design))), _MOST_UNITS)


def amounts_of(design: Design, labels: Sequence[str], totals: Floats | None = None, *, required: bool) -> Ints:
    """The units that each group is to reach; -1 if quotas leave it out. `totals` are for a share in proportion."""
    units = math.ceil(Fraction(str(design.limit)) * scale_of(design))
    if design.quota:
        return asked_of(design, labels, units, required=required)
    if totals is None or design.allocation == "each" or not totals.sum():
        return np.full(len(labels), units, np.int64)
    return np.asarray(np.ceil(units * (totals / totals.sum())), np.int64)


def weights_of(counts: Ints, sizes: Ints, able: Ints) -> tuple[Floats, Floats]:
    """Each group's two weights: of a row that could have been drawn last, as `able` rows could, and of any other.

    The last row tends to be costly, and the others are a fair draw. So these are N / (n - 1), times the chance of
    not having been last, given which rows were drawn (Murthy, 1957).
    """
    others = counts / np.maximum(1, sizes - 1)
    shared = counts.astype(float) * (able - 1) / np.maximum(1, (sizes - 1).astype(float) * able)
    return np.where(sizes == 1, others, shared), others


def weigh(groups: Ints, units: Floats, counts: Ints, amounts: Ints) -> Floats:
    """The weight of each drawn row."""
    spent = np.bincount(groups, units, len(counts)).astype(float)
    could_be_last = _could_be_last(units, (spent - amounts)[groups], amounts[groups])
    sizes, able = (
        np.bincount(some, minlength=len(counts)).astype(np.int64) for some in (groups, groups[could_be_last])
    )
    as_last, as_other = weights_of(counts, sizes, able)
    return np.where(could_be_last, as_last[groups], as_other[groups])


def in_turn(groups: Ints, keys: Floats) -> Ints:
    """The order of drawing. Groups are spread evenly over it, each in the order of its own keys."""
    last = np.zeros(groups.max(initial=0) + 1)
    np.maximum.at(last, groups, keys)
    return np.lexsort((keys, keys / last[groups]))


def reaching(groups: Ints, keys: Floats, units: Floats, amounts: Ints) -> Ints:
    """The places of the rows of each group's smallest keys, up to and with the one that reaches its amount."""
    order = np.lexsort((keys, groups))
    sizes, own_amounts = np.bincount(groups), amounts[groups[order]]

    def before_in_group(values: Ints) -> Ints:
        before = np.cumsum(values) - values  # it may wrap around, and is still right until a group has its amount
        return np.asarray(before - before[np.repeat(starts_of(sizes), sizes)])

    is_late = before_in_group(np.minimum(units[order], own_amounts).astype(np.int64)) >= own_amounts
    return np.asarray(order[~is_late & (before_in_group(is_late.astype(np.int64)) == 0)])


def _could_be_last(units: Floats, slack: Floats, amount: Ints) -> Mask:
    """Whether the amount would not be reached without a row. One that reaches it alone was last, however sums round."""
    return (units > slack) | (units >= amount)


def _passes(design: Design) -> list[str]:
    finding = "list the smallest keys with their costs. A large budget takes further passes, to find its last key"
    return ["count the groups", finding] if design.by else [finding]


METHOD = Method(draw, _passes, merge)
