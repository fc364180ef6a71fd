"""What a columnar format must offer for a native fetch or scan, and that work as it runs on a worker."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pyarrow as pa

from reservoir_spark.catalog.snapshot import InputFile, changed_error
from reservoir_spark.core.draws import Ints
from reservoir_spark.filesystems.access import Access
from reservoir_spark.filesystems.requests import reading
from reservoir_spark.formats.conform import conformed

if TYPE_CHECKING:
    from reservoir_spark.formats.parquet.mends import Mend

# Traits of a file that an engine must know.
INT96, ORC_TIMESTAMPS, ORC_REMOTE = "has INT96", "has ORC's timestamps", "is ORC on a remote store"
ORC_NEEDS_UTC = "ORC's timestamps follow the JVM's time zone, which is not UTC"
_PIECE_BYTES = 64 << 20

Decoded = Iterator[tuple[int, dict[str, Any]]]  # a number of rows, and their Arrow arrays by name


@dataclass(frozen=True)
class Footer:
    """What a columnar file's footer says.

    `cuts` are row numbers at which work can be shared out. Files of one `shape` have one schema in Spark.
    `schema` is that one, as JSON and after any `mends`, where it is plain to see. `refusal` says why Spark must read
    the file. `traits` are what else the format's decoder must know. `notes` are what the writer says about the data.
    """

    count: int
    cuts: tuple[int, ...] = ()
    shape: bytes = b""
    names: tuple[str, ...] = ()
    schema: str = ""
    refusal: str = ""
    traits: frozenset[str] = frozenset()
    names_by_id: Mapping[str, str] = field(default_factory=dict)  # at any depth, if the fields have ids
    mends: tuple[Mend, ...] = ()
    notes: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Piece:
    """Some rows of one file, by their `numbers` in it: a sorted array for a fetch, and a range for a scan."""

    file_number: int
    file: InputFile
    first_id: int
    numbers: Any
    footer: Footer
    batch_rows: int = 0  # for a scan


class Decoder(NamedTuple):
    """A columnar format's native reader. Spark's own is quicker for more than `most_rows(N)` chosen rows of N."""

    read_footer: Callable[[Access, InputFile], Footer]
    decode: Callable[[Access, Piece, list[str]], Decoded]
    most_rows: Callable[[int], int]
    in_python: bool = False  # as in `Tasks`
    scan: Callable[[Access, Piece, list[str]], Decoded] | None = None


def count_and_cuts(groups: Iterable[tuple[int, int]]) -> tuple[int, tuple[int, ...]]:
    """A file's count and its cuts, from the rows and the bytes of each row group or stripe."""
    cuts, count, size = [], 0, 0
    for rows, length in groups:
        if size >= _PIECE_BYTES:
            cuts.append(count)
            size = 0
        count, size = count + rows, size + length
    return count, tuple(cuts)


def within(numbers: Ints, first: int, count: int) -> Ints:
    """Those of the sorted numbers that fall in a range, counted from its start."""
    low, high = np.searchsorted(numbers, [first, first + count])
    return numbers[low:high] - first


def read_piece(decoder: Decoder, access: Access, by_id: bool, fields: Any, schema: Any, piece: Piece) -> Iterator[Any]:
    """Arrow batches of `schema`: id, f, then `fields` under other names. If `by_id`, those are named by their ids."""
    own = piece.footer.names_by_id if by_id else None
    wanted = fields.names if own is None else [own[id] for id in fields.names if id in own]
    names = [name for name in wanted if name in piece.footer.names]
    decode = decoder.scan if decoder.scan and isinstance(piece.numbers, range) else decoder.decode
    done = 0
    with reading(piece.file.path, pa.ArrowException):
        # A file may be older than every column that is wanted.
        for count, found in decode(access, piece, names) if names else [(len(piece.numbers), {})]:
            numbers = piece.numbers[done : done + count]
            numbers = np.arange(numbers.start, numbers.stop) if isinstance(numbers, range) else numbers
            done += count
            arrays = [
                numbers + piece.first_id,
                np.full(count, piece.file_number),
                *conformed(found, fields, count, own),
            ]
            yield from pa.table(arrays, schema).to_batches()
    if done != len(piece.numbers):
        raise changed_error(piece.file.path)
