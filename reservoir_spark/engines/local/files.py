"""Counted files and tables whose chosen rows are fetched in this process. The readers and their tasks are the same."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql.types import StringType, StructField, StructType

from reservoir_spark.catalog import table_columns
from reservoir_spark.catalog.snapshot import partition_keys
from reservoir_spark.core.draws import Ints
from reservoir_spark.core.names import has_all, matches
from reservoir_spark.engines.local.memory import Allowance
from reservoir_spark.engines.local.rows import ArrowRows
from reservoir_spark.engines.spark.files import SparkFiles
from reservoir_spark.engines.spark.reading.columnar_reader import SparkColumnarReader
from reservoir_spark.engines.spark.reading.table_files import SparkTable
from reservoir_spark.errors import InputError
from reservoir_spark.formats.arrow_types import arrow_schema
from reservoir_spark.formats.text.cells import json_object
from reservoir_spark.formats.text.json_schema import json_schema
from reservoir_spark.runtime.failures import NeedsSpark, NotNativeError

_FEW_RECORDS = 50_000  # that Python may read them all for a schema
_SPARK_MAY_TAKE = re.compile(r"[\x00-\x1f]|[{\[,:]\s*'")  # raw control characters and single quotes


class LocalFiles(SparkFiles):
    """It gives `ArrowRows` with the fields and values that Spark would."""

    @cached_property
    def _allowance(self) -> Allowance:
        return Allowance()

    def _fetch(self, ids: Ints) -> ArrowRows:
        rows = self._own_rows(ids)
        for key in partition_keys(self._inputs.files):
            if not matches(rows.names, key):  # a file's own column stays
                rows = rows.append(StructField(key, StringType()), self._folder_values(key).take(rows.frame["f"]))
        return rows.tidy()

    def _fetched(self, ids: Ints, cells: Sequence[str] = ()) -> Any:
        if not self._inputs.settings.columns:  # rows are no smaller here than in their files
            self._allowance.expect(len(ids) * sum(f.size for f in self._inputs.files) // max(1, self.total) // 2)
        if (tasks := self.reader.tasks(ids, cells)) is None:
            raise NeedsSpark(self.reader.fallback_reason)
        return tasks.here(self._allowance)

    def _folder_values(self, key: str) -> Any:
        return pa.array([dict(file.partition).get(key) for file in self._inputs.files], pa.string())

    def _own_rows(self, ids: Ints) -> ArrowRows:
        table = self._fetched(ids, self.header)
        if self._inputs.format == "json":
            return self._json_rows(table)
        values, fields = table.columns[2:], self._text_fields
        if isinstance(self.reader, SparkColumnarReader):
            values, fields = _all_columns(table, self.reader.schema), tuple(self.reader.schema.fields)
        elif self._inputs.format == "text":
            fields = (StructField("value", StringType()),)
        elif (null := self._inputs.text_options.null_value) is not None:
            import pyarrow.compute as pc

            spelt, missing = pa.scalar(null), pa.scalar(None, pa.string())
            values = [pc.if_else(pc.equal(column, spelt), missing, column) for column in values]
        return self._rows_of(table, values[: len(fields)], fields)

    def _rows_of(self, table: Any, values: Sequence[Any], fields: Sequence[StructField]) -> ArrowRows:
        table = pa.table({"id": table["id"], "f": table["f"]} | {f"c{at}": column for at, column in enumerate(values)})
        return ArrowRows(table, tuple(fields), self.notation, self._allowance)

    def _json_rows(self, table: Any) -> ArrowRows:
        """As on Spark, the chosen records give the schema, unless there are none or they lack a column."""
        records, wanted = self._objects(table), self._inputs.settings.columns
        table = table.drop_columns("text").append_column("raw", pa.array(records, pa.string()))
        rows, keys = ArrowRows(table, (), self.notation, self._allowance), partition_keys(self._inputs.files)
        try:
            schema = json_schema(records)
            if not (records and has_all(schema.names + keys, wanted)):
                if self.total > _FEW_RECORDS:
                    raise NotNativeError("the chosen records lack the columns, so all records must be parsed")
                schema = json_schema(self._objects(self._fetched(np.arange(self.total))))
        except NotNativeError as doubt:
            if wanted:
                raise NeedsSpark(str(doubt)) from None
            return replace(rows, doubt=str(doubt))
        return replace(rows, fields=tuple(schema.fields))

    def _objects(self, table: Any) -> list[str]:
        records = []
        for text, file in zip(table["text"].to_pylist(), table["f"].to_pylist(), strict=True):
            try:
                records.append(json_object(text, self._inputs.files[file].path))
            except InputError as error:
                if _SPARK_MAY_TAKE.search(text):
                    raise NeedsSpark(str(error)) from None
                raise
        return records


class TableInProcess(SparkTable, LocalFiles):
    """The same, under the table's own names and types."""

    def _equal_to(self, places: tuple[int, ...], deletes: Sequence[Any]) -> Ints:
        raise NeedsSpark("the table has rows that are deleted by their values")

    def _fetch(self, ids: Ints) -> ArrowRows:
        table, keys = self._fetched(ids), partition_keys(self._files)
        stored = dict(zip(self._stored_names, _all_columns(table, self._table.stored), strict=True))
        values = []
        for field in arrow_schema(table_columns.for_reading(self._table.schema.jsonValue())):
            own = stored.get(field.name)  # the view gives nested fields their names
            own = None if own is None else pa.chunked_array([c.view(field.type) for c in own.chunks], field.type)
            if field.name in keys:  # in Iceberg a file may hold such a column too, but it need not
                folders = self._partition_values(field).take(table["f"])
                own = folders if own is None else own.fill_null(folders)
            values.append(own)
        return self._rows_of(table, values, self._table.schema.fields).tidy()

    def _partition_values(self, field: Any) -> Any:
        try:
            return self._folder_values(field.name).cast(field.type)
        except pa.ArrowException:
            raise NeedsSpark(f"only Spark can read the values of the partition column {field.name!r}") from None


def _all_columns(table: Any, schema: StructType) -> list[Any]:
    """Those that were not read are null."""
    found, kinds = set(table.column_names), enumerate(arrow_schema(schema).types)
    return [table[f"c{at}"] if f"c{at}" in found else pa.chunked_array([pa.nulls(len(table), t)]) for at, t in kinds]
