"""The logs of Delta and Iceberg tables, as their connectors have loaded them."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import date, datetime, timedelta, timezone
from typing import TYPE_CHECKING, Any

from pyspark.sql import DataFrame

from reservoir_spark.catalog import delta
from reservoir_spark.catalog.iceberg_metadata import ENTRY_FIELDS, Metadata
from reservoir_spark.catalog.snapshot import Snapshot
from reservoir_spark.catalog.table_libraries import widens_types
from reservoir_spark.core.record import Json
from reservoir_spark.errors import ClusterError
from reservoir_spark.filesystems.locations import Locations
from reservoir_spark.runtime.failures import NeedsSparkError, short_errors
from reservoir_spark.spark import jvm
from reservoir_spark.spark.session_locations import SparkLocations

if TYPE_CHECKING:
    from py4j.java_gateway import JavaObject


def delta_snapshot(locations: SparkLocations, name: str, index: JavaObject) -> Snapshot:
    """The table behind the connector's file index, which has resolved any time travel."""
    spark, log = locations.spark, index.getSnapshot()
    metadata, protocol = json.loads(log.metadata().json())["metaData"], json.loads(log.protocol().json())["protocol"]
    table = delta.table_of(
        log.version(),
        metadata,
        protocol["minReaderVersion"],
        protocol.get("readerFeatures"),
        widens_types(spark.version),
    )
    if table.connector_reason:
        return Snapshot((name,), table=table)
    stored = {f["name"]: delta.stored_name(f, metadata) for f in json.loads(metadata["schemaString"])["fields"]}
    actions = jvm.frame_of(spark, log.allFiles()).selectExpr(
        "path",
        "size AS size_bytes",
        "CAST(get_json_object(stats, '$.numRecords') AS BIGINT) AS num_records",
        "to_json(partitionValues) AS partition",
        "to_json(deletionVector) AS deletion_vector",
    )
    adds = [add for batch in jvm.arrow_batches(actions) for add in batch.to_pylist()]
    for add in adds:
        values = json.loads(add["partition"] or "{}")
        add["partition"] = [values.get(stored[key]) for key in table.partition_keys]
        add["deletion_vector"] = json.loads(add["deletion_vector"] or "null")
    root = locations.resolve(index.path().toString())
    return Snapshot((name,), delta.files_of(locations, root, table, adds), table=replace(table, folder=root))


def iceberg_metadata_of(
    locations: SparkLocations, table: JavaObject, entries_at: Callable[[int], DataFrame]
) -> Metadata:
    """The metadata of the connector's table, on any catalog. `entries_at` reads a snapshot's table `entries`."""
    if "lakeformation" in table.io().properties().keySet().toString():
        raise NeedsSparkError("Lake Formation decides who may read its files")
    current = table.operations().current()
    if not _reaches(locations, current.metadataFileLocation()):
        raise NeedsSparkError("Hadoop does not reach the table's files without the catalog")

    def entries(snapshot: Json) -> list[Json]:
        live = entries_at(snapshot["snapshot-id"]).where("status != 2").select("sequence_number", "data_file.*")
        batches = jvm.arrow_batches(live.select("sequence_number", *(n for n in live.columns if n in ENTRY_FIELDS)))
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
