"""Populations on Spark: a frame that can be read twice, and the rows of another population that pass a filter."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from reservoir_spark.core.design import Design
from reservoir_spark.core.draws import Ints, located, starts_of
from reservoir_spark.frames.ids import all_ids, only
from reservoir_spark.frames.order import hold_chosen, in_id_order
from reservoir_spark.frames.rows import SparkRows
from reservoir_spark.frames.units import Runs, SparkEntities, SparkUnits, find_groups
from reservoir_spark.frames.values import narrowed
from reservoir_spark.protocol.population import Entities, Formula, Groups, KeyColumns, Population, Units
from reservoir_spark.spark import frames, jvm, plans

_STRETCH_BITS = 16


class SparkPopulation(Population):
    """A population whose rows are a frame."""

    spark: SparkSession

    @abstractmethod
    def scan(self) -> SparkRows:
        """All the rows, lazily. Spark reads only the columns that are used."""

    @abstractmethod
    def fetch(self, ids: Ints) -> SparkRows: ...

    @abstractmethod
    def find_runs(self) -> Runs:
        """All the rows with all their columns, for a filter that is to keep their order."""

    def rows_for(self, design: Design) -> SparkRows:
        """All the rows with the columns and fields that a design reads, for several passes."""
        return narrowed(self.scan(), design) if design.reads_values else SparkRows(self.ids(), ())

    def ids(self) -> DataFrame:
        """Every `id`, in any order. It reads no row if it can."""
        return all_ids(self.spark, self.starts, self.counts)

    def own(self, held: DataFrame) -> DataFrame:
        """A held frame, which `close` will free."""
        self.on_close.callback(jvm.release, held)
        return held

    @cached_property
    def runs(self) -> Runs:
        """The result of `find_runs`, which all the parts of a split share."""
        return self.find_runs()

    def groups(self, design: Design, **sums: Formula) -> Groups:
        return find_groups(self.rows_for(design), design, sums, self.own)

    def units(self, design: Design, subseed: int, groups: Groups | None = None) -> Units:
        return SparkUnits.of_rows(self.rows_for(design), lambda: self.runs, design, subseed, groups)

    def entities(self, design: Design) -> Entities:
        return SparkEntities(self.rows_for(design), lambda: self.runs, design, self.own)

    def key_columns(self, design: Design) -> KeyColumns:
        from reservoir_spark.frames.key_columns import SparkKeyColumns

        return SparkKeyColumns(self.rows_for(design), design)

    def all_rows(self) -> SparkRows:
        rows, order = self.runs
        return replace(rows, frame=in_id_order(rows.tidy().frame, order, self.total), is_held=False)


class CountedFrame(SparkPopulation):
    """A frame that is held, or that gives the same rows on each evaluation. `in_order` is that of their ids."""

    def __init__(self, rows: SparkRows, *, in_order: bool = True) -> None:
        self.spark = rows.frame.sparkSession
        self._rows, self._in_order = rows, in_order
        partitions, self.counts = partition_counts(rows.frame)
        self.starts = partitions << frames.INDEX_BITS

    def scan(self) -> SparkRows:
        return self._rows

    def find_runs(self) -> Runs:
        return Runs(self._rows, () if self._in_order else None)

    @property
    def numbers(self) -> Ints:
        return self.starts >> frames.INDEX_BITS

    def fetch(self, ids: Ints) -> SparkRows:
        return self._rows.on(hold_chosen(only(self._rows.frame, ids), len(ids), in_order=self._in_order))


def partition_counts(frame: DataFrame) -> tuple[Ints, Ints]:
    """The partitions that have rows, in order, and their counts."""
    found = frames.to_arrays(frame.groupBy(F.shiftright("id", frames.INDEX_BITS).alias("p")).count())
    order = np.argsort(found["p"])
    return found["p"][order], found["count"][order]


class Subset(SparkPopulation):
    """The rows of a population that have passed a filter, as one part. They keep their ids, with gaps between.

    `rows` are evaluated once, and need only the columns that the design reads. How Spark partitions them has no effect.
    `matching` applies the filter to other rows.
    """

    def __init__(self, whole: SparkPopulation, rows: SparkRows, matching: Callable[[SparkRows], SparkRows]) -> None:
        self.spark, self._whole, self._matching = whole.spark, whole, matching
        self._rows = rows.on(self.own(frames.hold_input(rows.frame))) if rows.fields else rows
        stretches = self._rows.frame.groupBy(F.shiftright("id", _STRETCH_BITS).alias("stretch"))
        self._ids = self.own(frames.hold(stretches.agg(F.expr("sort_array(collect_list(id)) AS ids"))))
        found = frames.to_arrays(self._ids.selectExpr("stretch", "size(ids) AS n"))
        order = np.argsort(found["stretch"])
        self._stretches, self._sizes = found["stretch"][order], found["n"][order]
        self.counts, self.starts = np.array([found["n"].sum()], np.int64), np.zeros(1, np.int64)
        self.on_close.callback(whole.keep().close)

    def scan(self) -> SparkRows:
        return self._rows

    def fetch(self, ids: Ints) -> SparkRows:
        return self._whole.fetch(ids)

    def find_runs(self) -> Runs:
        rows, order = self._whole.runs
        no_rows = rows.on(jvm.frame_of_rows(self.spark, [], rows.frame.schema))
        if plans.depends_on_its_rows_alone(self._matching(no_rows).frame):
            return Runs(self._matching(rows), order)
        return Runs(rows.on(rows.frame.join(self.ids().hint("merge"), "id", "left_semi")), None)

    def ids(self) -> DataFrame:
        return self._ids.selectExpr("explode(ids) AS id")

    def ids_of(self, ranks: Ints) -> Ints:
        parts, places = located(ranks, self._sizes)
        wanted = {"stretch": self._stretches[parts], "at": places, "turn": np.arange(len(ranks))}
        joined = self._ids.join(frames.from_arrays(self.spark, **wanted), "stretch")
        found = frames.to_arrays(joined.selectExpr("turn", "ids[CAST(at AS INT)] AS id"))
        return found["id"][np.argsort(found["turn"])]

    def ranks_of(self, ids: Ints) -> Ints:
        found = frames.to_arrays(only(self._ids.selectExpr("stretch", "posexplode(ids) AS (at, id)"), ids))
        firsts, ranks = (
            starts_of(self._sizes)[np.searchsorted(self._stretches, found["stretch"])],
            np.full(len(ids), -1),
        )
        ranks[np.searchsorted(ids, found["id"])] = firsts + found["at"]
        return ranks
