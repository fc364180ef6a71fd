"""Publishing a sample whole, without relying on an atomic rename of a folder, which S3 lacks.

1. Under the lock, the part files are written to `_staging-RUN/`, where Spark's readers do not look.
2. The manifest is put beside them. From here on the new sample is the one that counts.
3. The old manifest and parts are deleted, the new parts move up, and the manifest moves last.

A run that dies before step 2 leaves the earlier sample untouched. After it, any later run finishes step 3,
and `current` finds the new sample meanwhile. `_MANIFEST` never stands beside a partial set of files.
Ctrl-C and SIGTERM wait for the end of step 3.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from typing import NamedTuple

from reservoir_spark.catalog.globs import is_hidden
from reservoir_spark.catalog.published import DRAFT, LOCK, MANIFEST, SPLIT, STAGING, staged_manifest
from reservoir_spark.errors import InputError, OutputError
from reservoir_spark.filesystems.file_system import READ_ONLY, Entry, ReadOnly
from reservoir_spark.filesystems.paths import child, name_of, parent
from reservoir_spark.runtime.interrupts import uninterrupted
from reservoir_spark.saved.lock import Lock
from reservoir_spark.saved.manifest import Manifest
from reservoir_spark.saved.place import Place

FIGURES = "_figures-"
_SUCCESS = "_SUCCESS"


class Move(NamedTuple):
    """The files that are still to leave a staging folder."""

    staging: str
    files: list[Entry]


class Folder(Place):
    """A place that holds a sample, or is to hold one."""

    def current(self) -> tuple[Manifest, list[Entry]] | None:
        """The manifest and the data files that are there, if there is a sample. This changes nothing."""
        entries = self.system.entries(self.path)
        data = [entry for entry in entries if not is_hidden(entry.name) or entry.name.startswith(FIGURES)]
        if path := staged_manifest(self.system, self.path, entries):
            manifest = self._read(path)
            names = manifest.names
            return manifest, [entry for entry in data + self.system.entries(parent(path) or "") if entry.name in names]
        return (self._read(child(self.path, MANIFEST)), data) if any(e.name == MANIFEST for e in entries) else None

    def is_half_in_place(self) -> bool:
        """Whether a staged sample counts, and step 3 is still to be finished."""
        entries = self.system.entries(self.path) if self.system.is_folder(self.path) else []
        return bool(staged_manifest(self.system, self.path, entries))

    def admits(self, mode: str, *, locked: bool = False) -> bool:
        """Whether to write here. Raises if that would lose something, or if `mode` forbids it."""
        if isinstance(self.system, ReadOnly):
            raise OutputError(f"cannot write to {self.path}: {READ_ONLY}")
        entry = self.system.stat(self.path)
        if entry is None:
            return self.mode_allows(mode, exists=False)
        entries = self.system.entries(self.path) if entry.is_folder else [entry]
        content = [found for found in entries if not found.name.startswith((LOCK, STAGING))]
        if not content and (entries or locked) and not staged_manifest(self.system, self.path, entries):
            return self.mode_allows(mode, exists=False)  # only what a run in progress, or a killed one, has left
        if mode == "overwrite":
            self._check_replaceable(entry, content)
        return self.mode_allows(mode, exists=True)

    @contextmanager
    def locked(self) -> Iterator[Lock]:
        """Hold the lock, with whatever a killed run left finished or cleared away."""
        with self.held() as lock:
            finish_publishing([self])
            yield lock

    @contextmanager
    def held(self, run: str | None = None) -> Iterator[Lock]:
        """Hold the lock, and finish nothing that a killed run left. What is staged and not committed is removed."""
        existed = self.system.stat(self.path)
        try:
            with Lock(self.system, self.path, run) as lock:
                try:
                    yield lock
                finally:
                    with suppress(Exception):
                        if not staged_manifest(self.system, self.path, [Entry(self.staging(lock), True, 0, 0)]):
                            self.system.delete(self.staging(lock))
        except OSError as error:
            raise OutputError(f"cannot write to {self.path}: {error.strerror or error}") from None
        finally:
            if not existed:
                self.system.delete_if_empty(self.path)

    def staging(self, lock: Lock) -> str:
        """Where the holder of the lock writes its part files."""
        return child(self.path, STAGING + lock.run)

    def draft(self, lock: Lock, manifest: Manifest) -> None:
        """Put the manifest beside the staged files, under a name by which it does not count yet."""
        self.system.write(child(self.staging(lock), DRAFT), manifest.to_bytes())

    def commit(self, lock: Lock, manifest: Manifest) -> None:
        """Make the staged files the sample."""
        self.draft(lock, manifest)
        lock.check()
        with uninterrupted():
            self.system.move(child(self.staging(lock), DRAFT), child(self.staging(lock), MANIFEST))
            finish_publishing([self])

    def withdraw(self, path: str, entries: Sequence[Entry]) -> Move:
        """The first half of step 3: remove the old sample from among the folder's entries. It can be repeated.

        `path` is that of the staged manifest.
        """
        names, staging = Manifest.names_in(self.system.read(path), self.path), parent(path) or ""
        if name_of(path) == DRAFT:
            self.system.move(path, child(staging, MANIFEST))
        for marker in (_SUCCESS, MANIFEST):
            self.system.delete(child(self.path, marker))
        staged = [entry for entry in self.system.entries(staging) if entry.name in names]
        placed = names - {entry.name for entry in staged}
        for entry in entries:
            if entry.name.startswith(("part-", FIGURES)) and entry.name not in placed:
                self.system.delete(entry.path)
        return Move(staging, staged)

    def settle(self, move: Move) -> None:
        """The second half of step 3: put the new sample in place."""
        for entry in move.files:
            self.system.move(entry.path, child(self.path, entry.name))
        self.system.write(child(self.path, _SUCCESS), b"")
        self.system.move(child(move.staging, MANIFEST), child(self.path, MANIFEST))

    def _read(self, path: str) -> Manifest:
        return Manifest.from_bytes(self.system.read(path), self.path)

    def _check_replaceable(self, entry: Entry, content: list[Entry]) -> None:
        if not entry.is_folder:
            raise OutputError(f"{self.path} is a file, and not part of a sample's folder. Choose another output")
        try:
            found = self.current()
        except InputError as error:
            raise OutputError(f"{error}, after removing that folder yourself") from None
        names = found[0].names if found else set()
        if strangers := [other for other in (found[1] if found else content) if other.name not in names]:
            raise OutputError(
                f"{self.path} holds {strangers[0].name}, which is not part of a sample, so it is not overwritten. "
                "Move that away, or choose another output"
            )


def finish_publishing(folders: Sequence[Folder]) -> None:
    """Do step 3 in those of some locked folders whose staged sample counts, and clear away all else that is staged.

    Every old sample is withdrawn before a new one is put in place.
    """
    listed = {folder: folder.system.entries(folder.path) for folder in folders}
    staged = {
        folder: path for folder in folders if (path := staged_manifest(folder.system, folder.path, listed[folder]))
    }
    with uninterrupted() if staged else nullcontext():
        moves = {folder: folder.withdraw(path, listed[folder]) for folder, path in staged.items()}
        for folder, move in moves.items():
            folder.settle(move)
    for folder, entries in listed.items():
        for entry in entries:
            if entry.name.startswith((STAGING, SPLIT)):
                folder.system.delete(entry.path)
