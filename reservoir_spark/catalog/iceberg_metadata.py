"""Fetching an Iceberg table's metadata and manifest entries, through PyIceberg or through the connector."""

from __future__ import annotations

import io
import json
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import date, datetime, timedelta, timezone
from typing import Any, NamedTuple

from pyspark.sql import DataFrame

from reservoir_spark.catalog.iceberg_folder import IcebergFolder
from reservoir_spark.engines.spark import jvm
from reservoir_spark.errors import ClusterError
from reservoir_spark.filesystems.locations import Locations
from reservoir_spark.filesystems.requests import reading
from reservoir_spark.runtime.failures import NotNativeError, short_errors
from reservoir_spark.runtime.workers import in_threads

Json = dict[str, Any]
_FIELDS = {"content", "file_path", "file_format", "spec_id", "partition", "record_count", "file_size_in_bytes"}
_FIELDS |= {"key_metadata", "equality_ids", "referenced_data_file", "content_offset", "content_size_in_bytes"}


class Metadata(NamedTuple):
    """`entries` gives a snapshot's live files, with the fields that the specification names and `sequence_number`.

    A `partition` maps names to values, with dates and times as the numbers that Iceberg stores.
    `resolve` gives the place of a file that the metadata names.
    """

    table: Json
    entries: Callable[[Json], list[Json]]
    resolve: Callable[[str], str]


def by_library(locations: Locations, folder: IcebergFolder) -> Metadata:
    """With no jar."""
    from pyiceberg import manifest
    from pyiceberg.avro.file import AvroFile

    def stored(path: str) -> Any:
        return _Stored(locations, folder.resolve(path))

    table = folder.table
    listless = any("manifest-list" not in snapshot for snapshot in table.get("snapshots", []))
    if listless or not {"schemas", "partition-specs", "table-uuid"} <= table.keys():
        raise NotNativeError("its metadata is in Iceberg's earliest form")
    schema = manifest.MANIFEST_ENTRY_SCHEMAS[3]  # its own reader of entries drops the places of deletion vectors
    names = [field.name for field in schema.find_field("data_file").field_type.fields]  # type: ignore[attr-defined]
    keys = {spec["spec-id"]: [field["name"] for field in spec["fields"]] for spec in table["partition-specs"]}

    def live(listed: Any) -> list[Json]:
        found = []
        with AvroFile[Any](stored(listed.manifest_path), schema, {-1: manifest.ManifestEntry}) as entries:
            for entry in (entry for entry in entries if entry.status != manifest.ManifestEntryStatus.DELETED):
                file = {name: entry.data_file[at] for at, name in enumerate(names) if name in _FIELDS}
                partition = {key: file["partition"][at] for at, key in enumerate(keys[listed.partition_spec_id])}
                sequence = listed.sequence_number if entry.sequence_number is None else entry.sequence_number
                file |= {"spec_id": listed.partition_spec_id, "partition": partition, "sequence_number": sequence}
                found.append(file)
        return found

    def entries(snapshot: Json) -> list[Json]:
        manifests = manifest.read_manifest_list(stored(snapshot["manifest-list"]))
        return [entry for some in in_threads(live, manifests) for entry in some]

    return Metadata(table, entries, folder.resolve)


def by_connector(locations: Locations, table: Any, entries_at: Callable[[int], DataFrame]) -> Metadata:
    """From the connector's table, on any catalog. `entries_at` reads its metadata table `entries` for a snapshot."""
    if "lakeformation" in table.io().properties().keySet().toString():
        raise NotNativeError("Lake Formation decides who may read its files")
    current = table.operations().current()
    if not _reaches(locations, current.metadataFileLocation()):
        raise NotNativeError("Hadoop does not reach the table's files without the catalog")

    def entries(snapshot: Json) -> list[Json]:
        live = entries_at(snapshot["snapshot-id"]).where("status != 2").select("sequence_number", "data_file.*")
        batches = jvm.arrow_batches(live.select("sequence_number", *(n for n in live.columns if n in _FIELDS)))
        found = [entry for batch in batches for entry in batch.to_pylist()]
        return [entry | {"partition": dict(_as_stored(entry.get("partition") or {}))} for entry in found]

    parser = jvm.java(locations.spark).org.apache.iceberg.TableMetadataParser
    return Metadata(json.loads(parser.toJson(current)), entries, locations.resolve_stored)


def _reaches(locations: Locations, stored: str) -> bool:
    with suppress(ClusterError), short_errors():
        path = locations.resolve_stored(stored)
        return locations.of(path).stat(path) is not None
    return False


def _as_stored(partition: Json) -> Iterator[tuple[str, Any]]:
    for name, value in partition.items():
        if isinstance(value, datetime):
            value = (value - datetime(1970, 1, 1, tzinfo=value.tzinfo and timezone.utc)) // timedelta(microseconds=1)
        yield name, (value - date(1970, 1, 1)).days if isinstance(value, date) else value


class _Stored(NamedTuple):
    """What PyIceberg's readers need of a file. They read it as we do, with the same settings."""

    locations: Locations
    location: str

    def open(self, seekable: bool = True) -> io.BytesIO:
        with reading(self.location):
            return io.BytesIO(self.locations.of(self.location).read(self.location))
