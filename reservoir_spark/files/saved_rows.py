"""A saved sample's part files, read as they were written and with no guess."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa

from reservoir_spark.core import formulas
from reservoir_spark.core.draws import Ints
from reservoir_spark.core.types import Field
from reservoir_spark.errors import InputError
from reservoir_spark.executors.local_executor import local_pieces
from reservoir_spark.files.counted import CountedFiles
from reservoir_spark.files.json_members import members_in
from reservoir_spark.files.json_rows import JsonRows
from reservoir_spark.files.population import ArrowPopulation
from reservoir_spark.files.rows import ArrowRows
from reservoir_spark.files.source_rows import SourceRows
from reservoir_spark.formats.saved_parts import SavedParts
from reservoir_spark.values.arrays import bytes_of, decoded, matching, mended, numbered


class SavedRows(ArrowPopulation):
    """A saved sample's files, whose rows get the names, types and values that they had before they were written.

    There are no `files` for a sample of an empty input.
    """

    def __init__(self, parts: SavedParts, files: CountedFiles | None) -> None:
        self._parts, self._files = parts, files
        self.counts, self.starts = (files.counts, files.starts) if files else (np.zeros(1, np.int64),) * 2

    def scan(self, names: Sequence[str], perhaps: Sequence[str] = ()) -> ArrowRows:
        return self.all_rows()

    def rows_at(self, ids: Ints) -> ArrowRows:
        return self._as_written(self._files.rows_at(ids)) if self._files else ArrowRows(local_pieces([]), ())

    def all_rows(self) -> ArrowRows:
        return self._as_written(self._files.all_rows()) if self._files else ArrowRows(local_pieces([]), ())

    def fetch(self, ids: Ints) -> ArrowRows:
        rows = super().fetch(ids)
        if rows.verbatim and any(rows.each_table(lambda table: b'""' in bytes(bytes_of(decoded(table["raw"]))))):
            with suppress(InputError):
                rows.typed().each_table(len)
                return rows
            # Release 0.2.0 recorded a number's type for a member that is "" in some records.
            return JsonRows.of(rows.pieces, members_in(rows.pieces))
        return rows

    def _as_written(self, rows: ArrowRows) -> ArrowRows:
        parts = self._parts
        if parts.format == "json" and rows.verbatim:
            return rows if parts.verbatim else rows.typed()
        fields, values = parts.fields_for(rows.schema), partial(_values, parts.escaped)

        def restored(table: pa.Table) -> pa.Table:
            return numbered(table["id"], map(values, table.columns[1:], fields))

        return replace((rows if isinstance(rows, SourceRows) else rows.typed()).changed(restored), fields=fields)


def _values(is_escaped: bool, column: pa.ChunkedArray, field: Field) -> pa.Array | pa.ChunkedArray:
    if field.type == "void":  # a file gives such a column some type
        return pa.nulls(len(column))
    if not (is_escaped and field.type == "string"):
        return column
    texts = decoded(column)
    return mended(texts, matching(texts, "^'"), texts, formulas.unescaped)
