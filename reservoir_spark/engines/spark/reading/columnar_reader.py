"""Columnar files as frames: through the native decoders where they are exact, and else through Spark."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql.types import StructType

from reservoir_spark.core.draws import Ints, starts_of
from reservoir_spark.engines.spark.reading.common_schema import footers_on_driver, has_unread_columns, with_schema
from reservoir_spark.engines.spark.reading.file_scan import FileScan, Splits
from reservoir_spark.engines.spark.reading.frame_reader import FrameReader
from reservoir_spark.errors import InputError
from reservoir_spark.executors.spark_workers import Executors
from reservoir_spark.formats.columnar_files import ColumnarFiles, paths_to, wanted_paths
from reservoir_spark.formats.footer_notes import shared
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.formats.joined_files import schema_from_footers, types_from_footers
from reservoir_spark.formats.pieces import Footer
from reservoir_spark.formats.reader import Reader, Tasks, files_with
from reservoir_spark.formats.source_types import SourceTypes
from reservoir_spark.frames.ids import only
from reservoir_spark.frames.rows import from_spark, to_spark
from reservoir_spark.runtime.failures import NotNativeError, changed_input, only_native, redact
from reservoir_spark.spark import frames, jvm
from reservoir_spark.spark.session_locations import SparkLocations

_BATCH_ROWS = 8192
_FOR_MANY_ROWS = "it is faster when so many rows are chosen"


class ColumnarReader(FrameReader):
    """A reader of Parquet, ORC, Avro or Arrow. It counts and fetches natively until there is a `fallback_reason`.

    Spark scans the files, unless it cannot read them, one of their types or a name mapping: then the reader
    `is_native_only`. Parquet rows know their own number. Those of other formats are numbered split by split.
    """

    def __init__(self, locations: SparkLocations, inputs: Inputs) -> None:
        scan, self._executors = FileScan.whole(locations, inputs), Executors(locations.spark)
        if empty := next((file for file in scan.files if not file.size), None):
            raise InputError(
                f"{empty.path} is empty, so it is not a valid {scan.format} file. Repair it or leave it out"
            )
        self._inputs, self.in_order, self._native = inputs, True, None
        self.is_native_only = bool(inputs.table and inputs.table.name_mapping) or scan.is_out_of_reach
        with self._or_by_spark():
            self._native = ColumnarFiles(inputs, self._executors)
            self._native.check(list(self._native.footers))
        if self._native:
            footers = list(self._native.footers.values())
        else:
            footers = footers_on_driver(scan) if scan.format == "parquet" and not inputs.table else []
        if self.in_order and jvm.is_connect(locations.spark):  # for these, Spark's reader needs settings of ours
            by_id = bool(inputs.table and inputs.table.by_id)
            self.is_native_only |= by_id or any(footer.mends for footer in footers)
        self._describe(footers)
        self._scan = self._with_schema(scan, footers) if scan.schema is None else scan
        self.schema = self._scan.schema or StructType()
        self._paths = wanted_paths(inputs, from_spark(self.schema))
        if self._native:
            self.counts = self._native.counts
        else:
            self.counts = self._splits.counts if self._splits else self._count_parquet()

    def _describe(self, footers: Sequence[Footer]) -> None:
        """Take over what the footers say of the data. One file's notes and types may not hold for the others."""
        self.source_types, self.factors = types_from_footers(self._inputs, footers)
        self.footer_notes = {} if self._inputs.table else shared([footer.notes for footer in footers])
        if self.source_types and len(footers) < len(self._inputs.files):
            self.source_types = SourceTypes(stored=self.source_types.stored)
            self.footer_notes = dict.fromkeys(self.footer_notes, "")

    def _with_schema(self, scan: FileScan, footers: Sequence[Footer]) -> FileScan:
        if self.in_order and (scan.format == "arrow" or self.is_native_only or any(map(has_unread_columns, footers))):
            with self._or_by_spark():
                schema = schema_from_footers(self._inputs, footers)
                self.is_native_only = True
                return replace(scan, schema=to_spark(schema))
        schemas = {"" if footer.mends else footer.schema for footer in footers}
        if self.in_order and len(schemas) == 1 and all(schemas) and not self.factors:
            return replace(scan, schema=StructType.fromJson(json.loads(footers[0].schema)))
        scan = with_schema(scan, footers, self.factors)
        if not {name for footer in footers for name in footer.names} <= set(scan.schema.names if scan.schema else ()):
            self.fall_back("the files spell a column's name in different letter cases")
        return scan

    @contextmanager
    def _or_by_spark(self) -> Iterator[None]:
        try:
            yield
        except NotNativeError as refusal:
            if self._inputs.format == "arrow" or self.is_native_only:
                raise only_native(str(refusal)) from None
            self.fall_back(redact(str(refusal)))

    @cached_property
    def _splits(self) -> Splits | None:
        return None if self._scan.format == "parquet" else Splits(self._scan)

    def fall_back(self, reason: str) -> bool:
        if self.is_native_only:
            return False
        was_native, self.in_order = self.in_order, False
        self.fallback_reason = self.fallback_reason or reason
        return was_native

    def for_local_engine(self, inputs: Inputs) -> tuple[Inputs, Reader]:
        if not (self._native and self.in_order):
            return super().for_local_engine(inputs)
        self._native.check(range(len(inputs.files)))
        footers = [self._native.footers[at] for at in range(len(inputs.files))]
        schema = () if inputs.table else schema_from_footers(inputs, footers)
        inputs = replace(inputs, footers=footers, schema=schema)
        return inputs, ColumnarFiles(inputs, self._executors)

    def scan(self) -> DataFrame:
        return self._scan_natively(None) if self.is_native_only else self._numbered(self._scan, self._splits)

    def scan_of(self, names: Sequence[str]) -> DataFrame:
        return self._scan_natively(names) if self.is_native_only else self.scan()

    def _scan_natively(self, names: Sequence[str] | None) -> DataFrame:
        """Every row, with the columns of these names or else with all that can be read."""
        assert self._native
        schema = from_spark(self.schema)
        lost = {name for footer in self._native.footers.values() for name in footer.lost}
        readable = [(at,) for at, field in enumerate(schema) if field.name not in lost or (at,) in self._paths]
        paths = readable if names is None else paths_to(self._inputs, schema, names)
        return self._with_all_columns(self._executors.frame(self._native.scan(schema, paths, _BATCH_ROWS, coded=False)))

    def _with_all_columns(self, frame: DataFrame) -> DataFrame:
        """The frame with a null for each column that was not read."""
        columns, read = [f"c{at}" for at in range(len(self.schema))], set(frame.columns)
        if frame.columns[2:] == columns:
            return frame
        return frame.selectExpr("id", "f", *(name if name in read else f"NULL AS {name}" for name in columns))

    def scan_apart(self) -> DataFrame:
        if self.is_native_only:
            return self.scan()
        self.fall_back(_FOR_MANY_ROWS)
        scan = self._scan.apart()
        return self._numbered(scan, None if scan.format == "parquet" else Splits(scan))

    def _numbered(self, scan: FileScan, splits: Splits | None) -> DataFrame:
        starts = starts_of(self.counts)
        if splits and not np.array_equal(splits.counts, self.counts):
            raise changed_input()
        return splits.numbered(starts, 0 * starts) if splits else scan.by_row_index(starts)

    def fetch(self, ids: Ints) -> DataFrame:
        """The rows with these sorted ids. Columns that are not wanted are not read, and come as nulls."""
        if tasks := self._native_tasks(ids):
            return self._with_all_columns(self._executors.frame(tasks))
        return self._with_all_columns(
            self._fetch(ids).select("id", "f", *sorted({f"c{path[0]}" for path in self._paths}))
        )

    def _native_tasks(self, ids: Ints) -> Tasks | None:
        if self._native is None:
            return None
        if self.in_order:
            with self._or_by_spark():
                tasks = self._native.fetch(from_spark(self.schema), self._paths, ids)
                if len(ids) <= self._native.decoder.most_rows(int(self.counts.sum())):
                    return tasks
                self.fall_back(_FOR_MANY_ROWS)
        self._native.check_counts(files_with(starts_of(self.counts), ids))
        return None

    def _fetch(self, ids: Ints) -> DataFrame:
        starts = starts_of(self.counts)
        needed = self._scan.of(files_with(starts, ids) or [0])  # one file still gives the schema
        if self._scan.format == "parquet":
            return only(needed.by_row_index(starts), ids)
        if 2 * len(needed.numbers) < len(starts):  # fewer files make other splits, which must be counted anew
            return only(Splits(needed).numbered(starts, 0 * starts), ids)
        return only(self.scan(), ids)

    def _count_parquet(self) -> Ints:
        found = frames.to_arrays(self._scan.labelled("row_index").groupBy("key").count())
        counts = np.zeros(len(self._scan.files), np.int64)
        counts[self._scan.numbers_of(found["key"].tolist())] = found["count"]
        return counts
