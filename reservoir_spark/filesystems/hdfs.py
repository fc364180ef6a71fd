"""HDFS through hdfs-native, with the NameNodes that Hadoop was given."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from reservoir_spark.filesystems.bucket_store import Settings
from reservoir_spark.filesystems.requests import ReadAt, Store

_FALTERED = re.compile(r"IO error|data transfer|datanode|connect|timed? ?out|Retriable|Standby|SafeMode", re.I)


@dataclass(frozen=True)
class Hdfs(Store):
    """The `Store` of one HDFS name service. The client fails over between NameNodes and replicas by itself."""

    store: str
    settings: tuple[tuple[str, str], ...] = field(repr=False)
    retries = 6
    modules = ("hdfs_native",)

    @classmethod
    def of(cls, store: str, settings: Settings) -> Hdfs:
        """Build a client from the Hadoop settings."""
        return cls(store, tuple((f"dfs.{name}", value) for name, value in settings("dfs.").items()))

    def connect(self, path: str) -> tuple[int, ReadAt]:
        file = _client(self).read(path.removeprefix(self.store))
        return len(file), lambda offset, length: bytes(file.read_range(offset, length))

    def put(self, path: str, chunks: Sequence[bytes | memoryview]) -> None:
        from hdfs_native import WriteOptions

        with _client(self).create(path.removeprefix(self.store), WriteOptions(overwrite=True)) as file:
            for chunk in chunks:
                file.write(bytes(chunk))

    def version_tag(self, path: str) -> str:
        return ""

    def without_credentials(self) -> Hdfs:
        return self

    def as_options(self) -> dict[str, str]:
        return dict(self.settings)

    def is_final(self, error: Exception) -> bool:
        if isinstance(error, OSError):
            return isinstance(error, (FileNotFoundError, PermissionError))
        return not _FALTERED.search(str(error))


@lru_cache(maxsize=8)
def _client(store: Hdfs) -> Any:
    from hdfs_native import Client

    return Client(store.store, dict(store.settings))
