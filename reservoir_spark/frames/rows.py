"""Chosen rows on Spark."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
import pyarrow as pa
from pyspark.sql import functions as F
from pyspark.sql.types import DoubleType, StringType, StructField

from reservoir_spark.core.bins import ColumnValues, Scale, Tally
from reservoir_spark.core.design import Design
from reservoir_spark.core.draws import Floats, Ints
from reservoir_spark.core.notation import Notation
from reservoir_spark.core.record import SampleRecord
from reservoir_spark.core.tokens import TokenOf
from reservoir_spark.frames import readings
from reservoir_spark.frames.columns import FrameColumns
from reservoir_spark.frames.identity_sql import text_identity_sql
from reservoir_spark.frames.ids import only
from reservoir_spark.frames.order import hold_chosen
from reservoir_spark.frames.values import values_of
from reservoir_spark.frames.writer import lines_of, write_parts
from reservoir_spark.protocol.row_set import Staging
from reservoir_spark.spark import frames, jvm


class SparkRows(FrameColumns):
    """The rows of a frame, with all that the steps after a draw ask of them."""

    def with_constant(self, name: str, value: float) -> SparkRows:
        return self.append(StructField(name, DoubleType()), f"{value!r}D")

    def masked(self, place: int, token_of: TokenOf) -> SparkRows:
        """The key is in a Python function, of which a plan shows only the name."""
        token = F.udf(token_of, StringType(), useArrow=False)
        return self.replaced(place, StringType(), token(F.expr(text_identity_sql(f"c{place}"))))

    def arranged(self, ids: Ints, name: str | None, values: Floats) -> SparkRows:
        plan = frames.from_arrays(self.frame.sparkSession, id=ids, place=np.arange(len(ids)), w=values)
        placed = self.on(self.frame.join(plan, "id"))
        placed = placed if name is None else placed.append(StructField(name, DoubleType()), "w")
        try:
            return placed.on(hold_chosen(placed.frame.selectExpr("place AS id", *placed.payload), len(ids)))
        finally:
            self.release()

    def ids(self) -> Ints:
        return frames.to_arrays(self.frame.select("id"))["id"]

    def renumbered(self, ids: Ints, places: Ints) -> SparkRows:
        plan = frames.from_arrays(self.frame.sparkSession, id=ids, place=places)
        return self.on(self.frame.join(plan, "id").selectExpr("place AS id", *self.payload))

    def take(self, ids: Ints) -> SparkRows:
        return self.on(frames.hold(only(self.frame, ids)))  # so few ids are broadcast, which keeps the order

    def in_groups(self, design: Design, labels: Sequence[str], *, inside: bool) -> SparkRows:
        by = values_of(self, design.by, "--by")
        return self.on(self.frame.selectExpr("*", *by.selected).where(F.expr(by.label).isin(list(labels)) == inside))

    def lasting_hashes(self, key: Sequence[str]) -> Ints:
        values = values_of(self, key, "--key")
        hashes = self.frame.selectExpr(*values.selected).selectExpr(f"{values.lasting_hash} AS lasting")
        return frames.to_arrays(hashes.distinct())["lasting"]

    def tables(self) -> Iterable[pa.Table]:
        return (pa.Table.from_batches([batch]) for batch in jvm.arrow_batches(self.frame.select(*self.columns)))

    def first_texts(self, count: int) -> list[tuple[str | None, ...]]:
        return readings.first_texts(self, count)

    def values(self, notation: Notation) -> list[ColumnValues]:
        return readings.values_of(self, notation)

    def tally(self, scales: Sequence[Scale], notation: Notation) -> list[Tally]:
        return readings.tally(self, scales, notation)

    def count_values(self) -> list[int]:
        return list(
            self.frame.selectExpr("count(1)", *(f"count({column})" for column in self.columns)).collect()[0][1:]
        )

    def write(self, record: SampleRecord, staging: Staging) -> list[str]:
        return write_parts(self, record, staging)

    def lines(self, record: SampleRecord, format: str, escape: bool) -> Iterable[str]:
        return lines_of(self, record, format, escape)

    def release(self) -> None:
        jvm.release(self.frame)
