"""The engine of a Spark session, classic or Connect. It has both roads."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from pyspark.errors import AnalysisException
from pyspark.sql import SparkSession

from reservoir_spark.catalog.snapshot import Snapshot
from reservoir_spark.core.record import SampleRecord
from reservoir_spark.core.types import struct_of
from reservoir_spark.engines.converting import as_arrow, as_frame, matching_by_spark
from reservoir_spark.engines.engine import Engine
from reservoir_spark.engines.frame_road import frame_road, why_types_need_arrow
from reservoir_spark.engines.planning import FrameRoad, Road, why_footers_need_spark, why_spark_reads, with_footers
from reservoir_spark.errors import InputError, OutputError
from reservoir_spark.executors.local_executor import LocalExecutor
from reservoir_spark.executors.session_rules import rules_of, why_filter_is_the_sessions, why_session_reads
from reservoir_spark.executors.spark_workers import one_on_each_store, why_unread
from reservoir_spark.executors.task_executor import TaskExecutor
from reservoir_spark.files.road import FileRoad
from reservoir_spark.files.rows import ArrowRows
from reservoir_spark.filesystems.access import Access
from reservoir_spark.filesystems.paths import is_local, store_of
from reservoir_spark.formats.arrow_types import is_known_to_arrow
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.formats.outputs import ONE_FILE_ROWS
from reservoir_spark.formats.saved_parts import SavedParts
from reservoir_spark.frames.rows import SparkRows
from reservoir_spark.frames.saved_frame import SavedFrame
from reservoir_spark.frames.tables import connectors
from reservoir_spark.frames.uniting import united
from reservoir_spark.protocol.population import Population
from reservoir_spark.protocol.row_set import MergedRows, RowSet, Staging
from reservoir_spark.runtime.failures import NeedsSparkError, redact
from reservoir_spark.spark import jvm
from reservoir_spark.spark.hadoop import HadoopLocations
from reservoir_spark.spark.session_locations import ClientLocations, SparkLocations
from reservoir_spark.spark.sessions import table_sql
from reservoir_spark.values.rules import following

DRIVER_BYTES = 64 << 20  # the driver reads files of this size in less time than Spark takes to run a few jobs


class SparkEngine(Engine):
    """The engine for all that a session can read. Listing local files does not yet ask for the session."""

    locations: SparkLocations

    def __init__(self, locations: SparkLocations) -> None:
        super().__init__()
        self.locations = locations

    @classmethod
    def of(cls, spark: SparkSession) -> SparkEngine:
        """The engine of a running session."""
        return cls((ClientLocations if jvm.is_connect(spark) else HadoopLocations)(lambda: spark))

    @property
    def spark(self) -> SparkSession:
        """The session, started if need be."""
        return self.locations.spark

    def refresh(self, table: str) -> None:
        with suppress(AnalysisException):  # opening it says what is wrong
            self.spark.catalog.refreshTable(table_sql(self.spark, table))

    def road(self, inputs: Inputs, *, needs_positions: bool = False) -> Road:
        """The file road, unless our readers cannot read the input, or the executors cannot run them.

        Where Spark's reader cannot serve the job in their place, the driver runs them.
        """
        self.locations.check_shared(() if inputs.is_sample else inputs.files)
        if reason := why_spark_reads(inputs):
            return self._only_frame_road(inputs, reason)
        road, obstacle = self.file_road(inputs)
        if obstacle and inputs.files:
            instead = (
                "the job needs each row's position" if needs_positions else self._frame_road(road.inputs, obstacle)
            )
            if isinstance(instead, FrameRoad):
                return instead
            note = f"the driver read the files itself: {obstacle}, and {instead}"
            road = replace(road, inputs=road.inputs.narrowed(inputs.files, redact(note)))
        road = replace(road, inputs=with_footers(road.inputs, road.executor))
        reason = why_footers_need_spark(road.inputs) or why_session_reads(self.spark, road.inputs)
        return self._only_frame_road(road.inputs, reason) if reason else road

    def file_road(self, inputs: Inputs) -> tuple[FileRoad, str | None]:
        """The file road for an input, and the obstacle that keeps it on the driver if it is too large for that."""
        rules, is_small = rules_of(self.spark), sum(file.size for file in inputs.files) <= DRIVER_BYTES
        is_small |= inputs.is_sample and jvm.is_connect(self.spark)  # only the client need reach a saved sample
        tasks, obstacle = TaskExecutor(self.spark, rules), None
        if inputs.settings.reader == "spark":
            return FileRoad(self.on_driver(inputs), LocalExecutor(rules), self.matching), "--reader spark was given"
        try:
            native = replace(inputs, given_access=tasks.with_safe_credentials(inputs.access))
            obstacle = why_unread(native.access, one_on_each_store(inputs.files))
        except NeedsSparkError as refusal:
            obstacle = str(refusal)
        if obstacle:
            return FileRoad(self.on_driver(inputs), LocalExecutor(rules), self.matching), None if is_small else obstacle
        obstacle = None if is_small else tasks.why_unready(native.access, inputs.files)
        return FileRoad(native, LocalExecutor(rules) if is_small or obstacle else tasks, self.matching), obstacle

    def on_driver(self, inputs: Inputs) -> Inputs:
        if not isinstance(inputs.locations, SparkLocations):
            return inputs
        remote = {store_of(path): path for path in inputs.snapshot.stored_paths if not is_local(path)}
        clients = {store: inputs.locations.driver_client(path) for store, path in remote.items()}
        return replace(inputs, given_access=Access(clients))

    def matching(self, rows: ArrowRows, where: str) -> ArrowRows:
        from reservoir_spark.expressions.conditions import why_not_compiled  # sqlglot is slow to import

        with following(rules := rules_of(self.spark)):
            is_sparks = why_not_compiled(where, rows.schema, is_partial=rows.is_partial)
        if rows.pieces.executor.is_local:
            rows = rows.on(replace(rows.pieces, executor=LocalExecutor(rules)))
        if is_sparks or why_filter_is_the_sessions(self.spark, where):
            return matching_by_spark(self.spark, rows, where)
        return rows.matching(where)

    def open_as_frame(self, parts: SavedParts, reason: str) -> Population:
        return SavedFrame(self.spark, parts)

    def unite(
        self, pieces: Sequence[MergedRows], size: int, merged: SampleRecord, parts: Sequence[SampleRecord]
    ) -> RowSet:
        if all(isinstance(piece.rows, ArrowRows) for piece in pieces):
            return super().unite(pieces, size, merged, parts)
        as_frames = [piece._replace(rows=as_frame(self.spark, piece.rows)) for piece in pieces]
        return united(as_frames, size, merged.design.add_weight)

    def write(self, rows: RowSet, record: SampleRecord, staging: Staging) -> list[str]:
        """Rows are written by their own road, unless the format, layout or place is one that only the other has."""
        # The server of Spark Connect may not reach the folder.
        is_for_client = jvm.is_connect(self.spark) and (record.size <= ONE_FILE_ROWS or is_local(staging.folder))
        is_known, is_laid_out = is_known_to_arrow(struct_of(rows.schema)), bool(staging.shards or staging.compression)
        if is_laid_out and not is_known:
            raise OutputError("only Spark can write the sample's types, so leave out --shards and --compression")
        if staging.format == "avro" or (staging.format == "orc" and not (is_for_client or is_laid_out)):
            return as_frame(self.spark, rows).write(record, staging)
        needs_arrow = staging.format == "arrow" or is_laid_out or (is_for_client and is_known)
        if not (isinstance(rows, SparkRows) and needs_arrow):
            return rows.write(record, staging)
        tasks = TaskExecutor(self.spark, rules := rules_of(self.spark))
        rows = rows if staging.format == "json" else rows.on(rows.frame.drop("raw"))
        copy = as_arrow(rows, LocalExecutor(rules) if is_for_client or tasks.why_unready(Access()) else tasks)
        try:
            return copy.write(record, staging)
        finally:
            copy.release()

    def _open_table(self, root: str, format: str, options: Mapping[str, str]) -> Snapshot:
        return connectors.open_table(self.locations, root, format, options)

    def _only_frame_road(self, inputs: Inputs, reason: str) -> FrameRoad:
        """The frame road for an input that our readers cannot read, for a reason."""
        if isinstance(road := frame_road(self.locations, inputs, reason), str):
            raise InputError(redact(f"{reason}, but {road}. Rewrite the input, or read it as a DataFrame"))
        return road

    def _frame_road(self, inputs: Inputs, reason: str) -> FrameRoad | str:
        """The frame road for an input that our readers could read, or why Spark's would not give the same values."""
        return why_types_need_arrow(inputs) or frame_road(self.locations, inputs, reason)
