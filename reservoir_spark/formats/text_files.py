"""The native reader of text files: it counts their bytes, and fetches records as Arrow batches."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import starmap
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from reservoir_spark.catalog.snapshot import InputFile
from reservoir_spark.core.draws import Ints, starts_of
from reservoir_spark.core.names import spelt_as
from reservoir_spark.core.notes import note
from reservoir_spark.core.record import Json
from reservoir_spark.filesystems.access import Access
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.formats.reader import Reader, Tasks
from reservoir_spark.formats.text.blocks import cut_block, delimiters_in
from reservoir_spark.formats.text.bookmarks import all_bookmarks, few_bookmarks, index_from
from reservoir_spark.formats.text.cells import cells_of, quick_cells
from reservoir_spark.formats.text.cut_out import CutOut, Extras, names_in_file
from reservoir_spark.formats.text.dialect import Dialect
from reservoir_spark.formats.text.doubts import notes_on_left_out, refuse_lone_objects
from reservoir_spark.formats.text.fetch import TextPiece, fetch_piece, plan_pieces, read_blocks, records_in
from reservoir_spark.formats.text.grammar import format_record
from reservoir_spark.formats.text.headers import common_header, header_of_sources
from reservoir_spark.formats.text.index import FileIndex, detect_with, index_files
from reservoir_spark.formats.text.records import Cut, Records
from reservoir_spark.formats.text.spans import MANY_SPANS, as_lines, as_texts
from reservoir_spark.runtime.workers import Workers, in_threads

_BATCH_BYTES = 2 << 20


class TextFiles(Reader):
    """Counted text files. A record that is not chosen is checked for quoting and encoding, but never parsed.

    The columns of any `extras` are cut out of all records as they are counted, and a scan of those then reads no file.
    """

    def __init__(self, inputs: Inputs, workers: Workers, extras: Extras | None = None) -> None:
        self._access = inputs.access
        self._files, self._wanted = inputs.files, extras.columns if extras else ()
        known = self._counted(inputs, workers, extras)
        indexes, paths = [known[file] for file in inputs.files], [file.path for file in inputs.files]
        self.dialects = [index.dialect for index in indexes]
        self.counts = np.array([index.count for index in indexes], np.int64)
        if not inputs.is_partial:
            refuse_lone_objects(paths, self.dialects, self.counts.tolist())
        note(*notes_on_left_out({path: index.left_out for path, index in zip(paths, indexes, strict=True)}))
        header_of = header_of_sources if inputs.settings.sources else common_header
        self.header = header_of(inputs.files, self.dialects, inputs.header)
        respelt = {one: replace(one, names=spelt_as(one.names, self.header)) for one in set(self.dialects)}
        self._indexes = [replace(index, dialect=respelt[index.dialect]) for index in indexes]
        self.dialects = [index.dialect for index in self._indexes]

    def _counted(self, inputs: Inputs, workers: Workers, extras: Extras | None) -> dict[InputFile, FileIndex]:
        """Each file's index: from a saved sample's bookmarks or those of `--index`, or else by counting."""
        access, format, options = self._access, inputs.format, inputs.text_options
        marks = {file: inputs.bookmarks[file.path] for file in self._files if file.path in inputs.bookmarks}
        indexed = inputs.index.recall(access, self._files) if inputs.index else {}
        if not self._wanted:  # else every record is read anyway, which is quickest while counting
            marks |= indexed
        detect = partial(detect_with, access, format, options)
        recalled = in_threads(lambda file: index_from(marks[file], file, detect), marks)
        known = {file: found for file, found in zip(marks, recalled, strict=True) if found}
        others = [file for file in self._files if file not in known]
        counted = index_files(workers, access, others, format, options, None if known else extras)
        known.update(zip(others, counted, strict=True))
        if inputs.index:
            total, new = (
                max(1, sum(file.size for file in self._files)),
                [file for file in others if file not in indexed],
            )
            inputs.index.remember({file: all_bookmarks(known[file], file.size / total) for file in new})
        return known

    def bookmarks(self) -> Sequence[Json | None]:
        return [few_bookmarks(index) for index in self._indexes]

    def lines(self, ids: Ints) -> Tasks:
        """The CSV records with these sorted ids, each as a `line` with its end. Well-formed ones are copied.

        All the files must be in the form of our own CSV, and have one header.
        """
        pieces = plan_pieces(self._files, self._indexes, ids)
        is_checked = all(index.is_well_formed for index in self._indexes)
        read = partial(_copied_batches if is_checked else _line_batches, self._access)
        return Tasks(read, pieces, [piece.cost for piece in pieces])

    def tasks(self, ids: Ints | None, cells: Sequence[str] = ()) -> Tasks:
        """The records with these sorted ids, or all: as their `text`, or as the texts c0, c1, ... of these `cells`."""
        if ids is None and cells and (kept := self._cut_out(cells)):
            return Tasks(partial(_kept_batches, cells), kept, [0] * len(kept))
        pieces = plan_pieces(self._files, self._indexes, ids)
        if ids is None:
            pieces = [piece for piece in pieces if len(piece.numbers)]
        read = partial(_cell_batches, self._access, cells) if cells else partial(_text_batches, self._access)
        is_parsed_here = bool(cells) and any(dialect.kind != "csv" for dialect in self.dialects)
        return Tasks(read, pieces, [piece.cost for piece in pieces], in_python=is_parsed_here)

    def _cut_out(self, cells: Sequence[str]) -> list[_KeptCells]:
        """The pieces of a scan, if each file's cells in these columns have been cut out. Else none."""
        pieces = []
        for file, index, start in zip(self._files, self._indexes, starts_of(self.counts).tolist(), strict=True):
            names = names_in_file(self._wanted, index.dialect)
            if index.count and (index.cut_out is None or set(cells) - set(names)):
                return []
            end = start + index.count  # a footer may follow
            for cut_out in index.cut_out or ():
                if start < end:
                    pieces.append(_KeptCells(file, range(start, min(end, start + cut_out.size)), cut_out, names))
                start += cut_out.size
        return pieces


class _KeptCells(NamedTuple):
    """The cells that were cut out of the records of one file that have these `ids`, and their `names`."""

    file: InputFile
    ids: range
    cut_out: CutOut
    names: Sequence[str]


def _kept_batches(names: Sequence[str], piece: _KeptCells) -> Iterator[pa.RecordBatch]:
    table, ids = piece.cut_out.load().slice(0, len(piece.ids)), np.arange(piece.ids.start, piece.ids.stop)
    yield _as_batch(ids, [table.column(piece.names.index(name)).chunk(0) for name in names])


def _as_batch(ids: Ints, cells: Sequence[pa.Array]) -> pa.RecordBatch:
    return pa.record_batch({"id": ids} | {f"c{at}": column for at, column in enumerate(cells)})


def _cell_batches(access: Access, names: Sequence[str], piece: TextPiece) -> Iterator[pa.RecordBatch]:
    return starmap(_as_batch, _cells(access, names, piece))


def _cells(access: Access, names: Sequence[str], piece: TextPiece) -> Iterator[tuple[Ints, list[pa.Array]]]:
    """Yield some ids at a time, with their cells. In a scan, a block is cut again only if a parser miscounts it."""

    def carefully(found: Iterable[tuple[Ints, Records, Ints]]) -> Iterator[tuple[Ints, list[pa.Array]]]:
        return ((ids, cells_of(batch, places, piece.dialect, piece.file.path, names)) for ids, batch, places in found)

    if not isinstance(piece.numbers, range):
        yield from carefully(_gathered(access, piece))
        return
    for block in read_blocks(access, piece):
        is_wanted = block.first + block.size <= piece.numbers.stop  # the last may have a footer
        cells = quick_cells(block.data, block.size, piece.dialect, names) if is_wanted else None
        ids = piece.first_id + np.arange(block.first, block.first + block.size)
        yield from carefully(records_in(block, piece)) if cells is None else [(ids, cells)]


def _text_batches(access: Access, piece: TextPiece) -> Iterator[pa.RecordBatch]:
    for ids, batch, places in _gathered(access, piece):
        yield pa.record_batch({"id": ids, "text": _texts(batch, places, piece.dialect)})


def _copied_batches(access: Access, piece: TextPiece) -> Iterator[pa.RecordBatch]:
    for ids, batch, places in fetch_piece(access, piece):
        yield pa.record_batch({"id": ids, "line": _as_they_stand(batch, places)})


def _line_batches(access: Access, piece: TextPiece) -> Iterator[pa.RecordBatch]:
    dialect = piece.dialect
    for ids, batch, places in _gathered(access, piece):
        checked = batch._replace(cut=cut_block(batch.data, dialect, True))
        if len(checked.cut.starts) == len(places) and delimiters_in(checked, places, dialect):
            lines = _as_they_stand(batch, places)
        else:
            cells = (column.to_pylist() for column in cells_of(batch, places, dialect, piece.file.path, dialect.names))
            lines = pa.array([f"{format_record(row, ',')}\n" for row in zip(*cells, strict=True)], pa.string())
        yield pa.record_batch({"id": ids, "line": lines})


def _as_they_stand(batch: Records, places: Ints) -> pa.Array:
    """Some records in UTF-8 as an Arrow array, each with a line feed."""
    starts, ends = batch.cut.starts.take(places), batch.cut.ends.take(places)
    offsets = np.append(0, np.cumsum(ends - starts + 1)).astype(np.int32)
    return pa.StringArray.from_buffers(len(places), *map(pa.py_buffer, (offsets, as_lines(batch.data, starts, ends))))


def _texts(batch: Records, places: Ints, dialect: Dialect) -> pa.Array:
    if len(places) < MANY_SPANS or dialect.scan_encoding != "utf-8":
        return pa.array(batch.texts(places, dialect), pa.string())
    return as_texts(batch.data, batch.cut.starts[places], batch.cut.ends[places])


def _gathered(access: Access, piece: TextPiece) -> Iterator[tuple[Ints, Records, Ints]]:
    """Yield a piece's records in batches. Scattered ones are copied together, so that a batch's are consecutive."""
    if isinstance(piece.numbers, range):
        yield from fetch_piece(access, piece)
        return
    ids, lines, lengths, size = list[Ints](), list[Any](), list[Ints](), 0
    for numbers, batch, places in fetch_piece(access, piece):
        starts, ends = batch.cut.starts[places], batch.cut.ends[places]
        ids.append(numbers)
        lengths.append(ends - starts)
        lines.append(as_lines(batch.data, starts, ends))
        size += len(lines[-1])
        if size > _BATCH_BYTES or numbers[-1] == piece.first_id + piece.numbers[-1]:
            starts = starts_of((sizes := np.concatenate(lengths)) + 1)
            yield (
                np.concatenate(ids),
                Records(b"".join(lines), 0, Cut(starts, starts + sizes, size)),
                np.arange(len(sizes)),
            )
            ids, lines, lengths, size = [], [], [], 0
