"""A frame that can be read more than once, as a population."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from reservoir_spark.core.design import Design
from reservoir_spark.core.draws import Ints
from reservoir_spark.frames.ids import all_ids, only
from reservoir_spark.frames.order import hold_chosen, in_id_order
from reservoir_spark.frames.rows import SparkRows
from reservoir_spark.frames.units import SparkEntities, SparkUnits, WholeRows, find_groups
from reservoir_spark.frames.values import narrowed
from reservoir_spark.protocol.population import Entities, Formula, Groups, KeyColumns, Population, Units
from reservoir_spark.spark import frames, jvm


class CountedFrame(Population):
    """A frame that is held, or that gives the same rows on each evaluation. `in_order` is that of their ids."""

    def __init__(self, rows: SparkRows, *, in_order: bool = True) -> None:
        self.rows, self._in_order = rows, in_order
        partitions, self.counts = partition_counts(rows.frame)
        self.starts = partitions << frames.INDEX_BITS

    @property
    def numbers(self) -> Ints:
        return self.starts >> frames.INDEX_BITS

    def own(self, held: DataFrame) -> DataFrame:
        """A held frame, which `close` will free."""
        self.on_close.callback(jvm.release, held)
        return held

    def groups(self, design: Design, **sums: Formula) -> Groups:
        return find_groups(self._rows_for(design), design, sums, self.own)

    def units(self, design: Design, subseed: int, groups: Groups | None = None) -> Units:
        return SparkUnits.of_rows(self._rows_for(design), WholeRows(self.rows, self._in_order), design, subseed, groups)

    def entities(self, design: Design) -> Entities:
        whole, groups = WholeRows(self.rows, self._in_order), self.groups(design) if design.by else None
        return SparkEntities(self._rows_for(design), whole, design, groups, self.own)

    def key_columns(self, design: Design) -> KeyColumns:
        from reservoir_spark.frames.key_columns import SparkKeyColumns

        return SparkKeyColumns(self._rows_for(design), design)

    def fetch(self, ids: Ints) -> SparkRows:
        return self.rows.on(hold_chosen(only(self.rows.frame, ids), len(ids), in_order=self._in_order))

    def all_rows(self) -> SparkRows:
        return replace(self.rows, frame=in_id_order(self.rows.frame, in_order=self._in_order), is_held=False)

    def _rows_for(self, design: Design) -> SparkRows:
        """All the rows with the columns and fields that a design reads. If it reads none, no row is read."""
        if design.reads_values:
            return narrowed(self.rows, design)
        return SparkRows(all_ids(self.rows.frame.sparkSession, self.starts, self.counts), ())


def partition_counts(frame: DataFrame) -> tuple[Ints, Ints]:
    """The partitions that have rows, in order, and their counts."""
    found = frames.to_arrays(frame.groupBy(F.shiftright("id", frames.INDEX_BITS).alias("p")).count())
    order = np.argsort(found["p"])
    return found["p"][order], found["count"][order]
