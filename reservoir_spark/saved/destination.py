"""The folders that one run publishes together: that of a sample, or one for each part of a split or table of a subset.

All parts are staged with their drafts, and then one file in the folder above them makes them all count. Every old
part is withdrawn before a new one is put in place, so not even a reader of plain files finds new beside old.
"""

from __future__ import annotations

import secrets
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager

from reservoir_spark.catalog.globs import is_hidden
from reservoir_spark.catalog.published import SPLIT
from reservoir_spark.engines.sources import Engine
from reservoir_spark.errors import OutputError
from reservoir_spark.filesystems.locations import PathLike
from reservoir_spark.filesystems.paths import child
from reservoir_spark.saved.folder import Folder
from reservoir_spark.saved.lock import Lock
from reservoir_spark.saved.manifest import Manifest


class Destination:
    """The folders that a run publishes. `top` is the path that the user gave, and `folders` each get a sample."""

    def __init__(self, engine: Engine, path: PathLike, parts: Sequence[str] = ()) -> None:
        self.top, self._parts = Folder(engine, path), parts
        self.folders = [Folder(engine, child(self.top.path, name)) for name in parts] or [self.top]

    def admits(self, mode: str, *, locked: bool = False) -> bool:
        """Whether to write here. Raises if that would lose something, or if `mode` forbids it.

        A sample that a killed run left half in place is first finished, whatever the mode.
        """
        if not locked and any(folder.is_half_in_place() for folder in self.folders):
            with self.locked():
                pass
        if self._parts:
            found = [entry.name for entry in self.top.system.entries(self.top.path) if not is_hidden(entry.name)]
            strangers = [name for name in found if name not in self._parts]
            if mode != "overwrite" and (strangers or not found) and not self.top.admits(mode):
                return False
            if strangers:  # an old part would overlap the new ones
                raise OutputError(
                    f"{self.top.path} holds {strangers[0]}, which this run does not write. Move that away"
                )
        return all(folder.admits(mode, locked=locked) for folder in self.folders)

    @contextmanager
    def locked(self) -> Iterator[list[Lock]]:
        """Hold each folder's lock, with whatever a killed run left finished or cleared away."""
        top, run = self.top, secrets.token_hex(8)
        with ExitStack() as stack:
            if self._parts and not top.system.stat(top.path):
                stack.callback(top.system.delete_if_empty, top.path)
            locks = {f.path: stack.enter_context(f.held(run)) for f in sorted(self.folders, key=lambda f: f.path)}
            self._finish()
            yield [locks[folder.path] for folder in self.folders]

    def commit(self, locks: Sequence[Lock], manifests: Sequence[Manifest]) -> None:
        """Make all the staged samples count, in one step."""
        if not self._parts:
            return self.top.commit(locks[0], manifests[0])
        for folder, lock, manifest in zip(self.folders, locks, manifests, strict=True):
            folder.draft(lock, manifest)
        for lock in locks:
            lock.check()
        self.top.system.write(child(self.top.path, SPLIT + locks[0].run), b"")
        return self._finish()

    def _finish(self) -> None:
        moves = [folder.withdraw() for folder in self.folders]
        for entry in self.top.system.entries(self.top.path) if self._parts else ():
            if entry.name.startswith(SPLIT):
                self.top.system.delete(entry.path)
        for folder, move in zip(self.folders, moves, strict=True):
            folder.settle(move)
