"""An Iceberg table's live files and deleted rows, from its metadata."""

from __future__ import annotations

import json
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from reservoir_spark.catalog import table_columns
from reservoir_spark.catalog.as_of import AsOf
from reservoir_spark.catalog.deleted import Deleted
from reservoir_spark.catalog.iceberg_metadata import Metadata
from reservoir_spark.catalog.snapshot import Snapshot, Table, TableFile
from reservoir_spark.core.draws import Ints, joined
from reservoir_spark.core.record import Json
from reservoir_spark.core.types import Type, array_of, fields_of, map_of
from reservoir_spark.errors import InputError
from reservoir_spark.filesystems.locations import Locations
from reservoir_spark.filesystems.requests import reading
from reservoir_spark.runtime.workers import in_threads

_DATA, _POSITIONS, _EQUALITIES = range(3)
_TYPES = {"int": "integer", "timestamptz": "timestamp", "timestamp": "timestamp_ntz"}
_AS_TEXT = ("string", "int", "long", "boolean", "decimal")
_UNITS = {"year": "Y", "month": "M", "day": "D", "hour": "h"}
_TIMES = {"date": ("D", ""), "timestamp": ("us", ""), "timestamptz": ("us", "Z")}


def snapshot_of(locations: Locations, root: str, metadata: Metadata, as_of: AsOf, widens: bool) -> Snapshot:
    """The files of the version asked for. `widens` says that Spark can widen a type as it reads."""
    about = metadata.table
    snapshot, schema = _version(about, as_of, root)
    version, declared = snapshot["snapshot-id"] if snapshot else None, _for_spark(schema)
    connector_reason = table_columns.unusual(declared) or _unknown_in(about, widens)
    mapping = json.loads(about.get("properties", {}).get("schema.name-mapping.default", "[]"))
    connector_reason = connector_reason or (_unknown_key_in(about, schema) if mapping else None)
    entries = metadata.entries(snapshot) if snapshot and not connector_reason else []
    places = {field["id"]: at for at, field in enumerate(schema["fields"])}
    specs = {s["spec-id"]: [p for p in s["fields"] if p["transform"] != "void"] for s in about["partition-specs"]}
    if connector_reason := connector_reason or next(
        filter(None, (_unknown_of(entry, places, specs) for entry in entries)), None
    ):
        return Snapshot.for_connector(root, connector_reason, version)
    fields = {field["id"]: field for field in schema["fields"]}

    def described(entry: Json) -> TableFile:
        spec = specs[entry["spec_id"]]
        values = [(part, entry["partition"][part["name"]]) for part in spec]
        known = [(part, fields[part["source-id"]], value) for part, value in values if part["source-id"] in fields]
        return TableFile(
            metadata.resolve(entry["file_path"]),
            entry["file_size_in_bytes"],
            -1,
            tuple(_exact(known)),
            entry["record_count"],
            ranges=tuple(_ranges(known)),
            sequence=entry["sequence_number"] or 0,
            scope=f"{entry['spec_id']} {[value for _, value in values]}" if values else "",
        )

    kinds = [[entry for entry in entries if (entry["content"] or _DATA) == kind] for kind in range(3)]
    data = sorted(kinds[_DATA], key=lambda entry: entry["file_path"])
    deleted = _deleted(locations, metadata, data, kinds[_POSITIONS])
    files = tuple(replace(file, deleted=deleted.get(file.path)) for file in map(described, data))
    equalities: dict[tuple[int, ...], list[TableFile]] = {}
    for entry in kinds[_EQUALITIES]:
        equalities.setdefault(tuple(sorted(places[id] for id in entry["equality_ids"])), []).append(described(entry))
    public = fields_of(table_columns.changed(declared, _without_id))
    stored = table_columns.for_reading(declared, lambda field: table_columns.by_id(field["metadata"]["id"]))
    table = Table(version, None, about["table-uuid"], public, stored, by_id=True, equality_deletes=equalities)
    table = replace(table, folder=metadata.resolve(about["location"]), name_mapping=mapping)
    if len({file.path for file in files}) < len(files):
        return Snapshot.for_connector(root, "the table has one data file twice", version)
    return Snapshot((root,), files, table=table)


def _version(about: Json, as_of: AsOf, root: str) -> tuple[Json | None, Json]:
    """The snapshot and the schema that were asked for.

    As in the connector, a branch has the table's schema, and a snapshot or tag the one of its time.
    """
    snapshots = {str(snapshot["snapshot-id"]): snapshot for snapshot in about.get("snapshots", [])}
    schemas = {schema["schema-id"]: schema for schema in about["schemas"]}
    current = schemas[about["current-schema-id"]]
    if as_of == AsOf():
        return snapshots.get(str(about.get("current-snapshot-id"))), current
    ref = {} if as_of.version in snapshots else about.get("refs", {}).get(as_of.version, {})
    wanted = ref.get("snapshot-id", as_of.version)
    if as_of.millis is not None:
        before = [step for step in about.get("snapshot-log", []) if step["timestamp-ms"] <= as_of.millis]
        wanted = before[-1]["snapshot-id"] if before else None
    if (snapshot := snapshots.get(str(wanted))) is None:
        what = f"no snapshot, branch or tag {as_of.version}" if as_of.version else "no snapshot from before that time"
        raise InputError(f"{root} has {what}. It may have expired; the table's `history` lists the others")
    return snapshot, current if ref.get("type") == "branch" else schemas.get(snapshot.get("schema-id"), current)


def _for_spark(kind: Type) -> Type:
    """One of Iceberg's types as Spark's JSON, with each field's id in its metadata."""
    if isinstance(kind, str):
        return "binary" if kind.startswith("fixed") else _TYPES.get(kind, kind.replace(" ", ""))
    if "name" in kind:
        notes = {"id": kind["id"], "comment": kind.get("doc"), "EXISTS_DEFAULT": kind.get("initial-default")}
        field = {"name": kind["name"], "type": _for_spark(kind["type"]), "nullable": not kind["required"]}
        return field | {"metadata": {name: value for name, value in notes.items() if value is not None}}
    if kind["type"] == "struct":
        return {"type": "struct", "fields": [_for_spark(field) for field in kind["fields"]]}
    if kind["type"] == "list":
        return array_of(_for_spark(kind["element"]), not kind["element-required"])
    return map_of(_for_spark(kind["key"]), _for_spark(kind["value"]), not kind["value-required"])


def _without_id(field: Json) -> Json:
    return {"metadata": {name: value for name, value in field["metadata"].items() if name != "id"}}


def _unknown_in(about: Json, widens: bool) -> str | None:
    if about["format-version"] > 3:
        return f"the table has format version {about['format-version']}"
    named = {(part["name"], part["field-id"]) for spec in about["partition-specs"] for part in spec["fields"]}
    if len(dict(named)) < len(named):
        return "two partition fields have had one name"
    kinds = {pair for schema in about["schemas"] for pair in _leaves(schema)}
    if not widens and len(dict(kinds)) < len(kinds):
        return "a column was widened, which Spark 3.5 cannot do as it reads"
    return None


def _unknown_key_in(about: Json, schema: Json) -> str | None:
    """Why a file that was taken in may have the value of a column only in its partition, where we cannot read it."""
    parts = (part for spec in about["partition-specs"] for part in spec["fields"])
    keys = {part["source-id"] for part in parts if part["transform"] == "identity"}
    known = {field["id"] for field in schema["fields"] if str(field["type"]).startswith((*_TIMES, *_AS_TEXT))}
    return None if keys <= known else "the table has taken in files, and is partitioned by a column of an unusual type"


def _leaves(kind: Type, number: int = 0) -> Iterator[tuple[int, str]]:
    if isinstance(kind, str):
        yield number, kind
        return
    for field in kind.get("fields", []):
        yield from _leaves(field["type"], field["id"])
    for name in ("element", "key", "value"):
        yield from _leaves(kind[name], kind[f"{name}-id"]) if name in kind else ()


def _unknown_of(entry: Json, places: dict[int, int], specs: dict[int, list[Json]]) -> str | None:
    if entry.get("key_metadata"):
        return "the table's files are encrypted"
    if entry["file_format"].upper() not in ("PARQUET", "PUFFIN"):
        return f"the table has files in {entry['file_format']}"
    if not set(entry.get("equality_ids") or ()) <= places.keys():
        return "rows were deleted by the values of a nested or dropped column"
    if any(part["name"] not in entry["partition"] for part in specs[entry["spec_id"]]):
        return "a partition field was renamed or dropped"
    return None


def _exact(known: list[tuple[Json, Json, Any]]) -> Iterator[tuple[str, str | None]]:
    for part, field, value in known:
        kind = str(field["type"])
        if part["transform"] == "identity" and kind in _TIMES:
            unit, zone = _TIMES[kind]
            yield field["name"], None if value is None else f"{np.array(value, f'M8[{unit}]')}{zone}"
        elif part["transform"] == "identity" and kind.startswith(_AS_TEXT):
            yield field["name"], table_columns.as_text(value)


def _ranges(known: list[tuple[Json, Json, Any]]) -> Iterator[tuple[str, str | None, str | None]]:
    """The range of each hidden partition by time. Early writers put times before 1970 one partition off."""
    for part, field, value in known:
        if part["transform"] in _UNITS and value is None:
            yield field["name"], None, None
        elif part["transform"] in _UNITS and value > 0:
            unit, zone = _TIMES[field["type"]]
            first, after = np.array([value, value + 1], f"M8[{_UNITS[part['transform']]}]").astype(f"M8[{unit}]")
            yield field["name"], f"{first}{zone}", f"{after - 1}{zone}"


def _deleted(locations: Locations, metadata: Metadata, data: list[Json], deletes: list[Json]) -> dict[str, Deleted]:
    """The rows deleted by position, by the resolved path of their data file.

    A deletion vector has its count in the metadata, and replaces all other deletes by position.
    """
    born = {metadata.resolve(entry["file_path"]): entry["sequence_number"] or 0 for entry in data}

    def applies(entry: Json, path: str) -> bool:
        return path in born and born[path] <= entry["sequence_number"]

    def read(entry: Json) -> list[tuple[str, Ints]]:
        path = metadata.resolve(entry["file_path"])
        with reading(path, pa.ArrowException):
            pairs = pq.ParquetFile(pa.BufferReader(locations.of(path).read(path))).read(["file_path", "pos"])
        lists = pairs.group_by("file_path").aggregate([("pos", "list")])
        found = zip(map(metadata.resolve, lists["file_path"].to_pylist()), lists["pos_list"], strict=True)
        return [(file, numbers.values.to_numpy()) for file, numbers in found if applies(entry, file)]

    listed: dict[str, list[Ints]] = {}
    for found in in_threads(read, [entry for entry in deletes if entry["file_format"].upper() == "PARQUET"]):
        for file, numbers in found:
            listed.setdefault(file, []).append(numbers)
    deleted = {file: Deleted.of(joined(numbers)) for file, numbers in listed.items()}
    for entry in (entry for entry in deletes if entry["file_format"].upper() == "PUFFIN"):
        if applies(entry, file := metadata.resolve(entry["referenced_data_file"])):
            span = entry["content_offset"], entry["content_size_in_bytes"]
            deleted[file] = Deleted(entry["record_count"], b"", metadata.resolve(entry["file_path"]), *span)
    return deleted
