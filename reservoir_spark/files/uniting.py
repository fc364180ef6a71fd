"""Joining the rows of samples in this process."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np
import pyarrow as pa

from reservoir_spark.catalog.table_columns import for_reading
from reservoir_spark.core.names import column_at
from reservoir_spark.core.types import Field, Schema, Type, struct_of
from reservoir_spark.core.widening import TypeConflictError
from reservoir_spark.engines.reconciling import Uniting, with_asked_columns
from reservoir_spark.executors import sorting
from reservoir_spark.executors.local_executor import end_to_end
from reservoir_spark.files.json_files import members_in
from reservoir_spark.files.json_rows import JsonRows
from reservoir_spark.files.rows import ArrowRows
from reservoir_spark.formats.arrow_types import to_arrow
from reservoir_spark.formats.carried import ValueChangeError
from reservoir_spark.formats.conform import conformed
from reservoir_spark.values.arrays import decoded, joined_texts, numbered


class LocalUniting(Uniting[ArrowRows]):
    """The steps of a merge on Arrow tables."""

    def _shifted(self, rows: ArrowRows, first_id: int) -> ArrowRows:
        return rows.changed(lambda table: table.set_column(0, "id", [table["id"].to_numpy() + first_id]))

    def _without_last_member(self, rows: ArrowRows, name: str) -> ArrowRows:
        last = re.compile(rf",?{re.escape(json.dumps(name, ensure_ascii=False))}:[^,]*\}}$")

        def cut(table: Any) -> Any:
            return table.set_column(
                1, "raw", pa.array([last.sub("}", raw) for raw in table["raw"].to_pylist()], "string")
            )

        return rows.changed(cut)

    def _described_as(self, rows: ArrowRows, schema: Schema) -> ArrowRows:
        return replace(rows.typed(), fields=schema)

    def _largest(self, rows: ArrowRows, place: int) -> float:
        def largest(table: Any) -> float:
            return float(np.abs(table["c0"].drop_null().to_numpy().astype(float)).max(initial=0))

        return max(_column(rows, place).each_table(largest))

    def _json_type(self, columns: Sequence[tuple[ArrowRows, int]]) -> Type | None:
        def records(kind: Type, table: Any) -> Any:
            return pa.table({"raw": _as_records(table["c0"], kind)})

        shown = (_column(rows, at).changed(partial(records, rows.schema[at].type)) for rows, at in columns)
        return next((field.type for field in members_in(end_to_end(rows.pieces for rows in shown))), None)

    def _converted(self, rows: ArrowRows, place: int, kind: Type, *, as_json: bool) -> ArrowRows:
        from reservoir_spark.values.from_json import JsonReading
        from reservoir_spark.values.spelling import as_text

        rows, name, own = rows.typed(), f"c{place}", rows.schema[place]

        def converted(table: Any) -> Any:
            if table[name].null_count == len(table):
                values = pa.nulls(len(table), to_arrow(kind))
            elif as_json:
                (values,) = JsonReading().columns(_as_records(table[name], own.type), (Field("v", kind),))
            else:
                values = as_text(table[name], own.type) if kind == "string" else table[name].cast(to_arrow(kind))
            return table.set_column(place + 1, name, values)

        return replace(
            rows.changed(converted), fields=(*rows.fields[:place], Field(own.name, kind), *rows.fields[place + 1 :])
        )

    def _joined(self, pieces: Sequence[ArrowRows], schema: Schema, size: int) -> ArrowRows:
        kinds = [field.type for field in for_reading(struct_of(schema))]
        targets = [pa.field(field.name, to_arrow(kind)) for field, kind in zip(schema, kinds, strict=True)]

        def aligned(own: Schema, table: Any) -> Any:
            columns = {f.name: decoded(c) for f, c in zip(own, table.columns[1:], strict=True) if f.type != "void"}
            try:
                return numbered(table["id"], conformed(columns, targets, len(table)))
            except ValueChangeError as error:
                raise TypeConflictError(str(error)) from None

        changed = (rows.typed().changed(partial(aligned, rows.schema)) for rows in pieces)
        fields = tuple(field._replace(type=kind, nullable=True) for field, kind in zip(schema, kinds, strict=True))
        return ArrowRows(sorting.by_id(end_to_end(rows.pieces for rows in changed)), fields)

    def _joined_json(self, pieces: Sequence[ArrowRows], size: int, asked: Schema | None) -> ArrowRows:
        records = sorting.by_id(end_to_end(rows.pieces for rows in pieces))
        return JsonRows.of(records, with_asked_columns(members_in(records), asked))

    def _cut_down(self, rows: ArrowRows) -> ArrowRows:
        return cast(JsonRows, rows).cut_down()


def _column(rows: ArrowRows, place: int) -> ArrowRows:
    return rows.only([column_at(rows.schema, place)]).typed()


def _as_records(column: Any, kind: Type) -> Any:
    from reservoir_spark.values.spelling import as_json

    return joined_texts('{"v":', as_json(column, kind), "}")
