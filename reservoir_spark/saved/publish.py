"""Writing samples to folders."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace

from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame
from pyspark.sql.types import StructField, StructType

from reservoir_spark.catalog.snapshot import as_they_are
from reservoir_spark.core import formulas
from reservoir_spark.core.request import DrawnSample
from reservoir_spark.engines.local import writer
from reservoir_spark.engines.local.rows import ArrowRows
from reservoir_spark.engines.spark import file_sizes, frames, jvm, sessions
from reservoir_spark.errors import OutputError
from reservoir_spark.filesystems.file_system import Entry
from reservoir_spark.filesystems.paths import child, parent, spark_path
from reservoir_spark.formats import outputs
from reservoir_spark.formats.parquet.footer_notes import for_columns, with_notes
from reservoir_spark.runtime.failures import explain
from reservoir_spark.saved.destination import Destination
from reservoir_spark.saved.folder import Folder
from reservoir_spark.saved.lock import Lock
from reservoir_spark.saved.manifest import Manifest
from reservoir_spark.saved.per_row import write_figures
from reservoir_spark.saved.saved_sample import counted_parts

_MOST_REWRITTEN = 1 << 28  # bytes that pass through the driver

# RFC 4180. By default Spark escapes quotes with backslashes and trims the values that it writes.
_CSV_OPTIONS = {
    "header": "true",
    "escape": '"',
    "ignoreLeadingWhiteSpace": "false",
    "ignoreTrailingWhiteSpace": "false",
    **outputs.TIME_FORMATS,
}


def write_samples(
    samples: Sequence[DrawnSample], destination: Destination, format: str | None, mode: str, *, escape: bool = False
) -> bool:
    """Publish a sample, or the parts of a split together. False means that `mode` said to leave what is there."""
    source, inputs = samples[0].record.source, samples[0].record.inputs
    named = [] if source.get("format") == "table" else source.get("paths", [])
    destination.top.refuse_inputs([*named, *(entry["path"] for entry in inputs)])
    if not destination.admits(mode):
        return False
    with destination.locked() as locks:
        if not destination.admits(mode, locked=True):
            return False
        parts = zip(samples, destination.folders, locks, strict=True)
        destination.commit(locks, [stage(*part, format, escape=escape) for part in parts])
    return True


def stage(drawn: DrawnSample, folder: Folder, lock: Lock, format: str | None, *, escape: bool = False) -> Manifest:
    """Write the part files where no reader sees them yet. `escape` is for formulas, which only CSV and TSV can hold."""
    rows, staging = drawn.rows, folder.staging(lock)
    format = format or outputs.default_format(drawn)
    verbatim = format == "json" and rows.verbatim
    outputs.check_holds(rows, format)
    if drawn.source:
        drawn.check_source()
    escape = escape and format in ("csv", "tsv")
    if isinstance(rows, ArrowRows) and (verbatim or rows.fields):
        for name, data in writer.parts_of(rows, drawn.record, format, lock.run, escape=escape):
            folder.system.write(child(staging, name), data)
    elif verbatim or rows.fields:
        try:
            _save(_escaped(drawn) if escape else drawn, format, spark_path(staging))
        except AnalysisException as error:
            reason = str(explain(error)).removeprefix("Spark failed: ")
            raise OutputError(f"cannot write {format}: {reason}. Give another --output-format") from None
    elif drawn.record.size:
        raise OutputError("the rows have no columns, which no file can hold")
    else:  # an empty input has no schema, and Spark writes nothing without one
        folder.system.write(child(staging, f"part-00000-{lock.run}.{'txt' if format == 'text' else format}"), b"")
    parts = file_sizes.parts_in(folder.system, staging)
    if not parts:
        raise OutputError(f"the executors' files did not reach {folder.path}. Write to a store that all machines share")
    parts = _with_footer_notes(drawn, format, folder, parts)
    if format == "json":  # Spark's text writer wrote them
        for entry in (entry for entry in parts if entry.name.endswith(".txt")):
            folder.system.move(entry.path, entry.path.removesuffix(".txt") + ".json")
    names = [
        e.name.removesuffix(".txt") + ".json" * e.name.endswith(".txt") if format == "json" else e.name for e in parts
    ]
    files = [{"name": name, "size": entry.size} for name, entry in zip(names, parts, strict=True)]
    figures = write_figures(drawn.record, folder.system, staging, lock.run)
    schema = StructType(list(rows.fields)).jsonValue()
    manifest = Manifest(drawn.record, schema, format, verbatim, files, escape, figures)
    if drawn.source:
        drawn.check_source()
        staged = as_they_are(folder.locations, [child(staging, name) for name in names])
        with closing(counted_parts(folder, manifest, staged)) as counted:
            if counted.total != drawn.record.size:
                raise frames.changed_input()
    return manifest


def _with_footer_notes(drawn: DrawnSample, format: str, folder: Folder, parts: list[Entry]) -> list[Entry]:
    """Carry into the parts what the input's footers say of the data, and note what cannot be."""
    record, fits = drawn.record, format == "parquet" and sum(part.size for part in parts) <= _MOST_REWRITTEN
    notes = for_columns(record.footer, drawn.rows.names) if fits else {}
    if dropped := [name for name, text in record.footer.items() if not (fits and text)]:
        note = f"the input's footer metadata {', '.join(map(repr, dropped[:9]))} is not in the output"
        record.notes += [note] * (note not in record.notes)
    if not notes:
        return parts
    rewritten = []
    for part in parts:
        data = with_notes(folder.system.read(part.path), notes)
        folder.system.delete(child(parent(part.path) or "", f".{part.name}.crc"))
        folder.system.write(part.path, data)
        rewritten.append(replace(part, size=len(data)))
    return rewritten


def _escaped(drawn: DrawnSample) -> DrawnSample:
    fields = tuple(StructField(formulas.escaped(f.name) or "", f.dataType) for f in drawn.rows.fields)
    return replace(drawn, rows=replace(outputs.with_texts(drawn.rows, formulas.escaping), fields=fields))


def _save(drawn: DrawnSample, format: str, path: str) -> None:
    partitioned, width = file_sizes.laid_out(drawn, format)
    rows, spark = drawn.rows.on(partitioned), partitioned.sparkSession
    settings = sessions.proleptic_dates(spark, "Write") if format == "parquet" else {}
    settings |= file_sizes.writer_settings(format, width)
    settings |= sessions.CASE_SENSITIVE if outputs.differ_in_case(StructType(list(rows.fields))) else {}

    def save(frame: DataFrame, source: str, options: dict[str, str]) -> None:
        frame = jvm.moved(frame, sessions.private(spark, settings)) if settings and source != "text" else frame
        frame.write.format(source).options(**options, **file_sizes.writer_options(format, width)).save(path)

    if format == "json" and rows.verbatim:
        save(outputs.json_records(replace(drawn, rows=rows)), "text", {})
    elif format == "text":
        save(outputs.as_lines(rows), "text", {})
    elif format in ("csv", "tsv"):
        # A lone null would be a blank line, which is no record.
        lone = {"nullValue": '""'} if len(rows.fields) == 1 else {}
        save(rows.public(), "csv", _CSV_OPTIONS | lone | {"sep": "\t" if format == "tsv" else ","})
    else:
        save(rows.public(), format, outputs.JSON_OPTIONS if format == "json" else {})
