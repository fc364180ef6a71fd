"""Reading and writing files from Python, without the JVM, on the driver or on an executor."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import IO, cast

from reservoir_spark.filesystems.disk import Disk
from reservoir_spark.filesystems.locations import Locations
from reservoir_spark.filesystems.paths import is_local, store_of
from reservoir_spark.filesystems.requests import RemoteFile, Store, retried
from reservoir_spark.runtime.failures import unreadable_value


@dataclass(frozen=True)
class Access:
    """A native client for each remote store of an input.

    Unless it `shares_credentials`, a copy that is pickled for another machine has none, and finds that machine's own.
    """

    stores: Mapping[str, Store] = field(default_factory=dict)
    shares_credentials: bool = True

    def __getstate__(self) -> dict[str, object]:
        if self.shares_credentials:
            return vars(self)
        return vars(self) | {"stores": {name: store.without_credentials() for name, store in self.stores.items()}}

    @classmethod
    def to(cls, locations: Locations, paths: Iterable[str]) -> Access:
        """Copy the settings of each store that the paths are on, from Spark or else from the environment."""
        remote = {store_of(path): path for path in paths if not is_local(path)}
        return cls({store: locations.native_client(path) for store, path in remote.items()})

    @property
    def threads(self) -> int:
        """How many files one task should read at once. On a remote store, most of the time is waiting."""
        return 8 if self.stores else 1

    def open(self, path: str, size: int, retries: int | None = None) -> IO[bytes]:
        """Open a file of this listed size, to read and seek."""
        if is_local(path):
            return open(path, "rb")
        if (store := self.stores.get(store_of(path))) is None:
            raise unreadable_value(f"{path} is on another store than the data files")
        return cast(IO[bytes], RemoteFile(store, path, size, min(store.retries, retries or store.retries)))

    def write(self, path: str, *chunks: bytes | memoryview, retries: int | None = None) -> None:
        """Create or replace a file, with these bytes end to end."""
        if is_local(path):
            return Disk().write(path, *chunks)
        store = self.stores[store_of(path)]
        return retried(store, retries or store.retries, f"write {path}", partial(store.put, path, chunks))

    def version_tag(self, path: str) -> str:
        """A text that changes whenever a file is written, even if its size and time do not. It may be empty."""
        if is_local(path):
            return str(os.stat(path).st_ctime_ns)
        store = self.stores[store_of(path)]
        return retried(store, store.retries, f"describe {path}", partial(store.version_tag, path))
