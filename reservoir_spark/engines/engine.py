"""The local engine. The modules of each format and of filters are imported on first use, to keep a short run short."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, cast

import numpy as np

from reservoir_spark.catalog.as_of import AsOf
from reservoir_spark.catalog.snapshot import InputFile, Snapshot
from reservoir_spark.core.ddl import parse_ddl
from reservoir_spark.core.notation import Notation
from reservoir_spark.core.record import SampleRecord
from reservoir_spark.core.types import Field, Schema
from reservoir_spark.executors.executor import Executor
from reservoir_spark.executors.local_executor import LocalExecutor, local_pieces
from reservoir_spark.files.counted import LocalFiles, counted_text, partition_values
from reservoir_spark.files.rows import ArrowRows
from reservoir_spark.filesystems.locations import NativeLocations
from reservoir_spark.formats.columnar_files import ColumnarFiles
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.formats.reader import Reader
from reservoir_spark.formats.settings import TEXT_FORMATS
from reservoir_spark.protocol.population import Population
from reservoir_spark.protocol.row_set import RowSet
from reservoir_spark.protocol.row_source import Engine, MergedRows, RowSource, SavedParts
from reservoir_spark.runtime.failures import NotNativeError, only_spark, redact
from reservoir_spark.runtime.site import spark_version

if TYPE_CHECKING:
    from reservoir_spark.formats.text.text_files import TextFiles


class LocalEngine(Engine):
    """The engine for files and tables on the local disk, in buckets or on the web. It runs on all cores."""

    def __init__(self) -> None:
        self.locations = NativeLocations()

    def examined(self, inputs: Inputs, *, reads_all: bool) -> Inputs:
        where = inputs.settings.where
        try:
            if not (inputs.snapshot.connector_reason or inputs.format in TEXT_FORMATS):
                from reservoir_spark.files.columnar import with_footers

                prunes = where and len(inputs.terms_on_data(where)) < _count_terms(where)
                inputs = with_footers(inputs) if reads_all and not prunes else inputs
            given_schema(inputs)
            if where:
                check_terms(inputs, where)
        except NotNativeError as refusal:
            return replace(inputs, obstacle=redact(str(refusal)))
        return inputs

    def open_table(self, root: str, format: str, options: Mapping[str, str]) -> Snapshot:
        from reservoir_spark.catalog.table_libraries import by_catalog, by_library

        def millis_of(text: str) -> int:
            raise NotNativeError("--option timestampAsOf is read as SQL")

        as_of = AsOf.of(options, millis_of)
        if format == "table":
            return by_catalog(root, options, as_of, spark_version())
        found = by_library(self.locations, root, format, options, as_of, spark_version())
        if found.connector_reason and found.version is None:  # the connector may yet give the table's files
            raise NotNativeError(found.connector_reason)
        return found

    def count(self, inputs: Inputs) -> LocalFiles:
        return _counted(inputs, given_schema(inputs))

    def rows_of_partitions(self, schema: Schema, values: Sequence[Sequence[str | None]]) -> RowSet:
        from reservoir_spark.values.arrays import numbered

        table = numbered(np.arange(len(values)), map(partition_values, zip(*values, strict=True), schema))
        return ArrowRows(local_pieces([lambda: [table]]), schema)

    def has_columns(self, inputs: Inputs, files: Sequence[InputFile], names: set[str]) -> bool:
        def has(some: Sequence[InputFile]) -> bool:
            try:
                footers = ColumnarFiles(inputs.narrowed(some), LocalExecutor()).footers.values()
            except NotNativeError:  # one is unreadable, and has no say
                return len(some) > 1 and (has(some[::2]) or has(some[1::2]))
            if refusal := next((footer.refusal for footer in footers if footer.refusal), None):
                raise NotNativeError(refusal)
            return any(name.lower() in names for footer in footers for name in footer.names)

        return has(files)

    def table_rows(self, inputs: Inputs, notes: list[str]) -> RowSource:
        from reservoir_spark.files.in_memory import NoRows

        assert inputs.table
        if inputs.table.connector_reason:
            raise NotNativeError(inputs.table.connector_reason)
        rows, where = ArrowRows(local_pieces([]), inputs.table.schema), inputs.settings.where
        return NoRows(rows.matching(where, notes) if where else rows)

    def open_parts(self, parts: SavedParts) -> Population:
        from reservoir_spark.files.saved_rows import SavedRows

        if parts.is_of_nothing:
            return SavedRows(parts, None)
        return SavedRows(parts, _counted(parts.as_inputs(self.locations), parts.schema_for_reading))

    def unite(
        self, pieces: Sequence[MergedRows], size: int, merged: SampleRecord, parts: Sequence[SampleRecord]
    ) -> RowSet:
        from reservoir_spark.files.uniting import LocalUniting

        return LocalUniting().unite(pieces, size, merged, parts)


def _counted(inputs: Inputs, given: Schema | None) -> LocalFiles:
    if inputs.format in TEXT_FORMATS:
        return population_of(inputs, counted_text(inputs), LocalExecutor(), given)
    from reservoir_spark.files.columnar import with_footers

    return population_of(inputs := with_footers(inputs), ColumnarFiles(inputs, LocalExecutor()), LocalExecutor(), given)


def population_of(inputs: Inputs, reader: Reader, executor: Executor, given: Schema | None) -> LocalFiles:
    """Files that a native reader has counted, as a population whose passes an executor makes."""
    if isinstance(reader, ColumnarFiles):
        from reservoir_spark.files.columnar import ColumnarPopulation

        return ColumnarPopulation(inputs, reader, executor)
    if inputs.format == "json":
        from reservoir_spark.files.json_files import JsonPopulation

        return JsonPopulation(inputs, cast("TextFiles", reader), executor, given)
    from reservoir_spark.files.delimited import DelimitedPopulation

    return DelimitedPopulation(inputs, cast("TextFiles", reader), executor, given)


def given_schema(inputs: Inputs) -> Schema | None:
    """The schema of `--schema`, if this engine can read that and its patterns."""
    if not inputs.settings.schema:
        return None
    from reservoir_spark.values.times import expression_of

    for pattern in filter(None, (inputs.text_options.date_format, inputs.text_options.timestamp_format)):
        expression_of(pattern)
    if (schema := parse_ddl(inputs.settings.schema)) is None:
        raise only_spark("read this --schema, which is not plain DDL such as 'name STRING, n INT'")
    return schema


def _count_terms(where: str) -> int:
    from reservoir_spark.core.condition import terms_of

    return len(terms_of(where))


def check_terms(inputs: Inputs, where: str) -> None:
    """Compile a filter for the types that are known without reading rows. All other columns count as null."""
    from reservoir_spark.core.condition import terms_of
    from reservoir_spark.expressions.conditions import Condition

    given = given_schema(inputs)
    known = inputs.table.schema if inputs.table else given or inputs.schema
    if inputs.format in ("csv", "tsv", "text") and not (given or inputs.settings.infer_types):
        known = tuple(Field(name, "string") for name in {name for term in terms_of(where) for name in term.columns})
    Condition(where, known, Notation.PLAIN, [], is_partial=True)
