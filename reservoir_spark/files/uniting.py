"""Joining the Arrow rows of several samples."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from functools import partial
from typing import cast

import pyarrow as pa

from reservoir_spark.core.names import column_at
from reservoir_spark.core.record import SampleRecord
from reservoir_spark.core.types import Schema
from reservoir_spark.core.widening import TypeConflictError, common_schema
from reservoir_spark.executors.executor import end_to_end
from reservoir_spark.files.json_members import members_in
from reservoir_spark.files.json_rows import JsonRows
from reservoir_spark.files.reconciling import reconciled
from reservoir_spark.files.rows import ArrowRows
from reservoir_spark.files.source_rows import SourceRows
from reservoir_spark.formats.carried import ValueChangeError
from reservoir_spark.formats.conform import conformed
from reservoir_spark.formats.source_types import SourceTypes
from reservoir_spark.protocol.row_set import MergedRows
from reservoir_spark.values.arrays import decoded, numbered


def united(pieces: Sequence[MergedRows], merged: SampleRecord, parts: Sequence[SampleRecord]) -> ArrowRows:
    """The rows of some pieces, held, in the order of their ids and without their weights."""
    bare = [(piece.origin, _bare(piece, merged.design.add_weight)) for piece in pieces]
    origins, samples = zip(*([one for one in bare if one[1].schema or one[1].verbatim] or bare[:1]), strict=True)
    if all(rows.verbatim for rows in samples):
        return _as_records(samples, is_cut=bool(merged.source.get("columns")))
    alike = reconciled([rows if isinstance(rows, SourceRows) else rows.typed() for rows in samples], parts)
    schema = common_schema(origins, [rows.schema for rows in alike])
    targets = (SourceTypes.from_json(merged.source_types) if merged.source_types else SourceTypes()).carrying(schema)
    aligned = [rows.pieces.changed(partial(_aligned, rows.schema, targets)) for rows in alike]
    return SourceRows(end_to_end(aligned).sorted(), schema)


def _bare(piece: MergedRows, weight_name: str | None) -> ArrowRows:
    """Rows under their new ids, and without the weights that were for the sample's own population."""
    first_id, rows = piece.first_id, cast(ArrowRows, piece.rows)
    rows = rows.changed(lambda table: table.set_column(0, "id", [table["id"].to_numpy() + first_id]))
    if weight_name not in rows.names:
        return rows
    last = re.compile(rf",?{re.escape(json.dumps(weight_name, ensure_ascii=False))}:[^,]*\}}$")

    def without_member(table: pa.Table) -> pa.Table:
        return table.set_column(1, "raw", pa.array([last.sub("}", raw) for raw in table["raw"].to_pylist()], "string"))

    rows = rows.only([column_at(rows.schema, at) for at, name in enumerate(rows.names) if name != weight_name])
    return rows.changed(without_member) if rows.verbatim else rows


def _as_records(samples: Sequence[JsonRows], *, is_cut: bool) -> JsonRows:
    """Join JSON records as written, so any mix of types can stay. `is_cut` says that `--columns` was given."""
    asked = {field.name: field for rows in samples for field in rows.schema if field.type != "void"}
    if is_cut and any("." in name for name in asked):
        samples = [rows.cut_down() for rows in samples]
    records = end_to_end([rows.pieces for rows in samples]).sorted()
    found = {field.name: field for field in members_in(records)}
    return JsonRows.of(records, tuple(found.get(*pair) for pair in (asked if is_cut else found).items()))


def _aligned(own: Schema, targets: pa.Schema, table: pa.Table) -> pa.Table:
    """A table of its `own` columns with those of a wider schema."""
    columns = {
        one.name: decoded(values) for one, values in zip(own, table.columns[1:], strict=True) if one.type != "void"
    }
    try:
        return numbered(table["id"], conformed(columns, targets, len(table)))
    except ValueChangeError as error:
        raise TypeConflictError(str(error)) from None
