"""Spark's engine."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress

import numpy as np
from pyspark.errors import AnalysisException
from pyspark.sql import SparkSession

from reservoir_spark.catalog.snapshot import InputFile, Snapshot
from reservoir_spark.core.record import SampleRecord
from reservoir_spark.core.types import Schema
from reservoir_spark.engines.spark.files import SparkFiles
from reservoir_spark.engines.spark.reading.file_scan import FileScan
from reservoir_spark.engines.spark.reading.saved_parts import SparkSavedParts
from reservoir_spark.engines.spark.reading.table_files import SparkTable
from reservoir_spark.errors import InputError, SamplingError
from reservoir_spark.executors.spark_workers import Executors
from reservoir_spark.formats.columnar_files import ColumnarFiles
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.frames.dataframes import FrameReadOnce
from reservoir_spark.frames.population import CountedFrame
from reservoir_spark.frames.rows import SparkRows, to_spark, type_sql
from reservoir_spark.frames.tables import connectors
from reservoir_spark.frames.uniting import SparkUniting
from reservoir_spark.protocol.population import Population
from reservoir_spark.protocol.row_set import RowSet
from reservoir_spark.protocol.row_source import Engine, MergedRows, Result, SavedParts
from reservoir_spark.runtime.failures import NotNativeError, TransportError, short_errors
from reservoir_spark.spark import frames, jvm
from reservoir_spark.spark.hadoop import HadoopLocations
from reservoir_spark.spark.session_locations import SparkLocations
from reservoir_spark.spark.sessions import as_written, table_sql


class SparkEngine(Engine):
    """The engine for all that a session can read. Listing local files does not yet ask for the session."""

    locations: SparkLocations
    _allows_arrow_passes = True

    def __init__(self, session: Callable[[], SparkSession], *, local_default: bool = False) -> None:
        self.locations = HadoopLocations(session, local_default=local_default)

    @property
    def spark(self) -> SparkSession:
        """The session, started if need be."""
        return self.locations.spark

    def open_table(self, root: str, format: str, options: Mapping[str, str]) -> Snapshot:
        return connectors.open_table(self.locations, root, format, options)

    def count(self, inputs: Inputs) -> SparkFiles:
        files = (SparkTable if inputs.table else SparkFiles)(self.locations, inputs)
        files.allows_arrow_passes = self._allows_arrow_passes
        return files

    def run(self, action: Callable[[], Result]) -> Result:
        """If the data shows that only Spark's expressions can make a pass, the action starts again with those."""
        with suppress(NotNativeError):
            return super().run(action)
        self._allows_arrow_passes = False
        return super().run(action)

    def refresh(self, table: str) -> None:
        with suppress(AnalysisException):  # opening it says what is wrong
            self.spark.catalog.refreshTable(table_sql(self.spark, table))

    def rows_of_partitions(self, schema: Schema, values: Sequence[Sequence[str | None]]) -> RowSet:
        texts = {f"c{at}": frames.strings(column) for at, column in enumerate(zip(*values, strict=True))}
        fields = to_spark(schema).fields
        casts = (
            as_written(self.spark, f"CAST(c{at} AS {type_sql(f.dataType)}) AS c{at}") for at, f in enumerate(fields)
        )
        frame = frames.from_arrays(self.spark, id=np.arange(len(values)), **texts)
        return SparkRows(frame.selectExpr("id", *casts), tuple(fields))

    def has_columns(self, inputs: Inputs, files: Sequence[InputFile], names: set[str]) -> bool:
        some = inputs.narrowed(files)
        with suppress(NotNativeError, InputError):  # Spark cannot read Arrow, nor all of Parquet's types
            footers = ColumnarFiles(some, Executors(self.spark)).footers.values()
            if not any(footer.refusal for footer in footers):
                return any(name.lower() in names for footer in footers for name in footer.names)
        try:
            with short_errors():
                return not names.isdisjoint(map(str.lower, FileScan.whole(self.locations, some).load().columns))
        except TransportError:
            raise
        except SamplingError:  # one is unreadable and has no say, or their schemas do not fit together
            return len(files) > 1 and any(self.has_columns(inputs, files[at::2], names) for at in (0, 1))

    def table_rows(self, inputs: Inputs, notes: list[str]) -> FrameReadOnce:
        assert inputs.table
        root, where = inputs.roots[0], inputs.settings.where
        if inputs.table.connector_reason:
            df = connectors.connector_frame(self.spark, root, inputs.format, inputs.settings.options)
            df = connectors.with_nulls_for_blanks(df, root, inputs.format)
        else:
            df = jvm.frame_of_rows(self.spark, [], to_spark(inputs.table.schema))
        columns = SparkRows.of(df)
        unnumbered = columns.on(df.toDF(*columns.columns))  # an id would keep a filter from the table's own pruning
        passing = unnumbered.matching(where, notes) if where else unnumbered
        return FrameReadOnce(columns.on(SparkRows.of(passing.frame).frame))

    def open_parts(self, parts: SavedParts) -> Population:
        if parts.is_of_nothing:
            return CountedFrame(SparkRows(frames.hold(self.spark.range(0)), ()))
        return SparkSavedParts(self.locations, parts)

    def unite(
        self, pieces: Sequence[MergedRows], size: int, merged: SampleRecord, parts: Sequence[SampleRecord]
    ) -> RowSet:
        return SparkUniting().unite(pieces, size, merged, parts)
