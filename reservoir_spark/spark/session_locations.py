"""The paths of a session: what Spark's engine asks of them, and those of a client of Spark Connect."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from urllib.parse import quote

from pyspark.sql import SparkSession

from reservoir_spark.errors import InputError
from reservoir_spark.filesystems.locations import Locations, NativeLocations
from reservoir_spark.filesystems.paths import is_on_web, spark_path
from reservoir_spark.runtime.failures import NotNativeError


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

    @abstractmethod
    def encoded(self, path: str) -> str:
        """A resolved path with the escapes that `_metadata.file_path` gives it."""


class ClientLocations(SparkLocations, NativeLocations):
    """The stores that a client of Spark Connect reaches by itself, since the server lists and publishes nothing."""

    def encoded(self, path: str) -> str:
        legal = "/@!*'(),;:$&+="  # in Java's URI, as are letters beyond ASCII
        return "".join(c if c.isprintable() and not c.isascii() else quote(c, legal) for c in spark_path(path))

    def _resolve_remote(self, path: str) -> str:
        try:
            return super()._resolve_remote(path)
        except NotNativeError:
            raise InputError(
                f"the client of Spark Connect must reach {path} itself, and has no way to such a store. "
                "Read it with spark.read and pass the DataFrame, or use a table"
            ) from None
