"""Giving the rows of samples the names and types that one draw from all their inputs would have found."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa

from reservoir_spark.core.names import column_at, spelt_as
from reservoir_spark.core.record import SampleRecord
from reservoir_spark.core.types import Field, Type, type_text
from reservoir_spark.core.widening import TypeConflictError
from reservoir_spark.executors.executor import end_to_end
from reservoir_spark.files.json_members import members_in
from reservoir_spark.files.rows import ArrowRows
from reservoir_spark.formats.arrow_types import to_arrow
from reservoir_spark.values.arrays import joined_texts
from reservoir_spark.values.from_json import JsonReading
from reservoir_spark.values.spelling import as_json, as_text


def reconciled(samples: list[ArrowRows], records: Sequence[SampleRecord]) -> list[ArrowRows]:
    """The samples with common names and types. A type that was guessed becomes the one that all their rows give."""
    samples, sources = _in_one_case(samples), [record.source for record in records]
    if all(source.get("format") in ("parquet", "orc", "arrow") for source in sources):
        return _without_blanks(samples)
    is_json = all(source.get("format") == "json" and not source.get("schema") for source in sources)
    kinds: dict[str, dict[int, str]] = {}
    for at, rows in enumerate(samples if is_json or all(source.get("infer_types") for source in sources) else ()):
        for field in (field for field in rows.schema if field.type != "void"):
            kinds.setdefault(field.name, {})[at] = type_text(field.type)
    for name, found in ((name, found) for name, found in kinds.items() if len(set(found.values())) > 1):
        columns = [_column(samples[at], name) for at in found]
        filled = list(filter(_has_values, columns)) or columns[:1]
        if (kind := _json_type(filled) if is_json else _csv_type(filled)) is None:
            types = " in one sample but ".join(dict.fromkeys(found.values()))
            raise TypeConflictError(f"the column {name!r} is {types} in another. Give it one type with --schema")
        for at in found:
            samples[at] = _converted(samples[at].typed(), name, kind, as_json=is_json)
    return samples


def _in_one_case(samples: list[ArrowRows]) -> list[ArrowRows]:
    """The samples with one spelling of each name: one file's `ID` is another's `id`."""
    model, respelt = list[str](), []
    for rows in samples:
        names = spelt_as(rows.names, model)
        model = list(dict.fromkeys([*model, *names]))
        fields = (field._replace(name=name) for field, name in zip(rows.schema, names, strict=True))
        respelt.append(replace(rows, fields=tuple(fields)))
    return respelt


def _without_blanks(samples: list[ArrowRows]) -> list[ArrowRows]:
    """The samples without the type of a column that had none in its files, where another sample has one for it."""
    typed = {field.name for rows in samples for field in rows.schema if field.type not in ("integer", "void")}

    def as_known(rows: ArrowRows, field: Field) -> Field:
        is_blank = field.type == "integer" and field.name in typed and not _has_values(_column(rows, field.name))
        return Field(field.name, "void") if is_blank else field

    return [replace(rows, fields=tuple(as_known(rows, field) for field in rows.schema)) for rows in samples]


def _json_type(columns: Sequence[ArrowRows]) -> Type:
    """The type that would be found for the values of these single columns as one JSON member."""

    def records(kind: Type, table: pa.Table) -> pa.Table:
        return pa.table({"raw": _as_records(table["c0"], kind)})

    shown = [column.typed().pieces.changed(partial(records, column.schema[0].type)) for column in columns]
    return (members_in(end_to_end(shown)) or columns[0].schema)[0].type


def _csv_type(columns: Sequence[ArrowRows]) -> Type | None:
    """A type that holds all these inferred columns. Text does, unless one has doubles, which it would respell."""

    def largest(table: pa.Table) -> float:
        return float(np.abs(table["c0"].drop_null().to_numpy().astype(float)).max(initial=0))

    kinds = {column.schema[0].type for column in columns}
    if len(kinds) == 1 or "double" not in kinds:
        return kinds.pop() if len(kinds) == 1 else "string"
    sizes = (max(column.each_table(largest)) for column in columns if column.schema[0].type == "long")
    return "double" if kinds == {"double", "long"} and all(size < 1e15 for size in sizes) else None


def _converted(rows: ArrowRows, name: str, kind: Type, *, as_json: bool) -> ArrowRows:
    """The rows with one column cast to a type, or written as JSON and read in that type."""
    place = rows.names.index(name)
    inner, own = f"c{place}", rows.schema[place].type

    def converted(table: pa.Table) -> pa.Table:
        if table[inner].null_count == len(table):
            values = pa.nulls(len(table), to_arrow(kind))
        elif as_json:
            (values,) = JsonReading().columns(_as_records(table[inner], own), (Field("v", kind),))
        else:
            values = as_text(table[inner], own) if kind == "string" else table[inner].cast(to_arrow(kind))
        return table.set_column(place + 1, inner, values)

    return replace(rows.changed(converted), fields=(*rows.fields[:place], Field(name, kind), *rows.fields[place + 1 :]))


def _column(rows: ArrowRows, name: str) -> ArrowRows:
    return rows.only([column_at(rows.schema, rows.names.index(name))])


def _has_values(column: ArrowRows) -> bool:
    return column.count_values() != [0]


def _as_records(column: pa.ChunkedArray, kind: Type) -> pa.Array:
    return joined_texts('{"v":', as_json(column, kind), "}")
