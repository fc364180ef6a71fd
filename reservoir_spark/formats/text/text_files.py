"""The native reader of text files: it counts their bytes, and fetches records as Arrow batches."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from reservoir_spark.catalog.snapshot import InputFile
from reservoir_spark.core.draws import Ints, starts_of
from reservoir_spark.core.types import Field
from reservoir_spark.filesystems.access import Access
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.formats.reader import Reader, Tasks, Workers, numbered
from reservoir_spark.formats.text.bookmarks import bookmarks_of, index_from
from reservoir_spark.formats.text.cells import cells_of
from reservoir_spark.formats.text.fetch import Piece, fetch_piece, plan_pieces
from reservoir_spark.formats.text.index import FileIndex, detect_with, index_files
from reservoir_spark.formats.text.records import Batch, Cut
from reservoir_spark.runtime.workers import in_threads

_BATCH_BYTES = 4 << 20


class TextFiles(Reader):
    """Counted text files. A record that is not chosen is checked for quoting and encoding, but never parsed."""

    def __init__(self, inputs: Inputs, workers: Workers) -> None:
        self._access = access = workers.access(inputs)
        self._files = inputs.files

        def recalled(file: InputFile) -> FileIndex | None:
            dialect = detect_with(access, inputs.format, inputs.text_options, file)
            return index_from(inputs.bookmarks[file.path], file, dialect)

        marked = [file for file in inputs.files if file.path in inputs.bookmarks]
        known = {file: index for file, index in zip(marked, in_threads(recalled, marked), strict=True) if index}
        others = [file for file in inputs.files if file not in known]
        counted = index_files(workers, access, others, inputs.format, inputs.text_options)
        known.update(zip(others, counted, strict=True))
        self._indexes = [known[file] for file in inputs.files]
        self.dialects = [index.dialect for index in self._indexes]
        self.counts = np.array([index.count for index in self._indexes], np.int64)

    def bookmarks(self) -> Sequence[dict[str, Any] | None]:
        return [bookmarks_of(index) for index in self._indexes]

    def tasks(self, ids: Ints | None, cells: Sequence[str] = ()) -> Tasks:
        """The records with these sorted ids, or all: as their `text`, or as the texts c0, c1, ... of these `cells`."""
        pieces, names = plan_pieces(self._files, self._indexes, ids), [f"c{at}" for at in range(len(cells))] or ["text"]
        read = partial(_cell_batches, self._access, cells) if cells else partial(_text_batches, self._access)
        schema = numbered(Field(name, "string") for name in names)
        return Tasks(read, pieces, [piece.cost for piece in pieces], schema)


def _cell_batches(access: Access, names: Sequence[str], piece: Piece) -> Iterator[Any]:
    for ids, batch, places in _gathered(access, piece):
        cells = cells_of(batch, places, piece.dialect, piece.file.path, names)
        columns = {"id": ids, "f": np.full(len(ids), piece.file_number)} | {f"c{at}": c for at, c in enumerate(cells)}
        yield pa.record_batch(columns)


def _text_batches(access: Access, piece: Piece) -> Iterator[Any]:
    for ids, batch, places in _gathered(access, piece):
        texts = pa.array(batch.texts(places, piece.dialect), pa.string())
        yield pa.record_batch({"id": ids, "f": np.full(len(ids), piece.file_number), "text": texts})


def _gathered(access: Access, piece: Piece) -> Iterator[tuple[Ints, Batch, Ints]]:
    """Yield a piece's records in batches. Scattered ones are copied together, so that a batch's are consecutive."""
    if isinstance(piece.numbers, range):
        yield from fetch_piece(access, piece)
        return
    ids, records, size = list[Ints](), list[bytes](), 0
    for numbers, batch, places in fetch_piece(access, piece):
        starts, ends = batch.cut.starts[places], batch.cut.ends[places]
        ids.append(numbers)
        records += [batch.data[start:end] for start, end in zip(starts.tolist(), ends.tolist(), strict=True)]
        size += int((ends - starts).sum()) + len(places)
        if size > _BATCH_BYTES or numbers[-1] == piece.first_id + piece.numbers[-1]:
            lengths = np.array([len(record) for record in records], np.int64)
            starts = starts_of(lengths + 1)
            together = Batch(b"\n".join(records), 0, Cut(starts, starts + lengths, size - 1))
            yield np.concatenate(ids), together, np.arange(len(records))
            ids, records, size = [], [], 0
