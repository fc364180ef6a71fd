"""Downloading only the pages that hold chosen rows.

The offset index says where each page of a column lies and which row it starts at. In a file that has none,
the pages' headers say it. The dictionary and the needed pages get a footer of their own, which makes a small,
valid file of one leaf for PyArrow to decode. The leaves of a nested column are then zipped together again.
The numbers below are field ids in parquet.thrift.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from itertools import pairwise
from typing import Any, cast

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from thrift.Thrift import TType

from reservoir_spark.core.draws import Ints, starts_of
from reservoir_spark.filesystems.requests import ReadAt
from reservoir_spark.formats.parquet.chunks import Chunk, Pages
from reservoir_spark.formats.parquet.compact import Struct, decode, encode
from reservoir_spark.runtime.workers import in_threads

_SCHEMA, _FILE_ROWS, _ROW_GROUPS, _NOTES, _WRITER = 2, 3, 4, 5, 6  # FileMetaData
_TYPE, _LENGTH, _REPETITION, _NAME, _CHILDREN, _CONVERTED, _LOGICAL = 1, 2, 3, 4, 5, 6, 10  # SchemaElement
_INT96, _FIXED_BYTES, _REPEATED, _MAP, _LIST = 3, 7, 2, 1, 3  # values of their enums
_COLUMNS, _GROUP_BYTES, _GROUP_ROWS = 1, 2, 3  # RowGroup
_CHUNK_OFFSET, _COLUMN_META, _INDEX_OFFSET, _INDEX_LENGTH = 2, 3, 4, 5  # ColumnChunk
_PLAIN_BYTES, _STORED_BYTES, _DATA_OFFSET = 6, 7, 9  # ColumnMetaData
_MAGIC = b"PAR1"
_GAP_BYTES = 1 << 14  # a gap this small is cheaper to read than to ask around
# Pages over these sizes are skipped by their headers: for one fetch, and for an index, whose walk is paid only once.
_SKIPPED_BYTES, _SKIPPED_FOR_INDEX = 1 << 19, 1 << 16
_WHOLE_BYTES = 64 << 20  # the most of a column that is decoded as one page


class PageReader:
    """Reads rows of a Parquet file, with reads at any offset from many threads. INT96 comes as its twelve bytes."""

    def __init__(self, read: ReadAt, size: int) -> None:
        self._read = read
        length = int.from_bytes(self._read(size - 8, 4), "little")
        self._footer = decode(self._read(size - 8 - length, length))
        self._footer.pop(_NOTES, None)  # Arrow's own schema there asks for types, such as views, that `take` lacks
        elements = self._footer[_SCHEMA][1][1]
        metas = [chunk[_COLUMN_META][1] for group in self._footer[_ROW_GROUPS][1][1] for chunk in group[_COLUMNS][1][1]]
        for element in elements:
            element.update({_LENGTH: (TType.I32, 12)} if element.get(_TYPE) == (TType.I32, _INT96) else {})
        for struct in elements + metas:
            if struct.get(_TYPE) == (TType.I32, _INT96):  # PyArrow's arithmetic is not Spark's
                struct[_TYPE] = TType.I32, _FIXED_BYTES
        self._paths = list(_paths(iter(elements)))

    def plain_metadata(self) -> pq.FileMetaData:
        """The file's metadata for PyArrow, which then finds only the types that the pages would give."""
        return pq.read_metadata(pa.BufferReader(_as_file(b"", self._footer)))

    def take(
        self, group_number: int, rows: Ints, leaves: Iterable[int], known: Mapping[str, Any] = {}
    ) -> dict[str, pa.Array] | None:
        """These leaves for these rows of a row group. `known` is what `find_pages` has given.

        None if no page could be left out, or for the old forms of lists.
        """
        chunks = self._chunks(group_number, leaves)
        if not chunks:
            return None
        indexed = {at: chunk for at, chunk in chunks.items() if _INDEX_OFFSET in chunk}
        spans = [(chunk[_INDEX_OFFSET][1], chunk[_INDEX_LENGTH][1]) for chunk in indexed.values()]
        indexes = dict(zip(indexed, _read_all(self._read, spans), strict=True))

        def leaf(at: int) -> pa.Array:
            chunk = self._chunk(group_number, at)
            if at in indexes:
                pages = chunk.pages_in(decode(indexes[at]))
            elif found := known.get(f"{group_number} {at}"):
                pages = Pages(*found).table()
            elif self._can_walk(group_number, at):
                pages = chunk.walk(int(rows[-1]), _SKIPPED_BYTES).table()
            else:
                pages = chunk.as_one_page().table()
            return self._column(at, chunks[at][_COLUMN_META][1], chunk, pages, rows)

        return _zipped_by_name(zip(map(self._name, chunks), in_threads(leaf, chunks, 8), strict=True))

    def find_pages(self, group_number: int, leaves: Iterable[int], known: Mapping[str, Any]) -> dict[str, Any]:
        """As JSON, the pages of those leaves of a row group that are in no offset index and not `known` yet."""
        last_row = self._group(group_number)[_GROUP_ROWS][1] - 1
        unknown = {
            f"{group_number} {at}": self._chunk(group_number, at)
            for at, chunk in self._chunks(group_number, leaves).items()
            if _INDEX_OFFSET not in chunk and f"{group_number} {at}" not in known and self._can_walk(group_number, at)
        }
        found = in_threads(lambda chunk: list(chunk.walk(last_row, _SKIPPED_FOR_INDEX)), unknown.values(), 8)
        return dict(zip(unknown, found, strict=True))

    def _group(self, number: int) -> Struct:
        return cast(Struct, self._footer[_ROW_GROUPS][1][1][number])

    def _chunk(self, group_number: int, leaf: int) -> Chunk:
        group = self._group(group_number)
        return Chunk(self._read, group[_COLUMNS][1][1][leaf][_COLUMN_META][1], group[_GROUP_ROWS][1])

    def _chunks(self, group_number: int, leaves: Iterable[int]) -> dict[int, Struct]:
        """The chunks of these leaves, if each can be read here and some have pages that can be left out. Else none."""
        chunks = {at: self._group(group_number)[_COLUMNS][1][1][at] for at in leaves}
        whole = [
            chunk for at, chunk in chunks.items() if not (_INDEX_OFFSET in chunk or self._can_walk(group_number, at))
        ]
        is_too_large = any(chunk[_COLUMN_META][1][_PLAIN_BYTES][1] > _WHOLE_BYTES for chunk in whole)
        are_standard = all(_is_standard(self._paths[at]) for at in chunks)
        return chunks if are_standard and len(whole) < len(chunks) and not is_too_large else {}

    def _can_walk(self, group_number: int, leaf: int) -> bool:
        """Whether a chunk has several pages, whose headers count rows. Those of a repeated leaf count its values."""
        is_repeated = any(element[_REPETITION][1] == _REPEATED for element in self._paths[leaf][1:])
        return not is_repeated and self._chunk(group_number, leaf).page_count > 1

    def _name(self, leaf: int) -> str:
        return str(self._paths[leaf][1][_NAME][1].decode())

    def _column(self, at: int, meta: Struct, chunk: Chunk, pages: Ints, rows: Ints) -> pa.Array:
        """Some rows of a leaf, given the offset, the bytes and the rows of each of its pages."""
        firsts = starts_of(pages[:, 2])
        wanted, place = np.unique(np.searchsorted(firsts, rows, side="right") - 1, return_inverse=True)
        spans, counts = [(offset, size) for offset, size, _ in pages[wanted].tolist()], pages[wanted, 2]
        dictionary = [(chunk.start, int(pages[0, 0]) - chunk.start)] if chunk.needs_dictionary(wanted[0]) else []
        body = b"".join(_read_all(chunk.read, dictionary + spans))
        file = _as_file(body, self._footer_for(at, meta, int(counts.sum()), len(body)))
        values = pq.ParquetFile(pa.BufferReader(file)).read(use_threads=False).column(0)
        return values.take(rows - firsts[wanted][place] + starts_of(counts)[place]).combine_chunks()

    def _footer_for(self, at: int, meta: Struct, count: int, size: int) -> Struct:
        def long(value: int) -> tuple[int, int]:
            return TType.I64, value

        def structs(*items: Struct) -> tuple[int, Any]:
            return TType.LIST, (TType.STRUCT, items)

        *groups, leaf = self._paths[at]
        meta = {number: value for number, value in meta.items() if number <= _STORED_BYTES}
        meta |= {_STORED_BYTES: long(size), _DATA_OFFSET: long(len(_MAGIC))}
        chunk: Struct = {_CHUNK_OFFSET: long(0), _COLUMN_META: (TType.STRUCT, meta)}
        return {number: value for number, value in self._footer.items() if number in (1, _WRITER)} | {
            _SCHEMA: structs(*map(_with_one_child, groups), leaf),
            _FILE_ROWS: long(count),
            _ROW_GROUPS: structs({_COLUMNS: structs(chunk), _GROUP_BYTES: long(size), _GROUP_ROWS: long(count)}),
        }


def _read_all(read: ReadAt, spans: list[tuple[int, int]]) -> list[bytes]:
    """Read (offset, length) spans, with one request for those that lie close together."""
    runs: list[list[tuple[int, int]]] = []
    for span in spans:
        if not (runs and 0 <= span[0] - sum(runs[-1][-1]) <= _GAP_BYTES):
            runs.append([])
        runs[-1].append(span)
    found = []
    for run in runs:
        start = run[0][0]
        data = read(start, sum(run[-1]) - start)
        found += [data[offset - start : offset - start + length] for offset, length in run]
    return found


def _as_file(body: bytes, footer: Struct) -> bytes:
    encoded = encode(footer)
    return _MAGIC + body + encoded + len(encoded).to_bytes(4, "little") + _MAGIC


def _paths(elements: Iterator[Struct]) -> Iterator[list[Struct]]:
    """For each leaf, the schema's elements from the root down to it."""
    element = next(elements)
    if _TYPE in element and not element.get(_CHILDREN, (0, 0))[1]:
        yield [element]
    for _ in range(element.get(_CHILDREN, (0, 0))[1]):
        yield from ([element, *path] for path in _paths(elements))


def _is_standard(path: list[Struct]) -> bool:
    """Whether each repeated level is the middle one of a list's or a map's three."""
    forms = {(_LIST, b"list", 1), (_MAP, b"key_value", 2)}
    return all(
        (above.get(_CONVERTED, (0, 0))[1], element[_NAME][1], element.get(_CHILDREN, (0, 0))[1]) in forms
        for above, element in pairwise(path)
        if element[_REPETITION][1] == _REPEATED
    )


def _with_one_child(group: Struct) -> Struct:
    """A group of the schema, cut down to one child.

    Half of a map is no map, so it is read as a list of keys, or of values.
    """
    kept = {number: value for number, value in group.items() if number not in (_CONVERTED, _LOGICAL)}
    repeats = group.get(_CONVERTED, (0, 0))[1] in (_MAP, _LIST)
    return kept | {_CHILDREN: (TType.I32, 1)} | ({_CONVERTED: (TType.I32, _LIST)} if repeats else {})


def _zipped_by_name(leaves: Iterable[tuple[str, Any]]) -> dict[str, pa.Array]:
    alike: dict[str, list[Any]] = {}
    for name, array in leaves:
        alike.setdefault(name, []).append(array)
    return {name: _zipped(arrays) for name, arrays in alike.items()}


def _zipped(arrays: list[pa.Array]) -> pa.Array:
    """One array from those that each have one of its leaves. They agree in their nulls and their lengths."""
    first = arrays[0]
    if len(arrays) == 1:
        return first
    if pa.types.is_struct(first.type):
        children = _zipped_by_name((array.type[0].name, array.field(0)) for array in arrays)
        return pa.StructArray.from_arrays(list(children.values()), list(children), mask=first.is_null())
    children = _zipped_by_name((array.type.value_field.name, array.values) for array in arrays)
    kind = pa.ListArray if len(children) == 1 else pa.MapArray
    return kind.from_arrays(first.offsets, *children.values(), mask=first.is_null())
