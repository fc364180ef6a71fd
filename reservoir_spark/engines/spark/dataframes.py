"""A user's DataFrame as a source of rows."""

from __future__ import annotations

import sys
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import cast

from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from reservoir_spark.catalog.snapshot import as_they_are, check_unchanged
from reservoir_spark.engines.protocol import DrawnSample, Population
from reservoir_spark.engines.sources import RowSource, Shares
from reservoir_spark.engines.spark import frames, plans, sessions
from reservoir_spark.engines.spark.hadoop import HadoopLocations
from reservoir_spark.engines.spark.population import CountedFrame
from reservoir_spark.engines.spark.reading.scanned import CountedScan, ScannedFiles
from reservoir_spark.engines.spark.reservoirs import sample_once, winners
from reservoir_spark.engines.spark.rows import SparkRows
from reservoir_spark.filesystems.paths import path_of
from reservoir_spark.runtime.failures import NotNativeError

_RESERVOIR_BYTES = 16 << 20  # by the nominal sizes of the types. Released seeds are bound to it
_LATER_IDS = 1 << 62  # above those of any frame


def source_of_frame(df: DataFrame) -> RowSource:
    """A user's frame as a source. Only a plain scan of Parquet, ORC or a range is ever read twice."""
    return RepeatableFrame(df) if plans.is_repeatable(df) else FrameReadOnce(SparkRows.of(df))


class FrameReadOnce(RowSource):
    """Rows that may differ on each evaluation. Their `id` is monotonically_increasing_id()."""

    rows: SparkRows

    def __init__(self, rows: SparkRows) -> None:
        self.rows, self.schema = rows, rows.schema

    def reservoirs(self, k: int, subseed: int) -> tuple[SparkRows, Shares]:
        return sample_once(self.rows, k, subseed)

    def held(self, stack: ExitStack, rest: RowSource | None, *, for_reservoirs: bool) -> tuple[RowSource, Population]:
        return _held(self, self.count(), rest, stack)

    def count(self) -> CountedFrame:
        held = frames.hold_input(self.rows.frame)
        copy = CountedFrame(self.rows.on(held), in_order=not frames.speculates(held.sparkSession))
        copy.own(held)
        return copy


class RepeatableFrame(RowSource):
    """A frame that gives the same rows in the same places each time. Those of Parquet files are fetched natively."""

    rows: SparkRows

    def __init__(self, df: DataFrame) -> None:
        self._df, self.rows = df, SparkRows.of(df)
        self.schema = self.rows.schema
        self._files: ScannedFiles | None = None
        row_bytes = _nominal_bytes(df.schema)
        self.reservoir_limit = _RESERVOIR_BYTES // row_bytes if row_bytes else sys.maxsize

    def reservoirs(self, k: int, subseed: int) -> tuple[SparkRows, Shares]:
        """Fill reservoirs in one of four ways, which give the same rows and differ in how much Spark reads."""
        steady, files = self._pinned(for_reservoirs=True)
        if files and k <= frames.ONE_TASK_ROWS:
            with suppress(NotNativeError):
                self._files, (found, shares) = files, files.planned_places(k, subseed)
                return files.fetch(found, int(shares.quotas.sum())), shares
        if files.free_counts if files else not plans.has_filter(self._df):
            with closing(self._counted(steady, files)) as counted:
                return _Counted(self, counted).reservoirs(k, subseed)
        if files is None or k > frames.ONE_TASK_ROWS:
            return sample_once(self.rows, k, subseed)
        self._files = files
        places, shares = sample_once(files.places, k, subseed)
        try:
            return files.fetch(frames.to_arrays(places.frame), int(shares.quotas.sum())), shares
        finally:
            places.release()

    def count(self) -> Population:
        return self._counted(*self._pinned(for_reservoirs=False))

    def held(self, stack: ExitStack, rest: RowSource | None, *, for_reservoirs: bool) -> tuple[RowSource, Population]:
        return _held(self, self._counted(*self._pinned(for_reservoirs=for_reservoirs)), rest, stack)

    def described(self, sample: DrawnSample) -> DrawnSample:
        if sample.source:
            return replace(sample, check_source=self._check_unchanged)
        if self._files:
            sample.record.fallback_reason = self._files.fallback_reason
            sample.record.reader = "spark" if self._files.fallback_reason else "native"
        return sample

    @cached_property
    def _check_unchanged(self) -> Callable[[], None]:
        locations = HadoopLocations(lambda: self._df.sparkSession)
        return partial(check_unchanged, locations, as_they_are(locations, list(map(path_of, self._df.inputFiles()))))

    def _counted(self, steady: SparkRows, files: ScannedFiles | None) -> CountedFrame:
        self._files = files
        return CountedScan(steady, files) if files else CountedFrame(steady)

    def _pinned(self, *, for_reservoirs: bool) -> tuple[SparkRows, ScannedFiles | None]:
        """The rows under splits that do not follow the number of cores, and their files if we can read those.

        The seeds of reservoirs are bound to the splits that the user's own session makes.
        """
        spark = self._df.sparkSession
        least_splits = spark.conf.get("spark.sql.leafNodeDefaultParallelism", None) if for_reservoirs else None
        settings = sessions.pinned_splits(spark, int(least_splits or spark.sparkContext.defaultParallelism))
        pinned = plans.split_as_in(sessions.private(spark, settings), self._df)
        steady = self.rows.on(SparkRows.of(pinned).frame)
        return steady, ScannedFiles.of(steady, pinned)


class _Counted(RowSource):
    """A source whose partitions have been counted. That is enough to tell which rows its reservoirs would give."""

    def __init__(self, source: RowSource, counted: CountedFrame) -> None:
        self.rows, self.schema, self.reservoir_limit = counted.scan(), source.schema, source.reservoir_limit
        self._counted = counted

    def reservoirs(self, k: int, subseed: int) -> tuple[SparkRows, Shares]:
        ids, shares = winners(self._counted.spark, self._counted.numbers, self._counted.counts, k, subseed)
        return self._counted.fetch(ids), shares

    def count(self) -> Population:
        return self._counted.keep()


def _held(
    source: RowSource, counted: CountedFrame, rest: RowSource | None, stack: ExitStack
) -> tuple[RowSource, Population]:
    """The result of `RowSource.held`, given the source's own rows."""
    stack.callback(counted.close)
    if rest is None:
        return _Counted(source, counted), counted
    later = cast(CountedFrame, stack.enter_context(closing(rest.count())))
    parts = [counted.scan().frame, later.scan().frame.withColumn("id", F.col("id") + _LATER_IDS)]
    if isinstance(source, RepeatableFrame):  # in a union, the partitions of a plan would get other numbers
        parts = [counted.own(frames.hold(frame)) for frame in parts]
    both = CountedFrame(counted.scan().on(frames.union(parts)), in_order=False)
    return _Counted(source, counted), stack.enter_context(closing(both))


def _nominal_bytes(kind: T.DataType) -> int:
    if isinstance(kind, T.StructType):
        return sum(_nominal_bytes(field.dataType) for field in kind)
    return {"string": 64, "array": 4096, "map": 4096, "variant": 4096, "udt": 4096, "binary": 65536}.get(
        "udt" if isinstance(kind, T.UserDefinedType) else kind.typeName(), 8
    )
