"""Parquet, ORC and Arrow files, and tables of them, as a population in this process."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import chain
from typing import Any

import pyarrow as pa

from reservoir_spark.catalog.snapshot import partition_keys
from reservoir_spark.catalog.table_columns import for_reading
from reservoir_spark.core.design import Design
from reservoir_spark.core.draws import Ints
from reservoir_spark.core.names import column_at, columns_of, has_all
from reservoir_spark.core.types import Schema, names_of, struct_of
from reservoir_spark.engines.local.arrays import decoded, numbered
from reservoir_spark.engines.local.files import LocalFiles
from reservoir_spark.engines.local.rows import ArrowRows
from reservoir_spark.engines.local.stretches import BATCH_ROWS, changed, held_tasks, of_tasks
from reservoir_spark.engines.local.threads import Threads
from reservoir_spark.engines.protocol import KeyColumns
from reservoir_spark.formats.arrow_types import to_arrow, viewed
from reservoir_spark.formats.columnar_files import ColumnarFiles, left_to_spark, wanted_paths
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.formats.joined_files import schema_from_footers
from reservoir_spark.formats.pieces import Piece
from reservoir_spark.formats.reader import Tasks
from reservoir_spark.runtime.workers import on_all_cores

PartsOf = Callable[[Piece], Sequence[Piece]]
_NARROW_ROWS = 1 << 18  # in a batch of a few columns: with shorter steps, threads mostly wait for each other


def with_footers(inputs: Inputs) -> Inputs:
    """Plain files with their footers and their schema. NotNativeError says why only Spark can read them."""
    if inputs.table or inputs.footers:
        return inputs
    reader = ColumnarFiles(inputs, Threads())
    reader.check(range(len(inputs.files)))
    footers = list(reader.footers.values())
    return replace(inputs, footers=footers, schema=schema_from_footers(inputs, footers))


class ColumnarPopulation(LocalFiles):
    """Counted columnar files."""

    reader: ColumnarFiles

    def __init__(self, inputs: Inputs) -> None:
        inputs = with_footers(inputs)
        super().__init__(inputs, ColumnarFiles(inputs, Threads()))
        table = inputs.table
        self._stored = table.stored if table else inputs.schema
        self._schema = table.schema if table else inputs.with_folder_columns(self._stored)
        self._stored_places = {
            name: at for at, name in enumerate(table.stored_names if table else names_of(self._stored))
        }
        self._keys, self._in_folders = (
            partition_keys(inputs.files),
            cache(lambda at: self._folder_values(self._schema[at])),
        )

    def schema(self) -> Schema:
        return self._schema

    def scan(self, names: Sequence[str], perhaps: Sequence[str] = ()) -> ArrowRows:
        return self._scan(names, perhaps, lambda piece: [piece])

    def scan_for(self, where: str, names: Sequence[str], perhaps: Sequence[str]) -> ArrowRows:
        return self._scan(names, perhaps, self._parts_meeting(where))

    def rows_to_scan(self, where: str) -> int:
        pieces = self.reader.scan(self._stored, [], BATCH_ROWS, coded=False).pieces
        return sum(len(part.numbers) for parts in on_all_cores(self._parts_meeting(where), pieces) for part in parts)

    def _parts_meeting(self, where: str) -> PartsOf:
        from reservoir_spark.engines.local.filters.statistics import row_groups_meeting

        stored = {name: self._stored[at].name for name, at in self._stored_places.items()}
        return row_groups_meeting(where, self._schema, stored, self.reader)

    def rows_for(self, design: Design) -> ArrowRows:
        rows = super().rows_for(design)
        return rows.held() if self.inputs.file_format == "orc" and design.reads_values else rows

    def key_columns(self, design: Design) -> KeyColumns:
        from reservoir_spark.engines.local.parquet_keys import ParquetKeyColumns

        together = partial(super().key_columns, design)
        return ParquetKeyColumns(self, design, together) if self.inputs.file_format == "parquet" else together()

    def rows_at(self, ids: Ints) -> ArrowRows:
        return self._rows(changed(of_tasks(self._fetching(ids)), self._whole_rows), self._schema)

    def fetch(self, ids: Ints) -> ArrowRows:
        return self._rows(held_tasks(self._fetching(ids), self._whole_rows), self._schema)

    def all_rows(self) -> ArrowRows:
        return self._scan(None, (), lambda piece: [piece])

    def _fetching(self, ids: Ints) -> Tasks:
        tasks = self.reader.fetch(self._stored, wanted_paths(self.inputs, self._stored), ids)
        return tasks._replace(read=partial(_read, tasks.read))

    def _scan(self, names: Sequence[str] | None, perhaps: Sequence[str], parts_of: PartsOf) -> ArrowRows:
        """The live rows of some parts of each piece. They have the columns that these names lead into, or all."""
        every = [column_at(self._schema, at) for at in range(len(self._schema))]
        found = every if names is None else list(chain.from_iterable(columns_of(self._schema, [*names, *perhaps])))
        shown = found if self.inputs.is_partial or has_all(self._schema, names or ()) else every
        places = sorted({column.path[0] for column in shown})
        stored = self._stored_places
        paths = [(stored[column.names[0]], *column.path[1:]) for column in found if column.names[0] in stored]
        is_narrow = names is not None
        tasks = self.reader.scan(self._stored, paths, _NARROW_ROWS if is_narrow else BATCH_ROWS, coded=is_narrow)
        if not places:
            return self._ids_alone(tasks)

        def read(whole: Piece) -> Iterator[Any]:
            deleted = self.live.deleted_in(whole.file_number)
            for piece in parts_of(whole):
                for batch in _read(tasks.read, piece):
                    yield self._live(numbered(batch["id"], self._columns(batch, places)), piece.file_number, deleted)

        return self._rows([partial(read, piece) for piece in tasks.pieces], tuple(self._schema[at] for at in places))

    def _whole_rows(self, table: Any) -> Any:
        return numbered(table["id"], self._columns(table, range(len(self._schema))))

    def _columns(self, batch: Any, places: Sequence[int]) -> list[Any]:
        """The users' columns at these places, from a reader's batch or table. One that was not read is null."""
        found, table, values = dict(zip(batch.schema.names, batch.columns, strict=True)), self.inputs.table, []
        for at in places:
            field = self._schema[at]
            column = found.get(f"c{self._stored_places.get(field.name)}")
            if table and column is not None and not isinstance(field.type, str):  # nested fields get their names
                column = viewed(column, to_arrow(for_reading(struct_of([field]))[0].type))
            if field.name in self._keys and (table or column is None):  # in Iceberg a file may hold such a column too
                folders = self._in_folders(at).take(found["f"])
                column = folders if column is None else decoded(column).cast(folders.type).fill_null(folders)
            is_unread = field.name in self._stored_places  # its nulls need no type, and then take no room
            values.append(
                pa.nulls(len(batch), None if is_unread else to_arrow(field.type)) if column is None else column
            )
        return values


def _read(read: Callable[[Any], Iterator[Any]], piece: Piece) -> Iterator[Any]:
    with left_to_spark():
        yield from read(piece)
