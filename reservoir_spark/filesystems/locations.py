"""From a path as the user typed it to the file system that holds it."""

from __future__ import annotations

import os
import re
from abc import ABC, abstractmethod
from typing import IO, cast
from urllib.parse import unquote

from reservoir_spark.errors import UsageError
from reservoir_spark.filesystems.bucket import Bucket
from reservoir_spark.filesystems.bucket_store import BucketStore, Settings
from reservoir_spark.filesystems.disk import Disk
from reservoir_spark.filesystems.file_system import FileSystem, ReadOnly
from reservoir_spark.filesystems.hdfs import Hdfs
from reservoir_spark.filesystems.hub import Hub
from reservoir_spark.filesystems.paths import (
    absolute,
    has_scheme,
    is_local,
    is_on_web,
    local_path_in,
    normalized,
    scheme_of,
    store_of,
)
from reservoir_spark.filesystems.requests import Store
from reservoir_spark.filesystems.stores import BUCKETS
from reservoir_spark.filesystems.web import WebServer, public_url
from reservoir_spark.runtime.failures import URL_PASSWORD, NeedsSparkError

PathLike = str | os.PathLike[str]
_ON_WRITING = re.compile(r"encryption[.-](algorithm|key|encoded|context)|acl\.default|create\.(storage|header)")


class Locations(ABC):
    """Resolves paths, and finds their file systems. Engines differ in how they reach those that are not local."""

    def __init__(self) -> None:
        self._stores: dict[str, str] = {}
        self._systems: dict[str, FileSystem] = {}

    @abstractmethod
    def settings_of(self, path: str) -> Settings:
        """The settings of the store of a resolved path."""

    @abstractmethod
    def _is_local_by_default(self) -> bool:
        """Whether a path without a scheme is on the local disk."""

    @abstractmethod
    def _resolve_remote(self, path: str) -> str:
        """The full URI of a path that is not on the local disk."""

    @abstractmethod
    def _connect(self, path: str) -> FileSystem:
        """A new client for the store of a resolved path."""

    def resolve(self, typed: PathLike) -> str:
        """The absolute form of a path. NeedsSparkError says that only Hadoop reaches its store."""
        path = os.fspath(typed)
        if not path:
            raise UsageError("a path is empty; check the variable that should hold it")
        if is_on_web(path):
            path = scheme_of(path) + path[len(scheme_of(path)) :]
            return cast(ReadOnly, self._client(public_url(path))).resolve(path)
        if URL_PASSWORD.search(path):
            raise UsageError("a path holds a password, which would reach logs; put it in Spark's settings instead")
        if path.startswith("file:"):
            path = local_path_in(path)
            return absolute(path if os.path.lexists(path) else unquote(path))
        if not has_scheme(path) and self._is_local_by_default():
            return absolute(os.path.expanduser(path))
        return self._resolve_remote(path)

    def resolve_stored(self, path: str) -> str:
        """Resolve one of the many absolute paths in a table's metadata. Each store is asked only once."""
        if path.startswith("file:"):
            return local_path_in(path)
        store = store_of(path)
        if store not in self._stores:
            self._stores[store] = store_of(self.resolve(store + "/"))
        return self._stores[store] + path[len(store) :]

    def of(self, path: str) -> FileSystem:
        """The file system of a resolved path."""
        return Disk() if is_local(path) else self._client(path)

    def native_client(self, path: str) -> Store:
        """The client with which the native readers reach a resolved, remote path."""
        if is_on_web(path):
            return cast(ReadOnly, self.of(path)).store
        if (scheme := scheme_of(path)) == "hdfs":
            return Hdfs.of(store_of(path), self.settings_of(path))
        if scheme not in BUCKETS:
            raise NeedsSparkError(f"there is no native client for {scheme}:// paths")
        return BUCKETS[scheme].build(store_of(path), self.settings_of(path))

    def has_rules_for_writing(self, path: str) -> bool:
        """Whether Hadoop encrypts, labels or restricts the files that it writes there, as no native client would."""
        kind = BUCKETS.get(scheme_of(path))
        settings = self.settings_of(path)(kind.prefix) if kind else {}
        return any(value and _ON_WRITING.search(name) for name, value in settings.items())

    def open(self, path: str) -> IO[bytes]:
        """Open a resolved path on the driver, to read and seek."""
        return self.of(path).open(path)

    def canonical(self, path: str) -> str:
        """One spelling of a resolved path."""
        return self.of(path).canonical(path)

    def _client(self, path: str) -> FileSystem:
        if (store := store_of(path)) not in self._systems:
            self._systems[store] = _on_web(store) if is_on_web(path) else self._connect(path)
        return self._systems[store]


class NativeLocations(Locations):
    """The local disk, the web, and buckets by the settings of their own tools. It needs no JVM.

    Any `settings` take the place of those, as what a catalog has handed out for a table does.
    """

    def __init__(self, settings: Settings | None = None) -> None:
        super().__init__()
        self._settings = settings

    def settings_of(self, path: str) -> Settings:
        return self._settings or BUCKETS[scheme_of(path)].usual_settings

    def _is_local_by_default(self) -> bool:
        return True

    def _resolve_remote(self, path: str) -> str:
        path = re.sub("^s3n?:", "s3a:", path)
        if path.partition("://")[0] not in BUCKETS:
            raise NeedsSparkError(f"only Hadoop can list {path.partition(':')[0]}:// paths")
        return normalized(path)

    def _connect(self, path: str) -> FileSystem:
        return Bucket(cast(BucketStore, self.native_client(self._resolve_remote(path))))


def _on_web(store: str) -> ReadOnly:
    return Hub() if scheme_of(store) == "hf" else WebServer(store)
