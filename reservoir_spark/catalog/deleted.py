"""The deleted rows of one data file. Delta's deletion vectors and Iceberg's are stored alike."""

from __future__ import annotations

import zlib
from array import array
from collections.abc import Callable
from typing import IO, NamedTuple

import numpy as np

from reservoir_spark.core.draws import Ints
from reservoir_spark.filesystems.requests import reading

_MAGIC = bytes.fromhex("d1d33964")


class Deleted(NamedTuple):
    """The deleted rows of a file: `rows` numbers as a marked 64-bit Roaring bitmap.

    It is `inline`, or in `size` bytes at `offset` of a file.
    There its length stands before it and its CRC-32 after it, and `size` includes both.
    """

    rows: int
    inline: bytes = b""
    path: str = ""
    offset: int = 0
    size: int = 0

    @classmethod
    def of(cls, numbers: Ints) -> Deleted:
        """Build the bitmap from row numbers in any order, some perhaps twice."""
        from pyroaring import BitMap64

        bitmap = BitMap64(array("Q", numbers.astype(np.uint64).tobytes()))
        return cls(len(bitmap), _MAGIC + bitmap.serialize())

    def numbers(self, open: Callable[[str, int], IO[bytes]]) -> Ints:
        """The row numbers, sorted. `open` gets a path, and the bytes that its file has at least."""
        from pyroaring import BitMap64

        data = self.inline
        with reading(self.path or "a deletion vector in the table's log", ValueError):
            if self.path:
                with open(self.path, self.offset + self.size) as stream:
                    stream.seek(self.offset)
                    framed = stream.read(self.size)
                data = framed[4:-4]
                if framed[-4:] != zlib.crc32(data).to_bytes(4, "big"):
                    raise ValueError("its checksum is wrong")
            found = np.frombuffer(BitMap64.deserialize(data[4:]).to_array(), np.int64)
            if data[:4] != _MAGIC or len(found) != self.rows:
                raise ValueError("it does not hold the deleted rows that the table's log says")
        return found
