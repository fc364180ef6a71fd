"""Bulk draws of row numbers.

Everything rests on SplitMix64 (Steele, Lea and Flood, 2014) in 64-bit integer arithmetic. NumPy's own
generators are not used, because their output may change between versions and a seed must name its sample.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from reservoir_spark.core.seeds import derive

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]


def joined(arrays: Sequence[Ints]) -> Ints:
    """Concatenate any number of arrays, none included."""
    return np.concatenate([np.empty(0, np.int64), *arrays])


def starts_of(counts: Sequence[int] | Ints) -> Ints:
    """The number of each part's first row, when the parts stand end to end."""
    counts = np.asarray(counts, np.int64)
    return np.cumsum(counts) - counts


def located(ranks: Ints, counts: Ints) -> tuple[Ints, Ints]:
    """For positions in parts that stand end to end: the part of each, and its place there."""
    firsts = starts_of(counts)
    parts = np.searchsorted(firsts, ranks, side="right") - 1
    places = firsts[parts]
    return parts, np.subtract(ranks, places, out=places)


def are_among(values: Ints, ascending: Ints) -> NDArray[np.bool_]:
    """Whether each value is one of some sorted ones. `np.isin` would sort those again."""
    if not len(ascending):
        return np.zeros(len(values), bool)
    found = (values >= ascending[0]) & (values <= ascending[-1])
    near = values[found]
    found[found] = ascending.take(np.searchsorted(ascending, near)) == near
    return np.asarray(found)


def words(subseed: int, size: int) -> NDArray[np.uint64]:
    """The first `size` random words of a subseed. They are all different: the mixer is a bijection."""
    z = np.arange(1, size + 1, dtype=np.uint64)
    z *= np.uint64(0x9E3779B97F4A7C15)
    z += np.uint64(subseed)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        z ^= z >> np.uint64(shift)
        z *= np.uint64(factor)
    z ^= z >> np.uint64(31)
    return z


def uniforms(subseed: int, size: int) -> Floats:
    """Independent floats in [0, 1)."""
    return (words(subseed, size) >> np.uint64(11)).astype(np.float64) * 2.0**-53


def integers_below(n: int, k: int, subseed: int) -> Ints:
    """k independent integers, exactly uniform on [0, n). Words out of range are rejected, not folded."""
    mask = np.uint64((1 << (n - 1).bit_length()) - 1)
    found: list[Ints] = []
    while k:
        values = words(derive(subseed, "below", len(found)), k + 8) & mask
        found.append(values[values < np.uint64(n)][:k].astype(np.int64))
        k -= len(found[-1])
    return joined(found)


def distinct_below(n: int, k: int, subseed: int) -> Ints:
    """A uniform subset of min(k, n) integers of [0, n), sorted, in O(k) memory."""
    if k >= n:
        return np.arange(n, dtype=np.int64)
    if 2 * k > n:
        return np.delete(np.arange(n, dtype=np.int64), distinct_below(n, n - k, subseed))
    # Draw as many as are missing until k are distinct. No step tells one value from another, so all
    # subsets are equally likely.
    chosen = np.empty(0, np.int64)
    rounds = 0
    while len(chosen) < k:
        fresh = integers_below(n, k - len(chosen), derive(subseed, "distinct", rounds))
        chosen, rounds = _united(chosen, fresh), rounds + 1
    return chosen


def distinct_in_parts(counts: Ints, quotas: Ints, subseed: int) -> Ints:
    """For parts that stand end to end, the sorted positions of an independent uniform subset of each part's quota.

    It is the method of `distinct_below` for all the parts at once. No quota may be above its count.
    """
    starts, is_dense = starts_of(counts), 2 * quotas > counts
    wanted, chosen, rounds = np.where(is_dense, counts - quotas, quotas), np.empty(0, np.int64), 0
    while len(parts := np.repeat(np.arange(len(counts)), wanted - tally(chosen, starts))):
        drawn, bounds = words(derive(subseed, "parts", rounds), len(parts)), counts[parts].view(np.uint64)
        is_fair = drawn - (places := drawn % bounds) <= -bounds  # words past the last whole multiple are rejected
        chosen, rounds = _united(chosen, (starts[parts] + places.view(np.int64))[is_fair]), rounds + 1
    sizes = counts[is_dense]
    of_dense = np.arange(sizes.sum()) + np.repeat(starts[is_dense] - starts_of(sizes), sizes)
    return np.setxor1d(chosen, of_dense, assume_unique=True)


def _united(ascending: Ints, more: Ints) -> Ints:
    """The distinct values of both arrays, in order. `np.union1d` would hash them, which is far slower."""
    pooled = np.sort(np.concatenate([ascending, np.sort(more)]), kind="stable")
    return np.delete(pooled, np.flatnonzero(pooled[1:] == pooled[:-1]))


def permutation(n: int, subseed: int) -> Ints:
    """A uniformly random order of [0, n): that of n random words.

    NumPy sorts several times sooner than it finds an order, so each word's number takes the place of its low bits.
    The few words that are equal without those are then put right.
    """
    keys, bits = words(derive(subseed, "order"), n), np.uint64(n.bit_length())
    packed = keys >> bits
    packed <<= bits
    packed |= np.arange(n, dtype=np.uint64)
    packed.sort()
    low_bits = np.uint64((1 << n.bit_length()) - 1)
    pairs = np.flatnonzero(packed[1:] ^ packed[:-1] <= low_bits)
    order, tied = np.bitwise_and(packed, low_bits, out=packed).view(np.int64), sorted({*pairs, *(pairs + 1)})
    order[tied] = order[tied][np.argsort(keys[order[tied]])]
    return np.asarray(order)


def tally(numbers: Ints, starts: Ints) -> Ints:
    """How many of the row numbers fall in each part, given the parts' first numbers."""
    return np.bincount(np.searchsorted(starts, numbers, side="right") - 1, minlength=len(starts)).astype(np.int64)


def choose_slots(sizes: Sequence[int], counts: Sequence[int], k: int, subseed: int) -> list[Ints]:
    """Merge reservoirs by their numbers alone: say which slots of each make a uniform sample of the whole.

    Part i holds `sizes[i]` of its `counts[i]` rows. Bucketing k distinct integers below N gives multivariate
    hypergeometric quotas for any N below 2^63; NumPy's routines for them stop at 10^9. The slots are then
    drawn, not taken from the front, because a reservoir's early rows sit in their own slots.
    """
    quotas = tally(distinct_below(sum(counts), k, derive(subseed, "quotas")), starts_of(counts))
    return [
        distinct_below(size, int(quota), derive(subseed, "slots", part))
        for part, (size, quota) in enumerate(zip(sizes, quotas, strict=True))
    ]


def files_with(starts: Ints, ids: Ints) -> list[int]:
    """The numbers of the files that hold the rows with these sorted ids, given each file's first id."""
    return np.flatnonzero(np.diff(np.searchsorted(ids, starts), append=len(ids))).tolist()
