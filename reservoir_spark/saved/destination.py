"""The folders that one run publishes together: that of a sample, or one for each part of a split or table of a subset.

All parts are staged with their drafts, and then one file in the folder above them makes them all count. Every old
part is withdrawn before a new one is put in place, so not even a reader of plain files finds new beside old.
"""

from __future__ import annotations

import secrets
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager

from reservoir_spark.catalog.globs import is_hidden
from reservoir_spark.catalog.published import SPLIT
from reservoir_spark.core.record import SampleRecord
from reservoir_spark.engines.engine import Engine
from reservoir_spark.errors import OutputError
from reservoir_spark.filesystems.locations import PathLike
from reservoir_spark.filesystems.paths import child
from reservoir_spark.runtime.interrupts import uninterrupted
from reservoir_spark.saved.folder import Folder, finish_publishing
from reservoir_spark.saved.lock import Lock
from reservoir_spark.saved.manifest import Manifest


class Destination:
    """The folders that a run publishes. `top` is the path that the user gave, and `folders` each get a sample."""

    def __init__(self, engine: Engine, path: PathLike, parts: Sequence[str] = ()) -> None:
        self.top, self._parts = Folder(engine, path), parts
        self.folders = [Folder(engine, child(self.top.path, name)) for name in parts] or [self.top]
        self._with_top = list(dict.fromkeys([self.top, *self.folders]))

    def refuse_inputs(self, paths: Iterable[str]) -> None:
        """Fail if the top folder is one of the resolved paths or holds one."""
        self.top.refuse_inputs(paths)

    def admits(self, mode: str, *, locked: bool = False) -> bool:
        """Whether to write here. Raises if that would lose something, or if `mode` forbids it.

        A sample that a killed run left half in place is first finished, whatever the mode.
        """
        if not locked and any(folder.is_half_in_place() for folder in self._with_top):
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
        """Hold the lock of each folder and of the top one, with whatever a killed run left finished or cleared away."""
        run = secrets.token_hex(8)
        with ExitStack() as stack:
            locks = {folder: stack.enter_context(folder.held(run)) for folder in self._with_top}
            finish_publishing(self._with_top)
            yield [locks[folder] for folder in self.folders]

    def commit(self, locks: Sequence[Lock], manifests: Sequence[Manifest]) -> None:
        """Make all the staged samples count, in one step."""
        if not self._parts:
            return self.top.commit(locks[0], manifests[0])
        for folder, lock, manifest in zip(self.folders, locks, manifests, strict=True):
            folder.draft(lock, manifest)
        for lock in locks:
            lock.check()
        with uninterrupted():
            self.top.system.write(child(self.top.path, SPLIT + locks[0].run), b"")
            return finish_publishing(self._with_top)

    def saved_record(self) -> SampleRecord | None:
        """The record of the first sample that is in the folders now, if there is one."""
        return next((found[0].record for folder in self.folders if (found := folder.current())), None)
