"""Spark's engine."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress

from pyspark.errors import AnalysisException
from pyspark.sql import SparkSession

from reservoir_spark.catalog.snapshot import InputFile, Snapshot
from reservoir_spark.core.record import SampleRecord
from reservoir_spark.engines.protocol import Population
from reservoir_spark.engines.row_set import RowSet
from reservoir_spark.engines.sources import Engine, MergedRows, Pruned, SavedParts
from reservoir_spark.engines.spark import frames, jvm
from reservoir_spark.engines.spark.dataframes import FrameReadOnce
from reservoir_spark.engines.spark.files import SparkFiles
from reservoir_spark.engines.spark.hadoop import HadoopLocations
from reservoir_spark.engines.spark.population import CountedFrame
from reservoir_spark.engines.spark.reading.saved_parts import SparkSavedParts
from reservoir_spark.engines.spark.reading.table_files import SparkTable
from reservoir_spark.engines.spark.rows import SparkRows, to_spark
from reservoir_spark.engines.spark.sessions import table_sql
from reservoir_spark.engines.spark.tables import connectors
from reservoir_spark.engines.spark.uniting import united
from reservoir_spark.formats.inputs import Inputs


class SparkEngine(Engine):
    """The engine for all that a session can read. Listing local files does not yet ask for the session."""

    locations: HadoopLocations

    def __init__(self, session: Callable[[], SparkSession], *, local_default: bool = False) -> None:
        self.locations = HadoopLocations(session, local_default=local_default)

    @property
    def spark(self) -> SparkSession:
        """The session, started if need be."""
        return self.locations.spark

    def open_table(self, root: str, format: str, options: Mapping[str, str]) -> Snapshot:
        return connectors.open_table(self.locations, root, format, options)

    def count(self, inputs: Inputs) -> SparkFiles:
        return (SparkTable if inputs.table else SparkFiles)(self.locations, inputs)

    def refresh(self, table: str) -> None:
        with suppress(AnalysisException):  # opening it says what is wrong
            self.spark.catalog.refreshTable(table_sql(self.spark, table))

    def _prune(self, inputs: Inputs, is_known: Callable[[Sequence[InputFile]], bool]) -> Pruned:
        from reservoir_spark.engines.spark.tables.pruning import prune_table  # sqlglot is slow to import
        from reservoir_spark.engines.spark.where import prune_folders

        return prune_table(self.spark, inputs) if inputs.table else prune_folders(self.locations, inputs, is_known)

    def table_rows(self, inputs: Inputs, notes: list[str]) -> FrameReadOnce:
        assert inputs.table
        root, where = inputs.roots[0], inputs.settings.where
        if inputs.table.connector_reason:
            df = connectors.connector_frame(self.spark, root, inputs.format, inputs.settings.options)
            df = connectors.with_nulls_for_blanks(df, root, inputs.format)
        else:
            df = jvm.frame_of_rows(self.spark, [], to_spark(inputs.table.schema))
        # Filter before numbering, which would keep the condition from reaching the table's own pruning.
        rows = SparkRows.of(df)
        bare = rows.on(df.toDF(*rows.columns))
        return FrameReadOnce(rows.on(SparkRows.of((bare.matching(where, notes) if where else bare).frame).frame))

    def open_parts(self, parts: SavedParts) -> Population:
        if not parts.schema and not any(file.size for file in parts.files):  # a sample of an empty input
            return CountedFrame(SparkRows(frames.hold(self.spark.range(0)), ()))
        return SparkSavedParts(self.locations, parts)

    def unite(
        self, pieces: Sequence[MergedRows], size: int, merged: SampleRecord, parts: Sequence[SampleRecord]
    ) -> RowSet:
        return united(pieces, size, merged, parts)
