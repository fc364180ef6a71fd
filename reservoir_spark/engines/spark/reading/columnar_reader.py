"""The plain reader of Parquet, ORC and Avro: Spark counts, and Spark fetches."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql.types import StructType

from reservoir_spark.core.draws import Ints, starts_of
from reservoir_spark.core.names import places_among
from reservoir_spark.engines.spark import frames
from reservoir_spark.engines.spark.ids import only
from reservoir_spark.engines.spark.reading.common_schema import with_schema
from reservoir_spark.engines.spark.reading.file_scan import SparkScan, Splits
from reservoir_spark.engines.spark.reading.reader import FormatReader, files_with
from reservoir_spark.errors import InputError
from reservoir_spark.formats.parquet.footer import opened
from reservoir_spark.formats.parquet.footer_notes import worth_keeping

FOR_MANY_ROWS = "it is the quicker one for so many rows"


class SparkColumnarReader(FormatReader):
    """Parquet rows know their own number. Those of other formats are numbered split by split."""

    def __init__(self, scan: SparkScan, wanted: Sequence[str], counts: Ints | None = None) -> None:
        for file in scan.files:
            if not file.size:
                raise InputError(f"{file.path} is empty, which no {scan.format} file is. Repair it or leave it out")
        self._scan = with_schema(scan) if scan.schema is None else scan
        self.schema = self._scan.schema or StructType()
        self._places = places_among(self.schema.names, wanted) or list(range(len(self.schema)))
        if counts is None:
            counts = self._splits.counts if self._splits else self._count_parquet()
            self.footer_notes = _first_notes(scan)
        self.counts = counts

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

    def _numbered(self, scan: SparkScan, splits: Splits | None) -> DataFrame:
        starts = starts_of(self.counts)
        if splits and not np.array_equal(splits.counts, self.counts):
            raise frames.changed_input()
        return splits.numbered(starts, 0 * starts) if splits else scan.by_row_index(starts)

    def fetch(self, ids: Ints) -> DataFrame:
        """Columns that are not wanted are not read, and come as nulls."""
        tasks, fetched = self.tasks(ids), set(self._places)
        frame = tasks.on(self._scan.locations.spark) if tasks else self._fetch(ids)
        if len(fetched) == len(self.schema):
            return frame
        values = (f"c{at}" if at in fetched else f"NULL AS c{at}" for at in range(len(self.schema)))
        return frame.selectExpr("id", "f", *values)

    def _fetch(self, ids: Ints) -> DataFrame:
        starts = starts_of(self.counts)
        needed = self._scan.of(files_with(self._scan.files, starts, ids))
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


def _first_notes(scan: SparkScan) -> dict[str, str]:
    """The names in the first footer, without their texts: whether all the files agree is not known."""
    if scan.format == "parquet":
        with suppress(OSError, pa.ArrowException), scan.locations.open(scan.files[0].path) as stream:
            return dict.fromkeys(worth_keeping(opened(stream).metadata.metadata or {}), "")
    return {}
