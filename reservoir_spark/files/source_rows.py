"""Rows of Parquet or Arrow in their source's types. They get Spark's only where their values are read."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import pyarrow as pa

from reservoir_spark.catalog.table_columns import for_reading
from reservoir_spark.core.record import SampleRecord
from reservoir_spark.core.types import struct_of
from reservoir_spark.files.rows import ArrowRows
from reservoir_spark.formats.arrow_types import arrow_schema
from reservoir_spark.formats.conform import conformed
from reservoir_spark.formats.restoring import RESTORED_FORMATS
from reservoir_spark.protocol.row_set import Staging


@dataclass(frozen=True)
class SourceRows(ArrowRows):
    """Rows whose tables have the types of `formats/carried.py`, and whose `fields` say what Spark has for those."""

    def typed(self) -> ArrowRows:
        return self._as_columns()

    def write(self, record: SampleRecord, staging: Staging) -> list[str]:
        return ArrowRows.write(self if staging.format in RESTORED_FORMATS else self.typed(), record, staging)

    def lines(self, record: SampleRecord, format: str, escape: bool) -> Iterator[str]:
        return self.typed().lines(record, format, escape)

    def count_values(self) -> list[int]:
        return ArrowRows(self.pieces, self.fields).count_values()

    def as_one_table(self) -> pa.Table:
        return pa.concat_tables(list(self.pieces.in_turn()) or [self.empty()]).remove_column(0)

    def columns_in(self, table: pa.Table, places: Sequence[int]) -> list[pa.ChunkedArray]:
        """A table's columns at some places, in Spark's types. Text may stay in its dictionary."""
        return [
            column if pa.types.is_dictionary(column.type) else conformed({field.name: column}, [field], len(table))[0]
            for column, field in ((table.column(at + 1), self._sparks_fields[at]) for at in places)
        ]

    @cached_property
    def _sparks_fields(self) -> pa.Schema:
        return arrow_schema(for_reading(struct_of(self.fields)))
