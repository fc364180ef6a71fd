"""The folder of `--index`: what earlier runs have learnt of files, so that this one need not read them for it.

The entries of the files of one folder, with its `key=value` folders, are in one shard. A shard is gzipped JSON, so its
checksum gives away one that is damaged, half-written or written by two runs at once. Such a shard counts as empty.
"""

from __future__ import annotations

import gzip
import hashlib
import json
import re
import zlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from reservoir_spark.catalog.snapshot import InputFile, is_logged
from reservoir_spark.core.notes import note
from reservoir_spark.errors import SamplingError, UsageError
from reservoir_spark.filesystems.access import Access
from reservoir_spark.filesystems.locations import Locations
from reservoir_spark.filesystems.paths import child, is_within, parent
from reservoir_spark.filesystems.requests import reading, reason_of
from reservoir_spark.formats.settings import TABLE_FORMATS, ReadSettings
from reservoir_spark.runtime.failures import redact, short_errors
from reservoir_spark.runtime.workers import in_threads
from reservoir_spark.version import __version__

# Another release may count otherwise, so it does not take these entries.
VERSION = f"3 {__version__}"

Facts = dict[str, Any]


class _Entry(NamedTuple):
    """The facts of a file that had this size, time and version tag."""

    size: int
    modified: int
    tag: str
    facts: Facts


class IndexFolder:
    """The index in a resolved `folder`, for files that are read with some settings. A failure to write is a note."""

    def __init__(self, locations: Locations, folder: str, settings: ReadSettings) -> None:
        self._locations, self.folder = locations, folder
        options = {} if settings.format in TABLE_FORMATS else settings.reader_options  # a table's only choose its files
        self._settings = json.dumps([settings.format, options, settings.skips], sort_keys=True)
        self._shards: dict[str, dict[str, _Entry]] = {}
        self._tags: dict[InputFile, str] = {}

    def refuse_among(self, roots: Iterable[str], files: Sequence[InputFile]) -> None:
        """Fail if the index would lie below one of these paths or beside one of the files, or is itself a file."""
        canonical, folders = self._locations.canonical, filter(None, {parent(file.path) for file in files})
        own = canonical(self.folder)
        if any(is_within(own, canonical(root)) for root in roots) or own in map(canonical, folders):
            raise UsageError(f"--index {self.folder} lies within the input or the output. Name another folder")
        if (found := self._locations.of(self.folder).stat(self.folder)) and not found.is_folder:
            raise UsageError(f"--index {self.folder} is a file. Name a folder")

    def recall(self, access: Access, files: Sequence[InputFile]) -> dict[InputFile, Facts]:
        """What is known of those files that are as they were. Ask before reading any, so that its tag is not newer."""

        def tag_of(file: InputFile) -> str:
            with reading(file.path):
                return "" if is_logged(file) else file.tag or access.version_tag(file.path)

        untagged = [file for file in files if file not in self._tags]
        self._tags.update(zip(untagged, in_threads(tag_of, untagged, 2 * access.threads), strict=True))
        unread = list(set(map(self._shard_of, files)) - self._shards.keys())
        self._shards.update(zip(unread, in_threads(self._load, unread), strict=True))
        return {file: facts for file in files if (facts := self._facts_of(file))}

    def remember(self, learnt: Mapping[InputFile, Facts]) -> None:
        """Add facts of files that have been recalled. What other runs have added meanwhile is kept."""
        changed: dict[str, dict[str, _Entry]] = {}
        for file, facts in learnt.items():
            if (every := (known := self._facts_of(file)) | facts) != known:
                entry = _Entry(file.size, file.modified, self._tags[file], every)
                changed.setdefault(self._shard_of(file), {})[file.path] = entry

        def store(shard: str) -> None:
            self._shards[shard] = self._load(shard) | changed[shard]
            with short_errors():
                self._locations.of(shard).write(shard, _encoded(self._shards[shard]))

        try:
            in_threads(store, changed)
        except (OSError, SamplingError) as error:
            note(redact(f"the index in {self.folder} could not be written: {reason_of(error)}"))

    def _facts_of(self, file: InputFile) -> Facts:
        entry = self._shards[self._shard_of(file)].get(file.path)
        is_current = entry and file.is_as(entry.size, entry.modified) and entry.tag == self._tags[file]
        return entry.facts if entry and is_current else {}

    def _shard_of(self, file: InputFile) -> str:
        """The path of a file's shard. Its name starts with an underscore, so that no reader takes it for data."""
        folder = re.sub(r"(/[^/=]+=[^/]*)*/[^/]*$", "", file.path)
        digest = hashlib.blake2b(f"{self._settings} {folder}".encode(errors="surrogateescape"), digest_size=16)
        return child(self.folder, f"_{digest.hexdigest()}.json.gz")

    def _load(self, shard: str) -> dict[str, _Entry]:
        try:
            with short_errors():
                system = self._locations.of(shard)
                return _decoded(system.read(shard)) if system.stat(shard) else {}
        except (OSError, EOFError, zlib.error, ValueError, LookupError, TypeError, SamplingError):
            return {}


def _encoded(entries: Mapping[str, _Entry]) -> bytes:
    """A shard's bytes. Each distinct value stands once, since most files share their dialect or their schema."""
    places: dict[str, int] = {}

    def numbered(facts: Facts) -> dict[str, int]:
        return {name: places.setdefault(_as_json(value), len(places)) for name, value in facts.items()}

    files = {path: entry._replace(facts=numbered(entry.facts)) for path, entry in entries.items()}
    text = f'{{"version":{_as_json(VERSION)},"files":{_as_json(files)},"values":[{",".join(places)}]}}'
    return gzip.compress(text.encode(), 6)


def _decoded(data: bytes) -> dict[str, _Entry]:
    shard = json.loads(gzip.decompress(data))
    if shard["version"] != VERSION:
        return {}
    return {
        path: _Entry(size, modified, tag, {name: shard["values"][at] for name, at in places.items()})
        for path, (size, modified, tag, places) in shard["files"].items()
    }


def _as_json(value: Any) -> str:
    return json.dumps(value, separators=(",", ":"))
