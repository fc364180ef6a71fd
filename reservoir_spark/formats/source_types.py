"""The types that pandas, Polars and DuckDB find in Parquet and Arrow files. Spark's types say less."""

from __future__ import annotations

import base64
import json
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any

import pyarrow as pa

from reservoir_spark.core.names import columns_of, matches, places_among
from reservoir_spark.core.record import Json, SampleRecord
from reservoir_spark.core.types import Schema, names_of
from reservoir_spark.core.widening import TypeConflictError
from reservoir_spark.errors import InputError
from reservoir_spark.formats import pandas_note
from reservoir_spark.formats.arrow_types import to_arrow
from reservoir_spark.formats.carried import carried_type, has_durations, is_in_nanoseconds, spark_fields
from reservoir_spark.formats.footer_notes import narrowed

# How the files are stored: instants as INT96, times of day marked as UTC, and with a schema of Arrow's.
INT96, UTC_TIMES, ARROW_SCHEMA = "int96", "utc times", "arrow schema"

_UNSETTLED = pa.struct([])  # no file has this type, so it stands for a column whose files differ
_HAD_FLOATS = {b"floats": b""}  # the metadata of such a column, if it is of floats in some
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_MOST_CATEGORY_BYTES = 1 << 16


@dataclass(frozen=True)
class SourceTypes:
    """The Arrow `fields` of some files by name, the `categories` of their dictionaries, and how they are `stored`.

    `pandas` is that library's note, if the files agree on it. `indexes` are the start and the step of each file's
    index, by its path, where that is only in the note and says more than the rows' numbers do.
    """

    fields: Mapping[str, pa.Field] = field(default_factory=dict)
    categories: Mapping[str, list[Any]] = field(default_factory=dict)
    stored: frozenset[str] = frozenset()
    pandas: Json | None = None
    indexes: Mapping[str, list[int]] = field(default_factory=dict)

    @classmethod
    def of_file(
        cls, path: str, schema: pa.Schema, count: int, dictionaries: Mapping[str, pa.Array], stored: Iterable[str]
    ) -> SourceTypes:
        """The types of a file of `count` rows, from its Arrow schema and the first dictionary of each column."""
        note, index = pandas_note.read(schema.metadata or {}, count)
        categories = {
            name: values.to_pylist()
            for name, values in dictionaries.items()
            if values.type in (pa.string(), pa.large_string(), pa.int64()) and values.nbytes <= _MOST_CATEGORY_BYTES
        }
        return cls(
            {one.name: one for one in schema}, categories, frozenset(stored), note, {path: index} if index else {}
        )

    @classmethod
    def from_json(cls, found: Mapping[str, Any]) -> SourceTypes:
        """The reverse of `to_json`."""
        schema = pa.ipc.read_schema(pa.py_buffer(base64.b64decode(found["schema"])))
        fields = {one.name: one for one in schema}
        return cls(fields, found["categories"], frozenset(found["stored"]), found["pandas"], found["indexes"])

    def to_json(self) -> Json:
        """The types as a manifest has them."""
        schema = base64.b64encode(pa.schema(self.fields.values()).serialize()).decode()
        rest = {name: getattr(self, name) for name in ("categories", "pandas", "indexes")}
        return {"schema": schema, "stored": sorted(self.stored), **rest}

    def fields_for(self, names: Sequence[str]) -> list[pa.Field | None]:
        """The Arrow field of each of these columns or nested fields, or None where the files do not settle it."""
        own = [one for one in self.fields.values() if one.type != _UNSETTLED]
        schema, fields = spark_fields(own), []
        for name, found in zip(names, columns_of(schema, names), strict=True):
            path = found[0].path if found and found[0].field.name == name else ()
            inner = reduce(lambda outer, at: _stored(outer.type).field(at), path[1:], own[path[0]]) if path else None
            fields.append(None if inner is None else inner.with_name(name))
        return fields

    def carrying(self, schema: Schema) -> pa.Schema:
        """The fields in which some columns travel: in their source's types, or in Spark's where the files differ."""
        pairs = zip(schema, self.fields_for(names_of(schema)), strict=True)
        return pa.schema(
            (own.name, to_arrow(own.type) if one is None else carried_type(one.type)) for own, one in pairs
        )

    def without_values(self, names: Sequence[str]) -> SourceTypes:
        """The types without the input's values, but for the categories of those of these columns that are ordered.

        Polars lists the categories of an enum in its field's metadata, so the other columns lose that.
        """
        every = list(self.fields)
        kept = {every[at] for at in places_among(every, names)}
        fields = {name: one if name in kept else one.remove_metadata() for name, one in self.fields.items()}
        ordered = {name for name in kept if getattr(fields[name].type, "ordered", False)}
        return replace(self, fields=fields, categories={n: self.categories[n] for n in self.categories if n in ordered})

    def factors_to(self, joined: SourceTypes) -> dict[str, int]:
        """For each column of durations that has a finer unit among more files, the factor that leads to that."""
        units = {name: one.type.unit for name, one in self.fields.items() if pa.types.is_duration(one.type)}
        factors = {
            name: _PER_SECOND[joined.fields[name].type.unit] // _PER_SECOND[unit] for name, unit in units.items()
        }
        return {name: factor for name, factor in factors.items() if factor > 1}

    def refuse_unsteady(self, keys: Sequence[str]) -> None:
        """Fail if the key of a stable split is a float in some files only. As a double it would have other digits."""
        for name, one in self.fields.items():
            if one.metadata == _HAD_FLOATS and matches(keys, name):
                raise InputError(
                    f"--stable: {name!r} is a float in only some of the files, so its keys could change parts. "
                    "Give it one type"
                )

    def notes_on(self, names: Sequence[str]) -> list[str]:
        """A note for each of these columns that holds durations."""
        fields = self.fields_for(names) if any(has_durations(one.type) for one in self.fields.values()) else []
        return [
            f"{one.name!r} is {one.type}. Outside Parquet and Arrow files, a duration is a count of its unit"
            for one in fields
            if one is not None and has_durations(one.type)
        ]


def forget_types(record: SampleRecord, names: Collection[str]) -> None:
    """Drop what a record knows of the types and the categories of some columns, which now have other values."""
    if not (record.source_types and names):
        return
    types = SourceTypes.from_json(record.source_types)
    every = list(types.fields)
    gone = {every[at] for at in places_among(every, list(names))}
    fields = {name: one for name, one in types.fields.items() if name not in gone}
    categories = {name: values for name, values in types.categories.items() if name not in gone}
    note = types.pandas and types.pandas | {
        "columns": [c for c in types.pandas["columns"] if c["field_name"] in fields]
    }
    record.source_types = replace(types, fields=fields, categories=categories, pandas=note).to_json()
    record.footer = narrowed(record.footer, list(fields))


def joined_types(every: Sequence[SourceTypes]) -> SourceTypes:
    """The types of several files together. A column whose types differ in more than their units is left to Spark's."""
    fields, categories = dict[str, Any](), dict[str, dict[Any, None]]()
    for types in every:
        fields |= {name: _joined(fields.get(name, one), one) for name, one in types.fields.items()}
        for name, values in types.categories.items():
            categories.setdefault(name, {}).update(dict.fromkeys(values))
    small = {
        name: [*values] for name, values in categories.items() if len(json.dumps([*values])) <= 4 * _MOST_CATEGORY_BYTES
    }
    stored = frozenset.intersection(*(types.stored for types in every)) if every else frozenset()
    stored |= {ARROW_SCHEMA} & {way for types in every for way in types.stored}
    indexes = {path: index for types in every for path, index in types.indexes.items()}
    return SourceTypes(fields, small, stored, pandas_note.shared([types.pandas for types in every]), indexes)


def merged_types(recorded: Sequence[Json | None]) -> Json | None:
    """The source types of samples that are merged. Their rows have been read, so all must have one unit already."""
    known = [SourceTypes.from_json(found) for found in recorded if found]
    try:
        joined = joined_types(known)
    except InputError as error:
        raise TypeConflictError(str(error)) from None
    differing = [name for types in known for name in types.factors_to(joined)]
    if len(known) < len(recorded):
        differing += [name for name, one in joined.fields.items() if has_durations(one.type)]
    if differing:
        raise TypeConflictError(
            f"the samples may count the durations of {differing[0]!r} in different units. Draw one of all the inputs"
        )
    return joined.to_json() if len(known) == len(recorded) else None


def _stored(kind: pa.DataType) -> pa.DataType:
    return getattr(kind, "storage_type", kind)


def _joined(one: pa.Field, other: pa.Field) -> pa.Field:
    kinds = one.type, other.type
    if kinds[0] == kinds[1] or pa.null() in kinds:
        return other if pa.types.is_null(one.type) else one
    if all(map(pa.types.is_duration, kinds)):
        return max(one, other, key=lambda found: _PER_SECOND[found.type.unit])
    if any(map(has_durations, kinds)):
        raise InputError(
            f"the column {one.name!r} is {kinds[0]} in one file but {kinds[1]} in another. Sample them separately"
        )
    if all(map(pa.types.is_timestamp, kinds)) and kinds[0].tz == kinds[1].tz:
        return one.with_type(pa.timestamp("ns" if any(map(is_in_nanoseconds, kinds)) else "us", kinds[0].tz))
    if all(map(pa.types.is_dictionary, kinds)) and kinds[0].value_type == kinds[1].value_type:
        return max(one, other, key=lambda found: found.type.index_type.bit_width)
    if all(map(pa.types.is_time, kinds)):
        return one.with_type(pa.time64("ns"))
    had_floats = pa.float32() in kinds or _HAD_FLOATS in (one.metadata, other.metadata)
    return pa.field(one.name, _UNSETTLED, metadata=_HAD_FLOATS if had_floats else None)
