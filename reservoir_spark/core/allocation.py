"""Sharing a total among groups in whole numbers."""

from collections.abc import Sequence
from fractions import Fraction
from functools import cache
from math import lcm

import numpy as np

from reservoir_spark.core.amounts import OTHERS, groups_named
from reservoir_spark.core.design import Design, rounded_share
from reservoir_spark.core.draws import Ints, permutation
from reservoir_spark.errors import UsageError


def largest_remainder(total: int, shares: list[int], subseed: int) -> Ints:
    """Split `total` in proportion to `shares`: floors first, then one each by remainder, ties by lot."""
    whole = sum(shares) or 1
    exact = [divmod(total * share, whole) for share in shares]  # Python integers: the product may pass 2^63
    quotas = np.array([floor for floor, _ in exact], np.int64)
    order = sorted(permutation(len(shares), subseed).tolist(), key=lambda group: -exact[group][1])
    quotas[order[: total - int(quotas.sum())]] += 1
    return quotas


def as_whole(shares: Sequence[Fraction]) -> list[int]:
    """Whole numbers in the same proportions."""
    scale = lcm(*(share.denominator for share in shares))
    return [int(share * scale) for share in shares]


def asked_of(design: Design, labels: Sequence[str], total: int, *, required: bool) -> Ints:
    """What `--quota` asks of each group, out of a total of rows or of a budget's units; -1 if it does not name it.

    That depends on the design alone, so samples of different inputs agree on it.
    """
    names, amounts = zip(*sorted((design.quota or {}).items()), strict=True)
    shares = as_whole([Fraction(str(amount)) for amount in amounts])
    if design.budget:  # rounded up, so that no group's share falls as the budget grows
        quotas = [-(-total * share // sum(shares)) for share in shares]
    else:
        quotas = largest_remainder(min(total, np.iinfo(np.int64).max), shares, 0).tolist()
    asked = np.full(len(labels), -1, np.int64)
    for place, quota in zip(groups_named(names, labels, "--quota", required=required), quotas, strict=True):
        if place is not None:
            asked[place] = quota
    return asked


def asked_by_rates(design: Design, labels: Sequence[str], counts: Ints) -> Ints:
    """The rows that its rate asks of each group, and at least `--min-per-group`; -1 if it has no rate above 0."""
    named = {name: rate for name, rate in design.rates.items() if name != OTHERS}
    rates = np.full(len(labels), float(design.rates.get(OTHERS, 0)))
    rates[np.array(groups_named(list(named), labels, "--fraction", required=True), np.int64)] = list(named.values())
    share = cache(rounded_share)  # many groups are of one size
    asked = np.array([share(*pair) for pair in zip(rates.tolist(), counts.tolist(), strict=True)], np.int64)
    return np.where(rates > 0, np.maximum(asked, capped(design.min_per_group, counts, design)), -1)


def allocate(design: Design, counts: Ints, subseed: int, *, population: int | None = None) -> Ints:
    """The quota of each group, given how many of its rows can be drawn.

    `population` is what a fraction refers to, where rows of weight zero make it more than the counts' sum.
    """
    available = int(counts.sum())
    k = design.target(available if population is None else population)
    if design.allocation == "each":
        return capped(k, counts, design)
    if not design.may_exceed or not available:
        k = min(k, available)
    floors = capped(design.min_per_group, counts, design)
    if floors.sum() > k:
        raise UsageError(
            f"--min-per-group {design.min_per_group} needs {floors.sum():,} {design.unit} for {len(counts):,} groups, "
            f"but the sample has {k:,}; raise its size or lower the minimum"
        )
    # Groups whose share is below their floor get the floor, and the rest share what is left. That lowers
    # the other shares, so repeat until none falls short.
    free = counts > 0
    while True:
        left = k - int(floors[~free].sum())
        short = free & (counts * float(left) < floors * float(counts[free].sum()))
        if not short.any():
            break
        free &= ~short
    quotas = floors.copy()
    quotas[free] = largest_remainder(left, counts[free].tolist(), subseed)
    return quotas


def capped(wanted: int | Ints, counts: Ints, design: Design) -> Ints:
    """Each group's quota, cut down to the rows that it has unless they may come more than once."""
    wanted = min(wanted, np.iinfo(np.int64).max) if isinstance(wanted, int) else wanted
    return np.where(counts > 0, wanted, 0).astype(np.int64) if design.may_exceed else np.minimum(counts, wanted)
