"""From a path as the user typed it to the file system that holds it."""

from __future__ import annotations

import os
import posixpath
import re
from collections.abc import Callable
from typing import IO, TYPE_CHECKING
from urllib.parse import unquote

from reservoir_spark.errors import UsageError
from reservoir_spark.filesystems.disk import Disk
from reservoir_spark.filesystems.file_system import FileSystem
from reservoir_spark.filesystems.paths import is_local, store_of
from reservoir_spark.runtime.failures import URL_PASSWORD, NeedsSpark

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

    from reservoir_spark.engines.spark.hadoop import HadoopFileSystem

PathLike = str | os.PathLike[str]


class Locations:
    """Resolves paths, and asks for Spark only when one of them is not local.

    `local_default` says that a path without a scheme is known to be local. Otherwise `fs.defaultFS` decides.
    With no `session`, the run is `alone`: all of it is done in this process, or it raises NeedsSpark.
    """

    def __init__(self, session: Callable[[], SparkSession] | None, *, local_default: bool = False) -> None:
        self._session, self.alone = session, session is None
        self._default: str | None = "file:" if local_default or self.alone else None
        self._stores: dict[str, str] = {}
        self._buckets: dict[str, FileSystem] = {}
        self._hadoop: dict[str, HadoopFileSystem] = {}

    @property
    def spark(self) -> SparkSession:
        """The session, started if need be."""
        if self._session is None:
            raise NeedsSpark("only Spark can read this input")
        return self._session()

    @property
    def executors(self) -> SparkSession | None:
        """Where tasks run. None is this process."""
        return None if self.alone else self.spark

    @property
    def spark_version(self) -> str:
        """That of the session, or else of the one that would start."""
        import pyspark

        return pyspark.__version__ if self.alone else self.spark.version

    def resolve(self, typed: PathLike) -> str:
        """The absolute form of a path."""
        path = os.fspath(typed)
        if not path:
            raise UsageError("a path is empty; check the variable that should hold it")
        if URL_PASSWORD.search(path):
            raise UsageError("a path holds a password, which would reach logs; put it in Spark's settings instead")
        if path.startswith("file:"):
            path = re.sub(r"^file:(//(localhost)?(?=/))?", "", path)
            return _absolute(path if os.path.lexists(path) else unquote(path))
        if not re.match(r"[a-zA-Z][\w+.-]*:/", path):
            if self._default_store().startswith("file:"):
                return _absolute(os.path.expanduser(path))
            path = (
                f"{self._default_store().rstrip('/')}{path}"
                if path.startswith("/")
                else self.hadoop(self._default_store()).qualified(path)
            )
        if re.match("s3n?:", path) and (self.alone or not self._setting(f"fs.{path.partition(':')[0]}.impl")):
            path = "s3a:" + path.partition(":")[2]  # on EMR the scheme has a connector of its own, and stays
        path += "/" * (path == store_of(path))
        if self._is_bucket(path):  # as Hadoop would write it
            return store_of(path) + posixpath.normpath("/" + path[len(store_of(path)) :].lstrip("/"))
        return self.hadoop(path).qualified(path)

    def resolve_stored(self, path: str) -> str:
        """As `resolve`, for the many absolute paths in a table's metadata: only each store is asked."""
        if path.startswith("file:"):
            return "/" + re.sub("^file:(//localhost(?=/))?", "", path).lstrip("/")
        store = store_of(path)
        if store not in self._stores:
            self._stores[store] = store_of(self.resolve(store + "/"))
        return self._stores[store] + path[len(store) :]

    def of(self, path: str) -> FileSystem:
        """The file system of a resolved path."""
        if not self._is_bucket(path):
            return Disk() if is_local(path) else self.hadoop(path)
        from reservoir_spark.filesystems.bucket import Bucket

        if (store := store_of(path)) not in self._buckets:
            self._buckets[store] = Bucket(store)
        return self._buckets[store]

    def open(self, path: str) -> IO[bytes]:
        """Open a resolved path on the driver, to read and seek."""
        return self.of(path).open(path)

    def canonical(self, path: str) -> str:
        """One spelling of a resolved path."""
        return self.of(path).canonical(path)

    def hadoop(self, path: str) -> HadoopFileSystem:
        """The Hadoop file system of a resolved path, even a local one."""
        from reservoir_spark.engines.spark.hadoop import HadoopFileSystem

        store = store_of(path)
        if self.alone:
            raise NeedsSpark(f"only Hadoop can list {store.partition(':')[0]}:// paths")
        if store not in self._hadoop:
            self._hadoop[store] = HadoopFileSystem(self.spark, path)
        return self._hadoop[store]

    def _is_bucket(self, path: str) -> bool:
        return self.alone and path.startswith("s3a://")

    def _default_store(self) -> str:
        if self._default is None:
            self._default = self._setting("fs.defaultFS") or "file:"
        return self._default

    def _setting(self, name: str) -> str | None:
        from reservoir_spark.engines.spark import jvm

        value: str | None = jvm.hadoop_conf(self.spark).get(name)
        return value


def _absolute(path: str) -> str:
    # `link/..` is the folder above the link's target, which only the real path knows.
    return os.path.realpath(path) if ".." in path.split("/") else "/" + os.path.abspath(path).lstrip("/")
