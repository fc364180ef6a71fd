"""The path of an output, on the engine that reaches it."""

from __future__ import annotations

from collections.abc import Iterable

from reservoir_spark.catalog.published import MODES
from reservoir_spark.engines.engine import Engine
from reservoir_spark.errors import OutputError, UsageError
from reservoir_spark.filesystems.locations import PathLike
from reservoir_spark.filesystems.paths import is_within, store_of


class Place:
    """A resolved path with its file system: a folder, or one file."""

    def __init__(self, engine: Engine, path: PathLike) -> None:
        self.engine = engine.reaching(path)
        self.locations = self.engine.locations
        self.path = self.locations.resolve(path)
        self.system = self.locations.of(self.path)

    def refuse_inputs(self, paths: Iterable[str]) -> None:
        """Fail if this place is one of the resolved paths or holds one, however they are spelled."""
        own = self.locations.canonical(self.path)
        for path in paths:
            comparable = store_of(path).partition(":")[0] == store_of(self.path).partition(":")[0]
            if comparable and (is_within(path, self.path) or is_within(self.locations.canonical(path), own)):
                raise OutputError(f"the output {self.path} is or contains the input {path}. Choose another output")

    def mode_allows(self, mode: str, *, exists: bool) -> bool:
        """Whether `mode` says to write here. The mode `error` raises if something `exists`."""
        if mode not in MODES:
            raise UsageError(f"--mode must be one of {', '.join(MODES)}, not {mode!r}")
        if exists and mode == "error":
            raise OutputError(f"{self.path} exists. Choose another output, or give --mode overwrite or --mode ignore")
        return not exists or mode == "overwrite"
