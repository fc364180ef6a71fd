"""The engine that needs no Java. It hands Spark's engine each input or output that only Spark can deal with."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar, cast

from reservoir_spark.catalog.as_of import AsOf
from reservoir_spark.catalog.snapshot import Snapshot
from reservoir_spark.core.record import SampleRecord
from reservoir_spark.engines.planning import (
    Road,
    why_footers_need_spark,
    why_spark_filters,
    why_spark_reads,
    with_footers,
)
from reservoir_spark.executors.local_executor import LocalExecutor
from reservoir_spark.files.road import FileRoad
from reservoir_spark.files.rows import ArrowRows
from reservoir_spark.filesystems.locations import Locations, NativeLocations, PathLike
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.formats.pieces import ORC_NEEDS_UTC, ORC_TIMESTAMPS
from reservoir_spark.formats.saved_parts import SavedParts
from reservoir_spark.formats.settings import ReadSettings
from reservoir_spark.protocol.population import Population
from reservoir_spark.protocol.row_set import MergedRows, RowSet, Staging
from reservoir_spark.runtime.failures import NeedsSparkError, again_if_lost, redact
from reservoir_spark.runtime.site import spark_version
from reservoir_spark.values.zones import is_utc

Result = TypeVar("Result")


def without_spark(reason: str) -> Engine:
    """What an engine does for Spark if it must not start one: it raises the reason."""
    raise NeedsSparkError(reason)


class Engine:
    """Lists inputs, puts each on its road, and writes samples. `start_spark` is called once, with the first reason."""

    def __init__(self, start_spark: Callable[[str], Engine] = without_spark) -> None:
        self.locations: Locations = NativeLocations()
        self._start_spark, self._spark_engine = start_spark, cast("Engine | None", None)

    def reaching(self, path: PathLike) -> Engine:
        """The engine whose `locations` reach a path."""
        try:
            self.locations.resolve(path)
        except NeedsSparkError as refusal:
            return self._on_spark(str(refusal))
        return self

    def find(self, paths: Sequence[PathLike], settings: ReadSettings, output: PathLike | None = None) -> Inputs:
        """List an input, without any `output` that lies within it."""
        try:
            return self._listed(paths, settings, output)
        except NeedsSparkError as refusal:
            reason = str(refusal)
        return replace(self._on_spark(reason).find(paths, settings, output), spark_reason=reason)

    def refresh(self, table: str) -> None:
        """Forget what is remembered of a catalog table, to which others may have committed since."""
        if self._spark_engine:
            self._spark_engine.refresh(table)

    def examined(self, inputs: Inputs, *, reads_footers: bool = True) -> Inputs:
        """The input with its `spark_reason`, if it has one that shows without reading rows."""
        if reason := inputs.spark_reason or why_spark_reads(inputs):
            return replace(inputs, spark_reason=reason)
        inputs = with_footers(inputs, LocalExecutor()) if reads_footers else inputs
        needs_utc = not is_utc() and any(ORC_TIMESTAMPS in footer.traits for footer in inputs.footers)
        reason = ORC_NEEDS_UTC if needs_utc else why_footers_need_spark(inputs) or why_spark_filters(inputs)
        return replace(inputs, spark_reason=reason)

    def road(self, inputs: Inputs, *, needs_positions: bool = False) -> Road:
        """The road on which an input is read. Only the file road knows each row's position in its file."""
        inputs = self.examined(inputs)
        if inputs.spark_reason:
            return self._on_spark(inputs.spark_reason).road(inputs, needs_positions=needs_positions)
        return FileRoad(inputs, LocalExecutor(), self.matching)

    def on_driver(self, inputs: Inputs) -> Inputs:
        """The input with a way in which this process can read a few of its files."""
        return self._on_spark(inputs.spark_reason).on_driver(inputs) if inputs.spark_reason else inputs

    def matching(self, rows: ArrowRows, where: str) -> ArrowRows:
        """The rows that meet a condition. Spark evaluates one that is outside our terms for their types."""
        try:
            return rows.matching(where)
        except NeedsSparkError as refusal:
            reason = str(refusal)
        return self._on_spark(reason).matching(rows, where)

    def open_parts(self, parts: SavedParts) -> Population:
        """A saved sample's rows, as they were before they were written."""
        from reservoir_spark.files.saved_rows import SavedRows

        if parts.is_of_nothing:
            return SavedRows(parts, None)
        road = parts.why_spark_reads or self.road(parts.as_inputs(self.locations), needs_positions=True)
        if isinstance(road, FileRoad):
            return SavedRows(parts, road.count(parts.schema_for_reading))
        return self.open_as_frame(parts, road if isinstance(road, str) else road.reason)

    def open_as_frame(self, parts: SavedParts, reason: str) -> Population:
        """The rows of a saved sample that only Spark can read, for this reason."""
        return self._on_spark(reason).open_as_frame(parts, reason)

    def unite(
        self, pieces: Sequence[MergedRows], size: int, merged: SampleRecord, parts: Sequence[SampleRecord]
    ) -> RowSet:
        """Join pieces of `size` rows in all, in the order of their ids and without their weights."""
        from reservoir_spark.files.uniting import united

        if all(isinstance(piece.rows, ArrowRows) for piece in pieces):
            return united(pieces, merged, parts)
        return self._on_spark("some of the rows are Spark's").unite(pieces, size, merged, parts)

    def write(self, rows: RowSet, record: SampleRecord, staging: Staging) -> list[str]:
        """Write a sample's part files, and return their paths in order."""
        if isinstance(rows, ArrowRows) and staging.format != "avro":
            return rows.write(record, staging)
        return self._on_spark("only Spark can write Avro").write(rows, record, staging)

    def run(self, action: Callable[[], Result]) -> Result:
        """Do something that can be repeated, as it is if an executor is lost with some of its rows."""
        return again_if_lost(action)

    def _listed(self, paths: Sequence[PathLike], settings: ReadSettings, output: PathLike | None) -> Inputs:
        resolved = self.reaching(output).locations.resolve(output) if output else None
        return Inputs.find(self.locations, paths, settings, resolved, self._open_table)

    def _open_table(self, root: str, format: str, options: Mapping[str, str]) -> Snapshot:
        """One version of a table, by its path or, if `format` is `table`, by its name."""
        from reservoir_spark.catalog.table_libraries import by_catalog, by_library

        def millis_of(text: str) -> int:
            raise NeedsSparkError("--option timestampAsOf is read as SQL")

        as_of = AsOf.of(options, millis_of)
        if format == "table":
            found = by_catalog(root, options, as_of, spark_version())
        else:
            found = by_library(self.locations, root, format, options, as_of, spark_version())
        if found.connector_reason:  # the connector may yet give the table's files
            raise NeedsSparkError(found.connector_reason)
        return found

    def _on_spark(self, reason: str) -> Engine:
        self._spark_engine = self._spark_engine or self._start_spark(redact(reason))
        return self._spark_engine
