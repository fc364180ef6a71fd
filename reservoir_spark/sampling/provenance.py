"""Recording where a sample came from."""

from __future__ import annotations

import base64
import hashlib
import heapq
import json
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from reservoir_spark.catalog.deleted import Deleted
from reservoir_spark.catalog.snapshot import FEW_FILES, InputFile, Table, TableFile
from reservoir_spark.core.draws import Ints, located, starts_of
from reservoir_spark.core.record import Json, SampleRecord
from reservoir_spark.core.types import canonical_json
from reservoir_spark.files.counted import CountedFiles
from reservoir_spark.filesystems.paths import is_local
from reservoir_spark.filesystems.requests import reading
from reservoir_spark.formats.footer_notes import narrowed
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.formats.source_types import forget_types
from reservoir_spark.runtime.workers import in_threads

_DIGESTED_BYTES = 4096


def describe_reading(record: SampleRecord, counted: CountedFiles) -> None:
    """Add what the reader found."""
    record.reader, record.fallback_reason = "native", None
    footer, columns = counted.reader.footer_notes, counted.inputs.settings.columns
    record.header, record.footer = list(counted.header), narrowed(footer, columns) if columns else dict(footer)
    record.source_types = counted.reader.source_types.to_json() if counted.reader.source_types else None
    forget_types(record, counted.inputs.settings.derive)


def describe_input(record: SampleRecord, inputs: Inputs, *, by_file: bool = False) -> None:
    """Add the settings and the listing's notes. `by_file` says that the partitions are the files."""
    record.source = source_of(inputs)
    record.notes = list(dict.fromkeys([*inputs.snapshot.notes, *record.notes]))
    if table := inputs.table:
        known = {"name": inputs.roots[0], "identity": table.identity, "folder": table.folder}
        newest = max((file.modified for file in inputs.files), default=-1)
        record.tables = [known | {"where": inputs.settings.where, "modified": newest}]
        record.partitions = record.as_one_partition
    elif by_file:
        for partition in record.partitions:
            partition["input"] = partition["index"]


def source_of(inputs: Inputs) -> Json:
    """The paths, the settings and a table's version."""
    version = inputs.snapshot.version
    return {"paths": inputs.roots, **inputs.settings.recorded(), **({} if version is None else {"version": version})}


def describe_files(
    record: SampleRecord, inputs: Inputs, rows: Ints, detected: Sequence[Json | None], on_rows: list[str]
) -> None:
    """Add each file, with its `rows` and what was detected in it, and all else that following the input needs."""
    list_files(record, inputs.files, detected)
    record.inputs = [entry | {"rows": count} for entry, count in zip(record.inputs, rows.tolist(), strict=True)]
    record.basis = basis_of(inputs, on_rows)


def list_files(record: SampleRecord, files: Sequence[InputFile], detected: Sequence[Json | None]) -> None:
    """Add each file, with what was detected in it."""
    record.inputs, places = list(map(_entry, files)), dict[str, int]()
    for entry, found in zip(record.inputs, detected, strict=False):
        entry |= {"detected": places.setdefault(json.dumps(found), len(places))} if found else {}
    record.detected = [json.loads(found) for found in places]


def describe_origins(record: SampleRecord, inputs: Inputs, rows: Ints) -> None:
    """Add only the files that gave a row, with their `rows`. Each row's `origin` becomes its position in those."""
    files, numbers = located(record.per_row["origin"], rows)
    used, places = np.unique(files, return_inverse=True)
    record.origin_files = [_plain_entry(inputs.files[at]) | {"rows": int(rows[at])} for at in used.tolist()]
    record.per_row = {**record.per_row, "origin": starts_of(rows[used])[places] + numbers}


def add_bookmarks(record: SampleRecord, bookmarks: Iterable[Json | None]) -> None:
    """Add to a record's files their bookmarks, where they have any."""
    for entry, marks in zip(record.inputs, bookmarks, strict=False):
        entry |= {"bookmarks": marks} if marks else {}


def digests_of(inputs: Inputs, files: Sequence[InputFile]) -> dict[str, str]:
    """By path, a digest of the last bytes of each file, by which a merge knows it in another place.

    Only the largest few remote files get one, since each takes two requests.
    """

    def digest(file: InputFile) -> str:
        with reading(file.path), inputs.open(file.path, file.size) as stream:
            stream.seek(max(0, file.size - _DIGESTED_BYTES))
            return hashlib.blake2b(stream.read(_DIGESTED_BYTES), digest_size=8).hexdigest()

    remote = heapq.nlargest(FEW_FILES, (file for file in files if not is_local(file.path)), key=lambda file: file.size)
    digests = {file.path: digest(file) for file in files if is_local(file.path)}
    return digests | {file.path: found for file, found in zip(remote, in_threads(digest, remote), strict=True)}


def add_digests(record: SampleRecord, digests: Mapping[str, str | None]) -> None:
    """Add to a record's files their digests, where they have any."""
    for entry in record.inputs:
        entry |= {"digest": digest} if (digest := digests.get(entry["path"])) else {}


def basis_of(inputs: Inputs, on_rows: list[str]) -> Json:
    """A record's `basis`: all that gives a counted file its rows, apart from its bytes."""
    table = inputs.table
    return {"on_rows": on_rows} | ({"identity": table.identity, "columns": _columns(table)} if table else {})


def deleted_in(entry: Json) -> Deleted | None:
    """The rows that had been deleted from a recorded file."""
    found = entry.get("deleted")
    return Deleted(**found | {"inline": base64.b64decode(found["inline"])}) if found else None


def _plain_entry(file: InputFile) -> Json:
    return {"path": file.path, "size": file.size, "modified": file.modified} | ({"tag": file.tag} if file.tag else {})


def _entry(file: InputFile) -> Json:
    entry = _plain_entry(file)
    if isinstance(file, TableFile):
        entry["partition"] = dict(file.partition)
        if file.deleted:
            entry["deleted"] = file.deleted._asdict() | {"inline": base64.b64encode(file.deleted.inline).decode()}
    return entry


def _columns(table: Table) -> list[list[str]]:
    """Each name with a digest of its type and of how it is stored, which tells it from an earlier one of that name."""
    stored = {
        name: canonical_json(field._asdict()) for name, field in zip(table.stored_names, table.stored, strict=True)
    }
    texts = {field.name: canonical_json(field.type) + stored.get(field.name, "") for field in table.schema}
    return [[name, hashlib.blake2b(text.encode(), digest_size=8).hexdigest()] for name, text in texts.items()]
