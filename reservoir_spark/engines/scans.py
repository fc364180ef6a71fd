"""A DataFrame that plainly scans Parquet files, which is sampled as those files."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple, cast

from pyspark.sql import DataFrame

from reservoir_spark.core.sql import SAME_THROUGH_TEXT, quoted
from reservoir_spark.engines.spark.files import SparkFiles
from reservoir_spark.engines.spark.reading.file_scan import FileScan
from reservoir_spark.executors.spark_workers import Executors
from reservoir_spark.formats.columnar_files import ColumnarFiles
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.formats.joined_files import schema_from_footers
from reservoir_spark.formats.settings import ReadSettings
from reservoir_spark.frames.population import Subset
from reservoir_spark.frames.rows import SparkRows
from reservoir_spark.frames.tables import hive
from reservoir_spark.frames.units import Runs
from reservoir_spark.runtime.failures import NotNativeError
from reservoir_spark.spark import plans
from reservoir_spark.spark.hadoop import HadoopLocations
from reservoir_spark.spark.session_locations import SparkLocations


class ScannedFiles(NamedTuple):
    """A DataFrame's `files`, as a table of its columns. If it filters their rows, Spark finds the `matches`."""

    files: Inputs
    matches: DataFrame | None


def scanned_files(df: DataFrame) -> ScannedFiles | None:
    """What a DataFrame scans, or None unless our reader is sure to find the same values. It reads only footers."""
    if scan := plans.parquet_scan(df):
        with suppress(NotNativeError):
            if files := _checked_files(df, scan):
                return ScannedFiles(files, scan.matches)
    return None


class FilteredFiles(Subset):
    """The rows of counted files that a DataFrame's own filter keeps. Spark's scan says where each lies."""

    def __init__(self, whole: SparkFiles, matches: DataFrame) -> None:
        files, columns = FileScan.whole(cast(SparkLocations, whole.inputs.locations), whole.inputs), whole.scan()
        about = matches["_metadata"]
        labelled = matches.select(
            about[files.key_field], about["row_index"], *(matches[quoted(n)] for n in columns.names)
        )
        self._matches = columns.on(files.with_ids(labelled.toDF("key", "place", *columns.columns), whole.starts)).tidy()
        super().__init__(whole, self._matches.at([]), lambda rows: self._matches)

    def scan(self) -> SparkRows:
        return self._matches

    def find_runs(self) -> Runs:
        return Runs(self._matches, None)


def _checked_files(df: DataFrame, scan: plans.ParquetScan) -> Inputs | None:
    locations = HadoopLocations(lambda: df.sparkSession)
    snapshot = hive.snapshot_of(locations, "the DataFrame", scan.relation, df.schema, scan.partition_filters)
    assert snapshot.table
    keys = [field for field in df.schema if field.name in snapshot.table.partition_keys]
    are_keys_exact = all(key.dataType.typeName() in SAME_THROUGH_TEXT for key in keys)
    if not (snapshot.files and are_keys_exact) or "parquet.field.id" in df.schema.json():
        return None
    inputs = Inputs(locations, snapshot, ReadSettings("table"))
    reader = ColumnarFiles(inputs, Executors(df.sparkSession))
    reader.check(range(len(inputs.files)))
    footers = [reader.footers[at] for at in range(len(inputs.files))]
    types_in_files = {field.name: field.type for field in schema_from_footers(inputs, footers)}
    is_as_stored = all(types_in_files.get(field.name) == field.type for field in snapshot.table.stored)
    return replace(inputs, footers=footers) if is_as_stored else None
