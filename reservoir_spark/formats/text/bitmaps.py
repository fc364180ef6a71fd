"""One bit for each byte of a buffer, in 64-bit words, so that NumPy works on 64 bytes at each step."""

import numpy as np
from numpy.typing import NDArray

from reservoir_spark.core.draws import Ints

Bits = NDArray[np.uint64]

_ONE, _LAST = np.uint64(1), np.uint64(63)
_LOW_BITS, _HIGH_BITS = np.uint64(0x0101010101010101), np.uint64(0x8080808080808080)  # of each byte of a word
# At 8 * byte + n is the place of that byte's set bit number n.
_IN_BYTE = np.array([sorted(range(8), key=lambda at: not byte >> at & 1) for byte in range(256)]).ravel()


def bits_of(octets: NDArray[np.uint8], character: str) -> Bits:
    """Where a character stands. At least one clear bit follows those of the buffer."""
    packed = np.packbits(octets == ord(character), bitorder="little")
    return np.concatenate([packed, np.zeros(8 - len(packed) % 8, np.uint8)]).view("<u8")


def places(bits: Bits) -> Ints:
    """The numbers of the set bits."""
    busy = np.flatnonzero(bits != 0)
    words = bits.take(busy)
    if not (words & (below := words - _ONE)).any():  # no word has two, as for the ends of long lines
        return np.asarray(busy << 6 | _count_ones(below))
    packed = bits.view(np.uint8)
    busy = np.flatnonzero(packed != 0)
    inner = np.flatnonzero(np.unpackbits(packed[busy], bitorder="little").view(bool))
    return np.asarray(busy[inner >> 3] << 3 | inner & 7)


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


class RankedBits:
    """The set bits of a bitmap, ranked from 0. Finding a few by their ranks is far quicker than listing them all."""

    def __init__(self, bits: Bits) -> None:
        self._bits, self._before_word = bits, np.zeros(len(bits) + 1, np.int64)
        np.cumsum(_count_ones(bits), out=self._before_word[1:])

    def count_before(self, ends: Ints) -> Ints:
        """How many bits are set before each of these places."""
        words = ends >> 6
        partial = self._bits.take(words) & ((_ONE << (ends & 63).view(np.uint64)) - _ONE)
        return np.asarray(self._before_word.take(words) + _count_ones(partial))

    def place_of(self, ranks: Ints) -> Ints:
        """The places of the bits of these ranks: first the word, then the byte in it, and then the bit."""
        numbers = np.searchsorted(self._before_word, ranks, side="right") - 1
        words, left = self._bits.take(numbers), (ranks - self._before_word.take(numbers)).view(np.uint64)
        running = _running_ones(words)
        # A byte keeps its high bit where its running count is at most `left`, so where the wanted bit comes later.
        skipped = (_count_ones(((left * _LOW_BITS | _HIGH_BITS) - running) & _HIGH_BITS) << 3).view(np.uint64)
        left -= running << np.uint64(8) >> skipped & np.uint64(255)
        within = _IN_BYTE.take(((words >> skipped & np.uint64(255)) << np.uint64(3) | left).view(np.int64))
        return np.asarray((numbers << 6) + skipped.view(np.int64) + within)

    def next_from(self, starts: Ints) -> Ints:
        """The first set bit at or after each of these places. There must be one."""
        words, steps = starts >> 6, (starts & 63).view(np.uint64)
        ahead = self._bits.take(words) >> steps | self._bits.take(words + 1, mode="clip") << _ONE << (_LAST - steps)
        found = starts + _count_ones(~ahead & (ahead - _ONE))
        if len(far := np.flatnonzero(ahead == 0)):
            found[far] = self.place_of(self.count_before(starts[far]))
        return found


def _count_ones(words: Bits) -> Ints:
    """The number of set bits in each word."""
    return np.asarray(np.bitwise_count(words), np.int64)


def _running_ones(words: Bits) -> Bits:
    """In each byte of each word, the number of set bits up to the end of that byte."""
    for shift, mask in ((1, 0x5555555555555555), (2, 0x3333333333333333), (4, 0x0F0F0F0F0F0F0F0F)):
        words = (words & np.uint64(mask)) + (words >> np.uint64(shift) & np.uint64(mask))
    return words * _LOW_BITS
