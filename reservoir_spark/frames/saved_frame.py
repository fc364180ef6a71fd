"""A saved sample that only Spark can read, as a population."""

from __future__ import annotations

from typing import Any, cast

import numpy as np
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.types import NullType, StringType, StructField, StructType

from reservoir_spark.catalog.table_columns import for_reading
from reservoir_spark.core.draws import Ints
from reservoir_spark.core.formulas import unescaping
from reservoir_spark.core.types import Field, struct_of
from reservoir_spark.formats.saved_parts import SavedParts
from reservoir_spark.frames.columns import to_spark
from reservoir_spark.frames.dataframes import FrameReadOnce
from reservoir_spark.frames.order import hold_chosen
from reservoir_spark.frames.reading import NEVER_NULL, loaded
from reservoir_spark.frames.rows import SparkRows
from reservoir_spark.frames.writer import spark_source
from reservoir_spark.protocol.population import Population
from reservoir_spark.runtime.workers import in_threads
from reservoir_spark.spark import frames


class SavedFrame(Population):
    """A saved sample's rows as they were before they were written. A row's id is its place in the sample."""

    def __init__(self, spark: SparkSession, parts: SavedParts) -> None:
        rows = SparkRows(SparkRows.of(_read(spark, parts)).frame, tuple(to_spark(parts.schema)))
        self._copy = FrameReadOnce(rows).count()
        self.counts, self.starts = np.array([self._copy.total]), np.zeros(1, np.int64)
        self.on_close.callback(self._copy.close)

    def fetch(self, ids: Ints) -> SparkRows:
        rows = self._copy.rows.renumbered(self._copy.ids_of(ids), ids)
        return rows.on(hold_chosen(rows.frame, len(ids)))

    def all_rows(self) -> SparkRows:
        return self._copy.all_rows()

    # No design draws from a saved sample.
    groups = units = entities = key_columns = cast(Any, None)


def _read(spark: SparkSession, parts: SavedParts) -> DataFrame:
    """A saved sample's rows in their order, as the columns c0, c1, ... in the types that they were written from."""
    (source, options), schema = (
        spark_source(parts.format, parts.delimiter),
        to_spark(for_reading(struct_of(parts.schema))),
    )
    typed = StructType([field for field in schema if source == "csv" or not isinstance(field.dataType, NullType)])
    typed = StructType([StructField(f.name, StringType()) if isinstance(f.dataType, NullType) else f for f in typed])
    options |= {"nullValue": NEVER_NULL} if source == "csv" else {}
    # One scan would take the files in the order of their sizes.
    scans = in_threads(lambda file: loaded(spark, [file.path], source, options, typed), parts.files)
    inner = {field.name: f"c{at}" for at, field in enumerate(schema)}
    frame = frames.union(scan.toDF(*(inner[name] for name in typed.names)) for scan in scans)

    def value(field: Field) -> str:
        is_escaped = parts.escaped and field.type == "string"
        return "NULL" if field.type == "void" else unescaping(inner[field.name]) if is_escaped else inner[field.name]

    return frame.selectExpr(*(f"{value(field)} AS {inner[field.name]}" for field in parts.schema))
