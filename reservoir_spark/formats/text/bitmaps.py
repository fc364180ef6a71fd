"""One bit for each byte of a buffer, in 64-bit words, so that NumPy works on 64 bytes at each step."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from reservoir_spark.core.draws import Ints

Bits = NDArray[Any]

_ONE, _LAST = np.uint64(1), np.uint64(63)


def bits_of(octets: NDArray[np.uint8], character: str) -> Bits:
    """Where a character stands. At least one clear bit follows those of the buffer."""
    packed = np.packbits(octets == ord(character), bitorder="little")
    return np.concatenate([packed, np.zeros(8 - len(packed) % 8, np.uint8)]).view("<u8")


def places(bits: Bits) -> Ints:
    """The numbers of the set bits."""
    packed = bits.view(np.uint8)
    busy = np.flatnonzero(packed != 0)
    inner = np.flatnonzero(np.unpackbits(packed[busy], bitorder="little").view(bool))
    found: Ints = busy[inner >> 3] << 3 | inner & 7
    return found


def after(bits: Bits) -> Bits:
    """The places that follow these."""
    moved = bits << _ONE
    moved[1:] |= bits[:-1] >> _LAST
    return moved


def odd_so_far(bits: Bits) -> Bits:
    """The places up to which, themselves included, an odd number of bits are set."""
    odd = bits.copy()
    for shift in (1, 2, 4, 8, 16, 32):
        odd ^= odd << np.uint64(shift)
    odd[1:] ^= -np.bitwise_xor.accumulate(odd[:-1] >> _LAST)
    return odd


def count_before(bits: Bits, ends: Ints) -> Ints:
    """How many bits are set before each of these places."""
    ones = _ones(bits)
    partial = bits[ends >> 6] & ((np.uint64(1) << (ends & 63).astype(np.uint64)) - np.uint64(1))
    return np.asarray((np.cumsum(ones) - ones)[ends >> 6] + _ones(partial))


def _ones(words: Bits) -> Ints:
    """The number of set bits in each word, summed over ever wider fields of it."""
    for shift, mask in ((1, 0x5555555555555555), (2, 0x3333333333333333), (4, 0x0F0F0F0F0F0F0F0F)):
        words = (words & np.uint64(mask)) + (words >> np.uint64(shift) & np.uint64(mask))
    return (words * np.uint64(0x0101010101010101) >> np.uint64(56)).astype(np.int64)
