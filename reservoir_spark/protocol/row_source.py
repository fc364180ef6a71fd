"""An engine, and the two kinds of source that it draws from: listed files, and rows that are known only as rows."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from reservoir_spark.catalog.deleted import Deleted, LiveRows
from reservoir_spark.catalog.snapshot import InputFile, Snapshot, TableFile, check_unchanged
from reservoir_spark.core.design import Design
from reservoir_spark.core.draws import Ints, are_among, joined, starts_of
from reservoir_spark.core.notation import Notation
from reservoir_spark.core.record import SampleRecord
from reservoir_spark.core.types import Field, Schema
from reservoir_spark.errors import InputError
from reservoir_spark.filesystems.locations import Locations, PathLike
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.formats.reader import Reader
from reservoir_spark.formats.settings import TEXT_FORMATS, ReadSettings
from reservoir_spark.formats.text.guesses import notes_on
from reservoir_spark.formats.text.headers import common_header
from reservoir_spark.protocol.population import DrawnSample, Population
from reservoir_spark.protocol.row_set import RowSet
from reservoir_spark.runtime.failures import again_if_lost, only_spark

Result = TypeVar("Result")


class Shares(NamedTuple):
    """The numbers of the partitions that had rows, and how many each had and gives."""

    partitions: Ints
    counts: Ints
    quotas: Ints


class RowSource(ABC):
    """Rows whose files we do not read ourselves: a DataFrame, a micro-batch, or a table that its connector reads."""

    rows: RowSet
    schema: Schema
    is_quick_to_count = False  # whether counting first and then fetching beats one pass with reservoirs

    @abstractmethod
    def reservoirs(self, k: int, subseed: int) -> tuple[RowSet, Shares]:
        """k uniform rows, held and in order: a reservoir for each partition, merged by their counts."""

    @abstractmethod
    def count(self) -> Population:
        """The rows as a population. Those that can be read only once are copied."""

    def held(self, stack: ExitStack, rest: RowSource | None) -> tuple[RowSource, Population]:
        """The rows under lasting ids, until the stack closes: as a source whose draws are this one's, and counted.

        The population goes on with the rows of `rest`, a source of the same kind.
        """
        return self, stack.enter_context(closing(self.count()))

    def described(self, sample: DrawnSample) -> DrawnSample:
        """A sample from this source, with what only the source knows of how it was read."""
        return sample


class CountedFiles(Population):
    """An input's files as a population. A row's id is its position in them, end to end, so deleted rows leave gaps."""

    def __init__(self, inputs: Inputs, reader: Reader) -> None:
        self.inputs, self.reader = inputs, reader
        self.live = LiveRows(inputs.files, reader.counts, inputs.open)
        self.starts = starts_of(reader.counts)
        self.notation = Notation.of(inputs.settings.options, (dialect.detected() for dialect in reader.dialects))
        self.notes: list[str] = []
        self.header: tuple[str, ...] = ()
        if reader.dialects:
            self.notes = notes_on(inputs.files, reader.dialects, reader.counts, inputs.text_options)
            self.header = common_header(inputs.files, reader.dialects, self.notes, inputs.header)
        for places, deletes in inputs.table.equality_deletes.items() if inputs.table else ():
            self._delete(self._deleted_by_value(places, deletes))
        self.counts = self.live.counts

    @abstractmethod
    def schema(self) -> Schema:
        """The columns as users see them. For JSON, finding them may take a pass."""

    @abstractmethod
    def matching(self, where: str, design: Design) -> Population:
        """The rows that pass a filter. Finding them takes one pass over its columns and those of the design."""

    def rows_to_scan(self, where: str) -> int:
        """How many rows `matching` would read: all but those that the files' statistics rule out."""
        return self.total

    @abstractmethod
    def unordered(self) -> RowSet:
        """All the rows with all their columns, lazily and in any order."""

    @abstractmethod
    def contradicted(self, keys: Sequence[str]) -> list[str]:
        """Those keys of the folders that are also columns of the files, with other values there."""

    def notes_on_rows(self, rows: RowSet) -> list[str]:
        """What the user should know of how the values of a sample were read."""
        if not (self.inputs.settings.schema and self.inputs.format == "json"):
            return []
        empty = ", ".join(name for name, count in zip(rows.names, rows.count_values(), strict=True) if not count)
        return [f"no sampled record has a value for {empty}. Names in --schema must match in case too"] if empty else []

    def ids_of(self, ranks: Ints) -> Ints:
        if self.total == self.reader.counts.sum():  # no deleted row leaves a gap
            return ranks
        files, numbers = self.live.at_ranks(ranks)
        numbers += self.starts[files]
        return numbers

    def ranks_of(self, ids: Ints) -> Ints:
        if self.total == self.reader.counts.sum():
            return ids
        ranks, firsts = ids.copy(), starts_of(self.counts)
        ends = np.searchsorted(ids, [*self.starts, self.reader.counts.sum()])
        for at in np.flatnonzero(np.diff(ends)).tolist():
            numbers, deleted = ids[ends[at] : ends[at + 1]] - self.starts[at], self.live.deleted_in(at)
            own = firsts[at] + numbers - np.searchsorted(deleted, numbers)
            ranks[ends[at] : ends[at + 1]] = np.where(are_among(numbers, deleted), -1, own)
        return ranks

    def by_position(self) -> Inputs:
        """The same table, in which all rows are deleted by their numbers and none by their values."""
        assert self.inputs.table
        files = [file for file in self.inputs.files if isinstance(file, TableFile)]
        files = [replace(file, deleted=self.live.deleted.get(at)) for at, file in enumerate(files)]
        table = replace(self.inputs.table, equality_deletes={})
        return replace(self.inputs, snapshot=replace(self.inputs.snapshot, files=tuple(files), table=table))

    def _deleted_by_value(self, places: tuple[int, ...], deletes: Sequence[TableFile]) -> Ints:
        """The sorted ids of the rows whose stored columns at these places have the values in some delete files."""
        raise only_spark("find rows that are deleted by their values")

    def _delete(self, ids: Ints) -> None:
        for at, some in enumerate(np.split(ids, np.searchsorted(ids, self.starts[1:]))):
            if len(some):
                self.live.deleted[at] = Deleted.of(joined([some - self.starts[at], self.live.deleted_in(at)]))


class SavedParts(NamedTuple):
    """The part files of a saved sample in `folder`, with what its manifest says of them."""

    folder: str
    files: Sequence[InputFile]
    format: str
    schema: Schema
    verbatim: bool
    escaped: bool
    has_labels: bool  # whether a last column may hold a pandas index, which is no part of the rows

    @property
    def is_of_nothing(self) -> bool:
        """Whether this is a sample of an empty input, which has no columns."""
        return not self.schema and not any(file.size for file in self.files)

    @property
    def schema_for_reading(self) -> Schema:
        """The schema for the files. A CSV header has the names as they could be written, so types go by position."""
        by_position = tuple(Field(f"\0{at}", field.type) for at, field in enumerate(self.schema))
        return by_position if self.format in ("csv", "tsv") else self.schema

    def as_inputs(self, locations: Locations) -> Inputs:
        """The files as an input in which nothing is left to be guessed."""
        is_delimited, options = (
            self.format in ("csv", "tsv"),
            {"encoding": "utf-8"} if self.format in TEXT_FORMATS else {},
        )
        if is_delimited:
            options |= {"sep": "\t" if self.format == "tsv" else ",", "quote": '"', "escape": '"', "header": "true"}
        settings = ReadSettings(self.format, options, skip_rows=0 if is_delimited else None)
        return Inputs(locations, Snapshot((self.folder,), tuple(self.files)), settings, is_sample=True)

    def fields_for(self, found: Schema) -> Schema:
        """The columns as they were before they were written, given those that were `found` in the files."""
        if len(found) not in (len(self.schema), len(self.schema) + self.has_labels):
            raise damaged_sample(self.folder, "its columns are not those of its manifest")
        if self.format in ("csv", "tsv"):
            return tuple(Field(field.name, field.type) for field in self.schema)
        pairs = zip(self.schema, found, strict=False)  # a file gives some type to a column that had none
        return tuple(own if own.type == "void" or self.format == "text" else other for own, other in pairs)


def damaged_sample(folder: str, reason: str) -> InputError:
    """The error for a saved sample that does not match its manifest."""
    return InputError(f"the sample {folder} is damaged: {reason}. Draw it again")


class MergedRows(NamedTuple):
    """Rows that go into a merge, and where they come from. `first_id` is added to their ids."""

    origin: str
    rows: RowSet
    first_id: int = 0


class Engine(ABC):
    """An engine lists, counts and reads inputs."""

    locations: Locations

    @abstractmethod
    def open_table(self, root: str, format: str, options: Mapping[str, str]) -> Snapshot:
        """One version of a table, by its path or, if `format` is `table`, by its name."""

    @abstractmethod
    def count(self, inputs: Inputs) -> CountedFiles:
        """Count some files. The caller closes the result."""

    def run(self, action: Callable[[], Result]) -> Result:
        """Do something that can be repeated, as it is if an executor is lost with some of its rows."""
        return again_if_lost(action)

    def find(self, paths: Sequence[PathLike], settings: ReadSettings, output: str | None = None) -> Inputs:
        """List an input, without any `output` that lies within it."""
        return Inputs.find(self.locations, paths, settings, output, self.open_table)

    def examined(self, inputs: Inputs, *, reads_all: bool) -> Inputs:
        """The input with any `obstacle` to this engine that shows without reading rows.

        If the run `reads_all` the files, and not only the new ones, their footers may be read for that.
        """
        return inputs

    def refresh(self, table: str) -> None:  # noqa: B027
        """Forget what is remembered of a catalog table, to which others may have committed since."""

    @abstractmethod
    def rows_of_partitions(self, schema: Schema, values: Sequence[Sequence[str | None]]) -> RowSet:
        """Rows whose ids count from 0, from the texts that stand for some partitions' values."""

    @abstractmethod
    def has_columns(self, inputs: Inputs, files: Sequence[InputFile], names: set[str]) -> bool:
        """Whether some columnar files may have a column of one of these names, which are in lower case."""

    @abstractmethod
    def table_rows(self, inputs: Inputs, notes: list[str]) -> RowSource:
        """The rows that pass the filter, of a table that is empty or that only its connector can read."""

    @abstractmethod
    def open_parts(self, parts: SavedParts) -> Population:
        """A saved sample's rows, as they were before they were written."""

    @abstractmethod
    def unite(
        self, pieces: Sequence[MergedRows], size: int, merged: SampleRecord, parts: Sequence[SampleRecord]
    ) -> RowSet:
        """Join pieces of `size` rows in all, in the order of their ids and without their weights. They are released."""

    @contextmanager
    def counted(self, inputs: Inputs) -> Iterator[CountedFiles]:
        """The counted files. Leaving the block fails if any has changed since it was listed."""
        try:
            with closing(self.count(inputs)) as files:
                yield files
        except Exception:
            try:
                check_unchanged(self.locations, inputs.files)
            except InputError as change:  # the true cause of whatever went wrong
                raise change from None
            raise
        check_unchanged(self.locations, inputs.files)
