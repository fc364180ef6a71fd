"""A user's DataFrame as a source. One that plainly scans Parquet files is given to the file road, as those files."""

from __future__ import annotations

import json
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from typing import cast

from pyspark.sql import DataFrame

from reservoir_spark.catalog.snapshot import check_unchanged
from reservoir_spark.catalog.table_columns import for_reading
from reservoir_spark.core.draws import starts_of
from reservoir_spark.core.names import places_among
from reservoir_spark.core.sql import SAME_THROUGH_TEXT, quoted
from reservoir_spark.engines.converting import as_arrow
from reservoir_spark.engines.planning import why_footers_need_spark, with_footers
from reservoir_spark.engines.spark_engine import SparkEngine
from reservoir_spark.executors.executor import Executor
from reservoir_spark.executors.session_rules import why_session_reads
from reservoir_spark.files.counted import CountedFiles
from reservoir_spark.files.population import Matches
from reservoir_spark.files.road import FileRoad
from reservoir_spark.files.rows import ArrowRows
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.formats.pieces import OLD_CALENDAR
from reservoir_spark.formats.settings import ReadSettings
from reservoir_spark.frames.dataframes import FrameReadOnce, FrameSource, PinnedFrame
from reservoir_spark.frames.file_values import FILE_COLUMNS, metadata_of, with_file_values
from reservoir_spark.frames.rows import SparkRows
from reservoir_spark.frames.tables import hive
from reservoir_spark.protocol.population import DrawnSample, Population
from reservoir_spark.runtime.failures import NeedsSparkError
from reservoir_spark.spark import plans
from reservoir_spark.spark.session_locations import SparkLocations


def source_of_frame(engine: SparkEngine, df: DataFrame) -> FrameSource:
    """A user's frame as a source. It is read twice only if each row comes from one of Parquet, ORC or a range."""
    if not plans.is_repeatable(df):
        return FrameReadOnce(SparkRows.of(df))
    if (scan := plans.parquet_scan(df)) and (road := _road_of(engine, df, scan)):
        return PlainScan(df, scan, road)
    return PinnedFrame(df)


class PlainScan(FrameSource):
    """A frame that plainly scans Parquet files. It is counted and fetched as those are, whatever its partitions."""

    is_quick_to_count = True

    def __init__(self, df: DataFrame, scan: plans.ParquetScan, road: FileRoad) -> None:
        super().__init__(SparkRows.of(df))
        self._scan, self._road = scan, road

    def count(self) -> Population:
        with closing(self._road.count()) as files:
            return (
                _Filtered(files, self.numbered(files), self._road.executor) if self._scan.is_filtered else files.keep()
            )

    def numbered(self, counted: Population) -> SparkRows:
        """Spark's own scan says in which file each row lies, and where."""
        inputs, scan, columns = self._road.inputs, self._scan.all_columns, self.rows.columns
        about = [metadata_of(scan)[name] for name in (*FILE_COLUMNS, "row_index")]
        labelled = scan.select(*about, *(scan[quoted(name)] for name in self.rows.names))
        labelled, starts = labelled.toDF(*FILE_COLUMNS, "place", *columns), starts_of([f.count for f in inputs.footers])
        placed = with_file_values(labelled, cast(SparkLocations, inputs.locations), inputs.files, start=starts)
        return self.rows.on(placed.selectExpr("start + place AS id", *columns))

    def check_unchanged(self) -> None:
        check_unchanged(self._road.inputs.locations, self._road.inputs.files)

    def described(self, sample: DrawnSample) -> DrawnSample:
        self.check_unchanged()
        sample.record.reader = "native"
        return replace(sample, check_source=self.check_unchanged)


class _Filtered(Matches):
    """The rows of counted files that a DataFrame's own filter keeps."""

    def __init__(self, whole: CountedFiles, kept: SparkRows, executor: Executor) -> None:
        self._kept, self._executor = kept, executor
        super().__init__(whole, self._with_columns(()))

    def scan(self, names: Sequence[str], perhaps: Sequence[str] = ()) -> ArrowRows:
        return self._with_columns(names) if names else super().scan(names)

    def _with_columns(self, names: Sequence[str]) -> ArrowRows:
        rows = as_arrow(self._kept.at(places_among(self._kept.names, names)), self._executor)
        self.on_close.callback(rows.release)
        return rows


def _road_of(engine: SparkEngine, df: DataFrame, scan: plans.ParquetScan) -> FileRoad | None:
    """The file road for what a DataFrame scans, unless our reader might find other values. It reads only footers."""
    try:
        snapshot = hive.snapshot_of(engine.locations, "the DataFrame", scan.relation, df.schema, scan.partition_filters)
    except NeedsSparkError:
        return None
    assert snapshot.table
    keys = [field for field in df.schema if field.name in snapshot.table.partition_keys]
    are_keys_exact = all(key.dataType.typeName() in SAME_THROUGH_TEXT for key in keys)
    if not (snapshot.files and are_keys_exact) or "parquet.field.id" in df.schema.json():
        return None
    road, obstacle = engine.file_road(Inputs(engine.locations, snapshot, ReadSettings("table")))
    if obstacle:
        return None
    inputs = with_footers(road.inputs, road.executor)
    if why_footers_need_spark(inputs) or why_session_reads(engine.spark, inputs):
        return None
    wanted = {field.name: field.type for field in snapshot.table.stored}
    for schema, traits in {(footer.schema, footer.traits) for footer in inputs.footers}:
        own = for_reading(json.loads(schema))
        if OLD_CALENDAR in traits or any(wanted.get(name, kind) != kind for name, kind, *_ in own):
            return None
    return replace(road, inputs=inputs)
