"""Spark's engine through Spark Connect. The server counts, scans and fetches; the client handles saved samples."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress

from pyspark.sql import SparkSession

from reservoir_spark.core.record import SampleRecord
from reservoir_spark.engines.engine import LocalEngine
from reservoir_spark.engines.spark.connect.on_client import as_local
from reservoir_spark.engines.spark.files import SparkFiles
from reservoir_spark.engines.spark_engine import SparkEngine
from reservoir_spark.errors import InputError, SamplingError
from reservoir_spark.filesystems.paths import is_local, spark_path
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.frames.rows import SparkRows
from reservoir_spark.protocol.population import Population
from reservoir_spark.protocol.row_set import RowSet
from reservoir_spark.protocol.row_source import MergedRows, SavedParts
from reservoir_spark.runtime.failures import NotNativeError, short_errors
from reservoir_spark.spark.session_locations import ClientLocations


class ConnectEngine(SparkEngine):
    """The engine of a Connect session. Both sides must reach the input, and only the client a saved sample."""

    def __init__(self, session: Callable[[], SparkSession]) -> None:
        self.locations = ClientLocations(session)

    def count(self, inputs: Inputs) -> SparkFiles:
        self._check_same_disk(inputs)
        return super().count(inputs)

    def open_parts(self, parts: SavedParts) -> Population:
        with suppress(NotNativeError):
            return LocalEngine().open_parts(parts)
        return super().open_parts(parts)

    def unite(
        self, pieces: Sequence[MergedRows], size: int, merged: SampleRecord, parts: Sequence[SampleRecord]
    ) -> RowSet:
        remote = [piece.rows for piece in pieces if isinstance(piece.rows, SparkRows)]
        try:
            return LocalEngine().unite(
                [piece._replace(rows=_local(piece.rows)) for piece in pieces], size, merged, parts
            )
        finally:
            for rows in remote:
                rows.release()

    def _check_same_disk(self, inputs: Inputs) -> None:
        """Fail unless the server has the client's local files. It might have others under the same paths."""
        for file in {file for file in (inputs.files[0], inputs.files[-1]) if is_local(file.path) and file.size}:
            reader = self.spark.read.format("binaryFile").option("__globPaths__", "false")
            seen = reader.load(spark_path(file.path)).selectExpr("length", "unix_seconds(modificationTime)")
            own = inputs.locations.of(file.path).stat(file.path)
            with suppress(SamplingError), short_errors():
                if own and [tuple(row) for row in seen.collect()] == [(own.size, own.modified // 10**9)]:
                    continue
            raise InputError(
                f"the Spark Connect server does not see {file.path} as the client does. "
                "Put the input on a store that both reach, or sample it with no session"
            )


def _local(rows: RowSet) -> RowSet:
    return as_local(rows, as_records=rows.verbatim).held() if isinstance(rows, SparkRows) else rows
