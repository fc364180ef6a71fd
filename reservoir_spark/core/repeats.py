"""Draws with replacement, built from draws without."""

from bisect import bisect_right
from itertools import accumulate

import numpy as np

from reservoir_spark.core.draws import Floats, Ints


def multiplicities(shares: Floats, uniforms: Floats) -> Ints:
    """How often each row comes up in len(uniforms) independent draws.

    `shares` are the probabilities of the rows of a sample drawn without replacement, in the order drawn.
    In independent draws, the rows make their first appearances in just such an order. So each draw either
    repeats a row already seen, with that row's probability, or brings in the next row.
    """
    ends = list(accumulate(shares.tolist()))
    times = [0] * len(ends)
    seen = 0
    for u in uniforms.tolist():
        row = min(bisect_right(ends, u, 0, seen), len(ends) - 1)  # rounding can leave the last end below 1
        times[row] += 1
        seen = max(seen, row + 1)
    return np.array(times, np.int64)
