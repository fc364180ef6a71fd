"""Arrow tables as the lines of CSV, TSV, JSON and text."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from reservoir_spark.core import formulas
from reservoir_spark.core.types import Field, Schema, names_of
from reservoir_spark.errors import InputError
from reservoir_spark.formats import outputs
from reservoir_spark.formats.text.grammar import format_record
from reservoir_spark.values.arrays import (
    bytes_of,
    checked_utf8,
    decoded,
    joined_texts,
    matching,
    mended,
    offsets_of,
)

_FEW_ROWS = 2000  # for which Python is quicker than importing Arrow's functions and calling them for each column


@dataclass(frozen=True)
class LineFormat:
    """How rows become lines. CSV that `is_stored` has all times as ISO does, and only its text is escaped."""

    schema: Schema
    format: str
    delimiter: str
    escape: bool
    is_stored: bool

    def head(self) -> list[str]:
        """The line of names, if the format has one."""
        if self.format not in ("csv", "tsv"):
            return []
        return [
            f"{line}\n" for line in outputs.delimited(names_of(self.schema), (), self.delimiter, escape=self.escape)
        ]

    def of(self, table: pa.Table) -> pa.Table:
        """A table of one `line` for each row, with its end. JSON records, and rows that are lines already, stay."""
        columns, names = [decoded(column) for column in table.columns[1:]], table.schema.names[1:2]
        if names == ["line"]:
            lines = columns[0]
        elif names == ["raw"]:
            lines = _ended(columns[0])
        elif self.format == "json":
            from reservoir_spark.values.spelling import as_members

            lines = joined_texts("{", as_members(columns, self.schema), "}\n")
        elif self.format == "text":
            data = bytes(bytes_of(checked_utf8(columns[0])))
            if columns[0].null_count or b"\n" in data or b"\r" in data:
                raise InputError(outputs.not_lines(self.schema[0].name))
            lines = _ended(columns[0])
        else:
            lines = self._delimited([self._texts(*pair) for pair in zip(columns, self.schema, strict=True)])
        return pa.table({"line": lines})

    def _texts(self, array: pa.Array, field: Field) -> pa.Array:
        if field.type != "string":
            from reservoir_spark.values.spelling import as_text

            array = as_text(array, field.type, iso=self.is_stored or field.type == "timestamp")
        if self.escape and (field.type == "string" or not self.is_stored):
            return mended(checked_utf8(array), matching(array, r"^'*[-=+@\t\r]"), array, formulas.escaped)
        return checked_utf8(array)

    def _delimited(self, columns: list[pa.Array]) -> pa.Array:
        delimiter = self.delimiter
        if len(columns[0]) <= _FEW_ROWS:
            rows = zip(*(column.to_pylist() for column in columns), strict=True)
            return pa.array([f"{format_record(row, delimiter)}\n" for row in rows], pa.string())
        import pyarrow.compute as pc

        blank = '""' if len(columns) == 1 else ""  # a blank line would be no record
        cells = [_quoted(column, delimiter) for column in columns]
        cells = [column.fill_null(blank) if column.null_count else column for column in cells]
        return pc.binary_join_element_wise(*cells[:-1], joined_texts(cells[-1], "\n"), delimiter)


def _ended(texts: pa.Array) -> pa.Array:
    if len(texts) <= _FEW_ROWS:
        return pa.array([f"{text}\n" for text in texts.to_pylist()], pa.string())
    return joined_texts(texts, "\n")


def _quoted(texts: pa.Array, delimiter: str) -> pa.Array:
    """Texts as fields: in quotes if they are empty, or have a delimiter, a quote or a line break."""
    import pyarrow.compute as pc

    data, offsets = bytes(bytes_of(texts)), offsets_of(texts)
    needs_quotes = offsets[1:] == offsets[:-1]
    for mark in (mark for mark in f'{delimiter}"\r\n'.encode() if mark in data):
        places = np.flatnonzero(np.frombuffer(data, np.uint8) == mark) + offsets[0]
        needs_quotes[np.searchsorted(offsets, places, side="right") - 1] = True
    if not needs_quotes.any():
        return texts
    marks = pc.if_else(needs_quotes, '"', "")
    return joined_texts(marks, pc.replace_substring(texts, '"', '""') if b'"' in data else texts, marks)
