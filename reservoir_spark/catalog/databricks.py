"""Databricks' commit markers, which stand beside the files that they speak of.

A job writes `_started_ID`, then files named `*-tid-ID-*`, then `_committed_ID`, which lists what it added and what it
replaced. Replaced files, and those of failed tasks, stay until a VACUUM. Old markers are cleared away, so a file whose
job has neither is live.
"""

from __future__ import annotations

import json
import re
from collections.abc import Collection

from reservoir_spark.errors import InputError
from reservoir_spark.filesystems.file_system import Entry
from reservoir_spark.filesystems.folders import Folders
from reservoir_spark.filesystems.paths import parent
from reservoir_spark.runtime.workers import in_threads

_STARTED, _COMMITTED = "_started_", "_committed_"
_JOB = re.compile(r"-tid-([a-z0-9]+)-[^/]*$")


def uncommitted(folders: Folders, paths: Collection[str]) -> set[str]:
    """The files beside these that were replaced or never committed."""
    folders.load(parent(path) or path for path in paths if _JOB.search(path))
    listed = [folder for folder in dict.fromkeys(parent(path) or path for path in paths) if folder in folders]
    marked = [folder for folder in listed if any(map(_is_marker, folders.entries(folder)))]
    return {path for dead in in_threads(lambda folder: _dead(folders, folder), marked) for path in dead}


def _is_marker(entry: Entry) -> bool:
    return entry.name.startswith((_STARTED, _COMMITTED)) and not entry.is_folder


def _dead(folders: Folders, folder: str) -> list[str]:
    entries = folders.entries(folder)
    added: dict[str, set[str]] = {}
    removed: set[str] = set()
    for marker in filter(_is_marker, entries):
        if marker.name.startswith(_STARTED):
            added.setdefault(marker.name.removeprefix(_STARTED), set())
        elif marker.size:  # an empty one is left by a job that was cancelled
            try:
                changes = json.loads(folders.locations.of(folder).read(marker.path))
                added[marker.name.removeprefix(_COMMITTED)] = set(changes["added"])
                removed.update(changes["removed"])
            except (ValueError, KeyError, TypeError):
                raise InputError(
                    f"the commit marker {marker.path} is damaged, so its folder's live files are not known. "
                    "Restore it, or move that folder's markers away to sample every file"
                ) from None

    def is_live(name: str) -> bool:
        job = _JOB.search(name)
        return name not in removed and (job is None or name in added.get(job[1], {name}))

    return [entry.path for entry in entries if not is_live(entry.name)]
