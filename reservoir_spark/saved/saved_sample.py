"""Opening a saved sample, and refusing a damaged one."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import closing
from typing import Any

import numpy as np
from pyspark.sql.types import StructField, StructType

from reservoir_spark.catalog.globs import expand
from reservoir_spark.catalog.snapshot import InputFile, Snapshot
from reservoir_spark.core.draws import Ints
from reservoir_spark.core.formulas import unescaping
from reservoir_spark.core.record import Deferred, SampleRecord
from reservoir_spark.core.request import DrawnSample
from reservoir_spark.designs.selection import too_many
from reservoir_spark.engines.spark import frames, jvm, sessions
from reservoir_spark.engines.spark.files import SparkFiles
from reservoir_spark.engines.spark.order import arranged
from reservoir_spark.engines.spark.rows import SparkRows
from reservoir_spark.errors import InputError
from reservoir_spark.filesystems.file_system import Entry
from reservoir_spark.filesystems.folders import Folders
from reservoir_spark.filesystems.locations import Locations, PathLike
from reservoir_spark.filesystems.paths import spark_path
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.formats.outputs import differ_in_case, with_texts
from reservoir_spark.formats.settings import ReadSettings
from reservoir_spark.saved.folder import Folder
from reservoir_spark.saved.manifest import Manifest
from reservoir_spark.saved.per_row import read_figures


def counted_parts(folder: Folder, manifest: Manifest, files: Sequence[InputFile]) -> SparkFiles:
    """A sample's part files, read as they were written and with no guess."""
    locations, schema = folder.locations, StructType.fromJson(manifest.schema)
    delimited = manifest.format in ("csv", "tsv")
    separator = "\t" if manifest.format == "tsv" else ","
    dialect = {"sep": separator, "quote": '"', "escape": '"', "header": "true"} if delimited else {}
    textual = manifest.format in ("csv", "tsv", "json", "text")
    options = dialect | ({"encoding": "utf-8"} if textual else {})
    settings = ReadSettings(manifest.format, options, skip_rows=0 if delimited else None)
    if delimited:  # its header has the names as they could be written, so the types go by position
        schema = StructType([StructField(f"\0{at}", field.dataType) for at, field in enumerate(schema)])
    if not textual and differ_in_case(schema):
        locations = Locations(lambda: sessions.private(folder.locations.spark, sessions.CASE_SENSITIVE))
    return SparkFiles(Inputs(locations, Snapshot((folder.path,), tuple(files)), settings, is_sample=True), schema)


class SavedSample:
    """A folder whose files match its manifest. Building it starts no JVM for a local folder."""

    def __init__(self, folder: Folder) -> None:
        found = folder.current()
        if found is None:
            what = (
                "has no _MANIFEST, so it is not a saved sample" if folder.system.stat(folder.path) else "does not exist"
            )
            raise InputError(f"{folder.path} {what}. Check the path")
        self.folder, self.manifest = folder, found[0]
        self._files, figures = self._checked(*found)
        if figures:
            self.record.per_row = Deferred(lambda: self._figures(figures))

    @classmethod
    def find(cls, locations: Locations, paths: Iterable[PathLike]) -> list[SavedSample]:
        """The samples that these paths or globs name."""
        return [
            cls(Folder(locations, spark_path(e.path)))
            for p in paths
            for e in expand(Folders(locations), locations.resolve(p))[1]
        ]

    @property
    def record(self) -> SampleRecord:
        return self.manifest.record

    def load(self) -> DrawnSample:
        """All the rows in their stored order: held, unless they are too many."""
        if not too_many(self.record.size):
            self.record.per_row = dict(self.record.per_row)  # the folder may be written again
            return DrawnSample(self.fetch(np.arange(self.record.size)), self.record)
        with closing(self._counted()) as counted:
            runs = counted.runs()
            rows = runs.rows.on(arranged(runs.rows.tidy().frame, runs.order, self.record.size))
            return DrawnSample(self._as_written(rows), self.record, source=counted.keep())

    def fetch(self, places: Ints) -> SparkRows:
        """The rows at these sorted places."""
        if not self.manifest.schema["fields"] and not self.record.size:
            return SparkRows(frames.hold(self.folder.locations.spark.range(0)), ())
        with closing(self._counted()) as counted:
            return self._as_written(counted.fetch(places))

    def _counted(self) -> SparkFiles:
        counted = counted_parts(self.folder, self.manifest, self._files)
        if counted.total != self.record.size:
            counted.close()
            raise self._damaged(f"it has {counted.total:,} rows, and its manifest says {self.record.size:,}")
        return counted

    def _as_written(self, rows: SparkRows) -> SparkRows:
        manifest, home = self.manifest, self.folder.locations.spark
        schema = StructType.fromJson(manifest.schema)
        if rows.frame.sparkSession is not home:
            rows = rows.on(jvm.moved(rows.frame, home))
        if len(rows.fields) != len(schema):
            raise self._damaged("its columns are not those of its manifest")
        rows = with_texts(rows, unescaping) if manifest.escaped else rows
        frame = rows.frame if manifest.verbatim else rows.frame.drop("raw")
        if manifest.format in ("csv", "tsv"):
            return SparkRows(frame, tuple(StructField(field.name, field.dataType) for field in schema))
        return SparkRows(frame, tuple(schema.fields) if manifest.format == "text" else rows.fields)

    def _figures(self, files: list[InputFile]) -> dict[str, Any]:
        try:
            return read_figures(self.folder.system, [file.path for file in files], self.record.size)
        except ValueError as error:
            raise self._damaged(str(error)) from None

    def _checked(self, manifest: Manifest, entries: list[Entry]) -> tuple[list[InputFile], list[InputFile]]:
        """The parts, and the files of figures."""
        present = {entry.name: entry for entry in entries}
        files = []
        for file in manifest.files + manifest.figures:
            entry = present.pop(file["name"], None)
            if entry is None:
                raise self._damaged(f"its part file {file['name']} is missing")
            if entry.size != file["size"]:
                raise self._damaged(
                    f"{file['name']} has {entry.size:,} bytes, not {file['size']:,}, so its rows changed"
                )
            files.append(InputFile(entry.path, entry.size, entry.modified))
        if strangers := [name for name in present if name.startswith("part-")]:
            raise self._damaged(f"its manifest does not list {strangers[0]}")
        return files[: len(manifest.files)], files[len(manifest.files) :]

    def _damaged(self, reason: str) -> InputError:
        return InputError(f"the sample {self.folder.path} is damaged: {reason}. Draw it again")
