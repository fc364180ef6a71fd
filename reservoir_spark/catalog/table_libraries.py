"""One version of a Delta or Iceberg table by its path or name, through the format's own library and with no jar."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace

from reservoir_spark.catalog import delta, iceberg, iceberg_catalog, iceberg_metadata
from reservoir_spark.catalog.as_of import AS_OF_OPTIONS, AsOf
from reservoir_spark.catalog.iceberg_folder import IcebergFolder
from reservoir_spark.catalog.snapshot import Snapshot
from reservoir_spark.errors import ClusterError
from reservoir_spark.filesystems.access import Access
from reservoir_spark.filesystems.locations import Locations
from reservoir_spark.runtime.failures import NeedsSparkError, TransportError, short_errors
from reservoir_spark.runtime.workers import lacking

_LIBRARIES = {"delta": "deltalake", "iceberg": "pyiceberg"}


def widens_types(spark_version: str) -> bool:
    """Whether this version of Spark can read a column in a wider type than a file has."""
    return not spark_version.startswith("3.")


def by_library(
    locations: Locations, root: str, format: str, options: Mapping[str, str], as_of: AsOf, spark_version: str
) -> Snapshot:
    """The table's files or, if the library cannot give them, a snapshot that says why."""
    folder, widens = IcebergFolder(locations, root) if format == "iceberg" else None, widens_types(spark_version)

    def read() -> Snapshot:
        check_options(options)
        if lacking([_LIBRARIES[format]]):
            raise NeedsSparkError(
                f"reading it without the connector needs an extra (pip install 'reservoir-spark[{format}]')"
            )
        if folder is None:
            return delta.by_library(locations, root, as_of, widens)
        metadata = iceberg_metadata.by_library(locations, folder.table, folder.resolve)
        return iceberg.snapshot_of(locations, root, metadata, as_of, widens)

    found = or_for_connector(root, read)
    if folder and found.connector_reason:
        folder.refuse_copy(found.connector_reason)
    return with_folder(found, lambda: root)


def by_catalog(name: str, options: Mapping[str, str], as_of: AsOf, spark_version: str) -> Snapshot:
    """An Iceberg table by its name in a catalog of PyIceberg's. NeedsSparkError leaves any other to Spark."""
    metadata, locations = iceberg_catalog.load_table(name)
    check_options(options)
    found = iceberg.snapshot_of(locations, name, metadata, as_of, widens_types(spark_version))
    assert found.table
    access = Access.to(locations, found.stored_paths)
    return replace(found, table=replace(found.table, access=access))


def check_options(options: Mapping[str, str]) -> None:
    """Fail at a reader option that only a table's connector knows."""
    if unknown := set(options) - set(AS_OF_OPTIONS):
        raise NeedsSparkError(f"only the connector knows the option {min(unknown)}")


def or_for_connector(root: str, read: Callable[[], Snapshot]) -> Snapshot:
    """The snapshot that `read` gives. If it fails, the table is left to its connector.

    A catalog may hold credentials and file systems that we lack, so that goes for a store's refusals too.
    """
    try:
        with short_errors():
            return read()
    except TransportError:
        raise
    except ClusterError as refusal:
        return Snapshot.for_connector(root, str(refusal).partition(". ")[0])


def with_folder(snapshot: Snapshot, find: Callable[[], str]) -> Snapshot:
    """A table's snapshot with its folder, which is looked for only if the metadata did not name it."""
    if snapshot.table is None or snapshot.table.folder:
        return snapshot
    return replace(snapshot, table=replace(snapshot.table, folder=find()))
