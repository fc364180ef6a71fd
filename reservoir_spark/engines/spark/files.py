"""Files as a population on Spark: a reader's records, parsed, typed and joined by their partition columns."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

from pyspark import StorageLevel
from pyspark.sql import DataFrame
from pyspark.sql.types import StringType, StructField, StructType

from reservoir_spark.catalog.snapshot import partition_keys
from reservoir_spark.core.design import Design
from reservoir_spark.core.draws import Ints
from reservoir_spark.core.names import has_all, matches, outer_names, places_among
from reservoir_spark.core.types import Schema, names_of
from reservoir_spark.engines.spark.reading import parse
from reservoir_spark.engines.spark.reading.columnar_reader import ColumnarReader
from reservoir_spark.engines.spark.reading.file_scan import FileScan
from reservoir_spark.engines.spark.reading.frame_reader import FrameReader, NativeTextReader, with_file_values
from reservoir_spark.engines.spark.reading.json_types import json_schema
from reservoir_spark.engines.spark.reading.text_reader import SparkTextReader
from reservoir_spark.errors import ClusterError, InputError, UsageError
from reservoir_spark.executors.spark_workers import Executors
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.formats.settings import TEXT_FORMATS
from reservoir_spark.formats.text.column_types import typed_header
from reservoir_spark.frames import text_types
from reservoir_spark.frames.order import hold_chosen
from reservoir_spark.frames.population import SparkPopulation, Subset
from reservoir_spark.frames.rows import SparkRows, from_spark, to_spark
from reservoir_spark.frames.units import Runs
from reservoir_spark.frames.values import narrowed
from reservoir_spark.protocol.limits import too_many
from reservoir_spark.protocol.population import Entities, Formula, Groups, KeyColumns, Population, Units
from reservoir_spark.protocol.row_source import CountedFiles
from reservoir_spark.runtime.failures import (
    NotNativeError,
    RowsLostError,
    TransportError,
    only_native,
    redact,
    short_errors,
)
from reservoir_spark.spark import frames
from reservoir_spark.spark.session_locations import SparkLocations

if TYPE_CHECKING:
    from reservoir_spark.engines.spark.arrow_passes import ArrowPasses


class SparkFiles(CountedFiles, SparkPopulation):
    """Files that are counted on Spark, natively wherever that is exact. `schema` is that of a saved sample's parts.

    If the engine `allows_arrow_passes`, they filter and choose the rows wherever they can. Else Spark's expressions do.
    """

    reader: FrameReader
    allows_arrow_passes = False

    def __init__(self, locations: SparkLocations, inputs: Inputs, schema: StructType | None = None) -> None:
        self.spark, self._locations, given = locations.spark, locations, inputs.settings.schema
        self._schema = text_types.parse_schema(self.spark, given) if given else schema
        self._cut_out: dict[tuple[str, ...], SparkRows] = {}
        super().__init__(inputs, _counted(locations, inputs))
        self.on_close.callback(self.reader.close)

    def schema(self) -> Schema:
        return self.scan().schema

    def matching(self, where: str, design: Design) -> Population:
        if self._passes and not design.follows_links and self._passes.can_evaluate(where):
            return self._passes.matches_of(where, design, self.notes)
        return self._matching_by_spark(where, design)

    def rows_to_scan(self, where: str) -> int:
        return self._passes.files.rows_to_scan(where) if self._passes else self.total

    def groups(self, design: Design, **sums: Formula) -> Groups:
        passes = self._passes_for(design)
        return passes.groups(design, **sums) if passes else super().groups(design, **sums)

    def units(self, design: Design, subseed: int, groups: Groups | None = None) -> Units:
        passes = self._passes_for(design)
        return passes.units(design, subseed, groups) if passes else super().units(design, subseed, groups)

    def entities(self, design: Design) -> Entities:
        passes = self._passes_for(design)
        return passes.entities(design) if passes else super().entities(design)

    def key_columns(self, design: Design) -> KeyColumns:
        by_spark, passes = partial(super().key_columns, design), self.inputs.file_format == "parquet" and self._passes
        return passes.parquet_keys(design, by_spark) if passes else by_spark()

    def _passes_for(self, design: Design) -> ArrowPasses | None:
        """The passes for a design that reads values, unless it asks for a sample that only Spark can write."""
        is_large = too_many(min(design.target(self.total), self.total))
        return self._passes if design.reads_values and not is_large else None

    @cached_property
    def _passes(self) -> ArrowPasses | None:
        if self.allows_arrow_passes:
            with suppress(NotNativeError):
                inputs, reader = self.reader.for_local_engine(self.by_position() if self.inputs.table else self.inputs)
                # Only now is the driver known to have the libraries.
                from reservoir_spark.engines.spark.arrow_passes import ArrowPasses

                return ArrowPasses(self.spark, self, inputs, reader)
        return None

    def _matching_by_spark(self, where: str, design: Design) -> Population:
        from reservoir_spark.core.condition import names_in  # sqlglot is slow to import

        def among(names: list[str] | None) -> Population:
            narrow = narrowed(self._scan_of(names).matching(where, self.notes), design)
            return Subset(self, narrow, lambda other: other.matching(where, self.notes))

        if (names := names_in(where)) is not None:
            with suppress(UsageError):  # all the columns give a better message, or have the name in another letter case
                return among(names + [name for _, name in design.columns])
        return among(None)

    def unordered(self) -> SparkRows:
        return self.scan()

    def contradicted(self, keys: Sequence[str]) -> list[str]:
        from reservoir_spark.frames.where import contradicted

        return contradicted(self, keys)

    def scan(self) -> SparkRows:
        return self._whole

    def find_runs(self) -> Runs:
        rows = self._with_file(self._live(self.reader.scan_apart()))
        return Runs(rows, ()) if self.reader.in_order else Runs.of(rows)

    def _scan_of(self, names: Sequence[str] | None) -> SparkRows:
        """All the rows, with those of these columns that there are, or with all. In JSON, spelling may count."""
        if names is None:
            return self._parsed(self._records)
        own = self._own_of(outer_names(names)) if self.inputs.format in ("csv", "tsv", "json") else None
        rows = self._parsed(self._live(self.reader.scan_of(names))) if own is None else self._with_partitions(own)
        return rows.at(places_among(rows.names, names))

    def rows_for(self, design: Design) -> SparkRows:
        """The rows for a design's passes. Its columns are cut out of CSV, JSON and Arrow once."""
        names, format = tuple(name for _, name in design.columns), self.inputs.format
        is_slow_to_scan = format in ("csv", "tsv", "json") or self.reader.is_native_only
        if not (names and is_slow_to_scan):
            return super().rows_for(design)
        if names not in self._cut_out:
            rows = self._scan_of(names)
            if has_all(rows.schema, names):
                rows = narrowed(rows, design)
                is_kept = frames.is_cheap_to_hold(self.spark)
                self._cut_out[names] = rows.on(self.own(frames.hold(rows.frame))) if is_kept else rows
            else:  # a name is in another letter case, or unknown
                self._cut_out[names] = self.scan()
        return self._cut_out[names]

    def _own_of(self, names: Sequence[str]) -> SparkRows | None:
        """The files' own columns, of which only these have their values."""
        schema, options = self._schema, self.inputs.text_options
        if self.inputs.format == "json":
            if schema is not None:
                schema = StructType([field for field in schema if any(matches([field.name], name) for name in names)])
            keys = partition_keys(self.inputs.files)  # a member of such a name comes first, however it is spelt
            if schema is None and any(matches(keys, name) and name not in keys for name in names):
                return None
            names = list(dict.fromkeys(names if schema is None else schema.names))
            if not names or (cells := self.reader.cells(names)) is None:
                return None
            if schema is None and frames.is_cheap_to_hold(self.spark):  # it is read twice
                self.on_close.callback(cells.persist(StorageLevel.DISK_ONLY).unpersist)
            return replace(parse.parse_members(self._with_path(cells), names, schema, options), notation=self.notation)
        places = places_among([field.name for field in self._csv_fields], names)
        if not places or (cells := self.reader.cells([self.header[at] for at in places])) is None:
            return None
        values = {at: f"c{number}" for number, at in enumerate(places)}
        columns = (f"{values.get(at, 'CAST(NULL AS STRING)')} AS c{at}" for at in range(len(self.header)))
        return self._typed(cells.selectExpr("id", "f", *columns))

    def _typed(self, cells: DataFrame) -> SparkRows:
        text = SparkRows(self._with_path(cells), self._text_fields, self.notation)
        return text_types.typed(text, self._csv_fields, self.inputs.text_options)

    def fetch(self, ids: Ints) -> SparkRows:
        try:
            with short_errors():
                return self._fetch(ids)
        except (TransportError, RowsLostError):
            raise
        except (InputError, ClusterError) as error:  # Spark may know better, and names the file too if it does not
            if not self.reader.fall_back(str(error).removesuffix(". Repair the file or leave it out")):
                raise
        return self._fetch(ids)

    def _fetch(self, ids: Ints) -> SparkRows:
        is_csv = self.inputs.format in ("csv", "tsv")
        if is_csv and self.header and (cells := self.reader.cells(self.header, ids)) is not None:
            rows = self._with_partitions(self._typed(cells)).tidy()
            return rows.on(self._hold(rows.frame, len(ids)))
        records = self._with_paths(self.reader.fetch(ids))
        if self.inputs.format != "json" or self._schema is not None or "_whole" in self.__dict__:
            rows = self._parsed(records)
            return rows.on(self._hold(rows.frame, len(ids)))
        # The chosen records give the schema, unless there are none or they lack a column that was asked for.
        held = self._hold(records, len(ids))
        schema = json_schema(held)
        known = self.inputs.with_folder_columns(from_spark(schema))
        enough = len(ids) and has_all(known, self.inputs.settings.columns)
        return self._parsed(held, schema if enough else None)

    def own_columns(self) -> SparkRows:
        """All the rows with `f`, and without the columns that their folders add."""
        return self._own(self._records)

    @cached_property
    def _whole(self) -> SparkRows:
        return self._parsed(self._records)

    @cached_property
    def _records(self) -> DataFrame:
        return self._live(self.reader.scan())

    def _live(self, records: DataFrame) -> DataFrame:
        """The records of a scan that are rows: all, unless a table has deleted some."""
        return self._with_paths(records)

    @cached_property
    def _inferred(self) -> StructType:
        """The schema of the whole input, from one pass over it."""
        if self.inputs.format == "json":
            return json_schema(self._records)
        text = self._cells(self._records)
        return text_types.infer_schema(text_types.typed(text, text.fields, self.inputs.text_options))

    def _hold(self, frame: DataFrame, size: int) -> DataFrame:
        if self.reader.in_order:
            return frames.hold(frame)
        return hold_chosen(frame, size)

    def _with_paths(self, records: DataFrame) -> DataFrame:
        if self.inputs.format not in ("csv", "tsv", "json"):
            return records
        records = self._with_path(records)
        return (
            parse.checked_json(records, limited=not self.inputs.is_sample) if self.inputs.format == "json" else records
        )

    def _with_path(self, frame: DataFrame) -> DataFrame:
        return with_file_values(frame, path=[file.path for file in self.inputs.files])

    def _parsed(self, records: DataFrame, schema: StructType | None = None) -> SparkRows:
        return self._with_file(records, schema).tidy()

    def _with_file(self, records: DataFrame, schema: StructType | None = None) -> SparkRows:
        """The rows as they are given out, and `f`."""
        own = replace(self._own(records, schema), notation=self.notation, is_partial=self.inputs.is_partial)
        return self._with_partitions(own).tidy("f")

    def _own(self, records: DataFrame, schema: StructType | None = None) -> SparkRows:
        """The files' own columns. The frame keeps `f`."""
        settings, schema = self.inputs.settings, self._schema if schema is None else schema
        if isinstance(self.reader, ColumnarReader):
            return SparkRows(records, tuple(self.reader.schema.fields))
        if self.inputs.format == "text":
            return SparkRows(records.withColumnRenamed("text", "c0"), (StructField("value", StringType()),))
        options = self.inputs.text_options
        if self.inputs.format == "json":
            schema = self._inferred if schema is None else schema
            return parse.parse_json(records, schema, options, verbatim=not settings.schema)
        return text_types.typed(self._cells(records), self._csv_fields, options)

    @cached_property
    def _text_fields(self) -> tuple[StructField, ...]:
        text = StringType()
        return tuple(StructField(name, text) for name in self.header)

    @cached_property
    def _csv_fields(self) -> Sequence[StructField]:
        schema = self._inferred if self.inputs.settings.infer_types and self.header else self._schema
        if schema is None or not self.header:
            return self._text_fields
        return to_spark(typed_header(self.header, from_spark(schema), self.inputs.text_options, self.notes)).fields

    def _cells(self, records: DataFrame) -> SparkRows:
        return replace(parse.parse_csv(records, self.reader.dialects, self.header), notation=self.notation)

    def _with_partitions(self, rows: SparkRows) -> SparkRows:
        files = self.inputs.files
        keys = names_of(self.inputs.with_folder_columns(rows.schema)[len(rows.fields) :])
        values = {f"p{at}": [dict(file.partition).get(key) for file in files] for at, key in enumerate(keys)}
        rows = rows.on(with_file_values(rows.frame, **values))
        for key, value in zip(keys, values, strict=True):
            rows = rows.append(StructField(key, StringType()), value)
        return rows


def _counted(locations: SparkLocations, inputs: Inputs) -> FrameReader:
    """A reader that has counted the files. If the native client is refused any text file, Spark reads them all."""
    if inputs.format not in TEXT_FORMATS:
        return ColumnarReader(locations, inputs)
    try:
        return NativeTextReader(inputs, Executors(locations.spark))
    except NotNativeError as refusal:
        reason = redact(str(refusal))
    if FileScan.whole(locations, inputs).is_out_of_reach:
        raise only_native(reason)
    return SparkTextReader(locations, inputs, reason)
