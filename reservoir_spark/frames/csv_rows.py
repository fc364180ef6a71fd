"""The records that Spark's CSV reader gives: without those that are no data, and failing at those that may be none."""

from __future__ import annotations

from reservoir_spark.core.names import folded
from reservoir_spark.core.sql import literal
from reservoir_spark.formats.text.dialect import Dialect, TextOptions
from reservoir_spark.formats.text.doubts import MERGED
from reservoir_spark.formats.text.grammar import code, field_reader
from reservoir_spark.formats.text.repeated_header import LIKE_THE_HEADER, REORDERED
from reservoir_spark.frames.guards import failure, kept_by
from reservoir_spark.frames.rows import SparkRows


def only_data(cells: SparkRows, dialect: Dialect, options: TextOptions) -> SparkRows:
    """Rows of text without the empty ones and the repeated headers, as the file road's count leaves those out."""
    first, last, row = cells.columns[0], cells.columns[-1], f"array({', '.join(cells.columns)})"
    cases = {f"endswith({last}, char(13))": failure(" mixes line ends. Save it with one kind")}
    if len(cells.columns) == 1:
        is_header = f"{first} = {literal(dialect.names[0])}"
        cases |= {is_header: failure(f" {LIKE_THE_HEADER}")} if dialect.header_forms else {}
        return cells.on(kept_by(cells.frame, cases))
    if "quote" not in options.given:
        cases[_has_merged_rows(row, dialect)] = failure(MERGED)
    cases[f"coalesce(trim({first}), '') = '' AND forall({row}, cell -> coalesce(cell RLIKE '^ +$', true))"] = "false"
    if dialect.header_forms:
        header = ", ".join(literal(folded(name or "")) for name in field_reader(dialect)(dialect.header_forms[0]))
        names = f"transform({row}, cell -> {_folded('cell')})"
        has_names = f"{_folded(first)} IN ({header}) AND array_sort({names}) = array_sort(array({header}))"
        cases[has_names] = f"if({names} = array({header}), false, {failure(f' {REORDERED}')})"
    return cells.on(kept_by(cells.frame, cases))


def _folded(cell: str) -> str:
    return f"lower(btrim(coalesce({cell}, ''), {literal(' ' + chr(0xFEFF))}))"


def _has_merged_rows(row: str, dialect: Dialect) -> str:
    """SQL for whether a record has several lines, each with the fields of a row and no space after a delimiter."""
    delimiter, gaps = code(dialect.delimiter), len(dialect.names) - 1
    line = f"[^{delimiter}\\r\\n]*+(?:{delimiter}(?! )[^{delimiter}\\r\\n]*+){{{gaps}}}+"
    more = 2 if gaps == 1 and dialect.delimiter != "\t" else 1
    pattern = literal(f"\\A{line}(?:[\\r\\n]++{line}){{{more},}}+[\\r\\n]*\\z")
    return f"array_join({row}, {literal(dialect.delimiter)}, '') RLIKE {pattern}"
