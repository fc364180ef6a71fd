"""The records that Spark's CSV reader gives: without those that are no data, and failing at those that may be none."""

from __future__ import annotations

from reservoir_spark.core.names import folded
from reservoir_spark.core.sql import literal
from reservoir_spark.formats.text.dialect import Dialect, TextOptions
from reservoir_spark.formats.text.doubts import MERGED
from reservoir_spark.formats.text.grammar import code, field_reader
from reservoir_spark.formats.text.repeated_header import LIKE_THE_HEADER, REORDERED
from reservoir_spark.frames.rows import SparkRows
from reservoir_spark.runtime.failures import sql_failure


def only_data(cells: SparkRows, dialect: Dialect, options: TextOptions) -> SparkRows:
    """Rows of text without the empty ones and the repeated headers, as the file road's count leaves those out."""
    first, last, row = cells.columns[0], cells.columns[-1], f"array({', '.join(cells.columns)})"
    cells = refusing(cells, f"endswith({last}, char(13))", " mixes line ends. Save it with one kind")
    if "quote" not in options.given and len(cells.columns) > 1:
        cells = refusing(cells, _has_merged_rows(row, dialect), MERGED)
    if len(cells.columns) == 1:
        is_header = f"{first} = {literal(dialect.names[0])}"
        return refusing(cells, is_header, f" {LIKE_THE_HEADER}") if dialect.header_forms else cells
    is_empty = f"coalesce(trim({first}), '') = '' AND forall({row}, cell -> coalesce(cell RLIKE '^ +$', true))"
    cells = cells.on(cells.frame.where(f"NOT ({is_empty})"))
    if not dialect.header_forms:
        return cells
    header = ", ".join(literal(folded(name or "")) for name in field_reader(dialect)(dialect.header_forms[0]))
    names = f"transform({row}, cell -> {_folded('cell')})"
    has_names = f"{_folded(first)} IN ({header}) AND array_sort({names}) = array_sort(array({header}))"
    cells = refusing(cells, f"{has_names} AND {names} != array({header})", f" {REORDERED}")
    return cells.on(cells.frame.where(f"NOT ({has_names})"))


def refusing(rows: SparkRows, is_faulty: str, message: str) -> SparkRows:
    """Some rows of files, failing with a message after the file's path at one for which some SQL is true."""
    return rows.on(rows.frame.where(f"if({is_faulty}, {sql_failure('file_path', literal(message))}, true)"))


def _folded(cell: str) -> str:
    return f"lower(btrim(coalesce({cell}, ''), {literal(' ' + chr(0xFEFF))}))"


def _has_merged_rows(row: str, dialect: Dialect) -> str:
    """SQL for whether a record has several lines, each with the fields of a row and no space after a delimiter."""
    delimiter, gaps = code(dialect.delimiter), len(dialect.names) - 1
    line = f"[^{delimiter}\\r\\n]*+(?:{delimiter}(?! )[^{delimiter}\\r\\n]*+){{{gaps}}}+"
    more = 2 if gaps == 1 and dialect.delimiter != "\t" else 1
    pattern = literal(f"\\A{line}(?:[\\r\\n]++{line}){{{more},}}+[\\r\\n]*\\z")
    return f"array_join({row}, {literal(dialect.delimiter)}, '') RLIKE {pattern}"
