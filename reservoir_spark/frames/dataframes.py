"""A user's DataFrame as a source of rows."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import cached_property, partial
from typing import cast

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from reservoir_spark.catalog.snapshot import as_they_are, check_unchanged
from reservoir_spark.engines.scans import FilteredFiles, ScannedFiles, scanned_files
from reservoir_spark.engines.spark.files import SparkFiles
from reservoir_spark.filesystems.paths import path_of
from reservoir_spark.frames.population import CountedFrame, SparkPopulation
from reservoir_spark.frames.reservoirs import sample_once, winners
from reservoir_spark.frames.rows import SparkRows
from reservoir_spark.protocol.population import DrawnSample, Population
from reservoir_spark.protocol.row_source import Engine, RowSource, Shares
from reservoir_spark.spark import frames, plans, sessions
from reservoir_spark.spark.hadoop import HadoopLocations

_LATER_IDS = 1 << 62  # above those of any frame


def source_of_frame(engine: Engine, df: DataFrame) -> FrameSource:
    """A user's frame as a source. It is read twice only if each row comes from one of Parquet, ORC or a range."""
    if not plans.is_repeatable(df):
        return FrameReadOnce(SparkRows.of(df))
    scanned = scanned_files(df)
    return PlainScan(engine, df, scanned) if scanned else RepeatableFrame(df)


class FrameSource(RowSource):
    """Rows on Spark. Their `id` is monotonically_increasing_id()."""

    rows: SparkRows

    def __init__(self, rows: SparkRows) -> None:
        self.rows, self.schema = rows, rows.schema

    def reservoirs(self, k: int, subseed: int) -> tuple[SparkRows, Shares]:
        return sample_once(self.rows, k, subseed)

    @abstractmethod
    def count(self) -> SparkPopulation: ...

    def held(self, stack: ExitStack, rest: RowSource | None) -> tuple[RowSource, Population]:
        counted = stack.enter_context(closing(self.count()))
        if rest is None:
            return _Counted(self, counted), counted
        later = stack.enter_context(closing(cast(FrameSource, rest).count()))
        parts = [counted.scan().frame, later.scan().frame.withColumn("id", F.col("id") + _LATER_IDS)]
        if not isinstance(self, FrameReadOnce):  # in a union, the partitions of a plan would get other numbers
            parts = [counted.own(frames.hold(frame)) for frame in parts]
        both = CountedFrame(counted.scan().on(frames.union(parts)), in_order=False)
        return _Counted(self, counted), stack.enter_context(closing(both))


class FrameReadOnce(FrameSource):
    """Rows that may differ on each evaluation, so counting them makes a copy."""

    def count(self) -> CountedFrame:
        held = frames.hold_input(self.rows.frame)
        copy = CountedFrame(self.rows.on(held), in_order=not frames.speculates(held.sparkSession))
        copy.own(held)
        return copy


class RepeatableFrame(FrameSource):
    """A frame that gives the same rows in the same places each time, even if the cluster grows between two passes."""

    def __init__(self, df: DataFrame) -> None:
        spark = df.sparkSession
        least_splits = spark.conf.get("spark.sql.leafNodeDefaultParallelism", None)
        settings = sessions.pinned_splits(spark, int(least_splits or spark.sparkContext.defaultParallelism))
        pinned = plans.split_as_in(sessions.private(spark, settings), df)
        super().__init__(SparkRows.of(df).on(SparkRows.of(pinned).frame))
        self._df, self.is_quick_to_count = df, not plans.has_filter(df)

    def count(self) -> CountedFrame:
        return CountedFrame(self.rows)

    def described(self, sample: DrawnSample) -> DrawnSample:
        return replace(sample, check_source=self._check_unchanged) if sample.source else sample

    @cached_property
    def _check_unchanged(self) -> Callable[[], None]:
        locations = HadoopLocations(lambda: self._df.sparkSession)
        return partial(check_unchanged, locations, as_they_are(locations, list(map(path_of, self._df.inputFiles()))))


class PlainScan(FrameSource):
    """A frame that plainly scans Parquet files. It is counted and fetched as those are, whatever its partitions."""

    is_quick_to_count = True

    def __init__(self, engine: Engine, df: DataFrame, scanned: ScannedFiles) -> None:
        super().__init__(SparkRows.of(df))
        self._engine, (self._files, self._matches) = engine, scanned

    def count(self) -> SparkPopulation:
        with closing(cast(SparkFiles, self._engine.count(self._files))) as self._counted:
            return (
                cast(SparkPopulation, self._counted.keep())
                if self._matches is None
                else FilteredFiles(self._counted, self._matches)
            )

    def described(self, sample: DrawnSample) -> DrawnSample:
        check_source = partial(check_unchanged, self._files.locations, self._files.files)
        check_source()
        sample.record.fallback_reason = self._counted.reader.fallback_reason
        sample.record.reader = "spark" if sample.record.fallback_reason else "native"
        return replace(sample, check_source=check_source)


class _Counted(RowSource):
    """A source whose partitions have been counted. That is enough to tell which rows its reservoirs would give."""

    def __init__(self, source: FrameSource, counted: SparkPopulation) -> None:
        self.rows, self.schema, self.is_quick_to_count = source.rows, source.schema, source.is_quick_to_count
        self._counted = counted

    def reservoirs(self, k: int, subseed: int) -> tuple[SparkRows, Shares]:
        ids, shares = winners(self._counted.spark, self._counted.numbers, self._counted.counts, k, subseed)
        return self._counted.fetch(ids), shares

    def count(self) -> Population:
        return self._counted.keep()
