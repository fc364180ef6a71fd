"""What a columnar format must offer for a native fetch or scan, and that work as it runs on a worker."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from reservoir_spark.catalog.snapshot import InputFile, changed_error
from reservoir_spark.core.draws import Ints
from reservoir_spark.filesystems.access import Access
from reservoir_spark.filesystems.requests import reading
from reservoir_spark.formats.calendars import check_calendar
from reservoir_spark.formats.carried import ValueChangeError, too_long_for_unit
from reservoir_spark.formats.conform import conformed

# Traits of a file that the planner must know.
ORC_TIMESTAMPS = "has ORC's timestamps"
OLD_CALENDAR = "is Parquet whose dates before 1582 are Julian"
NO_PAGE_INDEX = "is Parquet that does not say where its pages are"
ORC_NEEDS_UTC = "ORC's timestamps follow the JVM's time zone, which is not UTC"
_PIECE_BYTES = 64 << 20
_OWN_FACTS = ("count", "split_points", "batches")

Names = tuple[str, ...]  # a path: the name of a column, and then those of fields within it
Decoded = Iterator[tuple[int, dict[str, Any]]]  # a number of rows, and their Arrow arrays by name


@dataclass(frozen=True)
class Footer:
    """What a columnar file's footer says.

    Work can be shared out at the row numbers `split_points`. Files with the same `schema_digest` have the same
    `schema`, which is Spark's as JSON. It is empty if a `refusal` says why Spark must read the file. `types` are the
    file's `SourceTypes` as JSON, and `untyped` columns have only nulls. `traits` are what else the format's decoder
    must know, and `notes` are what the writer says about the data. `batches` has the size of each in an Arrow file.
    """

    count: int
    split_points: tuple[int, ...] = ()
    schema_digest: bytes = b""
    names: tuple[str, ...] = ()
    schema: str = ""
    refusal: str = ""
    traits: frozenset[str] = frozenset()
    names_by_id: Mapping[str, str] = field(default_factory=dict)  # at any depth, if the fields have ids
    untyped: tuple[str, ...] = ()
    notes: Mapping[str, str] = field(default_factory=dict)
    types: str = ""
    batches: tuple[int, ...] = ()

    @classmethod
    def from_json(cls, facts: Mapping[str, Any]) -> Footer:
        """The reverse of `to_json`."""
        found = facts["footer"] | {name: facts[name] for name in _OWN_FACTS}
        found |= {name: tuple(found[name]) for name in ("split_points", "batches", "names", "untyped")}
        found |= {"schema_digest": bytes.fromhex(found["schema_digest"]), "traits": frozenset(found["traits"])}
        return cls(**found)

    def to_json(self) -> dict[str, Any]:
        """The numbers of the file, and as its `footer` all that other files are likely to share."""
        plain = vars(self) | {"schema_digest": self.schema_digest.hex(), "traits": sorted(self.traits)}
        shared = json.loads(json.dumps(plain))
        return {name: shared.pop(name) for name in _OWN_FACTS} | {"footer": shared}


@dataclass(frozen=True)
class ColumnarPiece:
    """Some rows of one file, by their `numbers` in it: a sorted array for a fetch, and a range for a scan."""

    file: InputFile
    first_id: int
    numbers: Any
    footer: Footer
    batch_rows: int = 0  # for a scan
    pages: Mapping[str, Any] = field(default_factory=dict)  # what `find_pages` has given for the file


class Wanted(NamedTuple):
    """What is to be read: some `paths`, in columns that get these Arrow `fields`. If `by_id`, names are field ids.

    `factors` give durations a common unit. They go by a footer's `types`, and then by the column.
    """

    paths: Sequence[Names]
    fields: Any
    by_id: bool
    factors: Mapping[str, Mapping[str, int]]


class RowGroup(NamedTuple):
    """Some rows of a file. `ends` gives bounds on the values of the column of a name, or None for each."""

    numbers: range
    ends: Callable[[Any], tuple[Any, Any]]


class Decoder(NamedTuple):
    """A columnar format's native reader."""

    read_footer: Callable[[Access, InputFile], Footer]
    decode: Callable[[Access, ColumnarPiece, list[Names]], Decoded]
    in_python: bool = False  # as in `Tasks`
    scan: Callable[[Access, ColumnarPiece, list[Names]], Decoded] | None = None
    row_groups: Callable[[Access, ColumnarPiece], list[RowGroup]] | None = None
    find_pages: Callable[[Access, ColumnarPiece, list[Names]], dict[str, Any]] | None = None


def decoding(path: str, *kinds: type[Exception]) -> AbstractContextManager[None]:
    """Name a columnar file in any error from reading it. Spark's own decoders may know more."""
    return reading(path, pa.ArrowException, *kinds, or_else=", or try --reader spark")


def count_and_split_points(groups: Iterable[tuple[int, int]]) -> tuple[int, tuple[int, ...]]:
    """A file's count and its split points, from the rows and the bytes of each row group or stripe."""
    split_points, count, size = [], 0, 0
    for rows, length in groups:
        if size >= _PIECE_BYTES:
            split_points.append(count)
            size = 0
        count, size = count + rows, size + length
    return count, tuple(split_points)


def within(numbers: Ints | range, first: int, count: int) -> Ints:
    """Those of the sorted numbers that fall in a range, counted from its start."""
    if isinstance(numbers, range):
        return np.arange(max(numbers.start, first), min(numbers.stop, first + count)) - first
    low, high = np.searchsorted(numbers, [first, first + count])
    return numbers[low:high] - first


def _ids_of(numbers: Ints | range, first_id: int) -> Ints:
    """The ids of some rows of a file, from their numbers there."""
    if isinstance(numbers, range):
        return np.arange(first_id + numbers.start, first_id + numbers.stop)
    return first_id + numbers


def columns_in(paths: Iterable[Names]) -> list[str]:
    """The names of the columns that some paths lead into."""
    return list(dict.fromkeys(path[0] for path in paths))


def read_piece(
    decoder: Decoder, access: Access, wanted: Wanted, schema: pa.Schema, piece: ColumnarPiece
) -> Iterator[pa.RecordBatch]:
    """Arrow batches of `schema`: id, and then the wanted fields under other names."""
    own, paths = piece.footer.names_by_id if wanted.by_id else None, _paths_in(piece, wanted)
    decode = decoder.scan if decoder.scan and isinstance(piece.numbers, range) else decoder.decode
    done = 0
    with decoding(piece.file.path):
        # A file may be older than every column that is wanted.
        for count, found in decode(access, piece, paths) if paths else [(len(piece.numbers), {})]:
            ids = _ids_of(piece.numbers[done : done + count], piece.first_id)
            done += count
            factors = wanted.factors.get(piece.footer.types, {})
            found |= {name: _scaled(found[name], factors[name], name) for name in factors.keys() & found.keys()}
            columns = conformed(found, wanted.fields, count, own)
            if OLD_CALENDAR in piece.footer.traits:
                check_calendar(columns, piece.file.path)
            yield from pa.table([ids, *columns], schema).to_batches()
    if done != len(piece.numbers):
        raise changed_error(piece.file.path)


def pages_of_piece(decoder: Decoder, access: Access, wanted: Wanted, piece: ColumnarPiece) -> dict[str, Any]:
    """The places of the pages that `read_piece` would have to look for."""
    with decoding(piece.file.path):
        return decoder.find_pages(access, piece, _paths_in(piece, wanted)) if decoder.find_pages else {}


def _paths_in(piece: ColumnarPiece, wanted: Wanted) -> list[Names]:
    """Those of the wanted paths that a piece's file has, by its own names."""
    own, paths = piece.footer.names_by_id, wanted.paths
    if wanted.by_id:
        paths = [tuple(own[id] for id in path) for path in paths if all(id in own for id in path)]
    return [path for path in paths if path[0] in piece.footer.names]


def _scaled(durations: pa.Array, factor: int, name: str) -> pa.Array:
    import pyarrow.compute as pc  # it is slow to import

    try:
        return pc.multiply_checked(durations.cast(pa.int64()), factor)
    except pa.ArrowInvalid:
        raise ValueChangeError(too_long_for_unit(name)) from None
