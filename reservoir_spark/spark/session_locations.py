"""The paths of a session: what Spark's engine asks of them, and those of a client of Spark Connect."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from urllib.parse import quote

from pyspark.sql import SparkSession

from reservoir_spark.catalog.snapshot import InputFile
from reservoir_spark.errors import InputError, SamplingError
from reservoir_spark.filesystems.locations import Locations, NativeLocations
from reservoir_spark.filesystems.paths import is_local, is_on_web, spark_path
from reservoir_spark.filesystems.requests import Store
from reservoir_spark.runtime.failures import NeedsSparkError, short_errors


class SparkLocations(Locations):
    """The stores of a session, which is asked for only once it is needed."""

    def __init__(self, session: Callable[[], SparkSession]) -> None:
        super().__init__()
        self._session = session

    @property
    def spark(self) -> SparkSession:
        """The session, started if need be."""
        return self._session()

    def is_native_only(self, path: str) -> bool:
        """Whether Spark's own readers cannot reach a resolved path."""
        return is_on_web(path)

    def check_shared(self, files: Sequence[InputFile]) -> None:
        """Fail if the session is known to have other files under these paths."""

    def driver_client(self, path: str) -> Store:
        """The client that is surest to reach a resolved, remote path from the driver."""
        return self.native_client(path)

    @abstractmethod
    def encoded(self, path: str) -> str:
        """A resolved path with the escapes that `_metadata.file_path` gives it."""


class ClientLocations(SparkLocations, NativeLocations):
    """The stores that a client of Spark Connect reaches by itself, since the server lists and publishes nothing."""

    def encoded(self, path: str) -> str:
        legal = "/@!*'(),;:$&+="  # in Java's URI, as are letters beyond ASCII
        return "".join(c if c.isprintable() and not c.isascii() else quote(c, legal) for c in spark_path(path))

    def check_shared(self, files: Sequence[InputFile]) -> None:
        for file in {file for file in (*files[:1], *files[-1:]) if is_local(file.path) and file.size}:
            reader = self.spark.read.format("binaryFile").option("__globPaths__", "false")
            seen = reader.load(spark_path(file.path)).selectExpr("length", "unix_seconds(modificationTime)")
            own = self.of(file.path).stat(file.path)
            with suppress(SamplingError), short_errors():
                if own and [tuple(row) for row in seen.collect()] == [(own.size, own.modified // 10**9)]:
                    continue
            raise InputError(
                f"the Spark Connect server does not see {file.path} as the client does. "
                "Put the input on a store that both reach, or sample it with no session"
            )

    def _resolve_remote(self, path: str) -> str:
        try:
            return super()._resolve_remote(path)
        except NeedsSparkError:
            raise InputError(
                f"the client of Spark Connect must reach {path} itself, and has no way to such a store. "
                "Read it with spark.read and pass the DataFrame, or use a table"
            ) from None
