"""CSV records that are in the form of our own CSV. They are copied to that, and parsed for all else."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from reservoir_spark.core.names import Column
from reservoir_spark.core.record import SampleRecord
from reservoir_spark.core.types import Field
from reservoir_spark.files.rows import ArrowRows, Compute
from reservoir_spark.formats.outputs import delimiter_for
from reservoir_spark.formats.text.cells import cells_of
from reservoir_spark.formats.text.dialect import Dialect
from reservoir_spark.formats.text.records import Cut, Records
from reservoir_spark.protocol.row_set import Staging
from reservoir_spark.values.arrays import bytes_of, offsets_of, whole


def our_dialect(names: Sequence[str]) -> Dialect:
    """The dialect in which we write CSV with this header."""
    return Dialect("csv", quote='"', escape='"', names=tuple(names))


@dataclass(frozen=True)
class CsvLines(ArrowRows):
    """Rows of texts as tables of `id` and `line`. A line has its end, and one well-formed field for each column."""

    def empty(self) -> pa.Table:
        return pa.table({"id": pa.array([], pa.int64()), "line": pa.array([], pa.string())})

    def typed(self) -> ArrowRows:
        return self._as_columns()

    def only(self, columns: Sequence[Column]) -> ArrowRows:
        return self.typed().only(columns)

    def append(self, field: Field, values_in: Callable[[pa.Table], pa.Array]) -> ArrowRows:
        return self.typed().append(field, values_in)

    def computed(self, field: Field, places: Sequence[int], compute: Compute) -> ArrowRows:
        return self.typed().computed(field, places, compute)

    def write(self, record: SampleRecord, staging: Staging) -> list[str]:
        is_as_stored = staging.format == "csv" and not staging.escape and delimiter_for("csv", record) == ","
        return ArrowRows.write(self if is_as_stored else self.typed(), record, staging)

    def lines(self, record: SampleRecord, format: str, escape: bool) -> Iterator[str]:
        return self.typed().lines(record, format, escape)

    def columns_in(self, table: pa.Table, places: Sequence[int]) -> list[pa.Array]:
        lines = whole(table["line"])
        if not len(lines):
            return [lines] * len(places)
        offsets, names = offsets_of(lines) - offsets_of(lines)[0], self.names
        batch = Records(bytes(bytes_of(lines)), 0, Cut(offsets[:-1], offsets[1:] - 1, int(offsets[-1])))
        return cells_of(batch, np.arange(len(lines)), our_dialect(names), "", [names[at] for at in places])
