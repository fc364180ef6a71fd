"""CSV, TSV and text files as a population."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, reduce
from operator import attrgetter

import pyarrow as pa

from reservoir_spark.catalog.snapshot import InputFile
from reservoir_spark.core.design import Design
from reservoir_spark.core.draws import Ints
from reservoir_spark.core.names import has_all, places_among
from reservoir_spark.core.types import Field, Schema, names_of
from reservoir_spark.executors.executor import Executor
from reservoir_spark.files.counted import CountedFiles, folder_column
from reservoir_spark.files.csv_lines import CsvLines, our_dialect
from reservoir_spark.files.rows import ArrowRows
from reservoir_spark.formats import outputs
from reservoir_spark.formats.arrow_types import to_arrow
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.formats.text.column_types import inferred_type, typed_header
from reservoir_spark.formats.text_files import TextFiles
from reservoir_spark.values.arrays import coded, numbered

_form_of = attrgetter("kind", "scan_encoding", "delimiter", "quote", "escape", "names", "spare_fields", "is_spaced")


class DelimitedPopulation(CountedFiles):
    """Counted files whose records are cells of text. Those of CSV get the types of a `given` schema."""

    reader: TextFiles

    def __init__(self, inputs: Inputs, reader: TextFiles, executor: Executor, given: Schema | None) -> None:
        super().__init__(inputs, reader, executor)
        self._given, self._options = given, inputs.text_options

    def schema(self) -> Schema:
        return self._schema

    def scan(self, names: Sequence[str], perhaps: Sequence[str] = ()) -> ArrowRows:
        places = places_among(names_of(self._schema), [*names, *perhaps])
        shown = places if self.inputs.is_partial or has_all(self._schema, names) else range(len(self._schema))
        if not shown:
            return self._ids_alone(self.reader.tasks(None))
        return self._read(None, shown, places)

    def rows_for(self, design: Design) -> ArrowRows:
        rows = super().rows_for(design)
        return rows.changed(coded).cached() if design.reads_values else rows

    def rows_at(self, ids: Ints) -> ArrowRows:
        if not self._are_our_lines:
            return self._read(ids, places := range(len(self._schema)), places)
        lines = self._pieces(self.reader.lines(ids), lambda file, table: table)
        return CsvLines(lines, self._schema, self.notation, self.inputs.is_partial)

    def fetch(self, ids: Ints) -> ArrowRows:
        """Few records are parsed, so that they are written with just the quotes that they need."""
        is_few = len(ids) <= outputs.ONE_FILE_ROWS
        return (self._read(ids, places := range(len(self._schema)), places) if is_few else self.rows_at(ids)).held()

    def all_rows(self) -> ArrowRows:
        return self._read(None, places := range(len(self._schema)), places)

    @cached_property
    def _are_our_lines(self) -> bool:
        """Whether the records are as we would write them, and their cells are the rows' values with nothing added."""
        if len(self.header) < 2 or self._options.null_value is not None:
            return False
        ours = _form_of(our_dialect(self.header))
        are_texts = self._schema == tuple(Field(name, "string") for name in self.header)
        return are_texts and all(_form_of(dialect) == ours for dialect in self.reader.dialects)

    @cached_property
    def _own(self) -> Schema:
        """The columns that are in the files."""
        if self.inputs.format == "text":
            return (Field("value", "string"),)
        if self.header and self.inputs.settings.infer_types:
            return self._inferred()
        if self.header and self._given is not None:
            return typed_header(self.header, self._given, self._options)
        return tuple(Field(name, "string") for name in self.header)

    @cached_property
    def _schema(self) -> Schema:
        return self.inputs.with_folder_columns(self._own)

    def _read(self, ids: Ints | None, shown: Sequence[int], read: Sequence[int]) -> ArrowRows:
        """The rows with these ids, or all, with the columns at some places. Only those to be `read` have values."""
        own, schema, typed = [at for at in read if at < len(self._own)], self._schema, self._typing()
        of_folders = [at for at in read if at >= len(self._own)]
        cells = [] if self.inputs.format == "text" else [self.header[at] for at in own]

        def converted(file: InputFile, table: pa.Table) -> pa.Table:
            found = {at: typed(column, schema[at], file) for at, column in zip(own, table.columns[1:], strict=False)}
            found |= {at: folder_column(dict(file.partition), schema[at], len(table)) for at in of_folders}
            return numbered(table["id"], (found[at] if at in found else _nulls(table, schema[at]) for at in shown))

        return self._rows(self._pieces(self.reader.tasks(ids, cells), converted), tuple(schema[at] for at in shown))

    def _typing(self) -> Callable[[pa.ChunkedArray, Field, InputFile], pa.Array]:
        """The function that gives the cells of a file's column their type."""
        are_lines, options, notation = self.inputs.format == "text", self._options, self.notation

        def typed(column: pa.ChunkedArray, field: Field, file: InputFile) -> pa.Array:
            if are_lines or (field.type == "string" and options.null_value is None):
                return column
            from reservoir_spark.values.from_text import typed_column

            return typed_column(column, field, options, notation, file.path)

        return typed

    def _inferred(self) -> Schema:
        """The schema of the whole input, from one pass over it."""
        from reservoir_spark.values.from_text import facts_of, joined_facts

        typed, notation = self._typing(), self.notation

        def with_nulls(file: InputFile, table: pa.Table) -> pa.Table:
            return numbered(table["id"], (typed(column, Field("", "string"), file) for column in table.columns[1:]))

        texts = self._pieces(self.reader.tasks(None, self.header), with_nulls)
        found = texts.each_table(lambda table: [facts_of(column, notation) for column in table.columns[1:]])
        facts = (reduce(joined_facts, (table[at] for table in found), None) for at in range(len(self.header)))
        return tuple(map(Field, self.header, map(inferred_type, facts)))


def _nulls(table: pa.Table, field: Field) -> pa.Array:
    return pa.nulls(len(table), to_arrow(field.type))
