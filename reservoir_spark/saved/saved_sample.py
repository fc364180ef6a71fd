"""Opening a saved sample, and refusing a damaged one."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import closing
from typing import Any

import numpy as np

from reservoir_spark.catalog.globs import expand, is_hidden
from reservoir_spark.catalog.snapshot import InputFile
from reservoir_spark.core.draws import Ints
from reservoir_spark.core.record import Deferred, SampleRecord
from reservoir_spark.core.types import fields_of
from reservoir_spark.engines.engine import Engine
from reservoir_spark.errors import InputError
from reservoir_spark.filesystems.file_system import Entry
from reservoir_spark.filesystems.folders import Folders
from reservoir_spark.filesystems.locations import PathLike
from reservoir_spark.filesystems.paths import child, spark_path
from reservoir_spark.formats.saved_parts import SavedParts, damaged_sample
from reservoir_spark.protocol.limits import too_many
from reservoir_spark.protocol.population import DrawnSample, Population
from reservoir_spark.protocol.row_set import RowSet
from reservoir_spark.saved.folder import Folder
from reservoir_spark.saved.manifest import Manifest
from reservoir_spark.saved.per_row import read_per_row


class SavedSample:
    """A folder whose files match its manifest. Building it starts no JVM for a local folder."""

    def __init__(self, folder: Folder) -> None:
        found = folder.current()
        if found is None:
            raise InputError(f"{folder.path} {_why_no_sample(folder)}")
        self.folder, self.manifest = folder, found[0]
        self._files, figures = self._checked(*found)
        if figures:
            self.record.per_row = Deferred(lambda: self._per_row(figures))

    @classmethod
    def find(cls, engine: Engine, paths: Iterable[PathLike]) -> list[SavedSample]:
        """The samples that these paths or globs name."""
        found = []
        for path in paths:
            locations = engine.reaching(path).locations
            entries = expand(Folders(locations), locations.resolve(path))[1]
            found += [cls(Folder(engine, spark_path(entry.path))) for entry in entries]
        return found

    @property
    def record(self) -> SampleRecord:
        """The record in the sample's manifest."""
        return self.manifest.record

    def load(self) -> DrawnSample:
        """All the rows in their stored order: held, unless they are too many."""
        if not too_many(self.record.size):
            self.record.per_row = dict(self.record.per_row)  # the folder may be written again
            return DrawnSample(self.fetch(np.arange(self.record.size)), self.record, was_escaped=self.manifest.escaped)
        with closing(self._counted()) as counted:
            return DrawnSample(
                counted.all_rows(), self.record, source=counted.keep(), was_escaped=self.manifest.escaped
            )

    def fetch(self, places: Ints) -> RowSet:
        """The rows at these sorted places."""
        with closing(self._counted()) as counted:
            return counted.fetch(places)

    def _counted(self) -> Population:
        stored, has_labels = self.manifest, bool((self.record.source_types or {}).get("indexes"))
        facts = stored.format, stored.delimiter, fields_of(stored.schema), stored.verbatim, stored.escaped, has_labels
        counted = self.folder.engine.open_parts(SavedParts(self.folder.path, self._files, *facts))
        if counted.total != self.record.size:
            counted.close()
            raise self._damaged(f"it has {counted.total:,} rows, and its manifest says {self.record.size:,}")
        return counted

    def _per_row(self, files: list[InputFile]) -> dict[str, Any]:
        try:
            return read_per_row(self.folder.system, [file.path for file in files], self.record.size)
        except ValueError as error:
            raise self._damaged(str(error)) from None

    def _checked(self, manifest: Manifest, entries: list[Entry]) -> tuple[list[InputFile], list[InputFile]]:
        """The parts, and the files of per-row values."""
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
        return damaged_sample(self.folder.path, reason)


def _why_no_sample(folder: Folder) -> str:
    """What a path is that holds no saved sample, and how to get one."""
    entry = folder.system.stat(folder.path)
    if entry is None:
        return "does not exist. Check the path"
    if not entry.is_folder:
        stem = entry.name.partition(".")[0]
        return f"is a plain file, with no _MANIFEST. Draw the sample into a folder, as with -o {stem}/"
    inner = [entry for entry in folder.system.entries(folder.path) if entry.is_folder and not is_hidden(entry.name)]
    if found := inner and Folder(folder.engine, spark_path(inner[0].path)).current():
        subset = found[0].record.subset
        if subset:
            return f"is a subset of several tables. Name its root table, {child(folder.path, subset['root'])}"
        return f"holds several samples. Name one, such as {inner[0].name}, or all with '{child(folder.path, '*')}'"
    return "has no _MANIFEST, so it is not a saved sample. Check the path"
