"""A sample's rows in this process."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from reservoir_spark.core.draws import Floats, Ints
from reservoir_spark.core.names import Column
from reservoir_spark.core.record import SampleRecord
from reservoir_spark.core.types import Field, Schema
from reservoir_spark.engines.local import writer
from reservoir_spark.engines.local.memory import Allowance
from reservoir_spark.engines.local.spelling import as_record
from reservoir_spark.engines.row_set import RowSet, Staging
from reservoir_spark.formats.arrow_types import field_in
from reservoir_spark.runtime.failures import NotNativeError


@dataclass(frozen=True)
class ArrowRows(RowSet):
    """Rows as an Arrow `table` of `id` and the columns c0, c1, ... JSON records have only their text, as `raw`.

    If there is a `doubt`, it says why Spark might find other `fields` for those. They can then only be printed.
    """

    table: Any
    fields: Schema
    allowance: Allowance
    doubt: NotNativeError | None = None

    @property
    def schema(self) -> Schema:
        return self.fields

    @property
    def verbatim(self) -> bool:
        return bool(self.table.schema.get_field_index("raw") >= 0)

    @property
    def values(self) -> Any:
        """The table without `id`."""
        return self.table.remove_column(0)

    def only(self, columns: Sequence[Column]) -> ArrowRows:
        table = self.table
        if not self.verbatim:
            values = {f"c{at}": field_in(table.column(c.path[0] + 1), c.path[1:]) for at, c in enumerate(columns)}
            table = pa.table({"id": table["id"]} | values)
        return replace(self, table=table, fields=tuple(column.field for column in columns))

    def append(self, field: Field, values: Any) -> ArrowRows:
        """Add a last column from an Arrow array."""
        if self.doubt:
            raise self.doubt
        self.allowance.spend(values.nbytes)
        if self.verbatim:
            alone, pairs = as_record([field]), zip(self.table["raw"].to_pylist(), values.to_pylist(), strict=True)
            records = [f"{raw[:-1]},{alone([v])[1:]}" if raw[1:-1].strip(" \t") else alone([v]) for raw, v in pairs]
            table = self.table.set_column(1, "raw", pa.array(records, pa.string()))
        else:
            table = self.table.append_column(f"c{len(self.fields)}", values)
        return replace(self, table=table, fields=(*self.fields, field))

    def with_constant(self, name: str, value: float) -> ArrowRows:
        return self.append(Field(name, "double"), pa.array(np.full(len(self.table), value)))

    def arranged(self, ids: Ints, name: str | None, values: Floats) -> ArrowRows:
        self.allowance.expect(self.table.nbytes * (len(ids) - len(self.table)) // max(1, len(self.table)))
        rows = replace(self, table=self.table.take(np.searchsorted(self.table["id"].to_numpy(), ids)))
        return rows if name is None else rows.append(Field(name, "double"), pa.array(values))

    def write(self, record: SampleRecord, staging: Staging) -> None:
        if self.doubt:
            raise self.doubt
        writer.write_parts(self.values, self.fields, record, staging)

    def lines(self, record: SampleRecord, format: str, escape: bool) -> list[str]:
        """The rows as lines. All are made before any is printed, since the last may yet need Spark."""
        return list(writer.lines_of(self.values, self.fields, record, format, escape=escape, stored=False))
