"""A frame as a source of rows."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import cached_property, partial
from typing import cast

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from reservoir_spark.catalog.snapshot import as_they_are, check_unchanged
from reservoir_spark.filesystems.paths import path_of
from reservoir_spark.frames.population import CountedFrame
from reservoir_spark.frames.reservoirs import sample_once, winners
from reservoir_spark.frames.rows import SparkRows
from reservoir_spark.protocol.population import DrawnSample, Population
from reservoir_spark.protocol.row_source import RowSource, Shares
from reservoir_spark.spark import frames, jvm, plans, sessions
from reservoir_spark.spark.hadoop import HadoopLocations

_LATER_IDS = 1 << 62  # above those of any frame


class FrameSource(RowSource):
    """Rows on Spark. Their `id` is monotonically_increasing_id()."""

    rows: SparkRows

    def __init__(self, rows: SparkRows) -> None:
        self.rows, self.schema = rows, rows.schema

    def reservoirs(self, k: int, subseed: int) -> tuple[SparkRows, Shares]:
        return sample_once(self.rows, k, subseed)

    def materialize(self, stack: ExitStack, rest: RowSource | None) -> tuple[RowSource, Population]:
        counted = stack.enter_context(closing(self.count()))
        if rest is None:
            return _CountedSource(self, counted), counted
        later = cast(FrameSource, rest).numbered(stack.enter_context(closing(rest.count()))).frame
        parts = [self.numbered(counted).frame, later.withColumn("id", F.col("id") + _LATER_IDS)]
        if not isinstance(self, FrameReadOnce):  # in a union, the partitions of a plan would get other numbers
            parts = list(map(frames.hold, parts))
            stack.callback(jvm.release, frames.union(parts))
        both = CountedFrame(self.rows.on(frames.union(parts)), in_order=False)
        return _CountedSource(self, counted), stack.enter_context(closing(both))

    def numbered(self, counted: Population) -> SparkRows:
        """The rows under the ids that they have in what `count` has given."""
        return cast(CountedFrame, counted).rows


class FrameReadOnce(FrameSource):
    """Rows that may differ on each evaluation, so counting them makes a copy."""

    def count(self) -> CountedFrame:
        held = frames.hold_input(self.rows.frame)
        copy = CountedFrame(self.rows.on(held), in_order=not frames.speculates(held.sparkSession))
        copy.own(held)
        return copy


class RepeatableFrame(FrameSource):
    """Rows that are the same, and in the same places, on each evaluation."""

    def count(self) -> CountedFrame:
        return CountedFrame(self.rows)


class PinnedFrame(RepeatableFrame):
    """A user's repeatable frame. Its files are split alike in each pass, even if the cluster grows between two."""

    def __init__(self, df: DataFrame) -> None:
        spark = df.sparkSession
        least_splits = spark.conf.get("spark.sql.leafNodeDefaultParallelism", None)
        settings = sessions.pinned_splits(spark, int(least_splits or spark.sparkContext.defaultParallelism))
        pinned = plans.split_as_in(sessions.private(spark, settings), df)
        super().__init__(SparkRows.of(df).on(SparkRows.of(pinned).frame))
        self._df, self.is_quick_to_count = df, not plans.has_filter(df)

    def described(self, sample: DrawnSample) -> DrawnSample:
        return replace(sample, check_source=self._check_unchanged) if sample.source else sample

    @cached_property
    def _check_unchanged(self) -> Callable[[], None]:
        locations = HadoopLocations(lambda: self._df.sparkSession)
        return partial(check_unchanged, locations, as_they_are(locations, list(map(path_of, self._df.inputFiles()))))


class _CountedSource(RowSource):
    """A source whose partitions have been counted. That is enough to tell which rows its reservoirs would give."""

    def __init__(self, source: FrameSource, counted: Population) -> None:
        self.rows, self.schema, self.is_quick_to_count = source.rows, source.schema, source.is_quick_to_count
        self._counted = counted

    def reservoirs(self, k: int, subseed: int) -> tuple[SparkRows, Shares]:
        counted = cast(CountedFrame, self._counted)
        ids, shares = winners(counted.rows.frame.sparkSession, counted.numbers, counted.counts, k, subseed)
        return counted.fetch(ids), shares

    def count(self) -> Population:
        return self._counted.keep()
