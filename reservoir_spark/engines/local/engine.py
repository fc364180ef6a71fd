"""The local engine."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from reservoir_spark.catalog.as_of import AsOf
from reservoir_spark.catalog.snapshot import Snapshot
from reservoir_spark.engines.local.files import LocalFiles
from reservoir_spark.engines.local.threads import Threads
from reservoir_spark.engines.sources import CountedFiles, Engine
from reservoir_spark.filesystems.locations import NativeLocations, PathLike
from reservoir_spark.formats.columnar_files import ColumnarFiles
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.formats.joined_files import schema_from_footers
from reservoir_spark.formats.settings import TEXT_FORMATS, ReadSettings
from reservoir_spark.runtime.failures import NotNativeError, redact


class LocalEngine(Engine):
    """The engine for files and tables by path, on the local disk or S3. It uses all the cores of this machine."""

    def __init__(self) -> None:
        self.locations = NativeLocations()

    def find(self, paths: Sequence[PathLike], settings: ReadSettings, output: str | None = None) -> Inputs:
        """List an input, and read the footers of columnar files, which show whether this engine can read those."""
        inputs = super().find(paths, settings, output)
        if inputs.table or inputs.format in TEXT_FORMATS:
            return inputs
        try:
            reader = ColumnarFiles(inputs, Threads())
            inputs = replace(inputs, footers=list(reader.footers.values()))
            reader.check(range(len(inputs.files)))
            return replace(inputs, schema=schema_from_footers(inputs, inputs.footers))
        except NotNativeError as refusal:
            return replace(inputs, obstacle=redact(str(refusal)))

    def open_table(self, root: str, format: str, options: Mapping[str, str]) -> Snapshot:
        from reservoir_spark.catalog.table_libraries import by_library

        def millis_of(text: str) -> int:
            raise NotNativeError("--option timestampAsOf is read as SQL")

        found = by_library(self.locations, root, format, options, AsOf.of(options, millis_of), _spark_version())
        if found.connector_reason and found.version is None:  # the connector may yet give the table's files
            raise NotNativeError(found.connector_reason)
        return found

    def count(self, inputs: Inputs) -> CountedFiles:
        return LocalFiles(inputs)


def _spark_version() -> str:
    """The version of the Spark that would run here, which decides whether a table is left to its connector."""
    from importlib import metadata

    with suppress(metadata.PackageNotFoundError):
        return metadata.version("pyspark")
    return "4"
