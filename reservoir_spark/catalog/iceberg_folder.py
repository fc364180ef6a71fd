"""An Iceberg table that is named by its path: which metadata file is current, and where its files lie now."""

from __future__ import annotations

import gzip
import json
import posixpath
import re

from reservoir_spark.core.record import Json
from reservoir_spark.errors import InputError
from reservoir_spark.filesystems.locations import Locations
from reservoir_spark.filesystems.paths import child, is_local, is_within, local_path_in, name_of, parent, real
from reservoir_spark.filesystems.requests import reading
from reservoir_spark.runtime.workers import in_threads

HINT = "version-hint.text"
# Hadoop tables count v1, v2, ... Catalogs put a number, if any, before a UUID.
METADATA_NAME = r"(?:v(?P<hadoop>\d+)|(?:(?P<catalog>\d+)-)?[\da-f-]{36})(?:\.gz)?\.metadata\.json(?:\.gz)?"
_OTHER_WAYS = "its name in the catalog with --format table, or the path of {} with --format iceberg"


class IcebergFolder:
    """An Iceberg table by its path: its folder, or one of its metadata files. `table` is the current metadata."""

    def __init__(self, locations: Locations, root: str) -> None:
        self._locations, self._root = locations, root
        self.table = self._current() if locations.of(root).is_folder(root) else read_metadata(locations, root)
        self.is_copy = self._folder_of_copy()

    def resolve(self, stored: str) -> str:
        """Where a file that the metadata names lies now. A copy's metadata still names those of the original."""
        location, path = _comparable(self.table.get("location", "")), _comparable(stored)
        if self.is_copy and is_within(path, location):
            return self.is_copy + path.removeprefix(location)
        if not re.match(r"[a-zA-Z][\w+.-]*:/|/", stored):
            raise InputError(
                f"{self._root} names the file {stored} by a relative path, outside the table's own folder. "
                "Rewrite the table with absolute paths"
            )
        return self._locations.resolve_stored(stored)

    def refuse_copy(self, reason: str) -> None:
        """Fail if this is a copy, since the connector would read the original. `reason` says why it is needed."""
        if self.is_copy:
            raise InputError(
                f"{self._root} is a copy of the Iceberg table at {self.table['location']}. Only Spark's connector can "
                f"read it ({reason}), and that would read the original's files. Sample the original"
            )

    def _current(self) -> Json:
        """The version that Java's Hadoop catalog takes, unless another catalog has committed since."""
        system, folder = self._locations.of(self._root), child(self._root, "metadata")
        hint = system.read(child(folder, HINT)).decode(errors="replace") if system.stat(child(folder, HINT)) else ""
        names = [entry.name for entry in system.entries(folder) if ".metadata.json" in entry.name]
        names = [name for name in names if re.fullmatch(METADATA_NAME, name)]
        if (current := _hinted(hint.strip(), names)) is None:
            raise InputError(
                f"{self._root} is an Iceberg table whose current version only its catalog knows. "
                f"Give {_OTHER_WAYS.format('a *.metadata.json file of it')}"
            )
        table = read_metadata(self._locations, child(folder, current))
        earlier = {name_of(step["metadata-file"]) for step in table.get("metadata-log", [])} | {current}
        rivals = [name for name in names if name not in earlier and not _counts_before(name, current)]
        others = dict(
            zip(
                rivals,
                in_threads(lambda name: read_metadata(self._locations, child(folder, name)), rivals),
                strict=True,
            )
        )
        if newer := [name for name, other in others.items() if _time(other) >= _time(table)]:
            newest = child(folder, max(newer, key=lambda name: (_time(others[name]), name)))
            raise InputError(
                f"{self._root} has newer metadata than {current}, which {HINT if hint else 'its numbering'} points to: "
                f"{newest}. Give {_OTHER_WAYS.format('that file')}"
            )
        return table

    def _folder_of_copy(self) -> str | None:
        """The table's folder, unless that is the location which the metadata records or cannot be told."""
        folder: str | None = self._root
        if not self._locations.of(self._root).is_folder(self._root):
            above, elsewhere = parent(self._root) or "", "write.metadata.path" in self.table.get("properties", {})
            folder = parent(above) if name_of(above) == "metadata" and not elsewhere else None
        location = self.table.get("location")
        if folder is None or location is None or _is_same_place(location, folder):
            return None
        return folder.rstrip("/")


def read_metadata(locations: Locations, path: str) -> Json:
    """A table's metadata file. PyIceberg's own model of it cannot give version 3 back as JSON."""
    with reading(path, ValueError):
        data = locations.of(path).read(path)
        table = json.loads(gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data)
    if not isinstance(table, dict) or "format-version" not in table:
        raise InputError(f"{path} is not Iceberg metadata. Give the table's folder, or a *.metadata.json file")
    return table


def _hinted(hint: str, names: list[str]) -> str | None:
    """The name of the metadata file that a hint leads to. With no hint, that is the highest vN, if there is one."""
    if hint and not hint.isdecimal():
        return f"{hint.removesuffix('.metadata.json')}.metadata.json"
    versions = {number: name for name in names if (number := _number(name, "hadoop")) is not None}
    if not hint:
        return versions[max(versions)] if versions else None
    number = int(hint)
    while number + 1 in versions:  # the hint is written after the commit
        number += 1
    return versions.get(number, f"v{number}.metadata.json")


def _number(name: str, style: str) -> int | None:
    found = re.fullmatch(METADATA_NAME, name)
    return int(found[style]) if found and found[style] else None


def _counts_before(name: str, other: str) -> bool:
    """Whether two metadata files are numbered in one style, and the first has the lower number."""
    pairs = ((_number(name, style), _number(other, style)) for style in ("hadoop", "catalog"))
    return any(first is not None and second is not None and first < second for first, second in pairs)


def _time(table: Json) -> int:
    return int(table.get("last-updated-ms", 0))


def _comparable(path: str) -> str:
    """One spelling for the ways in which writers name a file, with or without a scheme."""
    path = re.sub("^s3[an]:", "s3:", local_path_in(path))
    return posixpath.normpath(path)


def _is_same_place(location: str, folder: str) -> bool:
    """Whether a table's recorded location is this resolved folder. It asks no store: the original may be far away."""
    if is_local(folder):
        return is_local(_comparable(location)) and real(_comparable(location)) == real(folder)
    with_no_port = (re.sub(r"^(\w+://[^/]*):\d+/", r"\1/", path) for path in (location, folder))
    return len(set(map(_comparable, with_no_port))) == 1
