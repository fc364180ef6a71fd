"""A saved sample's part files, read as they were written and with no guess."""

from __future__ import annotations

from pyspark.sql import functions as F

from reservoir_spark.catalog.snapshot import Snapshot
from reservoir_spark.core.draws import Ints
from reservoir_spark.core.formulas import unescaping
from reservoir_spark.core.types import Field
from reservoir_spark.engines.sources import SavedParts, damaged_sample
from reservoir_spark.engines.spark import jvm, sessions
from reservoir_spark.engines.spark.files import SparkFiles
from reservoir_spark.engines.spark.hadoop import HadoopLocations
from reservoir_spark.engines.spark.rows import SparkRows, to_spark
from reservoir_spark.errors import InputError
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.formats.outputs import differ_in_case
from reservoir_spark.formats.settings import TEXT_FORMATS, ReadSettings


class SparkSavedParts(SparkFiles):
    """A saved sample's files, whose rows get the names, types and values that they had before they were written."""

    def __init__(self, locations: HadoopLocations, parts: SavedParts) -> None:
        self._parts, self._home, schema = parts, locations.spark, parts.schema
        is_delimited, is_text = parts.format in ("csv", "tsv"), parts.format in TEXT_FORMATS
        options = {"encoding": "utf-8"} if is_text else {}
        if is_delimited:  # its header has the names as they could be written, so the types go by position
            options |= {"sep": "\t" if parts.format == "tsv" else ",", "quote": '"', "escape": '"', "header": "true"}
            schema = tuple(Field(f"\0{at}", field.type) for at, field in enumerate(schema))
        if not is_text and differ_in_case(schema):
            locations = HadoopLocations(lambda: sessions.private(self._home, sessions.CASE_SENSITIVE))
        settings = ReadSettings(parts.format, options, skip_rows=0 if is_delimited else None)
        inputs = Inputs(locations, Snapshot((parts.folder,), tuple(parts.files)), settings, is_sample=True)
        super().__init__(locations, inputs, to_spark(schema))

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
        parts, fields = self._parts, rows.fields
        if parts.has_labels and len(fields) == len(parts.schema) + 1:
            rows = rows.at(range(len(parts.schema)))
            fields = rows.fields
        if len(fields) != len(parts.schema):
            raise damaged_sample(parts.folder, "its columns are not those of its manifest")
        if rows.frame.sparkSession is not self._home:
            rows = rows.on(jvm.moved(rows.frame, self._home))
        rows = rows.with_texts(unescaping) if parts.escaped else rows
        if parts.format in ("csv", "tsv"):
            fields = tuple(to_spark(Field(field.name, field.type) for field in parts.schema))
        elif parts.format == "text":
            fields = tuple(to_spark(parts.schema))
        if blank := {f"c{at}": F.lit(None) for at, field in enumerate(parts.schema) if field.type == "void"}:
            rows = rows.on(rows.frame.withColumns(blank))  # a file gives such a column some type
            fields = tuple(
                to_spark([own])[0] if own.type == "void" else f for own, f in zip(parts.schema, fields, strict=True)
            )
        return SparkRows(rows.frame if parts.verbatim else rows.frame.drop("raw"), fields, is_held=rows.is_held)
