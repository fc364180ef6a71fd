"""The log of Spark's streaming file sink. A file that it does not name is from a batch that failed or still runs."""

from __future__ import annotations

import json
import re
from urllib.parse import unquote

from reservoir_spark.errors import InputError
from reservoir_spark.filesystems.folders import Folders
from reservoir_spark.filesystems.paths import child, name_of
from reservoir_spark.runtime.workers import in_threads

MARKER = "_spark_metadata"


class SinkLog:
    """The files that the sink at `root` has committed."""

    def __init__(self, folders: Folders, root: str) -> None:
        self.root, self._log = root, child(root, MARKER)
        self._system = folders.locations.of(root)
        self.paths: dict[str, list[str]] = {}  # by file name
        for actions in in_threads(self._read, self._batches([entry.name for entry in folders.entries(self._log)])):
            for action, path in actions:
                others = [other for other in self.paths.pop(name_of(path), []) if other != path]
                if paths := [*others, path] if action == "add" else others:
                    self.paths[name_of(path)] = paths

    def holds(self, path: str) -> bool:
        """Whether the log names a file. The folder may have been moved since, so only the paths' ends are compared."""
        inner = path[len(self.root.rstrip("/")) :]
        return any(logged.endswith(inner) for logged in self.paths.get(name_of(path), ()))

    def _batches(self, names: list[str]) -> list[str]:
        """A compact file repeats all the batches before it."""
        batches = {int(name.partition(".")[0]): name for name in names if re.fullmatch(r"\d+(\.compact)?", name)}
        first = max((number for number, name in batches.items() if name.endswith(".compact")), default=0)
        numbers = range(first, max(batches, default=-1) + 1)
        if missing := [number for number in numbers if number not in batches]:
            raise self._broken(f"it lacks batch {missing[0]}")
        return [batches[number] for number in numbers]

    def _read(self, name: str) -> list[tuple[str, str]]:
        version, *lines = self._system.read(child(self._log, name)).splitlines() or [b""]
        if version != b"v1":
            raise self._broken(f"batch {name} is not of version 1")
        try:
            return [(entry["action"], unquote(entry["path"])) for entry in map(json.loads, lines)]
        except (ValueError, KeyError, TypeError):
            raise self._broken(f"batch {name} is damaged") from None

    def _broken(self, reason: str) -> InputError:
        return InputError(
            f"the streaming log {self._log} cannot be followed: {reason}. "
            "Restore it, or move it away to sample every file, committed or not"
        )
