"""Parquet, ORC and Arrow files, and tables of them, as a population."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import chain
from typing import NamedTuple

import pyarrow as pa

from reservoir_spark.catalog.snapshot import InputFile, partition_keys
from reservoir_spark.catalog.table_columns import for_reading
from reservoir_spark.core.design import Design
from reservoir_spark.core.draws import Ints
from reservoir_spark.core.names import column_at, columns_of, has_all, outer_names
from reservoir_spark.core.types import Schema, names_of, struct_of
from reservoir_spark.executors.executor import Executor, Pieces, Tables
from reservoir_spark.executors.spool import BATCH_ROWS
from reservoir_spark.files.counted import CountedFiles, folder_column
from reservoir_spark.files.rows import ArrowRows
from reservoir_spark.files.source_rows import SourceRows
from reservoir_spark.formats.arrow_types import to_arrow, viewed
from reservoir_spark.formats.columnar_files import ColumnarFiles, wanted_paths
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.formats.pieces import ColumnarPiece
from reservoir_spark.protocol.population import KeyColumns
from reservoir_spark.values.arrays import decoded, numbered

PartsOf = Callable[[ColumnarPiece], Sequence[ColumnarPiece]]
_NARROW_ROWS = 1 << 18  # in a batch of a few columns: with shorter steps, threads mostly wait for each other


class ColumnarPopulation(CountedFiles):
    """Counted columnar files."""

    reader: ColumnarFiles

    def __init__(self, inputs: Inputs, reader: ColumnarFiles, executor: Executor) -> None:
        super().__init__(inputs, reader, executor)
        table = inputs.table
        self._stored = table.stored if table else inputs.schema
        self._schema = table.schema if table else inputs.with_folder_columns(self._stored)
        places = {name: at for at, name in enumerate(table.stored_names if table else names_of(self._stored))}
        self._layout = _Layout(self._schema, places, partition_keys(inputs.files), is_table=bool(table))

    def schema(self) -> Schema:
        return self._schema

    def scan(self, names: Sequence[str], perhaps: Sequence[str] = ()) -> ArrowRows:
        return self._scan(names, perhaps, lambda piece: [piece])

    def scan_for(self, where: str, names: Sequence[str], perhaps: Sequence[str]) -> ArrowRows:
        return self._scan(names, perhaps, self._parts_meeting(where))

    def rows_to_scan(self, where: str) -> int:
        tasks, parts_of = self.reader.scan(self._stored, [], BATCH_ROWS, coded=False), self._parts_meeting(where)

        def sizes(piece: ColumnarPiece) -> Tables:
            return [pa.table({"size": [len(part.numbers) for part in parts_of(piece)]})]

        pieces = Pieces(self._executor, tasks.pieces, sizes, costs=tasks.costs)
        return sum(pieces.each_table(lambda table: sum(table["size"].to_pylist())))

    def _parts_meeting(self, where: str) -> PartsOf:
        from reservoir_spark.expressions.statistics import RowGroupFilter

        stored = {name: self._stored[at].name for name, at in self._layout.stored_places.items()}
        return RowGroupFilter(where, self._schema, stored, self.reader.row_groups()).parts_of

    def rows_for(self, design: Design) -> ArrowRows:
        rows = super().rows_for(design)
        return rows.cached() if self.inputs.file_format == "orc" and design.reads_values else rows

    def key_columns(self, design: Design) -> KeyColumns:
        from reservoir_spark.files.parquet_keys import ParquetKeyColumns

        together, is_parquet = partial(super().key_columns, design), self.inputs.file_format == "parquet"
        return ParquetKeyColumns(self, design, together) if is_parquet else together()

    def rows_at(self, ids: Ints) -> ArrowRows:
        tasks = self.reader.fetch(self._stored, wanted_paths(self.inputs, self._stored), ids)
        convert = partial(self._layout.rows_of, range(len(self._schema)))
        return self._rows(self._pieces(tasks, convert), self._schema)

    def all_rows(self) -> ArrowRows:
        return self._scan(None, (), lambda piece: [piece])

    def _rows(self, pieces: Pieces, schema: Schema) -> SourceRows:
        return SourceRows(pieces, schema, is_partial=self.inputs.is_partial)

    def _scan(self, names: Sequence[str] | None, perhaps: Sequence[str], parts_of: PartsOf) -> ArrowRows:
        """The live rows of some parts of each piece. They have the columns that these names lead into, or all."""
        every = [column_at(self._schema, at) for at in range(len(self._schema))]
        unknown = [name for name in names or () if not has_all(self._schema, [name])]  # such as a field in an array
        wanted = [*(names or ()), *perhaps, *outer_names(unknown)]
        found = every if names is None else list(chain.from_iterable(columns_of(self._schema, wanted)))
        shown = found if self.inputs.is_partial or has_all(self._schema, names or ()) else every
        places = sorted({column.path[0] for column in shown})
        stored = self._layout.stored_places
        paths = [(stored[column.names[0]], *column.path[1:]) for column in found if column.names[0] in stored]
        is_narrow = names is not None
        tasks = self.reader.scan(self._stored, paths, _NARROW_ROWS if is_narrow else BATCH_ROWS, coded=is_narrow)
        if not places:
            return self._ids_alone(tasks)

        read_part, convert = tasks.read, partial(self._layout.rows_of, places)

        def read(whole: ColumnarPiece) -> Tables:
            return (convert(whole.file, batch) for part in parts_of(whole) for batch in read_part(part))

        return self._rows(self._scanned(tasks, read), tuple(self._schema[at] for at in places))


class _Layout(NamedTuple):
    """Where the columns of a `schema` come from: by name, their places in the files, and the `keys` of the folders."""

    schema: Schema
    stored_places: Mapping[str, int]
    keys: Sequence[str]
    is_table: bool

    def rows_of(self, places: Sequence[int], file: InputFile, batch: pa.RecordBatch | pa.Table) -> pa.Table:
        """The users' columns at these places, from what a reader gave of a file. One that was not read is null."""
        found, values = dict(zip(batch.schema.names, batch.columns, strict=True)), []
        for field in (self.schema[at] for at in places):
            column = found.get(f"c{self.stored_places.get(field.name)}")
            is_nested = not isinstance(field.type, str)
            if self.is_table and is_nested and column is not None:  # its fields get the table's names
                column = viewed(column, to_arrow(for_reading(struct_of([field]))[0].type))
            if field.name in self.keys and (self.is_table or column is None):  # in Iceberg a file may hold it too
                folders = folder_column(dict(file.partition), field, len(batch))
                column = folders if column is None else decoded(column).cast(folders.type).fill_null(folders)
            if column is None:  # the nulls of a stored column need no type, and then take no room
                column = pa.nulls(len(batch), None if field.name in self.stored_places else to_arrow(field.type))
            values.append(column)
        return numbered(batch["id"], values)
