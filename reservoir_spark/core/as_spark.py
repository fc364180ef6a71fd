"""Spark's hash and logarithm in NumPy, bit for bit, so that a seed has the same rows and weights on every engine."""

from __future__ import annotations

from typing import cast

import numpy as np
from numpy.typing import NDArray

from reservoir_spark.core.draws import Floats, Ints

Words = NDArray[np.uint64]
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
    hashes = id_hashes(subseed, ids)
    hashes >>= np.uint64(12)
    keys = hashes.view(np.int64).astype(np.float64)
    keys += 0.5
    keys *= 2.0**-52
    return keys


def id_hashes(subseed: int, ids: Ints) -> Words:
    """Spark's `xxhash64(subseed, id)` for each id."""
    return hash_longs(ids.view(np.uint64), first_hash(subseed))


def first_hash(subseed: int) -> Words:
    """Spark's `xxhash64(subseed)`. The hash of each argument is the seed for that of the next."""
    return hash_longs(np.array([subseed], np.uint64), np.array([_SPARKS_SEED], np.uint64))


def hash_ints(values: np.ndarray, seeds: Words) -> Words:
    """XXH64 of each boolean or small number as four bytes."""
    return _avalanched(_with_int(seeds + _PRIMES[4] + np.uint64(4), values.astype(np.uint64)))


def hash_texts(data: NDArray[np.uint8], offsets: Ints, seeds: Words) -> Words:
    """XXH64 (Collet) of the bytes between each two offsets. Each step is taken for all the texts that have it."""
    at, ends, padded = offsets[:-1].astype(np.int64), offsets[1:], np.append(data, np.zeros(8, np.uint8))
    words: Words = np.ndarray(len(data) + 1, "<u8", padded, strides=(1,))  # the one that starts at each byte
    lengths, hashes = (ends - at).astype(np.uint64), seeds + _PRIMES[4]
    if len(long := np.flatnonzero(lengths >= 32)):
        stripes = (ends[long] - at[long]) // 32
        hashes[long] = _hash_stripes(words, at[long], stripes, seeds[long])
        at[long] += 32 * stripes
    hashes += lengths
    for size, step in ((8, _with_long), (4, _with_int), (1, _with_byte)):
        while len(some := np.flatnonzero(ends - at >= size)):
            hashes[some] = step(hashes[some], words[at[some]] & np.uint64((1 << 8 * size) - 1))
            at[some] += size
    return _avalanched(hashes)


def hash_longs(words: Words, seed: Words) -> Words:
    """XXH64 of each word as eight bytes."""
    return _avalanched(_with_long(seed + _PRIMES[4] + np.uint64(8), words))


def _hash_stripes(words: Words, starts: Ints, stripes: Ints, seeds: Words) -> Words:
    """The state of XXH64 after so many stripes of 32 bytes, which four lanes share."""
    first, second, zero = _PRIMES[:1], _PRIMES[1:2], np.zeros(1, np.uint64)
    lanes = seeds[:, None] + np.concatenate([first + second, second, zero, zero - first])
    some = np.arange(len(starts))
    for stripe in range(int(stripes.max())):
        some = some[stripes[some] > stripe]
        taken = words[starts[some, None] + 32 * stripe + np.arange(0, 32, 8)]
        lanes[some] = _rotated(lanes[some] + taken * _PRIMES[1], 31) * _PRIMES[0]
    hashes: Words = np.sum([_rotated(lanes[:, at].copy(), bits) for at, bits in enumerate((1, 7, 12, 18))], axis=0)
    for lane in lanes.T:
        hashes = (hashes ^ _rotated(lane * _PRIMES[1], 31) * _PRIMES[0]) * _PRIMES[0] + _PRIMES[3]
    return hashes


def _with_long(hashes: Words, words: Words) -> Words:
    mixed = _rotated(words * _PRIMES[1], 31)
    mixed *= _PRIMES[0]
    mixed ^= hashes
    _rotated(mixed, 27)
    mixed *= _PRIMES[0]
    mixed += _PRIMES[3]
    return mixed


def _with_int(hashes: Words, words: Words) -> Words:
    return cast(Words, _rotated(hashes ^ words * _PRIMES[0], 23) * _PRIMES[1] + _PRIMES[2])


def _with_byte(hashes: Words, words: Words) -> Words:
    return cast(Words, _rotated(hashes ^ words * _PRIMES[4], 11) * _PRIMES[0])


def _avalanched(hashes: Words) -> Words:
    for shift, prime in ((33, _PRIMES[1]), (29, _PRIMES[2])):
        hashes ^= hashes >> np.uint64(shift)
        hashes *= prime
    hashes ^= hashes >> np.uint64(32)
    return hashes


def _rotated(words: Words, bits: int) -> Words:
    """Rotate words to the left, in place."""
    low = words >> np.uint64(64 - bits)
    words <<= np.uint64(bits)
    words |= low
    return words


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
