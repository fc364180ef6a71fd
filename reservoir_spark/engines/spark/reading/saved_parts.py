"""A saved sample's part files, read as they were written and with no guess."""

from __future__ import annotations

from pyspark.sql import functions as F

from reservoir_spark.core.draws import Ints
from reservoir_spark.core.formulas import unescaping
from reservoir_spark.engines.spark.files import SparkFiles
from reservoir_spark.errors import InputError
from reservoir_spark.formats.outputs import differ_in_case
from reservoir_spark.formats.settings import TEXT_FORMATS
from reservoir_spark.frames.rows import SparkRows, to_spark
from reservoir_spark.protocol.row_source import SavedParts
from reservoir_spark.spark import jvm, sessions
from reservoir_spark.spark.hadoop import HadoopLocations
from reservoir_spark.spark.session_locations import SparkLocations


class SparkSavedParts(SparkFiles):
    """A saved sample's files, whose rows get the names, types and values that they had before they were written."""

    def __init__(self, locations: SparkLocations, parts: SavedParts) -> None:
        self._parts, self._home = parts, locations.spark
        if parts.format not in TEXT_FORMATS and differ_in_case(parts.schema):
            locations = HadoopLocations(lambda: sessions.private(self._home, sessions.CASE_SENSITIVE))
        super().__init__(locations, parts.as_inputs(locations), to_spark(parts.schema_for_reading))

    def fetch(self, ids: Ints) -> SparkRows:
        try:
            return self._as_written(super().fetch(ids))
        except InputError:
            if not self._parts.verbatim or self._schema is None:
                raise
        self._schema = None  # release 0.2.0 recorded a number's type for a member that is "" in some records
        return self._as_written(super().fetch(ids))

    def all_rows(self) -> SparkRows:
        return self._as_written(super().all_rows())

    def _as_written(self, rows: SparkRows) -> SparkRows:
        parts, fields = self._parts, self._parts.fields_for(rows.schema)
        rows = rows.at(range(len(fields))) if len(fields) < len(rows.fields) else rows
        if rows.frame.sparkSession is not self._home:
            rows = rows.on(jvm.moved(rows.frame, self._home))
        rows = rows.with_texts(unescaping) if parts.escaped else rows
        if blank := {f"c{at}": F.lit(None) for at, field in enumerate(fields) if field.type == "void"}:
            rows = rows.on(rows.frame.withColumns(blank))
        frame = rows.frame if parts.verbatim else rows.frame.drop("raw")
        return SparkRows(frame, tuple(to_spark(fields)), is_held=rows.is_held)
