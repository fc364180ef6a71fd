"""Listed files as one `spark.read`: with the options that their heads show, and strict about bad records."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from operator import attrgetter

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.types import StringType, StructField, StructType

from reservoir_spark.catalog.globs import is_hidden
from reservoir_spark.catalog.snapshot import InputFile
from reservoir_spark.core.notation import Notation
from reservoir_spark.core.sql import literal
from reservoir_spark.core.types import Field, names_of
from reservoir_spark.filesystems.codecs import codec_named
from reservoir_spark.filesystems.paths import is_local, spark_path, store_of
from reservoir_spark.filesystems.requests import reading
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.formats.joined_files import joined_schema
from reservoir_spark.formats.outputs import differ_in_case
from reservoir_spark.formats.settings import TEXT_FORMATS
from reservoir_spark.formats.text.column_types import typed_header
from reservoir_spark.formats.text.detect import detect_on_driver
from reservoir_spark.formats.text.dialect import MAX_COLUMNS, Dialect
from reservoir_spark.formats.text.encoding import NAME_THE_ENCODING
from reservoir_spark.formats.text.headers import NOT_AN_OBJECT
from reservoir_spark.formats.text.last_lines import may_have_footer
from reservoir_spark.frames import text_types
from reservoir_spark.frames.columns import from_spark, to_spark
from reservoir_spark.frames.csv_rows import only_data
from reservoir_spark.frames.file_values import FILE_COLUMNS, metadata_of, with_file_values
from reservoir_spark.frames.guards import failure, kept_by
from reservoir_spark.frames.rows import SparkRows
from reservoir_spark.runtime.workers import in_threads
from reservoir_spark.spark import frames, jvm, sessions
from reservoir_spark.spark.session_locations import SparkLocations

_SPARKS_CODECS = {None: "", "gzip": ".gz", "bzip2": ".bz2"}  # every release of Spark reads these, by this suffix alone
NEVER_NULL = "\0\0"  # with no `nullValue`, Spark would take a text in empty quotes for null
_layout_of = attrgetter("delimiter", "quote", "escape", "names", "line_end")


def loaded(
    spark: SparkSession, paths: Sequence[str], format: str, options: Mapping[str, str], schema: StructType | None = None
) -> DataFrame:
    """Just these files, none of which is skipped. Their splits do not follow the number of cores, which may change."""
    if jvm.is_connect(spark):  # it has no copies of a session
        reader = spark.read
    else:
        listing = {"spark.sql.sources.parallelPartitionDiscovery.parallelism": str(4 * sessions.task_slots(spark))}
        names = sessions.CASE_SENSITIVE if schema and differ_in_case(from_spark(schema)) else {}
        reader = sessions.private(spark, sessions.pinned_splits(spark, 8) | listing | names).read
    calendars = (name.rpartition(".")[2].removesuffix("InRead") for name in sessions.proleptic_dates(spark, "Read"))
    usual = {"mergeSchema": "true", "mode": "FAILFAST", **dict.fromkeys(calendars, "CORRECTED")}
    fixed = dict.fromkeys(("ignoreCorruptFiles", "ignoreMissingFiles", "__globPaths__"), "false")
    reader = reader.format(format).options(**usual).options(**options).options(**fixed, recursiveFileLookup="true")
    frame = (reader if schema is None else reader.schema(schema)).load(list(map(spark_path, paths)))
    return frames.analysed(frame) if jvm.is_connect(spark) else jvm.moved(frame, spark)


class FileScan:
    """The files of an input, for Spark's own reader."""

    def __init__(self, locations: SparkLocations, inputs: Inputs) -> None:
        self._locations, self._inputs, self._paths = locations, inputs, [file.path for file in inputs.files]
        self._spark = locations.spark

    @cached_property
    def dialects(self) -> list[Dialect]:
        """Each file's dialect, if they are text."""
        inputs = self._inputs
        if inputs.format not in TEXT_FORMATS:
            return []
        return in_threads(
            lambda file: detect_on_driver(inputs.locations, file, inputs.format, inputs.text_options), inputs.files
        )

    def why_unreadable(self) -> str | None:
        """Why Spark's reader cannot give the files' rows, as far as their names and their heads show."""
        inputs = self._inputs
        if inputs.format == "arrow":
            return "Spark has no reader for Arrow"
        if any(map(self._locations.is_native_only, {store_of(path) + "/" for path in self._paths})):
            return "Spark does not reach the store"
        for file in inputs.files:
            if is_hidden(file.name) or (is_local(file.path) and ":" in file.name):
                return f"Hadoop cannot open a file of the name {file.name}"
        if inputs.settings.infer_types:
            return "Spark would infer types that change values"
        if len({_layout_of(dialect) for dialect in self.dialects if dialect.names}) > 1:
            return "the files differ in their headers, delimiters, quotes or line ends"
        for file, dialect in zip(inputs.files, self.dialects, strict=False):
            if any(inputs.settings.skips.values()) or not _is_plain(file, dialect):
                return f"Spark's reader has no options for the way in which {file.path} is written"
        ends = in_threads(
            lambda pair: self._may_have_footer(*pair), list(zip(inputs.files, self.dialects, strict=False))
        )
        return f"{inputs.files[ends.index(True)].path} may end in a row that is no data" if any(ends) else None

    def _may_have_footer(self, file: InputFile, dialect: Dialect) -> bool:
        if not dialect.seekable or dialect.kind == "text":
            return False
        with reading(file.path), self._locations.open(file.path) as stream:
            return may_have_footer(stream, file, dialect, self._inputs.text_options)

    def rows(self) -> SparkRows:
        """The files' own columns and then those of their folders, with no ids yet."""
        inputs, by_format = self._inputs, {"csv": self._cells, "tsv": self._cells, "json": self._records}
        rows = self._lines() if inputs.format == "text" else by_format.get(inputs.format, self._columns)()
        if keys := names_of(inputs.with_folder_columns(rows.schema)[len(rows.fields) :]):
            partitions = [dict(file.partition) for file in inputs.files]
            values = {f"p{at}": frames.strings([own.get(key) for own in partitions]) for at, key in enumerate(keys)}
            rows = rows.on(with_file_values(rows.frame, self._locations, inputs.files, **values))
            for key, value in zip(keys, values, strict=True):
                rows = rows.append(StructField(key, StringType()), value)
        return replace(rows, frame=rows.frame.select(*rows.payload), is_partial=inputs.is_partial)

    def _columns(self) -> SparkRows:
        format, options, schema = self._inputs.format, self._inputs.settings.reader_options, None
        if format == "avro":  # Spark would take one file's schema for all
            every = in_threads(
                lambda path: from_spark(loaded(self._spark, [path], format, options).schema), self._paths
            )
            schema = to_spark(joined_schema(zip(self._paths, every, strict=True)))
        return self._load(format, options, schema)

    def _lines(self) -> SparkRows:
        return self._checked(self._load("text", {}))

    def _records(self) -> SparkRows:
        """JSON records as they were written, with the members that Spark finds in them."""
        lines, given = self._lines().frame, self._inputs.settings.schema
        records = lines.selectExpr(*FILE_COLUMNS, f"btrim(c0, {literal(' ' + chr(9))}) AS raw").where("raw != ''")
        # Spark would take the first of several objects on a line, and drop the rest.
        alone = "json_array_length(concat('[', raw, ']')) = 1"
        is_shared = f"raw RLIKE {literal('[}][ ,]*[{]')} AND ({alone}) IS NOT TRUE"
        records = kept_by(records, {is_shared: failure(NOT_AN_OBJECT, "left(raw, 80)")})
        if given:
            return text_types.fitted(records, text_types.parse_schema(self._spark, given), self._inputs.text_options)
        lenient = {"mode": "PERMISSIVE", "columnNameOfCorruptRecord": text_types.CORRUPT}
        return text_types.verbatim(records, loaded(self._spark, self._paths, "json", lenient).schema)

    def _cells(self) -> SparkRows:
        """CSV as text, or in the types of `--schema`. A file is not split unless `multiLine` is false."""
        settings, options = self._inputs.settings, self._inputs.text_options
        dialect = max(self.dialects, key=lambda found: len(found.names))
        schema = tuple(Field(name, "string") for name in dialect.names)
        reading = {"sep": dialect.delimiter, "quote": dialect.quote or "\0", "escape": dialect.escape or "\0"}
        reading |= {"header": str(options.header is not False), "multiLine": settings.options.get("multiline", "true")}
        reading |= {"nullValue": NEVER_NULL, "unescapedQuoteHandling": "RAISE_ERROR", "maxColumns": str(MAX_COLUMNS)}
        reading |= {"lineSep": dialect.line_end}  # if Spark has to detect it, it turns a CRLF within quotes into LF
        cells = self._load("csv", reading, to_spark(schema or [Field("_c0", "string")]))
        cells = only_data(self._checked(cells), dialect, options) if schema else cells
        notation = Notation.of(settings.options, (found.detected() for found in self.dialects))
        text = SparkRows(cells.frame, tuple(to_spark(schema)), notation)
        if settings.schema and schema:
            given = from_spark(text_types.parse_schema(self._spark, settings.schema))
            schema = typed_header(dialect.names, given, options)
        return text_types.typed(text, to_spark(schema).fields, options)

    def _load(self, format: str, options: Mapping[str, str], schema: StructType | None = None) -> SparkRows:
        """The rows as FILE_COLUMNS and then c0, c1, ..."""
        frame = loaded(self._spark, self._paths, format, options, schema)
        inner, about = [f"c{at}" for at in range(len(frame.columns))], metadata_of(frame)
        labelled = frame.select(*(about[name] for name in FILE_COLUMNS), "*").toDF(*FILE_COLUMNS, *inner)
        return SparkRows(labelled, tuple(frame.schema))

    def _checked(self, text: SparkRows) -> SparkRows:
        """Rows of text, failing at one that may not be UTF-8. Spark puts U+FFFD for each byte that is not."""
        if self._inputs.text_options.encoding:
            return text
        is_garbled = f"concat_ws('', {', '.join(text.columns)}) RLIKE {literal(chr(0xFFFD))}"
        advice = f"{NAME_THE_ENCODING}, or encoding=utf-8 if it is"
        return text.on(kept_by(text.frame, {is_garbled: failure(f" may not be UTF-8. {advice}")}))


def _is_plain(file: InputFile, dialect: Dialect) -> bool:
    """Whether a file is UTF-8 with a record on each line, nothing but its header before those, and a fitting name."""
    suffix, has_header = _SPARKS_CODECS.get(dialect.compression), dialect.kind == "csv" and bool(dialect.start)
    is_named_so = suffix is not None and file.name.endswith(suffix) and codec_named(file.name) == dialect.compression
    has_extras = dialect.comment or dialect.spare_fields or dialect.is_spaced or dialect.preamble_lines > has_header
    is_lines = dialect.kind != "json-values" and not (dialect.is_lone and (dialect.wrapper or dialect.is_whole_table))
    has_stray_mark = dialect.bom and not has_header
    return is_named_so and is_lines and dialect.encoding == "utf-8" and not (has_extras or has_stray_mark)
