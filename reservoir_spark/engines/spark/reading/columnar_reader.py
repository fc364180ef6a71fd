"""Parquet, ORC and Avro files as frames: through the native decoders where they are exact, and else through Spark."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql.types import StructType

from reservoir_spark.core.draws import Ints, starts_of
from reservoir_spark.engines.spark import frames
from reservoir_spark.engines.spark.executors import Executors
from reservoir_spark.engines.spark.hadoop import HadoopLocations
from reservoir_spark.engines.spark.ids import only
from reservoir_spark.engines.spark.reading.common_schema import with_schema
from reservoir_spark.engines.spark.reading.file_scan import FileScan, Splits
from reservoir_spark.engines.spark.reading.frame_reader import FrameReader
from reservoir_spark.engines.spark.rows import from_spark
from reservoir_spark.errors import InputError
from reservoir_spark.formats.columnar_files import ColumnarFiles, wanted_paths
from reservoir_spark.formats.footer_notes import worth_keeping
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.formats.parquet.footer import opened
from reservoir_spark.formats.pieces import Footer
from reservoir_spark.formats.reader import Tasks, files_with
from reservoir_spark.runtime.failures import NotNativeError, changed_input, redact

FOR_MANY_ROWS = "it is the quicker one for so many rows"


class ColumnarReader(FrameReader):
    """A reader of Parquet, ORC or Avro. It counts and fetches natively until there is a `fallback_reason`.

    Parquet rows know their own number. Those of other formats are numbered split by split.
    """

    def __init__(self, locations: HadoopLocations, inputs: Inputs) -> None:
        scan, self._executors = FileScan.whole(locations, inputs), Executors(locations.spark)
        if empty := next((file for file in scan.files if not file.size), None):
            raise InputError(f"{empty.path} is empty, which no {scan.format} file is. Repair it or leave it out")
        self.in_order, self._native = True, None
        with self._or_by_spark():
            self._native = ColumnarFiles(inputs, self._executors)
            self._native.check(list(self._native.footers))
        footers = list(self._native.footers.values()) if self._native else []
        self._scan = self._with_schema(scan, footers) if scan.schema is None else scan
        self.schema = self._scan.schema or StructType()
        self._paths = wanted_paths(inputs, from_spark(self.schema))
        if self._native:
            self.counts, self.footer_notes = self._native.counts, self._native.footer_notes
        else:
            self.counts = self._splits.counts if self._splits else self._count_parquet()
            self.footer_notes = {} if inputs.table else _first_notes(scan)

    def _with_schema(self, scan: FileScan, footers: Sequence[Footer]) -> FileScan:
        schemas = {"" if footer.mends else footer.schema for footer in footers}
        if self.in_order and len(schemas) == 1 and all(schemas):
            return replace(scan, schema=StructType.fromJson(json.loads(footers[0].schema)))
        scan = with_schema(scan, footers if all(footer.shape for footer in footers) else ())
        if not {name for footer in footers for name in footer.names} <= set(scan.schema.names if scan.schema else ()):
            self.fall_back("the files spell a column's name in different letter cases")
        return scan

    @contextmanager
    def _or_by_spark(self) -> Iterator[None]:
        try:
            yield
        except NotNativeError as refusal:
            self.fall_back(redact(str(refusal)))

    @cached_property
    def _splits(self) -> Splits | None:
        return None if self._scan.format == "parquet" else Splits(self._scan)

    def fall_back(self, reason: str) -> bool:
        was_native, self.in_order = self.in_order, False
        self.fallback_reason = self.fallback_reason or reason
        return was_native

    def scan(self) -> DataFrame:
        return self._numbered(self._scan, self._splits)

    def scan_apart(self) -> DataFrame:
        self.fall_back(FOR_MANY_ROWS)
        scan = self._scan.apart()
        return self._numbered(scan, None if scan.format == "parquet" else Splits(scan))

    def _numbered(self, scan: FileScan, splits: Splits | None) -> DataFrame:
        starts = starts_of(self.counts)
        if splits and not np.array_equal(splits.counts, self.counts):
            raise changed_input()
        return splits.numbered(starts, 0 * starts) if splits else scan.by_row_index(starts)

    def fetch(self, ids: Ints) -> DataFrame:
        """The rows with these sorted ids. Columns that are not wanted are not read, and come as nulls."""
        tasks, fetched = self._native_tasks(ids), {path[0] for path in self._paths}
        frame = self._executors.frame(tasks) if tasks else self._fetch(ids)
        if len(fetched) == len(self.schema):
            return frame
        values = (f"c{at}" if at in fetched else f"NULL AS c{at}" for at in range(len(self.schema)))
        return frame.selectExpr("id", "f", *values)

    def _native_tasks(self, ids: Ints) -> Tasks | None:
        if self._native is None:
            return None
        if self.in_order:
            with self._or_by_spark():
                tasks = self._native.fetch(from_spark(self.schema), self._paths, ids)
                if len(ids) <= self._native.decoder.most_rows(int(self.counts.sum())):
                    return tasks
                self.fall_back(FOR_MANY_ROWS)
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


def _first_notes(scan: FileScan) -> dict[str, str]:
    """The names in the first footer, without their texts: whether all the files agree is not known."""
    if scan.format == "parquet":
        with suppress(OSError, pa.ArrowException), scan.locations.open(scan.files[0].path) as stream:
            return dict.fromkeys(worth_keeping(opened(stream).metadata.metadata or {}), "")
    return {}
