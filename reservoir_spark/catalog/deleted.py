"""The deleted rows of one data file. Delta's deletion vectors and Iceberg's are stored alike."""

from __future__ import annotations

import zlib
from array import array
from collections.abc import Callable, Container
from typing import IO, NamedTuple

import numpy as np

from reservoir_spark.core.draws import Ints
from reservoir_spark.filesystems.requests import reading
from reservoir_spark.runtime.workers import in_threads

_MAGIC = bytes.fromhex("d1d33964")


class Deleted(NamedTuple):
    """`rows` row numbers, as a marked 64-bit Roaring bitmap: `inline`, or in `size` bytes at `offset` of a file.

    There its length stands before it and its CRC-32 after it, and `size` includes both.
    """

    rows: int
    inline: bytes = b""
    path: str = ""
    offset: int = 0
    size: int = 0

    @classmethod
    def of(cls, numbers: Ints) -> Deleted:
        """From row numbers in any order, some perhaps twice."""
        from pyroaring import BitMap64

        bitmap = BitMap64(array("Q", numbers.astype(np.uint64).tobytes()))
        return cls(len(bitmap), _MAGIC + bitmap.serialize())

    def numbers(self, open: Callable[[str], IO[bytes]]) -> Ints:
        """The row numbers, sorted."""
        from pyroaring import BitMap64

        data = self.inline
        with reading(self.path or "a deletion vector in the table's log", ValueError):
            if self.path:
                with open(self.path) as stream:
                    stream.seek(self.offset)
                    framed = stream.read(self.size)
                data = framed[4:-4]
                if framed[-4:] != zlib.crc32(data).to_bytes(4, "big"):
                    raise ValueError("its checksum is wrong")
            found = np.frombuffer(BitMap64.deserialize(data[4:]).to_array(), np.int64)
            if data[:4] != _MAGIC or len(found) != self.rows:
                raise ValueError("it does not hold the deleted rows that the table's log says")
        return found


def surviving(ranks: Ints, deleted: Ints) -> Ints:
    """The row numbers of the rows that have these ranks among those not deleted."""
    return ranks + np.searchsorted(deleted - np.arange(len(deleted)), ranks, side="right")


def live_numbers(files: Ints, ranks: Ints, thinned: Container[int], deleted: Callable[[int], Ints]) -> Ints:
    """`surviving` for ranks in several files, of which those that are `thinned` have `deleted` rows."""
    numbers, order = ranks.copy(), np.argsort(files, kind="stable")

    def pass_over(share: Ints) -> None:
        if len(share) and (at := int(files[share[0]])) in thinned:
            numbers[share] = surviving(ranks[share], deleted(at))

    in_threads(pass_over, np.split(order, np.flatnonzero(np.diff(files[order])) + 1))
    return numbers
