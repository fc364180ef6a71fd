"""What the populations of all files share: the columns of their folders, and their deleted rows."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from reservoir_spark.catalog.deleted import deleted_rows
from reservoir_spark.catalog.snapshot import InputFile
from reservoir_spark.core.design import Design
from reservoir_spark.core.draws import Ints
from reservoir_spark.core.names import column_at, matches
from reservoir_spark.core.notation import Notation
from reservoir_spark.core.types import Field, Schema, Type
from reservoir_spark.executors.executor import Executor, Pieces, Tables
from reservoir_spark.executors.local_executor import LocalExecutor
from reservoir_spark.executors.spool import BATCH_ROWS, Spool, as_tables
from reservoir_spark.files.population import LocalPopulation, Matches
from reservoir_spark.files.rows import ArrowRows
from reservoir_spark.formats.arrow_types import to_arrow
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.formats.reader import FilePiece, Reader, Tasks
from reservoir_spark.formats.text.dialect import TextOptions
from reservoir_spark.protocol.row_source import CountedFiles
from reservoir_spark.runtime.failures import only_spark
from reservoir_spark.values.arrays import decoded, mask_of, nulls_of

if TYPE_CHECKING:
    from reservoir_spark.formats.text.text_files import TextFiles


class LocalFiles(CountedFiles, LocalPopulation):
    """Counted files of a format that has a native reader. Their rows get the columns and values that Spark gives."""

    def __init__(self, inputs: Inputs, reader: Reader, executor: Executor) -> None:
        super().__init__(inputs, reader)
        self._executor = executor

    @abstractmethod
    def fetch(self, ids: Ints) -> ArrowRows: ...

    def matching(self, where: str, design: Design) -> Matches:
        return self.matches_of(where, design, self.notes)

    def unordered(self) -> ArrowRows:
        return self.all_rows()

    def contradicted(self, keys: Sequence[str]) -> list[str]:
        return [key for key in keys if self._contradicts(key)]

    def _contradicts(self, key: str) -> bool:
        """Whether a file has a column of this name, with a value that is not its folder's."""
        rows = self.scan([key])
        rows = rows.only([column_at(rows.schema, matches(rows.names, key)[0])]).typed()
        texts = pa.array([dict(file.partition).get(key) for file in self.inputs.files], pa.string())
        folders = _as_own(texts, rows.schema[0].type)
        differs, has_values = np.zeros(len(texts), bool), np.zeros(len(texts), bool)

        def compare(table: Any) -> None:
            files, own = np.searchsorted(self.starts, table["id"].to_numpy(), side="right") - 1, decoded(table["c0"])
            has_values[files[~nulls_of(own)]] = True
            differs[files[_differ(own, folders, files)]] = True

        rows.each_table(compare)
        names = [dialect.names for dialect in self.reader.dialects] or [()] * len(texts)
        return any(matches(names[at], key) if names[at] else has_values[at] for at in np.flatnonzero(differs))

    def _rows(self, pieces: Pieces, schema: Schema) -> ArrowRows:
        return ArrowRows(pieces, schema, self.notation, self.inputs.is_partial)

    def _pieces(self, tasks: Tasks, convert: Callable[[InputFile, pa.Table], pa.Table]) -> Pieces:
        """A reader's work, with a function that converts each table of a file."""

        def converted(piece: FilePiece, batches: Iterable[pa.RecordBatch]) -> Tables:
            return (convert(piece.file, table) for table in as_tables(batches))

        return Pieces(self._executor, tasks.pieces, tasks.read, converted, tasks.costs, tasks.in_python)

    def _scanned(self, tasks: Tasks, read: Callable[[Any], Tables]) -> Pieces:
        """The live rows of a scan, given a function that reads consecutive rows of a piece into each table."""
        access = self._executor.access(self.inputs)

        def live(piece: FilePiece, tables: Tables) -> Tables:
            deleted = deleted_rows(piece.file, access.open)
            return (_without(deleted, piece.first_id, table) for table in tables) if len(deleted) else tables

        return Pieces(self._executor, tasks.pieces, read, live, tasks.costs)

    def _ids_alone(self, tasks: Tasks) -> ArrowRows:
        """The rows of a scan with no column, for which nothing is read."""

        def read(piece: FilePiece) -> Tables:
            first, end = piece.first_id + piece.numbers[0], piece.first_id + piece.numbers[-1] + 1
            starts = range(first, end, BATCH_ROWS)
            return (pa.table({"id": np.arange(start, min(end, start + BATCH_ROWS))}) for start in starts)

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


def counted_text(inputs: Inputs) -> TextFiles:
    """Count text files, and keep the cells of the columns that will be scanned."""
    from reservoir_spark.formats.text.cut_out import Extras
    from reservoir_spark.formats.text.text_files import TextFiles

    return TextFiles(inputs, LocalExecutor(), Extras(inputs.scanned, inputs.gives_many, Spool().keep))


def partition_values(texts: Sequence[str | None], field: Field) -> Any:
    """The texts that stand for a partition column's values, in its type."""
    try:
        return pa.array(texts, pa.string()).cast(to_arrow(field.type))
    except pa.ArrowException:
        raise only_spark(f"read the values of the partition column {field.name!r}") from None


def _as_own(texts: Any, kind: Type) -> Any:
    """The values of folders in the type of the files' own column, or None if no folder can stand for such a value."""
    from reservoir_spark.values.from_text import values_in

    if kind == "binary":
        raise only_spark("compare folders with bytes")
    return values_in(texts, Field("", kind), TextOptions(), Notation.PLAIN) if isinstance(kind, str) else None


def _differ(own: Any, folders: Any, files: Ints) -> Any:
    import pyarrow.compute as pc  # it is slow to import

    if folders is None:
        return np.ones(len(own), bool)
    theirs = folders.take(files)
    return ~(mask_of(pc.equal(own, theirs)) | (nulls_of(own) & nulls_of(theirs)))
