"""Reading the chosen records of text files again, and no more of the files than it takes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import IO, NamedTuple

import numpy as np

from reservoir_spark.catalog.snapshot import InputFile, changed_error
from reservoir_spark.core.draws import Ints, files_with, starts_of
from reservoir_spark.filesystems.access import Access
from reservoir_spark.filesystems.paths import is_local
from reservoir_spark.filesystems.requests import REQUEST_BYTES, reading
from reservoir_spark.formats.pieces import within
from reservoir_spark.formats.text.blocks import cut_counted
from reservoir_spark.formats.text.dialect import Dialect
from reservoir_spark.formats.text.index import OPEN_COST, FileIndex, from_start
from reservoir_spark.formats.text.records import BadQuoteError, Records
from reservoir_spark.formats.text.repeated_header import DoubtError

_FEW_REQUESTS = 4
_DENSE_BYTES = 4 << 20  # of a block that is read whole: with shorter steps, threads mostly wait for each other
_BYTES_FOR_A_REQUEST = 3 << 19  # with those of the count, this keeps a file under one request for each MiB


@dataclass(frozen=True)
class TextPiece:
    """Some chosen records of one file. Each row of `blocks` is: offset, end, first record number, count."""

    file: InputFile
    dialect: Dialect
    first_id: int
    numbers: Ints | range
    blocks: Ints

    @property
    def cost(self) -> int:
        """The bytes to be read."""
        blocks = int((self.blocks[:, 1] - self.blocks[:, 0]).sum())
        return OPEN_COST + (blocks if self.dialect.seekable else self.file.size)


def plan_pieces(files: Sequence[InputFile], indexes: Sequence[FileIndex], ids: Ints | None) -> list[TextPiece]:
    """The work of fetching these sorted row numbers, or all rows, in order."""
    starts = starts_of([index.count for index in indexes])
    pieces = []
    for at in [at for at, index in enumerate(indexes) if index.count] if ids is None else files_with(starts, ids):
        file, index, first_id = files[at], indexes[at], int(starts[at])
        numbers: Ints | range = range(index.count) if ids is None else within(ids, first_id, index.count)
        ends = np.append(index.offsets[1:], index.end)
        counts = np.diff(index.numbers, append=index.count + index.footer)
        blocks = np.column_stack([index.offsets, ends, index.numbers, counts])
        if ids is not None:
            blocks = blocks[np.diff(np.searchsorted(numbers, index.numbers), append=len(numbers)) > 0]
        remote = index.dialect.seekable and not is_local(file.path)
        if remote:
            blocks = _bridged(blocks, _FEW_REQUESTS + file.size // _BYTES_FOR_A_REQUEST)
        elif _are_dense(blocks):
            blocks = _bridged(blocks, 1, _DENSE_BYTES)
        share = starts_of(blocks[:, 1] - blocks[:, 0]) // REQUEST_BYTES * index.dialect.seekable
        for some in np.split(blocks, np.flatnonzero(np.diff(share)) + 1):
            inside = _between(numbers, int(some[0, 2]), int(some[-1, 2:].sum()))
            pieces.append(TextPiece(file, index.dialect, first_id, inside, some))
    return pieces


class Block(NamedTuple):
    """Some consecutive records, not yet cut apart: their bytes, the number of the first, and how many there are."""

    data: bytes
    first: int
    size: int


def read_blocks(access: Access, piece: TextPiece) -> Iterator[Block]:
    """Yield a piece's blocks."""
    path, spans = piece.file.path, piece.blocks[:, :2].tolist()
    with reading(path), access.open(path, piece.file.size) as stream:
        is_seekable = piece.dialect.seekable
        found = _sought(stream, spans) if is_seekable else _passed(from_start(stream, piece.file, piece.dialect), spans)
        try:
            for (offset, end, first, count), data in zip(piece.blocks.tolist(), found, strict=True):
                if len(data) != end - offset:
                    raise changed_error(path)
                yield Block(data, first, count)
        except UnicodeDecodeError:  # counting found none
            raise changed_error(path) from None


def fetch_piece(access: Access, piece: TextPiece) -> Iterator[tuple[Ints, Records, Ints]]:
    """Yield a piece's records: a few ids at a time, with the batch that has them and their places in it."""
    return chain.from_iterable(records_in(block, piece) for block in read_blocks(access, piece))


def records_in(block: Block, piece: TextPiece) -> list[tuple[Ints, Records, Ints]]:
    """Cut a block, and give those of its records that are a piece's, if any, as `fetch_piece` does."""
    try:
        cut = cut_counted(block.data, piece.dialect, block.size)
    except (BadQuoteError, DoubtError):  # counting found neither
        raise changed_error(piece.file.path) from None
    if len(cut.starts) != block.size:
        raise changed_error(piece.file.path)
    places = within(piece.numbers, block.first, block.size)
    return [(places + (piece.first_id + block.first), Records(block.data, 0, cut), places)] if len(places) else []


def _are_dense(blocks: Ints) -> bool:
    """Whether so much of the bytes from the first block to the last is wanted that all may as well be read."""
    return bool(4 * (blocks[:, 1] - blocks[:, 0]).sum() > 3 * (blocks[-1, 1] - blocks[0, 0]))


def _bridged(blocks: Ints, requests: int, most: int = REQUEST_BYTES) -> Ints:
    """Join blocks across the smallest gaps, until about so many requests fetch them all."""
    gaps = blocks[1:, 0] - blocks[:-1, 1]
    apart = np.diff(blocks[:, 0] // most) > 0
    widest = np.argsort(-gaps, kind="stable")[: requests - 1]
    apart[widest] |= gaps[widest] > 0
    first, last = blocks[np.append(True, apart)], blocks[np.append(apart, True)]
    return np.column_stack([first[:, 0], last[:, 1], first[:, 2], last[:, 2] + last[:, 3] - first[:, 2]])


def _between(numbers: Ints | range, low: int, high: int) -> Ints | range:
    if isinstance(numbers, range):
        return range(max(low, numbers.start), min(high, numbers.stop))
    return numbers[np.searchsorted(numbers, low) : np.searchsorted(numbers, high)]


def _sought(stream: IO[bytes], spans: list[list[int]]) -> Iterator[bytes]:
    for start, end in spans:
        stream.seek(start)
        yield stream.read(end - start)


def _passed(chunks: Iterator[bytes], spans: list[list[int]]) -> Iterator[bytes]:
    """The bytes of each span, picked from a stream as it goes by."""
    chunk, at = b"", 0
    for start, end in spans:
        parts = [chunk[max(0, start - at) : end - at]]
        while at + len(chunk) < end and (following := next(chunks, None)) is not None:
            chunk, at = following, at + len(chunk)
            if at + len(chunk) > start:
                parts.append(chunk[max(0, start - at) : end - at])
        yield b"".join(parts)
