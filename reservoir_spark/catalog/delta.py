"""A Delta table's live files, from its log."""

from __future__ import annotations

import base64
import json
import re
import uuid
from collections.abc import Iterable, Mapping
from datetime import datetime, timezone
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pyarrow as pa

from reservoir_spark.catalog import table_columns
from reservoir_spark.catalog.as_of import AsOf
from reservoir_spark.catalog.deleted import Deleted
from reservoir_spark.catalog.snapshot import Snapshot, Table, TableFile
from reservoir_spark.core.record import Json
from reservoir_spark.core.types import fields_of
from reservoir_spark.errors import InputError
from reservoir_spark.filesystems.access import Access
from reservoir_spark.filesystems.locations import Locations
from reservoir_spark.filesystems.paths import child, is_local, path_of, store_of
from reservoir_spark.runtime.failures import NeedsSparkError

_FEATURES = {"columnMapping", "deletionVectors", "timestampNtz", "v2Checkpoint", "vacuumProtocolCheck", "variantType"}
_WIDENING = {"typeWidening", "typeWidening-preview"}
_Z85 = str.maketrans(
    "0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?&<>()[]{}@%$#",
    "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz!#$%&()*+-;<=>?@^_`{|}~",
)
_MAPPING = "delta.columnMapping."


def by_library(locations: Locations, root: str, as_of: AsOf, widens: bool) -> Snapshot:
    """The table at a path, with no jar. `widens` is as in `table_of`."""
    from deltalake import DeltaTable

    store = Access.to(locations, [root]).stores.get(store_of(root))
    uri = Path(root).as_uri() if is_local(root) else re.sub("^s3a:", "s3:", root)
    try:
        log = DeltaTable(uri, _number(as_of), store.as_options() if store else None)
        if as_of.millis is not None:
            log.load_as_version(datetime.fromtimestamp(as_of.millis / 1000, timezone.utc))
        about, protocol, actions = log.metadata(), log.protocol(), pa.table(log.get_add_actions())
    except Exception as error:  # it has classes of its own for a feature, a store and a version that it lacks
        if as_of.version is not None and re.search("is missing or unavailable|LogSegment end version", str(error)):
            raise InputError(f"{root} has no version {as_of.version}. It may have expired; give another") from None
        raise NeedsSparkError(f"deltalake cannot open it ({str(error).splitlines()[0][:200]})") from None
    if as_of.millis is not None:
        commit = locations.of(root).stat(child(root, f"_delta_log/{log.version():020}.json"))
        inner_times = about.configuration.get("delta.enableInCommitTimestamps") == "true"
        if inner_times or commit is None or commit.modified // 10**6 > as_of.millis:
            raise NeedsSparkError("deltalake finds no version that is known to be of that time; give versionAsOf")
    metadata = {"id": about.id, "schemaString": log.schema().to_json(), "configuration": about.configuration}
    features = protocol.min_reader_version, protocol.reader_features
    table = table_of(log.version(), metadata | {"partitionColumns": about.partition_columns}, *features, widens)
    if table.connector_reason:
        return Snapshot((root,), table=table)
    kept = ("path", "size_bytes", "num_records", "partition", "deletion_vector")
    adds = actions.select([name for name in kept if name in actions.column_names]).to_pylist()
    if "deletionVectors" in (protocol.reader_features or ()) and adds and "deletion_vector" not in adds[0]:
        raise NeedsSparkError("deltalake shows deletion vectors only from version 1.7, on Python 3.11 or later")
    notes = []
    if any(field.type == "timestamp" and field.name in table.partition_keys for field in table.schema):
        notes.append("partition values that are times without a zone were taken to be in UTC")
    for add in adds:
        add["partition"] = [table_columns.as_text(add["partition"][key]) for key in table.partition_keys]
    return Snapshot((root,), files_of(locations, root, table, adds), tuple(notes), table)


def _number(as_of: AsOf) -> int | None:
    if as_of.version is not None and not as_of.version.isdecimal():
        raise NeedsSparkError(f"{as_of.version!r} is no version's number")
    return None if as_of.version is None else int(as_of.version)


def table_of(version: int, metadata: Json, level: int, features: Iterable[str] | None, widens: bool) -> Table:
    """A table from its log's metadata and protocol. `widens` says that Spark can widen a type as it reads."""
    known = _FEATURES | (_WIDENING if widens else set())
    if unknown := sorted(set(features or ()) - known) or ([f"reader version {level}"] if level > 3 else []):
        return Table(version, f"the table has the feature {unknown[0]}")
    keys, declared = tuple(metadata["partitionColumns"]), json.loads(metadata["schemaString"])
    by_id = metadata["configuration"].get(_MAPPING + "mode") == "id"

    def public(field: Json) -> Json:
        return {"metadata": {name: value for name, value in field["metadata"].items() if name in table_columns.SHOWN}}

    def stored(field: Json) -> Json:
        return (
            table_columns.by_id(field["metadata"][_MAPPING + "id"]) if by_id else {"name": stored_name(field, metadata)}
        )

    if odd := table_columns.unusual(declared, keys):
        return Table(version, odd)
    in_files = declared | {
        "fields": [field for field in declared["fields"] if field["name"] not in keys and field["type"] != "void"]
    }
    schema = fields_of(table_columns.changed(declared, public))
    return Table(version, None, metadata["id"], schema, table_columns.for_reading(in_files, stored), keys, by_id=by_id)


def stored_name(field: Json, metadata: Json) -> str:
    """What the data files call a field."""
    mapped = metadata["configuration"].get(_MAPPING + "mode", "none") != "none"
    return str(field["metadata"].get(_MAPPING + "physicalName", field["name"]) if mapped else field["name"])


def files_of(locations: Locations, root: str, table: Table, adds: list[Json]) -> tuple[TableFile, ...]:
    """A table's data files, from the `add` actions of its log."""

    def resolved(uri: str) -> str:
        absolute = re.match(r"[a-zA-Z][\w+.-]*:/|/", uri)
        return locations.resolve_stored(path_of(uri)) if absolute else child(root, unquote(uri))

    def partition(texts: list[str | None]) -> tuple[tuple[str, str | None], ...]:
        """In Delta's protocol, an empty text stands for null in a column of any type."""
        return tuple((key, text or None) for key, text in zip(table.partition_keys, texts, strict=True))

    def deleted(vector: Mapping[str, Any]) -> Deleted:
        kind, text, size = vector["storageType"], vector["pathOrInlineDv"], vector["sizeInBytes"]
        if kind == "i":
            return Deleted(vector["cardinality"], _from_z85(text)[:size])
        if kind == "u":  # a folder, if any, and then a UUID
            name = f"deletion_vector_{uuid.UUID(bytes=_from_z85(text[-20:]))}.bin"
            path = child(child(root, text[:-20]), name)
        else:
            path = resolved(text)
        return Deleted(vector["cardinality"], b"", path, vector.get("offset") or 0, size + 8)

    return tuple(
        TableFile(
            resolved(add["path"]),
            add["size_bytes"],
            -1,
            partition(add["partition"]),
            add.get("num_records"),
            deleted(add["deletion_vector"]) if add.get("deletion_vector") else None,
        )
        for add in sorted(adds, key=lambda add: unquote(add["path"]))
    )


def _from_z85(text: str) -> bytes:
    return base64.b85decode(text.translate(_Z85))
