"""What the populations of all files share in this process: the columns of their folders, and their deleted rows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from reservoir_spark.core.design import Design
from reservoir_spark.core.draws import Ints
from reservoir_spark.core.names import column_at, matches
from reservoir_spark.core.notation import Notation
from reservoir_spark.core.types import Field, Schema, Type
from reservoir_spark.engines.local.arrays import decoded, mask_of, nulls_of
from reservoir_spark.engines.local.population import LocalPopulation, Matches
from reservoir_spark.engines.local.rows import ArrowRows
from reservoir_spark.engines.local.stretches import BATCH_ROWS, Spool, Stretch
from reservoir_spark.engines.local.threads import Threads
from reservoir_spark.engines.sources import CountedFiles
from reservoir_spark.formats.arrow_types import to_arrow
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.formats.reader import Tasks
from reservoir_spark.formats.text.dialect import TextOptions
from reservoir_spark.runtime.failures import only_spark

if TYPE_CHECKING:
    from reservoir_spark.formats.text.text_files import TextFiles


class LocalFiles(CountedFiles, LocalPopulation):
    """Counted files of a format that has a native reader. Their rows get the columns and values that Spark gives."""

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

    def _rows(self, stretches: Sequence[Stretch], schema: Schema) -> ArrowRows:
        return ArrowRows(stretches, schema, self.notation, self.inputs.is_partial)

    def _ids_alone(self, tasks: Tasks) -> ArrowRows:
        """The rows of a scan with no column, for which nothing is read."""

        def read(piece: Any) -> Iterator[Any]:
            first, end = piece.first_id + piece.numbers.start, piece.first_id + piece.numbers.stop
            deleted = self.live.deleted_in(piece.file_number)
            for start in range(first, end, BATCH_ROWS):
                ids = pa.table({"id": np.arange(start, min(end, start + BATCH_ROWS))})
                yield self._live(ids, piece.file_number, deleted)

        return self._rows([partial(read, piece) for piece in tasks.pieces], ())

    def _live(self, table: Any, file_number: int, deleted: Ints) -> Any:
        """Consecutive rows of one file, without those of the `deleted` numbers."""
        if not (len(table) and len(deleted)):
            return table
        first, is_live = table["id"][0].as_py() - self.starts[file_number], np.ones(len(table), bool)
        is_live[deleted[slice(*np.searchsorted(deleted, [first, first + len(table)]))] - first] = False
        return table.filter(is_live)

    def _folder_values(self, field: Field) -> Any:
        """A partition column's value for each file."""
        return partition_values([dict(file.partition).get(field.name) for file in self.inputs.files], field)


def counted_text(inputs: Inputs) -> TextFiles:
    """Count text files, and keep the cells of the columns that will be scanned."""
    from reservoir_spark.formats.text.cut_out import Extras
    from reservoir_spark.formats.text.text_files import TextFiles

    return TextFiles(inputs, Threads(), Extras(inputs.scanned, inputs.gives_many, Spool().keep))


def partition_values(texts: Sequence[str | None], field: Field) -> Any:
    """The texts that stand for a partition column's values, in its type."""
    try:
        return pa.array(texts, pa.string()).cast(to_arrow(field.type))
    except pa.ArrowException:
        raise only_spark(f"read the values of the partition column {field.name!r}") from None


def _as_own(texts: Any, kind: Type) -> Any:
    """The values of folders in the type of the files' own column, or None if no folder can stand for such a value."""
    from reservoir_spark.engines.local.from_text import values_in

    if kind == "binary":
        raise only_spark("compare folders with bytes")
    return values_in(texts, Field("", kind), TextOptions(), Notation.PLAIN) if isinstance(kind, str) else None


def _differ(own: Any, folders: Any, files: Ints) -> Any:
    import pyarrow.compute as pc  # it is slow to import

    if folders is None:
        return np.ones(len(own), bool)
    theirs = folders.take(files)
    return ~(mask_of(pc.equal(own, theirs)) | (nulls_of(own) & nulls_of(theirs)))
