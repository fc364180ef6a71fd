"""The first k rows that pass a test, in a uniformly random order of all rows.

Guarantee: every subset of k passing rows is equally likely. The passing rows come in a uniformly random order of their
own, which is independent of the places that they take among the others. How far the search goes, whether it gives up,
and its estimate depend only on those places.
"""

from __future__ import annotations

from collections.abc import Callable
from math import ceil, floor, sqrt
from typing import NamedTuple

import numpy as np

from reservoir_spark.core.draws import Ints, integers_below, joined
from reservoir_spark.core.seeds import derive

LEAST_HITS = 100  # however small k is, the count is estimated from so many
_Z = 1.96


class Found(NamedTuple):
    """The chosen rows, sorted, and the estimated number of passing rows with its 95% interval."""

    ids: Ints
    estimate: int
    low: int
    high: int
    examined: int


def search(total: int, k: int, subseed: int, passing: Callable[[Ints], Ints], most: int) -> Found | None:
    """Search `total` rows for k that pass. None if that takes over `most` rows, or half of all.

    `passing` gives those of some sorted rows that pass.
    """
    wanted, most = max(k, LEAST_HITS), min(most, total // 2)
    order, hits = joined([]), joined([])  # the rows examined, and the places of the passing ones among them
    length = min(most, wanted + min(9 * wanted, 10_000))
    while len(hits) < wanted:
        if length > most or length < max(wanted, len(order) + 1):
            return None
        fresh = _extended(order, length, total, subseed)[len(order) :]
        hits = joined([hits, len(order) + np.flatnonzero(np.isin(fresh, passing(np.sort(fresh))))])
        order = joined([order, fresh])
        length = ceil(len(order) * (wanted + 3 * sqrt(wanted)) / (len(hits) + 1))
    examined = int(hits[wanted - 1]) + 1
    share, n = (wanted - 1) / (examined - 1), examined - 1  # Haldane's estimate, which is unbiased
    middle, half = (
        share + _Z**2 / (2 * n),
        _Z * sqrt(share * (1 - share) / n + (_Z / (2 * n)) ** 2),
    )  # Wilson's interval
    low, high = (total * bound / (1 + _Z**2 / n) for bound in (middle - half, middle + half))
    estimate = max(wanted, round(total * share))
    return Found(
        np.sort(order[hits[:k]]), estimate, max(wanted, floor(low)), min(total, max(estimate, ceil(high))), examined
    )


def _extended(order: Ints, length: int, total: int, subseed: int) -> Ints:
    """A random order of rows, made longer. Independent draws with the repeats left out are such an order."""
    rounds = 0
    while len(order) < length:
        drawn = joined([order, integers_below(total, length - len(order), derive(subseed, "search", length, rounds))])
        order, rounds = drawn[np.sort(np.unique(drawn, return_index=True)[1])], rounds + 1
    return order
