"""Any Hadoop file system, reached from the driver through Spark's JVM."""

from __future__ import annotations

import io
import re
from collections import Counter
from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import IO, TYPE_CHECKING, cast

from pyspark.sql import SparkSession

from reservoir_spark.filesystems.bucket import Bucket
from reservoir_spark.filesystems.bucket_store import BucketStore, Settings
from reservoir_spark.filesystems.file_system import Entry, FileSystem
from reservoir_spark.filesystems.paths import has_scheme, is_on_web, normalized, scheme_of, spark_path, store_of
from reservoir_spark.filesystems.requests import ReadAt, Store
from reservoir_spark.filesystems.stores import BUCKETS
from reservoir_spark.runtime.failures import BUSY, ODD_KEYS, NeedsSparkError, remember_secrets, short_errors
from reservoir_spark.spark import jvm
from reservoir_spark.spark.jvm import Py4JJavaError
from reservoir_spark.spark.session_locations import SparkLocations

if TYPE_CHECKING:
    from py4j.java_gateway import JavaObject

# S3A's own defaults retry a dead endpoint for many minutes. The first contact is made with these instead.
_IMPATIENT = {
    "fs.s3a.attempts.maximum": "2",
    "fs.s3a.retry.limit": "1",
    "fs.s3a.connection.establish.timeout": "5000",
    "fs.s3a.connection.timeout": "8000",
}
# The driver reads only heads and tails, but Hadoop 3.5's default stream prefetches megabytes of a text file.
# The stream is fixed when a client is made, so we keep clients of our own, for as long as Hadoop keeps its.
_NO_PREFETCH = {"fs.s3a.input.stream.type": "classic"}
# Only classes that are known to print what their getters return.
_STATUS = re.compile(
    r"(?:(?:S3A|S3ALocated|HdfsNamed|HdfsLocated|Located|)FileStatus\{)+path=(.+); isDirectory=(true|false)"
    r"(?:; length=(\d+); replication=\d+; blocksize=\d+)?; modification_time=(\d+);.*; isSymlink=false",
    re.S,
)
_STATUSES_AT_ONCE = 10_000
_OPTIONAL_CONNECTORS = ("gs", "abfs", "abfss")  # without them, these stores are still read natively
# No client is ever closed: that closes its credentials provider, and the SDK shares one among all clients of the JVM.
_s3_clients: dict[Hashable, JavaObject] = {}
_s3_probes: dict[Hashable, JavaObject] = {}


class HadoopFileSystem(FileSystem):
    """The file system of one scheme and authority."""

    def __init__(self, spark: SparkSession, uri: str) -> None:
        self._hadoop = jvm.java(spark).org.apache.hadoop
        self._as_sequence = jvm.java(spark).scala.Predef.genericWrapArray
        self._path_class = self._hadoop.fs.Path
        self._conf = jvm.hadoop_conf(spark)
        s3 = self.settings("fs.s3a.") if uri.startswith("s3") else {}
        remember_secrets(s3.items())
        if uri.startswith("s3a:"):
            key = jvm.java(spark), store_of(uri), frozenset(s3.items())
            if key not in _s3_clients:
                self._first_contact(key, uri)
                _s3_clients[key] = self._new_s3_client(uri, _NO_PREFETCH)
            self._fs = _s3_clients[key]
        else:
            self._fs = self._path(uri).getFileSystem(self._conf)
        self.shows_unfinished_files = uri.startswith(("hdfs:", "viewfs:"))
        self.flat = uri.startswith("s3a:")
        self.has_encrypted_files = False  # among those that it has listed
        self._service = self._fs.getCanonicalServiceName() if uri.startswith("hdfs:") else None

    def settings(self, prefix: str) -> dict[str, str]:
        """The Hadoop settings whose names start so, without the prefix."""
        return _settings_in(self._conf, prefix)

    def qualified(self, path: str) -> str:
        """A path as a full URI."""
        return str(self._fs.makeQualified(self._path(path)).toString())

    def stat(self, path: str) -> Entry | None:
        try:
            status = self._fs.getFileStatus(self._path(path))
            self.has_encrypted_files |= self.shows_unfinished_files and status.isEncrypted()
            return _entry(status)
        except Py4JJavaError as error:
            _raise_unless_missing(error)
            return None

    def entries(self, folder: str) -> list[Entry]:
        try:
            statuses = self._fs.listStatus(self._path(folder))
        except Py4JJavaError as error:
            _raise_unless_missing(error)
            return []
        return sorted((entry for entry in self._entries(statuses) if entry.path != folder), key=lambda e: e.path)

    def is_folder(self, path: str) -> bool:
        return bool(self._fs.isDirectory(self._path(path)))  # on S3 one request, where `stat` takes two

    def files_below(self, folder: str) -> list[Entry]:
        try:
            statuses = self._hadoop.util.functional.RemoteIterators.toList(self._fs.listFiles(self._path(folder), True))
        except Py4JJavaError as error:
            _raise_unless_missing(error)
            return []
        entries = [entry for entry in self._entries(statuses.toArray()) if entry.path != folder]
        times = Counter(entry.path for entry in entries)  # Hadoop tidies a//b to a/b, whether or not that exists too
        return [
            replace(entry, fault=f"{entry.path} is listed twice. {ODD_KEYS}") if times[entry.path] > 1 else entry
            for entry in entries
        ]

    def canonical(self, path: str) -> str:
        if not path.startswith("hdfs:"):
            return path
        # HDFS names one NameNode by host name or address, with or without its port.
        store = store_of(path)
        return (f"hdfs://{self._service}" if self._service else store) + path[len(store) :]

    def open(self, path: str) -> IO[bytes]:
        # By default S3A would ask for all the rest of the object.
        opening = self._fs.openFile(self._path(path)).opt("fs.option.openfile.read.policy", "random")
        return cast(IO[bytes], _JavaStream(opening.build().get(), self.flat))

    def encoded(self, path: str) -> str:
        """A path with the escapes that `_metadata.file_path` gives it."""
        return str(self._path(path).toUri().toString())

    def is_being_written(self, path: str) -> bool:
        target, system = self._path(path), self._fs
        if path.startswith("viewfs:"):
            target = system.resolvePath(target)
            if target.toUri().getScheme() != "hdfs":
                return False
            system = target.getFileSystem(self._conf)
        return not system.isFileClosed(target)

    def write(self, path: str, *chunks: bytes | memoryview) -> None:
        data, stream = b"".join(chunks), self._fs.create(self._path(path), True)
        try:
            for at in range(0, len(data), 1 << 22):
                stream.write(data[at : at + (1 << 22)])
        finally:
            stream.close()

    def move(self, source: str, target: str) -> None:
        if not self._fs.rename(self._path(source), self._path(target)):
            raise OSError(f"could not rename {source} to {target}")

    def delete(self, path: str) -> None:
        self._fs.delete(self._path(path), True)

    def delete_if_empty(self, folder: str) -> None:
        with suppress(Py4JJavaError):
            self._fs.delete(self._path(folder), False)

    def _path(self, path: str) -> JavaObject:
        return self._path_class(spark_path(path))

    def _entries(self, statuses: JavaObject) -> list[Entry]:
        """Entries from the text of Hadoop's statuses. Asking for each field costs half a millisecond a file."""
        entries, sequence = [], self._as_sequence(statuses)
        for low in range(0, sequence.length(), _STATUSES_AT_ONCE):
            texts = sequence.slice(low, low + _STATUSES_AT_ONCE).mkString("\0").split("\0")
            found = list(map(_STATUS.match, texts))
            self.has_encrypted_files |= self.shows_unfinished_files and any("isEncrypted=true" in one for one in texts)
            if all(found):
                entries += [Entry(m[1], m[2] == "true", int(m[3] or 0), int(m[4]) * 1_000_000) for m in found if m]
            else:
                entries += [self._followed(statuses[at]) for at in range(low, low + len(texts))]
        return entries

    def _followed(self, status: JavaObject) -> Entry:
        """The entry of a status, or of its target: ViewFs lists its mount points as links."""
        entry = _entry(status)
        return (self.stat(entry.path) or Entry.dangling(entry.path)) if status.isSymlink() else entry

    def _new_s3_client(self, uri: str, settings: dict[str, str]) -> JavaObject:
        conf = self._hadoop.conf.Configuration(self._conf)
        for name, value in {**settings, "fs.s3a.impl.disable.cache": "true"}.items():
            conf.set(name, value)
        return self._path(uri).getFileSystem(conf)

    def _first_contact(self, key: Hashable, uri: str) -> None:
        if key not in _s3_probes:
            _s3_probes[key] = self._new_s3_client(uri, _IMPATIENT)
        try:
            _s3_probes[key].exists(self._path(uri))
        except Py4JJavaError as error:
            if not re.search(BUSY, str(error)):  # a busy store is there, and the patient client will get through
                raise


class HadoopLocations(SparkLocations):
    """Every store that a session's Hadoop knows. A path that is sure to be local needs no session.

    `local_default` says that a path without a scheme is known to be local. Otherwise `fs.defaultFS` decides.
    """

    def __init__(self, session: Callable[[], SparkSession], *, local_default: bool = False) -> None:
        super().__init__(session)
        self._local_default, self._connectors = local_default, dict[str, bool]()

    def encoded(self, path: str) -> str:
        return self.hadoop(path).encoded(path)

    def hadoop(self, path: str) -> HadoopFileSystem:
        """The Hadoop file system of a resolved path, even a local one."""
        return cast(HadoopFileSystem, self._client(path))

    def settings_of(self, path: str) -> Settings:
        """Hadoop's settings. Google's and Azure's own variables fill them out, since their connectors read none."""
        if (scheme := scheme_of(path)) not in _OPTIONAL_CONNECTORS:
            return self.hadoop(path).settings
        conf = jvm.hadoop_conf(self.spark)
        return lambda prefix: {**BUCKETS[scheme].usual_settings(prefix), **_settings_in(conf, prefix)}

    def native_client(self, path: str) -> Store:
        if not self.is_native_only(path) and self.hadoop(path).has_encrypted_files:
            raise NeedsSparkError("some of the files are in an encryption zone of HDFS")
        return super().native_client(path)

    def driver_client(self, path: str) -> Store:
        return self.native_client(path) if self.is_native_only(path) else _ThroughHadoop(self.hadoop(path))

    def is_native_only(self, path: str) -> bool:
        return is_on_web(path) or (scheme_of(path) in _OPTIONAL_CONNECTORS and not self._has_connector(scheme_of(path)))

    def _is_local_by_default(self) -> bool:
        return self._local_default or self._default_store.startswith("file:")

    def _resolve_remote(self, path: str) -> str:
        if not has_scheme(path):
            default = self._default_store
            path = default.rstrip("/") + path if path.startswith("/") else self.hadoop(default).qualified(path)
        if self.is_native_only(path):
            return normalized(path)
        scheme, _, rest = path.partition(":")
        if scheme in ("s3", "s3n") and not jvm.hadoop_conf(self.spark).get(f"fs.{scheme}.impl"):
            path = f"s3a:{rest}"  # on EMR the scheme has a connector of its own, and stays
        path += "/" if path == store_of(path) else ""
        return self.hadoop(path).qualified(path)

    def _connect(self, path: str) -> FileSystem:
        if self.is_native_only(path):
            return Bucket(cast(BucketStore, self.native_client(path)))
        return HadoopFileSystem(self.spark, path)

    def _has_connector(self, scheme: str) -> bool:
        if scheme not in self._connectors:
            self._connectors[scheme] = jvm.has_file_system(self.spark, scheme)
        return self._connectors[scheme]

    @cached_property
    def _default_store(self) -> str:
        return jvm.hadoop_conf(self.spark).get("fs.defaultFS") or "file:"


class _ThroughHadoop(Store):
    """The driver's own way to a store, for our readers. Hadoop repeats a request by itself."""

    retries, modules = 0, ()

    def __init__(self, system: HadoopFileSystem) -> None:
        self._system = system

    def connect(self, path: str) -> tuple[int, ReadAt]:
        def read(offset: int, length: int) -> bytes:
            with short_errors(), self._system.open(path) as stream:
                stream.seek(offset)
                return stream.read(length)

        entry = self._system.stat(path)
        return entry.size if entry else 0, read

    def version_tag(self, path: str) -> str:
        return ""

    def without_credentials(self) -> Store:
        return self

    def as_options(self) -> dict[str, str]:
        return {}

    def is_final(self, error: Exception) -> bool:
        return True


class _JavaStream(io.RawIOBase):
    def __init__(self, stream: JavaObject, ranged: bool) -> None:
        self._stream, self._ranged = stream, ranged

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        if size < 0:
            return b"".join(iter(lambda: self.read(1 << 22), b""))
        if self._ranged:  # or it would ask the store for 64 KiB at a time
            self._stream.setReadahead(size)
        return bytes(self._stream.readNBytes(size))

    def seek(self, offset: int, whence: int = 0) -> int:
        self._stream.seek(offset)
        return offset

    def close(self) -> None:
        if not self.closed:
            self._stream.close()
        super().close()


def _settings_in(conf: JavaObject, prefix: str) -> dict[str, str]:
    return {entry.getKey(): entry.getValue() for entry in conf.getPropsWithPrefix(prefix).entrySet()}


def _entry(status: JavaObject) -> Entry:
    modified = status.getModificationTime() * 1_000_000
    return Entry(status.getPath().toString(), status.isDirectory(), status.getLen(), modified)


def _raise_unless_missing(error: Py4JJavaError) -> None:
    if error.java_exception.getClass().getSimpleName() != "FileNotFoundException":
        raise error
