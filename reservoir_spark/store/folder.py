"""Publishing a sample whole, without relying on an atomic rename of a folder, which S3 lacks.

1. Under the lock, the part files are written to `_staging-RUN/`, where Spark's readers do not look.
2. The manifest is put beside them. From here on the new sample is the one that counts.
3. The old manifest and parts are deleted, the new parts move up, and the manifest moves last.

A run that dies before step 2 leaves the earlier sample untouched. After it, any later run finishes step 3,
and `current` finds the new sample meanwhile. `_MANIFEST` never stands beside a partial set of files.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress

from reservoir_spark.catalog.globs import is_hidden
from reservoir_spark.catalog.walk import LOCK, MANIFEST, STAGING
from reservoir_spark.errors import InputError, OutputError, UsageError
from reservoir_spark.filesystems.base import Entry
from reservoir_spark.filesystems.locations import Locations, PathLike
from reservoir_spark.filesystems.paths import child, is_within, store_of
from reservoir_spark.store.lock import Lock
from reservoir_spark.store.manifest import Manifest

MODES = ("error", "overwrite", "ignore")
FIGURES = "_figures-"
_SUCCESS = "_SUCCESS"


class Folder:
    """A place that holds a sample, or is to hold one."""

    def __init__(self, locations: Locations, path: PathLike) -> None:
        self.locations = locations
        self.path = locations.resolve(path)
        self.system = locations.of(self.path)

    def current(self) -> tuple[Manifest, list[Entry]] | None:
        """The manifest and the data files that are there, if there is a sample. This changes nothing."""
        entries = self.system.entries(self.path)
        data = [entry for entry in entries if not is_hidden(entry.name) or entry.name.startswith(FIGURES)]
        if staging := self._committed(entries):
            manifest = self._read(staging)
            names = manifest.names
            return manifest, [entry for entry in data + self.system.entries(staging) if entry.name in names]
        return (self._read(self.path), data) if any(entry.name == MANIFEST for entry in entries) else None

    def refuse_inputs(self, paths: Iterable[str]) -> None:
        """Fail if this folder is one of the resolved paths or holds one, however they are spelled."""
        own = self.locations.canonical(self.path)
        for path in paths:
            comparable = store_of(path).partition(":")[0] == store_of(self.path).partition(":")[0]
            if comparable and (is_within(path, self.path) or is_within(self.locations.canonical(path), own)):
                raise OutputError(f"the output {self.path} is or contains the input {path}. Choose another output")

    def admits(self, mode: str, *, locked: bool = False) -> bool:
        """Whether to write here. Raises if that would lose something, or if `mode` forbids it."""
        if mode not in MODES:
            raise UsageError(f"--mode is one of {', '.join(MODES)}, not {mode!r}")
        entry = self.system.stat(self.path)
        if entry is None:
            return True
        entries = self.system.entries(self.path) if entry.is_folder else [entry]
        content = [found for found in entries if not found.name.startswith((LOCK, STAGING))]
        if not content and (entries or locked) and not self._committed(entries):
            return True  # only what a run in progress, or a killed one, has left
        if mode == "error":
            raise OutputError(f"{self.path} exists. Choose another output, or give --mode overwrite or --mode ignore")
        if mode == "overwrite":
            self._check_replaceable(entry, content)
        return mode == "overwrite"

    @contextmanager
    def locked(self) -> Iterator[Lock]:
        """Hold the lock, with whatever a killed run left finished or cleared away."""
        existed = self.system.stat(self.path)
        try:
            with Lock(self.system, self.path) as lock:
                self._recover()
                try:
                    yield lock
                finally:
                    with suppress(Exception):
                        if self.system.stat(child(self.staging(lock), MANIFEST)) is None:
                            self.system.delete(self.staging(lock))
        except OSError as error:
            raise OutputError(f"cannot write to {self.path}: {error.strerror or error}") from None
        finally:
            if not existed:
                self.system.delete_if_empty(self.path)

    def staging(self, lock: Lock) -> str:
        """Where the holder of the lock writes its part files."""
        return child(self.path, STAGING + lock.run)

    def commit(self, lock: Lock, manifest: Manifest) -> None:
        """Make the staged files the sample."""
        staging = self.staging(lock)
        self.system.write(child(staging, "_draft"), manifest.to_bytes())
        lock.check()
        self.system.move(child(staging, "_draft"), child(staging, MANIFEST))
        self._finish(staging, manifest)

    def _recover(self) -> None:
        entries = self.system.entries(self.path)
        if staging := self._committed(entries):
            self._finish(staging, self._read(staging))
        for entry in entries:
            if entry.name.startswith(STAGING):
                self.system.delete(entry.path)

    def _finish(self, staging: str, manifest: Manifest) -> None:
        """Step 3. It can be repeated from any point."""
        names = manifest.names
        for marker in (_SUCCESS, MANIFEST):
            self.system.delete(child(self.path, marker))
        staged = [entry for entry in self.system.entries(staging) if entry.name in names]
        placed = names - {entry.name for entry in staged}
        for entry in self.system.entries(self.path):
            if entry.name.startswith(("part-", FIGURES)) and entry.name not in placed:
                self.system.delete(entry.path)
        for entry in staged:
            self.system.move(entry.path, child(self.path, entry.name))
        self.system.write(child(self.path, _SUCCESS), b"")
        self.system.move(child(staging, MANIFEST), child(self.path, MANIFEST))
        self.system.delete(staging)

    def _committed(self, entries: list[Entry]) -> str | None:
        stagings = (entry.path for entry in entries if entry.name.startswith(STAGING))
        return next((path for path in stagings if self.system.stat(child(path, MANIFEST))), None)

    def _read(self, folder: str) -> Manifest:
        return Manifest.from_bytes(self.system.read(child(folder, MANIFEST)), self.path)

    def _check_replaceable(self, entry: Entry, content: list[Entry]) -> None:
        try:
            found = self.current() if entry.is_folder else None
        except InputError as error:
            raise OutputError(f"{error}, after removing that folder yourself") from None
        names = found[0].names if found else set()
        if strangers := [other for other in (found[1] if found else content) if other.name not in names]:
            raise OutputError(
                f"{self.path} holds {strangers[0].name}, which is no part of a sample, so it is not overwritten. "
                "Move that away, or choose another output"
            )
