"""What a columnar format must offer for a native fetch, and that fetch as it runs on an executor."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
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
    from pyspark.sql import SparkSession

    from reservoir_spark.formats.parquet.mends import Mend

_PIECE_BYTES = 64 << 20

Decoded = Iterator[tuple[int, dict[str, Any]]]  # a number of rows, and their Arrow arrays by name


@dataclass(frozen=True)
class Footer:
    """`cuts` are row numbers at which work can be shared out. Files of one `shape` have one schema in Spark.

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
    """Some chosen rows of one file, by their sorted numbers in it."""

    file_number: int
    file: InputFile
    first_id: int
    numbers: Ints
    footer: Footer


class Decoder(NamedTuple):
    """`refusal` says why a session would read these files otherwise. Past `most_rows` of N, it is quicker."""

    read_footer: Callable[[Access, InputFile], Footer]
    decode: Callable[[Access, Piece, list[str]], Decoded]
    refusal: Callable[[SparkSession | None, Sequence[Footer]], str | None]
    most_rows: Callable[[int], int]
    in_python: bool = False  # as in `Tasks`


def count_and_cuts(groups: Iterable[tuple[int, int]]) -> tuple[int, tuple[int, ...]]:
    """From the rows and the bytes of each row group or stripe."""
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


def fetch_piece(decoder: Decoder, access: Access, by_id: bool, fields: Any, schema: Any, piece: Piece) -> Iterator[Any]:
    """Arrow batches of `schema`: id, f, then `fields` under other names. If `by_id`, those are named by their ids."""
    own = piece.footer.names_by_id if by_id else None
    wanted = fields.names if own is None else [own[id] for id in fields.names if id in own]
    names = [name for name in wanted if name in piece.footer.names]
    done = 0
    with reading(piece.file.path, pa.ArrowException):
        # A file may be older than every column that is wanted.
        for count, found in decoder.decode(access, piece, names) if names else [(len(piece.numbers), {})]:
            ids = piece.numbers[done : done + count] + piece.first_id
            done += count
            arrays = [ids, np.full(count, piece.file_number), *conformed(found, fields, count, own)]
            yield from pa.table(arrays, schema).to_batches()
    if done != len(piece.numbers):
        raise changed_error(piece.file.path)
