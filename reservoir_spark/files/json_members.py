"""The members of JSON records as columns: the types that their values call for, and the values in those types.

A member's `cells` are its values as they were written, and are empty in the records that lack it.
"""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from reservoir_spark.catalog.snapshot import InputFile
from reservoir_spark.core.draws import Mask
from reservoir_spark.core.identity import json_string
from reservoir_spark.core.types import Field, Schema
from reservoir_spark.errors import InputError
from reservoir_spark.executors.executor import Pieces, Summary
from reservoir_spark.formats.text.column_types import DOES_NOT_FIT
from reservoir_spark.formats.text.dialect import TextOptions
from reservoir_spark.formats.text.headers import NOT_AN_OBJECT
from reservoir_spark.formats.text.json_schema import BadRecordError, JsonShape
from reservoir_spark.formats.text.json_values import TOO_DEEP, is_too_deep
from reservoir_spark.formats.text.spans import as_texts
from reservoir_spark.values.arrays import bytes_of, joined_texts, offsets_of, whole

_Records = tuple[str, list[list[bytes]]]  # the path of a file, and some of its records for each of several shapes


def of_file(file: InputFile, table: pa.Table) -> pa.Table:
    """A table with its file's `path` and `partition` as metadata."""
    return table.replace_schema_metadata({"path": json.dumps(file.path), "partition": json.dumps(dict(file.partition))})


def about_file(table: pa.Table) -> Mapping[str, Any]:
    """What `of_file` has noted. The records of a sample have no file."""
    noted = table.schema.metadata or {}
    return {"path": "the sample"} | {name.decode(): json.loads(text) for name, text in noted.items()}


def members_in(records: Pieces) -> Schema:
    """The columns of some tables of records, from one pass that fails at any that is no object."""
    records.summarize(lambda table: (about_file(table)["path"], [_as_bytes(whole(table["raw"]))]), found := _Shapes(1))
    return found.shapes[0].schema()


def members_of_cells(cells: Pieces, names: Sequence[str]) -> Schema:
    """The columns of those named members that any record has, from one pass over tables of their cells."""

    def telling(name: str, column: pa.ChunkedArray) -> list[bytes]:
        distinct = getattr(whole(column), "dictionary", whole(column))
        is_string, is_absent = _kinds_of(distinct)
        places = np.append(np.flatnonzero(~(is_string | is_absent)), np.flatnonzero(is_string)[:1])  # one shows all
        return _as_bytes(_as_records(name, distinct.take(places)))

    def extract(table: pa.Table) -> _Records:
        return about_file(table)["path"], list(map(telling, names, table.columns[1:]))

    cells.summarize(extract, found := _Shapes(len(names)))
    return tuple(field for shape in found.shapes for field in shape.schema())


def typed_records(records: pa.Array, members: Schema, options: TextOptions, path: str) -> list[pa.Array]:
    """Some members of a file's records as columns, failing at a record that does not fit their types."""
    from reservoir_spark.values.from_json import JsonReading, MisfitError

    try:
        return JsonReading(options).columns(records, members)
    except MisfitError:
        if len(records) == 1:
            raise InputError(path + DOES_NOT_FIT + records[0].as_py()[:200]) from None
    halves = records[: len(records) // 2], records[len(records) // 2 :]
    found = (typed_records(half, members, options, path) for half in halves)
    return [pa.concat_arrays(parts) for parts in zip(*found, strict=True)]


def typed_cells(cells: pa.Array, member: Field, options: TextOptions, path: str) -> pa.Array:
    """A member's cells as a column. Those in a dictionary are read once, and text then stays in one."""
    if pa.types.is_dictionary(cells.type):
        distinct = typed_cells(cells.dictionary, member, options, path)
        return (distinct.dictionary_encode() if member.type == "string" else distinct).take(cells.indices)
    if member.type == "string" and b"\\" not in (data := bytes(bytes_of(cells))):
        is_string, is_absent = _kinds_of(cells)
        if (is_string | is_absent).all():  # with no escapes, their quotes are all that there is to parse
            offsets = offsets_of(cells) - offsets_of(cells)[0]
            return as_texts(data, offsets[:-1] + is_string, offsets[1:] - is_string, is_absent)
    return typed_records(_as_records(member.name, cells), (member,), options, path)[0]


class _Shapes(Summary[_Records]):
    """The shapes of several kinds of records."""

    def __init__(self, count: int) -> None:
        self.shapes = [JsonShape() for _ in range(count)]

    def add(self, part: _Records) -> None:
        path, every = part
        try:
            for shape, records in zip(self.shapes, every, strict=True):
                shape.add(records)
        except BadRecordError as error:
            reason = TOO_DEEP if is_too_deep(str(error)) else NOT_AN_OBJECT + str(error)[:80]
            raise InputError(path + reason) from None

    def merge(self, other: _Shapes) -> None:
        self.shapes = [JsonShape.joined(pair) for pair in zip(self.shapes, other.shapes, strict=True)]


def _kinds_of(cells: pa.Array) -> tuple[Mask, Mask]:
    """Which cells are strings, and which are empty."""
    offsets, octets = offsets_of(cells), np.frombuffer(bytes_of(cells) or b" ", np.uint8)
    is_absent = offsets[1:] == offsets[:-1]
    return (octets.take(offsets[:-1] - offsets[0], mode="clip") == ord('"')) & ~is_absent, is_absent


def _as_records(name: str, cells: pa.Array) -> pa.Array:
    """Records that each have one member, which is null where its cell is empty."""
    import pyarrow.compute as pc  # it is slow to import

    return joined_texts(f"{{{json_string(name)}:", pc.if_else(_kinds_of(cells)[1], "null", cells), "}")


def _as_bytes(records: pa.Array) -> list[bytes]:
    return list(records.view(pa.binary()).to_pylist())
