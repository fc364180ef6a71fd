"""The arithmetic of a budget. The proofs are in docs/proofs.md.

Costs are counted in whole units, so small that a budget has up to 10^15 of them. Doubles add those exactly, so no
sum depends on its order, and ten costs of 0.1 make 1.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from reservoir_spark.core.allocation import asked_of
from reservoir_spark.core.design import Design
from reservoir_spark.core.draws import Floats, Ints

MOST_UNITS = 1e200  # for one row, so that sums stay finite


def scale_of(design: Design) -> Fraction:
    """The units in a cost of 1."""
    return Fraction(10) ** min(300, 15 - math.ceil(math.log10(design.limit or 1)))


def in_units(costs: Floats, design: Design) -> Floats:
    with np.errstate(over="ignore"):
        return np.asarray(np.minimum(np.rint(costs * float(scale_of(design))), MOST_UNITS))


def amounts_of(design: Design, labels: Sequence[str], totals: Floats | None = None, *, required: bool) -> Ints:
    """The units that each group is to reach; -1 if quotas leave it out. `totals` are for a share in proportion."""
    units = math.ceil(Fraction(str(design.limit)) * scale_of(design))
    if design.quota:
        return asked_of(design, labels, units, required=required)
    if totals is None or design.allocation == "each" or not totals.sum():
        return np.full(len(labels), units, np.int64)
    return np.asarray(np.ceil(units * (totals / totals.sum())), np.int64)


def weights_of(counts: Ints, sizes: Ints, able: Ints) -> tuple[Floats, Floats]:
    """In each group, what a row stands for if it could have been the last one drawn, as `able` rows could; and if not.

    The last row tends to be costly, and the others are a fair draw. So these are N / (n - 1), times the chance of
    not having been last, given which rows were drawn (Murthy, 1957).
    """
    others = counts / np.maximum(1, sizes - 1)
    shared = counts.astype(float) * (able - 1) / np.maximum(1, (sizes - 1).astype(float) * able)
    return np.where(sizes == 1, others, shared), others


def weigh(groups: Ints, units: Floats, counts: Ints, amounts: Ints) -> Floats:
    """The weight of each drawn row."""
    spent = np.bincount(groups, units, len(counts)).astype(float)
    # A row that reaches the amount by itself was the last, however its size rounds the sum.
    could_be_last = (units > (spent - amounts)[groups]) | (units >= amounts[groups])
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
    taken = []
    for share in np.split(order, np.flatnonzero(np.diff(groups[order])) + 1) if len(order) else ():
        before = np.append(0, np.cumsum(units[share])[:-1])
        taken.append(share[before < amounts[groups[share[0]]]])
    return np.concatenate([order[:0], *taken])
