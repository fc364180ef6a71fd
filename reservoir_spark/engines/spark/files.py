"""Counted files: a reader's records, parsed, typed and joined by their partition columns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from pyspark import StorageLevel
from pyspark.sql import DataFrame, Row, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.types import AtomicType, StringType, StructField, StructType

from reservoir_spark.catalog.snapshot import partition_keys
from reservoir_spark.core.draws import Ints, starts_of
from reservoir_spark.core.names import has_all, matches, places_among
from reservoir_spark.core.notation import Notation
from reservoir_spark.engines.spark import frames
from reservoir_spark.engines.spark.order import Runs, hold_chosen
from reservoir_spark.engines.spark.population import SparkPopulation
from reservoir_spark.engines.spark.reading import parse, text_types
from reservoir_spark.engines.spark.reading.choice import choose_reader
from reservoir_spark.engines.spark.reading.columnar_reader import SparkColumnarReader
from reservoir_spark.engines.spark.reading.reader import FormatReader, with_file_values
from reservoir_spark.engines.spark.rows import SparkRows
from reservoir_spark.errors import ClusterError, InputError
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.formats.text.guesses import notes_on
from reservoir_spark.formats.text.headers import common_header
from reservoir_spark.runtime.failures import RowsLostError, TransportError, short_errors


class SparkFiles(SparkPopulation):
    """Building it counts the files. A row's id is its position in the files, end to end."""

    def __init__(self, inputs: Inputs, schema: StructType | None = None) -> None:
        self._inputs = inputs
        given = inputs.settings.schema
        self._stored = schema is not None  # a saved sample, which opens whatever its limits were
        self._schema = text_types.parse_schema(self.spark, given) if given else schema
        self.reader = self._choose_reader()
        self.counts, self.starts = self.reader.counts, starts_of(self.reader.counts)
        self.dialects = self.reader.dialects
        self.notes: list[str] = []
        self.on_close.callback(self.reader.close)
        self.notation = Notation.of(inputs.settings.options, (dialect.detected() for dialect in self.dialects))
        self.header: tuple[str, ...] = ()
        if self.dialects:
            self.notes = notes_on(inputs.files, self.dialects, self.counts, inputs.text_options)
            self.header = common_header(inputs.files, self.dialects, self.notes, inputs.header)

    @cached_property
    def spark(self) -> SparkSession:  # type: ignore[override]
        return self._inputs.locations.spark

    def _choose_reader(self) -> FormatReader:
        return choose_reader(self._inputs)

    def scan(self) -> SparkRows:
        return self._whole

    def runs(self) -> Runs:
        rows = self._with_file(self._live(self.reader.scan_apart()))
        return Runs(rows, ()) if self.reader.in_order else Runs.of(rows)

    def scan_of(self, names: Sequence[str] | None) -> SparkRows:
        """All the rows, with those of these columns that there are, or with all. In JSON, spelling may count."""
        if names is None:
            return self._parsed(self._records)
        own = self._own_of(names) if self._inputs.format in ("csv", "tsv", "json") else None
        rows = self._parsed(self._records) if own is None else self._with_partitions(own)
        return rows.on(rows.frame.drop("raw")).at(places_among(rows.names, names))

    def with_columns(self, names: Sequence[str]) -> SparkRows:
        """Those of CSV and JSON are cut out once, and held."""
        if self._inputs.format not in ("csv", "tsv", "json"):
            return self.scan()
        rows = self.scan_of(names)
        if not has_all(rows.names, names):  # in another letter case, or not at all
            return self.scan()
        return rows.on(self.own(frames.hold(rows.frame)))

    def _own_of(self, names: Sequence[str]) -> SparkRows | None:
        """The files' own columns, of which only these have their values."""
        schema, options = self._schema, self._inputs.text_options
        if self._inputs.format == "json":
            if schema is not None:
                schema = StructType([field for field in schema if any(matches([field.name], name) for name in names)])
            keys = partition_keys(self._inputs.files)  # a member of such a name comes first, however it is spelt
            if schema is None and any(matches(keys, name) and name not in keys for name in names):
                return None
            names = list(dict.fromkeys(names if schema is None else schema.names))
            if not names or (cells := self.reader.cells(names)) is None:
                return None
            if schema is None:  # it is read twice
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
        return text_types.typed(text, self._csv_fields, self._inputs.text_options)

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
        is_csv = self._inputs.format in ("csv", "tsv")
        if is_csv and self.header and (cells := self.reader.cells(self.header, ids)) is not None:
            rows = self._with_partitions(self._typed(cells)).tidy()
            return rows.on(self._hold(rows.frame, len(ids)))
        records = self._with_paths(self.reader.fetch(ids))
        if self._inputs.format != "json" or self._schema is not None or "_whole" in self.__dict__:
            rows = self._parsed(records)
            return rows.on(self._hold(rows.frame, len(ids)))
        # The chosen records give the schema, unless there are none or they lack a column that was asked for.
        held = self._hold(records, len(ids))
        schema = parse.json_schema(held)
        known = schema.names + partition_keys(self._inputs.files)
        enough = len(ids) and has_all(known, self._inputs.settings.columns)
        return self._parsed(held, schema if enough else None)

    def contradicted(self, keys: Sequence[str]) -> list[str]:
        """The keys that are also columns of the files, with other values there than their folders have."""
        own, files = self._own(self._records), self._inputs.files
        shared = {key: found[0] for key in keys if (found := matches(own.names, key))}
        if not shared:
            return []
        folders = {f"p{at}": [dict(file.partition).get(key) for file in files] for key, at in shared.items()}
        totals = []
        for at in shared.values():
            kind = own.fields[at].dataType
            same = f"c{at} <=> try_cast(p{at} AS {kind.simpleString()})" if isinstance(kind, AtomicType) else "false"
            totals += [F.expr(f"min({same}) AS same{at}"), F.expr(f"count(c{at}) AS n{at}")]
        found_in = with_file_values(own.frame, **folders).groupBy("f").agg(*totals).collect()

        def has(key: str, file: Row) -> bool:
            names = self.dialects[file["f"]].names if self.dialects else ()
            return bool(matches(names, key) if names else file[f"n{shared[key]}"])

        return [key for key, at in shared.items() if any(not f[f"same{at}"] and has(key, f) for f in found_in)]

    @cached_property
    def _whole(self) -> SparkRows:
        return self._parsed(self._records)

    @cached_property
    def _records(self) -> DataFrame:
        return self._live(self.reader.scan())

    def _live(self, records: DataFrame) -> DataFrame:
        """Those of a scan's records that are rows."""
        return self._with_paths(records)

    @cached_property
    def _inferred(self) -> StructType:
        """The schema of the whole input, from one pass over it."""
        if self._inputs.format == "json":
            return parse.json_schema(self._records)
        text = self._cells(self._records)
        return text_types.infer_schema(text_types.typed(text, text.fields, self._inputs.text_options))

    def _hold(self, frame: DataFrame, size: int) -> DataFrame:
        if self.reader.in_order:
            return frames.hold(frame)
        return hold_chosen(frame, size)

    def _with_paths(self, records: DataFrame) -> DataFrame:
        if self._inputs.format not in ("csv", "tsv", "json"):
            return records
        records = self._with_path(records)
        return parse.checked_json(records, limited=not self._stored) if self._inputs.format == "json" else records

    def _with_path(self, frame: DataFrame) -> DataFrame:
        return with_file_values(frame, path=[file.path for file in self._inputs.files])

    def _parsed(self, records: DataFrame, schema: StructType | None = None) -> SparkRows:
        return self._with_file(records, schema).tidy()

    def _with_file(self, records: DataFrame, schema: StructType | None = None) -> SparkRows:
        """The rows as they are given out, and `f`."""
        return self._with_partitions(replace(self._own(records, schema), notation=self.notation)).tidy("f")

    def _own(self, records: DataFrame, schema: StructType | None = None) -> SparkRows:
        """The files' own columns. The frame keeps `f`."""
        settings, schema = self._inputs.settings, self._schema if schema is None else schema
        if isinstance(self.reader, SparkColumnarReader):
            return SparkRows(records, tuple(self.reader.schema.fields))
        if self._inputs.format == "text":
            return SparkRows(records.withColumnRenamed("text", "c0"), (StructField("value", StringType()),))
        options = self._inputs.text_options
        if self._inputs.format == "json":
            schema = self._inferred if schema is None else schema
            return parse.parse_json(records, schema, options, verbatim=not settings.schema)
        return text_types.typed(self._cells(records), self._csv_fields, options)

    @cached_property
    def _text_fields(self) -> tuple[StructField, ...]:
        text = StringType()
        return tuple(StructField(name, text) for name in self.header)

    @cached_property
    def _csv_fields(self) -> Sequence[StructField]:
        schema = self._inferred if self._inputs.settings.infer_types and self.header else self._schema
        if schema is None or not self.header:
            return self._text_fields
        fields, renamed = text_types.matched(schema, self._text_fields)
        if renamed and self._inputs.text_options.header is not False:
            self.notes.append(f"--schema renames the columns by position; the header has {', '.join(self.header[:30])}")
        return fields

    def _cells(self, records: DataFrame) -> SparkRows:
        return replace(parse.parse_csv(records, self.dialects, self.header), notation=self.notation)

    def _with_partitions(self, rows: SparkRows) -> SparkRows:
        files = self._inputs.files
        keys = [key for key in partition_keys(files) if not matches(rows.names, key)]  # a file's own column stays
        values = {f"p{at}": [dict(file.partition).get(key) for file in files] for at, key in enumerate(keys)}
        rows = rows.on(with_file_values(rows.frame, **values))
        for key, value in zip(keys, values, strict=True):
            rows = rows.append(StructField(key, StringType()), value)
        return rows
