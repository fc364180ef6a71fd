"""Arrow's decimals as NumPy arrays of their digits without the point: 64-bit integers, or else Python's own."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from reservoir_spark.core.draws import Floats
from reservoir_spark.values.arrays import nulls_of

_EXACT_DIGITS = 15  # a double holds each integer that has so many


def unscaled(decimals: pa.Array) -> np.ndarray:
    """The digits of each decimal as an integer, with 0 for null."""
    if not len(decimals):
        return np.empty(0, np.int64)
    words = np.frombuffer(decimals.buffers()[1], np.int64, 2 * len(decimals), 16 * decimals.offset)
    words = words * np.repeat(~nulls_of(decimals), 2) if decimals.null_count else words
    low, high = words[::2], words[1::2]
    if decimals.type.precision <= 18 or np.array_equal(high, low >> 63):
        return low
    return np.asarray(high.astype(object) * 2**64 + low.view(np.uint64).astype(object))


def magnitude(integers: np.ndarray) -> int:
    """The largest absolute value among some integers."""
    return max(int(integers.max(initial=0)), -int(integers.min(initial=0)))


def nearest_doubles(digits: np.ndarray, scale: int) -> Floats:
    """The nearest double to each number, which Arrow's own cast does not always give."""
    is_exact = scale <= 22 and magnitude(digits) <= 2**53  # both sides of the division are doubles as they are
    return np.asarray(digits / 10.0**scale if is_exact else digits.astype(object) / 10**scale, np.float64)


def doubles_of(numbers: pa.Array) -> Floats:
    """Numbers of any type as Spark casts them to doubles, with NaN for null."""
    if not pa.types.is_decimal(numbers.type):
        return np.asarray(numbers.to_numpy(zero_copy_only=False), np.float64)
    digits, kind = unscaled(numbers), numbers.type
    doubles = digits / 10.0**kind.scale if kind.precision <= _EXACT_DIGITS else nearest_doubles(digits, kind.scale)
    return np.where(nulls_of(numbers), np.nan, doubles) if numbers.null_count else doubles
