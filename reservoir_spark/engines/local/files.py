"""Files and tables as a population in this process. Their rows get the columns and values that Spark would give."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from reservoir_spark.catalog.snapshot import partition_keys
from reservoir_spark.catalog.table_columns import for_reading
from reservoir_spark.core.design import Design
from reservoir_spark.core.draws import Ints
from reservoir_spark.core.names import Column, has_all
from reservoir_spark.core.types import Field, Schema, names_of, struct_of
from reservoir_spark.engines.local.memory import Allowance
from reservoir_spark.engines.local.rows import ArrowRows
from reservoir_spark.engines.local.threads import Threads
from reservoir_spark.engines.local.units import LocalUnits, find_groups
from reservoir_spark.engines.protocol import Formula, Groups, Units
from reservoir_spark.engines.sources import CountedFiles
from reservoir_spark.errors import InputError
from reservoir_spark.formats.arrow_types import arrow_schema, field_in, to_arrow, viewed
from reservoir_spark.formats.columnar_files import ColumnarFiles, left_to_spark, wanted_paths
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.formats.pieces import Piece
from reservoir_spark.formats.settings import TEXT_FORMATS
from reservoir_spark.formats.text.cells import json_object
from reservoir_spark.formats.text.json_schema import json_schema
from reservoir_spark.formats.text.text_files import TextFiles
from reservoir_spark.runtime.failures import NotNativeError, only_spark
from reservoir_spark.runtime.workers import in_threads

_FEW_RECORDS = 50_000  # that Python may read them all for a schema
_SPARK_MAY_TAKE = re.compile(r"[\x00-\x1f]|[{\[,:]\s*'")  # raw control characters and single quotes


class LocalFiles(CountedFiles):
    """Counted files of any format that has a native reader. A design can read the columns of Parquet and Arrow."""

    reader: TextFiles | ColumnarFiles

    def __init__(self, inputs: Inputs) -> None:
        self._threads, self._allowance = Threads(), Allowance()
        super().__init__(inputs, (TextFiles if inputs.format in TEXT_FORMATS else ColumnarFiles)(inputs, self._threads))

    def schema(self) -> Schema:
        return self._schema

    def groups(self, design: Design, **sums: Formula) -> Groups:
        return find_groups(self._scan, self._schema, design, sums)

    def units(self, design: Design, subseed: int, groups: Groups | None = None) -> Units:
        return LocalUnits.of(self._scan, self._schema, design, subseed, groups)

    def fetch(self, ids: Ints) -> ArrowRows:
        if not self.inputs.settings.columns:  # rows are no smaller here than in their files
            self._allowance.expect(len(ids) * sum(f.size for f in self.inputs.files) // max(1, self.total) // 2)
        if isinstance(self.reader, ColumnarFiles):
            tasks = self.reader.fetch(self._stored, wanted_paths(self.inputs, self._stored), ids)
            with left_to_spark():
                table = self._threads.table(tasks, self._allowance)
        else:
            table = self._threads.table(self.reader.tasks(ids, self.header), self._allowance)
            if self.inputs.format == "json":
                return self._json_rows(table, self.reader)
            table = table.rename_columns(["id", "f", "c0"]) if self.inputs.format == "text" else table
        values = self._columns(table, range(len(self._schema)))
        table = pa.table({"id": table["id"]} | {f"c{at}": column for at, column in enumerate(values)})
        return ArrowRows(table, self._schema, self._allowance)

    @cached_property
    def _stored(self) -> Schema:
        """The columns that are in the files, but for those of JSON."""
        if self.inputs.format in TEXT_FORMATS:
            return tuple(Field(name, "string") for name in (["value"] if self.inputs.format == "text" else self.header))
        return self.inputs.table.stored if self.inputs.table else self.inputs.schema

    @cached_property
    def _schema(self) -> Schema:
        """The columns that users see."""
        return self.inputs.table.schema if self.inputs.table else self.inputs.with_folder_columns(self._stored)

    def _scan(self, columns: Sequence[Column], batch_rows: int, consume: Callable[[Ints, list[Any]], None]) -> None:
        """Call `consume` with the ids and these columns of all live rows: a batch at a time, from several threads."""
        assert isinstance(self.reader, ColumnarFiles)
        places = self._stored_places
        paths = [(places[column.names[0]], *column.path[1:]) for column in columns if column.names[0] in places]
        tasks = self.reader.scan(self._stored, paths, batch_rows, coded=True)

        def values_in(batch: Any) -> list[Any]:
            outer = self._columns(batch, [column.path[0] for column in columns])
            return [field_in(array, column.path[1:]) for array, column in zip(outer, columns, strict=True)]

        def batches(piece: Piece) -> Iterator[Any]:
            with left_to_spark():
                yield from tasks.read(piece)

        def read(piece: Piece) -> None:
            deleted = self.live.deleted_in(piece.file_number) + piece.first_id
            for batch in batches(piece):
                if len(deleted):
                    batch = batch.filter(~np.isin(batch["id"].to_numpy(), deleted, kind="table"))
                consume(batch["id"].to_numpy(), values_in(batch))

        no_rows = pa.RecordBatch.from_pylist([], arrow_schema(tasks.schema))
        consume(np.empty(0, np.int64), values_in(no_rows))  # so that an empty input gives typed results
        in_threads(read, tasks.pieces, self._threads.cores)

    @cached_property
    def _stored_places(self) -> dict[str, int]:
        names = self.inputs.table.stored_names if self.inputs.table else names_of(self._stored)
        return {name: at for at, name in enumerate(names)}

    def _columns(self, batch: Any, places: Iterable[int]) -> list[Any]:
        """The users' columns at these places, from a reader's batch or table. One that was not read is null."""
        found, table = dict(zip(batch.schema.names, batch.columns, strict=True)), self.inputs.table
        keys = partition_keys(self.inputs.files)
        null = self.inputs.text_options.null_value if self.inputs.format in ("csv", "tsv") else None
        values = []
        for field in (self._schema[at] for at in places):
            column = found.get(f"c{self._stored_places.get(field.name)}")
            if table and column is not None and not isinstance(field.type, str):  # nested fields get their names
                column = viewed(column, to_arrow(for_reading(struct_of([field]))[0].type))
            if column is not None and null is not None:
                column = _with_nulls_for(null, column)
            if field.name in keys and (table or column is None):  # in Iceberg a file may hold such a column too
                folders = self._partition_values(field).take(found["f"])
                column = folders if column is None else column.cast(folders.type).fill_null(folders)
            values.append(pa.nulls(len(batch), to_arrow(field.type)) if column is None else column)
        return values

    def _partition_values(self, field: Field) -> Any:
        """A partition column's value for each file."""
        texts = pa.array([dict(file.partition).get(field.name) for file in self.inputs.files], pa.string())
        try:
            return texts.cast(to_arrow(field.type))
        except pa.ArrowException:
            raise only_spark(f"read the values of the partition column {field.name!r}") from None

    def _json_rows(self, table: Any, reader: TextFiles) -> ArrowRows:
        """Rows of JSON records. As on Spark these give the schema, unless there are none or they lack a column."""
        records, wanted, parsed = _records_in(table), self.inputs.settings.columns, table
        rows = ArrowRows(pa.table({"id": table["id"], "raw": pa.array(records, pa.string())}), (), self._allowance)
        try:
            schema = json_schema(records)
            if not (records and has_all(self.inputs.with_folder_columns(schema), wanted)):
                if self.total > _FEW_RECORDS:
                    raise NotNativeError("the chosen records lack the columns, so all records must be parsed")
                parsed = self._threads.table(reader.tasks(None), self._allowance)
                schema = json_schema(_records_in(parsed))
        except NotNativeError as doubt:
            self._check_objects(parsed)
            if wanted:
                raise
            rows, schema = replace(rows, doubt=doubt), ()
        rows = replace(rows, fields=schema)
        for field in self.inputs.with_folder_columns(schema)[len(schema) :]:
            rows = rows.append(field, self._partition_values(field).take(table["f"]))
        return rows

    def _check_objects(self, table: Any) -> None:
        """Fail, naming its file, at a record that is no JSON object."""
        for text, file in zip(table["text"].to_pylist(), table["f"].to_pylist(), strict=True):
            try:
                json_object(text, self.inputs.files[file].path)
            except InputError as error:
                raise NotNativeError(str(error)) if _SPARK_MAY_TAKE.search(text) else error from None


def _records_in(table: Any) -> list[str]:
    return [text.strip(" \t") for text in table["text"].to_pylist()]


def _with_nulls_for(text: str, column: Any) -> Any:
    import pyarrow.compute as pc  # it is slow to import

    return pc.if_else(pc.equal(column, pa.scalar(text)), pa.scalar(None, pa.string()), column)
