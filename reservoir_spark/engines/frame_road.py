"""Putting an input on the frame road: a table through its connector, or files through Spark's own reader."""

from __future__ import annotations

import json
from dataclasses import replace

from reservoir_spark.catalog.iceberg_folder import IcebergFolder
from reservoir_spark.core.derivations import Derivations
from reservoir_spark.core.types import Type, fields_of
from reservoir_spark.engines.planning import FrameRoad, with_footers
from reservoir_spark.errors import ClusterError, InputError
from reservoir_spark.executors.local_executor import LocalExecutor
from reservoir_spark.formats import peek
from reservoir_spark.formats.carried import has_durations, is_beyond_spark
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.formats.source_types import SourceTypes
from reservoir_spark.frames.dataframes import FrameReadOnce, RepeatableFrame
from reservoir_spark.frames.reading import FileScan
from reservoir_spark.frames.rows import SparkRows
from reservoir_spark.frames.tables import connectors
from reservoir_spark.protocol.row_source import RowSource
from reservoir_spark.runtime.failures import redact, short_errors
from reservoir_spark.spark import plans
from reservoir_spark.spark.session_locations import SparkLocations


def frame_road(locations: SparkLocations, inputs: Inputs, reason: str) -> FrameRoad | str:
    """The road for an input that Spark is to read for a reason, or why Spark cannot."""
    reason = redact(reason)
    if inputs.table:
        return _through_connector(locations, inputs, reason)
    scan = FileScan(locations, inputs)
    if obstacle := scan.why_unreadable():
        return obstacle

    def source(where: str | None) -> RowSource:
        rows = _passing(scan.rows(), inputs.settings.derive, where)
        return (RepeatableFrame if plans.depends_on_its_rows_alone(rows.frame) else FrameReadOnce)(rows.numbered())

    return FrameRoad(inputs, reason, source, scan.dialects)


def why_types_need_arrow(inputs: Inputs) -> str | None:
    """Why Spark's reader would refuse or misread the columns of Parquet or ORC files, by a few footers."""
    if inputs.table or inputs.format not in ("parquet", "orc"):
        return None
    try:
        footers = with_footers(inputs.narrowed(peek.spread(inputs.files)), LocalExecutor()).footers
    except InputError:  # Spark may yet read what PyArrow cannot
        return None
    kinds: dict[str, Type] = {}
    for footer in (footer for footer in footers if footer.schema):
        for field in fields_of(json.loads(footer.schema)):
            if kinds.setdefault(field.name, field.type) != field.type:
                return f"Spark's reader cannot join the types that {field.name!r} has in different files"
        for field in SourceTypes.from_json(json.loads(footer.types)).fields.values() if footer.types else ():
            if is_beyond_spark(field.type) or has_durations(field.type):
                return f"Spark has no type for the column {field.name!r} ({field.type})"
    return None


def _through_connector(locations: SparkLocations, inputs: Inputs, reason: str) -> FrameRoad | str:
    assert inputs.table
    spark, root = locations.spark, inputs.roots[0]
    if inputs.format == "iceberg" and IcebergFolder(locations, root).is_copy:
        return "the connector would read the files of the table that this one is a copy of"
    try:
        with short_errors():
            frame = connectors.connector_frame(spark, root, inputs.format, inputs.settings.options)
    except ClusterError as error:
        if connectors.NO_CONNECTOR not in str(error):
            raise
        return f"Spark has no connector for {inputs.format} in spark.jars.packages"

    def source(where: str | None) -> RowSource:
        df = connectors.with_nulls_for_blanks(frame, root, inputs.format)
        columns = SparkRows.of(df)
        return FrameReadOnce(_passing(columns.on(df.toDF(*columns.columns)), inputs.settings.derive, where).numbered())

    table = replace(inputs.table, connector_reason=reason)
    return FrameRoad(
        replace(inputs, snapshot=replace(inputs.snapshot, files=(), table=table), footers=()), reason, source
    )


def _passing(unnumbered: SparkRows, derivations: Derivations, where: str | None) -> SparkRows:
    """The rows with their derived columns that pass any filter. Ids would keep the filter from the scan."""
    if not (derivations or where):
        return unnumbered
    from reservoir_spark.frames.where import derived, filtered  # sqlglot is slow to import

    for name, sql in derivations.items():
        unnumbered = derived(unnumbered, name, sql)
    return filtered(unnumbered, where) if where else unnumbered
