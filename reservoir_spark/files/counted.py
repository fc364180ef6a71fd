"""What the populations of all files share: their counts, the columns of their folders, and their deleted rows."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from reservoir_spark.catalog.live_rows import LiveRows, deleted_rows
from reservoir_spark.catalog.snapshot import InputFile
from reservoir_spark.core.derivations import derived_among, with_derived_columns
from reservoir_spark.core.draws import Ints, are_among, starts_of
from reservoir_spark.core.names import find_columns
from reservoir_spark.core.notation import Notation
from reservoir_spark.core.types import Field, Schema
from reservoir_spark.core.wording import first_few
from reservoir_spark.executors.executor import Executor, Pieces, Tables
from reservoir_spark.executors.spool import BATCH_ROWS, as_tables
from reservoir_spark.files.population import ArrowPopulation
from reservoir_spark.files.rows import ArrowRows
from reservoir_spark.formats.arrow_types import to_arrow
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.formats.reader import FilePiece, Reader, Tasks
from reservoir_spark.protocol.row_set import RowSet
from reservoir_spark.runtime.failures import unreadable_value


class CountedFiles(ArrowPopulation):
    """An input's files as a population. A row's id is its position in them, end to end, so deleted rows leave gaps."""

    def __init__(self, inputs: Inputs, reader: Reader, executor: Executor) -> None:
        self.inputs, self.reader, self._executor = inputs, reader, executor
        self.live = LiveRows(inputs.files, reader.counts, inputs.open)
        self.counts, self.starts = self.live.counts, starts_of(reader.counts)
        self.notation = Notation.of(inputs.settings.options, (dialect.detected() for dialect in reader.dialects))
        self.header = reader.header
        self.on_close.callback(executor.on_close.close)

    @abstractmethod
    def schema(self) -> Schema:
        """The columns as users see them. For JSON, finding them may take a pass."""

    @property
    def population(self) -> ArrowPopulation:
        """The rows as a design and a sample have them: with the columns of `--derive`."""
        settings = self.inputs.settings
        if not settings.derive:
            return self
        from reservoir_spark.files.derived import DerivedPopulation  # sqlglot is slow to import

        return DerivedPopulation(self, settings.derive, settings.columns, "Cast them, or give --reader spark")

    def check_columns(self) -> None:
        """Fail at an unknown name in `--derive` or `--columns`. In JSON it shows only when rows are fetched."""
        settings, is_partial = self.inputs.settings, self.inputs.is_partial
        if (settings.columns or settings.derive) and self.inputs.format != "json":
            schema = with_derived_columns(self.schema(), settings.derive, is_partial=is_partial)
            stored = [name for name in settings.columns if not derived_among(settings.derive, [name])]
            find_columns(schema, stored, "--columns", or_null=is_partial)

    def rows_to_scan(self, where: str) -> int:
        """How many rows a filter would read: all but those that the files' statistics rule out."""
        return self.total

    def notes_on_rows(self, rows: RowSet) -> list[str]:
        """What the user should know of how the values of a sample were read."""
        if not (self.inputs.settings.schema and self.inputs.format == "json"):
            return []
        empty = ", ".join(name for name, count in zip(rows.names, rows.count_values(), strict=True) if not count)
        return [f"no sampled record has a value for {empty}"] if empty else []

    def ids_of(self, ranks: Ints) -> Ints:
        if not self.live.deleted:
            return ranks
        files, numbers = self.live.at_ranks(ranks)
        numbers += self.starts[files]
        return numbers

    def ranks_of(self, ids: Ints) -> Ints:
        if not self.live.deleted:
            return ids
        ranks, firsts = ids.copy(), starts_of(self.counts)
        ends = np.searchsorted(ids, [*self.starts, self.reader.counts.sum()])
        for at in np.flatnonzero(np.diff(ends)).tolist():
            numbers, deleted = ids[ends[at] : ends[at + 1]] - self.starts[at], self.live.deleted_in(at)
            own = firsts[at] + numbers - np.searchsorted(deleted, numbers)
            ranks[ends[at] : ends[at + 1]] = np.where(are_among(numbers, deleted), -1, own)
        return ranks

    def _rows(self, pieces: Pieces, schema: Schema) -> ArrowRows:
        return ArrowRows(pieces, schema, self.notation, self.inputs.is_partial)

    def _pieces(self, tasks: Tasks, convert: Callable[[InputFile, pa.Table], pa.Table]) -> Pieces:
        """A reader's work, with a function that converts each table of a file."""

        def converted(piece: FilePiece, batches: Iterable[pa.RecordBatch]) -> Tables:
            return (convert(piece.file, table) for table in as_tables(batches))

        return Pieces(self._executor, tasks.pieces, tasks.read, converted, tasks.costs, tasks.in_python)

    def _scanned(self, tasks: Tasks, read: Callable[[Any], Tables]) -> Pieces:
        """The live rows of a scan, given a function that reads consecutive rows of a piece into each table."""
        access = self.inputs.access

        def live(piece: FilePiece, tables: Tables) -> Tables:
            deleted = deleted_rows(piece.file, access.open)
            return (_without(deleted, piece.first_id, table) for table in tables) if len(deleted) else tables

        return Pieces(self._executor, tasks.pieces, read, live, tasks.costs)

    def _ids_alone(
        self, tasks: Tasks, convert: Callable[[InputFile, pa.Table], pa.Table] = lambda file, table: table
    ) -> ArrowRows:
        """The rows of a scan with no column, for which nothing is read. A function may convert each table of a file."""

        def read(piece: FilePiece) -> Tables:
            first, end = piece.first_id + piece.numbers[0], piece.first_id + piece.numbers[-1] + 1
            batches = (np.arange(start, min(end, start + BATCH_ROWS)) for start in range(first, end, BATCH_ROWS))
            return (convert(piece.file, pa.table({"id": ids})) for ids in batches)

        return self._rows(self._scanned(tasks, read), ())


def _without(deleted: Ints, first_id: int, table: pa.Table) -> pa.Table:
    """Consecutive rows of a file whose ids start at `first_id`, without those of the `deleted` numbers."""
    if not len(table):
        return table
    first, is_live = table["id"][0].as_py() - first_id, np.ones(len(table), bool)
    is_live[deleted[slice(*np.searchsorted(deleted, [first, first + len(table)]))] - first] = False
    return table.filter(is_live)


def folder_column(partition: Mapping[str, str | None], field: Field, size: int) -> pa.Array:
    """A partition column for so many rows of a file."""
    return pa.repeat(partition_values([partition.get(field.name)], field)[0], size)


def partition_values(texts: Sequence[str | None], field: Field) -> pa.Array:
    """The texts that stand for a partition column's values, in its type."""
    try:
        return pa.array(texts, pa.string()).cast(to_arrow(field.type))
    except pa.ArrowException:
        raise unreadable_value(
            f"the partition column {field.name!r} has the values {first_few(list(map(str, texts)), 3)}"
        ) from None
