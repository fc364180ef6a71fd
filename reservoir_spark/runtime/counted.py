"""Numbered rows that can be read more than once: what every design but the one-pass reservoir draws from."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from reservoir_spark.core.draws import Ints, starts_of
from reservoir_spark.runtime import frames, jvm
from reservoir_spark.runtime.ids import only
from reservoir_spark.runtime.order import hold_chosen
from reservoir_spark.runtime.rows import Rows

_STRETCH_BITS = 16


class Counted(ABC):
    """Part i (a file or a partition) has `counts[i]` rows, with consecutive ids from `starts[i]`."""

    spark: SparkSession
    counts: Ints
    starts: Ints

    @abstractmethod
    def scan(self) -> Rows:
        """All the rows, lazily. Spark reads only the columns that are used."""

    @abstractmethod
    def fetch(self, ids: Ints) -> Rows:
        """The rows with these sorted, distinct ids: held, and in that order."""

    def ids_of(self, ranks: Ints) -> Ints:
        """The ids of the rows at these positions of the whole."""
        firsts = starts_of(self.counts)
        parts = np.searchsorted(firsts, ranks, side="right") - 1
        return ranks - firsts[parts] + self.starts[parts]


class CountedFrame(Counted):
    """A frame that is held, or that gives the same rows on each evaluation. `in_order` is that of their ids."""

    def __init__(self, rows: Rows, *, in_order: bool = True) -> None:
        self.spark = rows.frame.sparkSession
        self._rows, self._in_order = rows, in_order
        partitions, self.counts = partition_counts(rows.frame)
        self.starts = partitions << frames.INDEX_BITS

    def scan(self) -> Rows:
        return self._rows

    def fetch(self, ids: Ints) -> Rows:
        return self._rows.on(hold_chosen(only(self._rows.frame, ids), len(ids), in_order=self._in_order))


def partition_counts(frame: DataFrame) -> tuple[Ints, Ints]:
    """The partitions that have rows, in order, and their counts."""
    found = frames.to_arrays(frame.groupBy(F.shiftright("id", frames.INDEX_BITS).alias("p")).count())
    order = np.argsort(found["p"])
    return found["p"][order], found["count"][order]


class Subset(Counted):
    """Those of some counted rows that have passed a filter, as one part. They keep their ids, with gaps between.

    `rows` are evaluated once, and need only the columns that the design reads. How Spark partitions them has no effect.
    """

    def __init__(self, whole: Counted, rows: Rows) -> None:
        self.spark, self._whole = whole.spark, whole
        self._rows = rows.on(frames.hold_input(rows.frame)) if rows.fields else rows
        stretches = self._rows.frame.groupBy(F.shiftright("id", _STRETCH_BITS).alias("stretch"))
        self._ids = frames.hold(stretches.agg(F.expr("sort_array(collect_list(id)) AS ids")), large=True)
        found = frames.to_arrays(self._ids.selectExpr("stretch", "size(ids) AS n"))
        order = np.argsort(found["stretch"])
        self._stretches, self._firsts = found["stretch"][order], starts_of(found["n"][order])
        self.counts, self.starts = np.array([found["n"].sum()], np.int64), np.zeros(1, np.int64)

    def scan(self) -> Rows:
        return self._rows

    def fetch(self, ids: Ints) -> Rows:
        return self._whole.fetch(ids)

    def ids_of(self, ranks: Ints) -> Ints:
        parts = np.searchsorted(self._firsts, ranks, side="right") - 1
        wanted = {"stretch": self._stretches[parts], "at": ranks - self._firsts[parts], "turn": np.arange(len(ranks))}
        joined = self._ids.join(frames.from_arrays(self.spark, **wanted), "stretch")
        found = frames.to_arrays(joined.selectExpr("turn", "ids[CAST(at AS INT)] AS id"))
        return found["id"][np.argsort(found["turn"])]

    def close(self) -> None:
        """Free what is held."""
        for frame in [self._ids, *[self._rows.frame] * bool(self._rows.fields)]:
            jvm.release(frame)
