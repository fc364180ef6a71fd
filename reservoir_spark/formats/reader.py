"""What every reader of files knows, and where a native reader's work can run."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from reservoir_spark.catalog.snapshot import InputFile
from reservoir_spark.core.draws import Ints
from reservoir_spark.core.record import Json
from reservoir_spark.formats.source_types import SourceTypes
from reservoir_spark.formats.text.dialect import Dialect


class Reader:
    """Files that have been counted. Which rows are chosen is decided elsewhere."""

    counts: Ints  # with any rows that a table has deleted
    dialects: Sequence[Dialect] = ()  # one for each file, if they are text
    header: tuple[str, ...] = ()  # that CSV files have in common
    footer_notes: Mapping[str, str] = {}  # what Parquet writers said of the data
    source_types: SourceTypes | None = None  # of Parquet and Arrow files

    def bookmarks(self) -> Sequence[Json | None]:
        """For each file, what would spare counting it again. `Inputs` can bring them back."""
        return ()


class FilePiece(Protocol):
    """A piece of any reader: some rows of one file, by their `numbers` there. The file's row 0 has `first_id`."""

    @property
    def file(self) -> InputFile: ...
    @property
    def first_id(self) -> int: ...
    @property
    def numbers(self) -> Ints | range: ...


class Tasks(NamedTuple):
    """A native reader's work. For a piece, `read` yields Arrow batches; its cost is the bytes that takes.

    `in_python` says that `read` holds the interpreter's lock for most of its time.
    """

    read: Callable[[Any], Iterator[Any]]
    pieces: Sequence[Any]
    costs: Sequence[int]
    in_python: bool = False
