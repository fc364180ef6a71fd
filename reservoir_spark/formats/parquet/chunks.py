"""Finding the pages of a column chunk: in its offset index, or else by walking from header to header.

The numbers below are field ids and values of enums in parquet.thrift.
"""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from thrift.Thrift import TException

from reservoir_spark.core.draws import Ints, starts_of
from reservoir_spark.filesystems.requests import ReadAt
from reservoir_spark.formats.parquet.compact import Struct, decode_start

_STORED_BYTES, _DATA_OFFSET, _DICTIONARY_OFFSET, _PAGE_COUNTS = 7, 9, 11, 13  # ColumnMetaData
_KIND, _ENCODING, _COUNT = 1, 2, 3  # PageEncodingStats
_BODY_BYTES, _DATA_HEADER, _DATA_HEADER_2 = 3, 5, 8  # PageHeader
_VALUES = 1  # both kinds of DataPageHeader
_DATA_PAGES, _WITH_DICTIONARY = (0, 3), (2, 8)
_HEADER_BYTES = (1 << 9, 1 << 14, 1 << 24)  # the usual, one with long statistics, and the most that PyArrow takes


class Pages(NamedTuple):
    """Data pages from the first of a chunk on: where that starts, and the bytes and the rows of each."""

    start: int
    sizes: list[int]
    rows: list[int]

    def table(self) -> Ints:
        """The offset, the bytes and the rows of each page."""
        return np.column_stack([self.start + starts_of(self.sizes), self.sizes, self.rows])


class Chunk:
    """One column of a row group of so many rows. What a walk through its pages has read is kept for `read`."""

    def __init__(self, read: ReadAt, meta: Struct, rows: int) -> None:
        self._read, self._rows, self._kept = read, rows, bytearray()
        self.start: int = meta.get(_DICTIONARY_OFFSET, (0, 0))[1] or meta[_DATA_OFFSET][1]
        self._size: int = meta[_STORED_BYTES][1]
        kinds = [kind for kind in meta.get(_PAGE_COUNTS, (0, (0, [])))[1][1] if kind[_KIND][1] in _DATA_PAGES]
        self.page_count: int = sum(kind[_COUNT][1] for kind in kinds)  # 0 if the writer does not say
        self._coded_count: int = sum(kind[_COUNT][1] for kind in kinds if kind[_ENCODING][1] in _WITH_DICTIONARY)

    def needs_dictionary(self, page: int) -> bool:
        """Whether a page may use the dictionary. Once that is full, a writer does without it for all later pages."""
        return not self.page_count or page < self._coded_count

    def pages_in(self, offset_index: Struct) -> Ints:
        """The offset, the bytes and the rows of each page that the chunk's offset index has."""
        offsets, sizes, firsts = np.array([[page[n][1] for n in (1, 2, 3)] for page in offset_index[1][1][1]]).T
        return np.column_stack([offsets, sizes, np.diff(firsts, append=self._rows)])

    def as_one_page(self) -> Pages:
        """All the chunk's bytes, with any dictionary."""
        return Pages(self.start, [self._size], [self._rows])

    def read(self, offset: int, length: int) -> bytes:
        """These bytes of the file."""
        at = offset - self.start
        return (
            bytes(self._kept[at : at + length]) if 0 <= at <= len(self._kept) - length else self._read(offset, length)
        )

    def walk(self, last_row: int, skipped_bytes: int) -> Pages:
        """The pages of a column that is not repeated, up to the one that has a row.

        If they are mostly over `skipped_bytes`, only their headers are read. Else all is, up to about that row.
        """
        usual, end = self._size // max(1, self.page_count), self.start + self._size
        at, rows, pages = self.start, 0, Pages(0, [], [])
        while rows <= last_row:
            if usual <= skipped_bytes and at + _HEADER_BYTES[0] > self.start + len(self._kept):
                self._keep_until(min(end, at + usual + (end - at) * (last_row - rows) // (self._rows - rows)))
            size, count = self._page_at(at, end)
            if count:
                pages, rows = pages if pages.sizes else pages._replace(start=at), rows + count
                pages.rows.append(count)
                pages.sizes.append(0)
            if pages.sizes:  # readers pass over a page of any other kind
                pages.sizes[-1] += size
            at += size
        return pages

    def _keep_until(self, end: int) -> None:
        if (missing := end - self.start - len(self._kept)) > 0:
            self._kept += self._read(end - missing, missing)

    def _page_at(self, offset: int, end: int) -> tuple[int, int]:
        """A page's bytes with its header, and its rows. Those of a dictionary are 0."""
        for length in _HEADER_BYTES:
            data = self.read(offset, min(length, end - offset))
            with suppress(EOFError, LookupError, TypeError, TException):
                header, used = decode_start(data)
                inner, size = header.get(_DATA_HEADER) or header.get(_DATA_HEADER_2), used + header[_BODY_BYTES][1]
                if used <= size <= end - offset:
                    return size, inner[1][_VALUES][1] if inner else 0
        raise OSError("the header of a page is damaged")
