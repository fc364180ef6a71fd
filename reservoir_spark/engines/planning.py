"""Why an input needs Spark, as far as its settings and its footers show. No row is read."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from reservoir_spark.catalog.snapshot import TableFile
from reservoir_spark.core.ddl import parse_ddl
from reservoir_spark.core.derivations import derived_among
from reservoir_spark.core.notation import Notation
from reservoir_spark.core.types import Field, Schema
from reservoir_spark.files.road import FileRoad
from reservoir_spark.formats.columnar_files import ColumnarFiles, why_not_decoded
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.formats.joined_files import why_not_joined
from reservoir_spark.formats.pieces import OLD_CALENDAR
from reservoir_spark.formats.settings import TEXT_FORMATS
from reservoir_spark.formats.text.dialect import Dialect
from reservoir_spark.protocol.row_source import RowSource
from reservoir_spark.runtime.workers import Workers


class FrameRoad(NamedTuple):
    """An input that Spark's own reader reads, and the `reason` why.

    `source` gives its rows that pass a filter. Text files have their `dialects`.
    """

    inputs: Inputs
    reason: str
    source: Callable[[str | None], RowSource]
    dialects: Sequence[Dialect] = ()


Road = FileRoad | FrameRoad


def why_spark_reads(inputs: Inputs) -> str | None:
    """Why the file road cannot read an input, by its format and its settings."""
    if reason := (inputs.table and inputs.table.connector_reason) or _why_spark_derives(inputs):
        return reason
    if inputs.table:
        return None
    if inputs.format == "avro":
        return "there is no native reader for avro"
    if inputs.format not in TEXT_FORMATS and (unknown := set(inputs.settings.reader_options) - {"mergeschema"}):
        return f"only Spark knows the option {min(unknown)}"
    for pattern in Notation.of(inputs.settings.options, ()).time_patterns:
        from reservoir_spark.values.times import expression_of  # Arrow's functions are slow to import

        if expression_of(pattern) is None:
            return f"only Spark can read times by the pattern {pattern!r}"
    is_plain = not inputs.settings.schema or parse_ddl(inputs.settings.schema) is not None
    return (
        None if is_plain else "only Spark can read this --schema, which is not plain DDL such as 'name STRING, n INT'"
    )


def with_footers(inputs: Inputs, workers: Workers) -> Inputs:
    """Columnar files with their footers. Those that a table's log has counted are opened only for their rows."""
    is_logged = any(isinstance(file, TableFile) and file.rows is not None for file in inputs.files)
    if inputs.format in TEXT_FORMATS or inputs.footers or is_logged:
        return inputs
    footers = ColumnarFiles(inputs, workers).footers
    return replace(inputs, footers=[footers[at] for at in range(len(inputs.files))])


def why_footers_need_spark(inputs: Inputs) -> str | None:
    """Why only Spark can read some files, by those of their footers that have been read."""
    if not inputs.footers:
        return None
    for file, footer in zip(inputs.files, inputs.footers, strict=True):
        if reason := why_not_decoded(inputs.table, file, footer):
            return reason
        if inputs.is_sample and OLD_CALENDAR in footer.traits:  # no flag could help one that has an early date
            return f"{file.path} is in Spark's old calendar"
    return (None if inputs.table else why_not_joined(inputs.footers)) or _why_spark_derives(inputs)


def why_spark_filters(inputs: Inputs) -> str | None:
    """Why only Spark can evaluate an input's filter, by the types that are known. All other columns count as null."""
    if not (where := inputs.settings.where):
        return None
    from reservoir_spark.expressions.conditions import why_not_compiled  # sqlglot is slow to import

    known = (
        field for field in _known_columns(inputs, [where]) if not derived_among(inputs.settings.derive, [field.name])
    )
    return why_not_compiled(where, tuple(known), is_partial=True)


def _why_spark_derives(inputs: Inputs) -> str | None:
    if not (derivations := inputs.settings.derive):
        return None
    from reservoir_spark.expressions.calculations import why_not_calculated

    return why_not_calculated(derivations, _known_columns(inputs, derivations.values()))


def _known_columns(inputs: Inputs, texts: Iterable[str]) -> Schema:
    """The columns whose types are known before any row is read. In CSV, all that some texts of SQL name are text."""
    from reservoir_spark.core.condition import Term

    known = parse_ddl(inputs.settings.schema or "") or inputs.schema
    if inputs.format in ("csv", "tsv", "text") and not (known or inputs.settings.infer_types):
        names = {name.lower() for text in texts for name in Term.of(text).columns}
        return tuple(Field(name, "string") for name in names)
    return known
