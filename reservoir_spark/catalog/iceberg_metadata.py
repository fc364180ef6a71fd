"""An Iceberg table's metadata and manifest entries, and fetching them through PyIceberg."""

from __future__ import annotations

import io
from collections.abc import Callable
from typing import Any, NamedTuple

from reservoir_spark.core.record import Json
from reservoir_spark.filesystems.locations import Locations
from reservoir_spark.filesystems.requests import reading
from reservoir_spark.runtime.failures import NeedsSparkError
from reservoir_spark.runtime.workers import in_threads

ENTRY_FIELDS = {"content", "file_path", "file_format", "spec_id", "partition", "record_count", "file_size_in_bytes"}
ENTRY_FIELDS |= {"key_metadata", "equality_ids", "referenced_data_file", "content_offset", "content_size_in_bytes"}


class Metadata(NamedTuple):
    """An Iceberg table's metadata, and a way to the entries of its manifests.

    `entries` gives a snapshot's live files, with the fields that the specification names and `sequence_number`.
    A `partition` maps names to values, with dates and times as the numbers that Iceberg stores.
    `resolve` gives the place of a file that the metadata names.
    """

    table: Json
    entries: Callable[[Json], list[Json]]
    resolve: Callable[[str], str]


def by_library(locations: Locations, table: Json, resolve: Callable[[str], str]) -> Metadata:
    """A table's metadata, with a way to its manifests that needs no jar."""
    from pyiceberg import manifest
    from pyiceberg.avro.file import AvroFile

    def stored(path: str) -> Any:
        return _Stored(locations, resolve(path))

    listless = any("manifest-list" not in snapshot for snapshot in table.get("snapshots", []))
    if listless or not {"schemas", "partition-specs", "table-uuid"} <= table.keys():
        raise NeedsSparkError("its metadata is in Iceberg's earliest form")
    schema = manifest.MANIFEST_ENTRY_SCHEMAS[3]  # its own reader of entries drops the places of deletion vectors
    names = [field.name for field in schema.find_field("data_file").field_type.fields]  # type: ignore[attr-defined]
    keys = {spec["spec-id"]: [field["name"] for field in spec["fields"]] for spec in table["partition-specs"]}

    def live(listed: Any) -> list[Json]:
        found = []
        with AvroFile[Any](stored(listed.manifest_path), schema, {-1: manifest.ManifestEntry}) as entries:
            for entry in (entry for entry in entries if entry.status != manifest.ManifestEntryStatus.DELETED):
                file = {name: entry.data_file[at] for at, name in enumerate(names) if name in ENTRY_FIELDS}
                partition = {key: file["partition"][at] for at, key in enumerate(keys[listed.partition_spec_id])}
                sequence = listed.sequence_number if entry.sequence_number is None else entry.sequence_number
                file |= {"spec_id": listed.partition_spec_id, "partition": partition, "sequence_number": sequence}
                found.append(file)
        return found

    def entries(snapshot: Json) -> list[Json]:
        manifests = manifest.read_manifest_list(stored(snapshot["manifest-list"]))
        return [entry for some in in_threads(live, manifests) for entry in some]

    return Metadata(table, entries, resolve)


class _Stored(NamedTuple):
    """What PyIceberg's readers need of a file. They read it as we do, with the same settings."""

    locations: Locations
    location: str

    def open(self, seekable: bool = True) -> io.BytesIO:
        with reading(self.location):
            return io.BytesIO(self.locations.of(self.location).read(self.location))
