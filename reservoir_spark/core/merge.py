"""Joining reservoirs of disjoint streams into one."""

import random
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from itertools import accumulate
from typing import TypeVar

from reservoir_spark.core.checks import known_keywords, whole_number
from reservoir_spark.core.reservoir import Reservoir, uniform_below
from reservoir_spark.core.seeds import derive, resolve_seed
from reservoir_spark.errors import MergeError

T = TypeVar("T")


@known_keywords()
def merge(reservoirs: Iterable[Reservoir[T]], k: int | None = None, *, seed: int | None = None) -> Reservoir[T]:
    """Return a reservoir of all that the given ones have seen. They are left as they are.

    They must be independent (different seeds) and cover disjoint items. k defaults to the largest that
    stays exact. The result can be merged again and can take more items.
    """
    parts = list(reservoirs)
    if len({id(part) for part in parts}) < len(parts):
        raise MergeError("the same reservoir was given twice; pass each one once")
    samples = [part.items for part in parts]
    counts = [part.count for part in parts]
    k = supported_k([len(items) for items in samples], counts, k, max([0, sum(counts), *(p.k for p in parts)]))
    # The parts are in the subseed, so a chain or tree of merges that shares one seed draws afresh at each step.
    seed = derive(resolve_seed(seed), "merge", *counts, *(str(part.seed) for part in parts))
    source = random.Random(seed)

    # Quotas (m_i) have probability  prod C(n_i, m_i) / C(N, k).
    # Part i then gives one particular m_i of its items with probability  1 / C(n_i, m_i).
    # So every k-subset of the whole has probability  1 / C(N, k).
    ends = list(accumulate(counts))
    quotas = [0] * len(parts)
    for rank in _distinct_below(sum(counts), min(k, sum(counts)), source):
        quotas[bisect_right(ends, rank)] += 1
    kept = [
        items[slot]
        for items, quota in zip(samples, quotas, strict=True)
        for slot in _distinct_below(len(items), quota, source)
    ]
    return Reservoir.from_sample(kept, sum(counts), k=k, seed=seed)


def supported_k(sizes: Sequence[int], counts: Sequence[int], k: int | None, unlimited: int) -> int:
    """Check k against the parts, or choose it; `unlimited` is the choice when no part has dropped an item.

    Any one part may be asked for all k items, so each that has dropped some must hold at least k.
    """
    limit = min((size for size, count in zip(sizes, counts, strict=True) if size < count), default=None)
    if k is None:
        return unlimited if limit is None else limit
    k = whole_number(k, "k")
    if limit is not None and k > limit:
        raise MergeError(
            f"k={k} cannot be exact: one part kept only {limit} of its rows. "
            f"Use k={limit} or less, or draw that part again with a larger k"
        )
    return k


def _distinct_below(n: int, k: int, source: random.Random) -> list[int]:
    """A uniform k-subset of [0, n), sorted, for an n of any size (Floyd's algorithm)."""
    chosen: set[int] = set()
    for top in range(n - k, n):
        value = uniform_below(top + 1, source)
        chosen.add(top if value in chosen else value)
    return sorted(chosen)
