"""Spark's hash and logarithm in NumPy, bit for bit, so that a seed has the same rows and weights on every engine."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from reservoir_spark.core.draws import Floats, Ints

_PRIMES = np.array(
    [0x9E3779B185EBCA87, 0xC2B2AE3D27D4EB4F, 0x165667B19E3779F9, 0x85EBCA77C2B2AE63, 0x27D4EB2F165667C5], np.uint64
)
_SPARKS_SEED = 42
_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_ODD_TERMS = (6.666666666666735130e-01, 2.857142874366239149e-01, 1.818357216161805012e-01, 1.479819860511658591e-01)
_EVEN_TERMS = (3.999999999940941908e-01, 2.222219843214978396e-01, 1.531383769920937332e-01)
_AT_ONCE = 1 << 16


def uniform_keys(subseed: int, ids: Ints) -> Floats:
    """For each row id, a random key in (0, 1): the top 52 bits of Spark's `xxhash64(subseed, id)`."""
    start = _xxh64(np.array([subseed], np.uint64), np.array([_SPARKS_SEED], np.uint64))
    hashes = _xxh64(ids.view(np.uint64), start)
    hashes >>= np.uint64(12)
    keys = hashes.view(np.int64).astype(np.float64)
    keys += 0.5
    keys *= 2.0**-52
    return keys


def _xxh64(words: NDArray[np.uint64], seed: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """XXH64 (Collet) of each 64-bit word by itself."""
    hashes: NDArray[np.uint64] = words * _PRIMES[1]
    _rotate_left(hashes, 31)
    hashes *= _PRIMES[0]
    hashes ^= seed + _PRIMES[4] + np.uint64(8)
    _rotate_left(hashes, 27)
    hashes *= _PRIMES[0]
    hashes += _PRIMES[3]
    for shift, prime in ((33, _PRIMES[1]), (29, _PRIMES[2])):
        hashes ^= hashes >> np.uint64(shift)
        hashes *= prime
    hashes ^= hashes >> np.uint64(32)
    return hashes


def _rotate_left(words: NDArray[np.uint64], bits: int) -> None:
    low = words >> np.uint64(64 - bits)
    words <<= np.uint64(bits)
    words |= low


def strict_log(values: Floats) -> Floats:
    """The logarithm of positive finite numbers, as Java's StrictMath gives it. NumPy's differs in the last bit."""
    return np.concatenate([_log(part) for part in np.array_split(values, 1 + len(values) // _AT_ONCE)])


def _log(x: Floats) -> Floats:
    """The method of fdlibm (Sun Microsystems, 1993), with its symbols: x = 2^k (1 + f), and s = f / (2 + f)."""
    fraction, exponent = np.frexp(x)
    top_bits = (fraction.view(np.int64) >> 32) & 0xFFFFF
    is_above_root_2 = top_bits >= 0x6A09C
    k, f = exponent - 1.0 + is_above_root_2, np.where(is_above_root_2, fraction, 2 * fraction) - 1
    s = f / (2 + f)
    z = s * s
    r = z * np.polyval(_ODD_TERMS[::-1], z * z) + z * z * np.polyval(_EVEN_TERMS[::-1], z * z)
    half_square, low = 0.5 * f * f, k * _LN2_LOW
    is_tiny, is_wide = (top_bits + 2) & 0xFFFFF < 3, (top_bits >= 0x6147A) & (top_bits <= 0x6B851)
    if_tiny, if_wide = f * f * (0.5 - 1 / 3 * f) - low, half_square - (s * (half_square + r) + low)
    return np.asarray(k * _LN2_HIGH - (np.select([is_tiny, is_wide], [if_tiny, if_wide], s * (f - r) - low) - f))
