"""JSON records as rows. They stay as they were written, and are parsed only where columns are asked for."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pyarrow as pa

from reservoir_spark.core.names import Column
from reservoir_spark.core.record import SampleRecord
from reservoir_spark.core.tokens import TokenOf
from reservoir_spark.core.types import Field, Schema
from reservoir_spark.executors.executor import Pieces
from reservoir_spark.files.rows import ArrowRows
from reservoir_spark.formats.arrow_types import field_in
from reservoir_spark.formats.text.json_values import cut_down, with_member
from reservoir_spark.protocol.row_set import Staging
from reservoir_spark.values.arrays import joined_texts, matching, whole


@dataclass(frozen=True)
class JsonRows(ArrowRows):
    """Rows as tables of `id` and `raw`. The records have the `members`, in which `paths` lead to the columns."""

    members: Schema = ()
    paths: tuple[tuple[int, ...], ...] = ()

    @classmethod
    def of(cls, pieces: Pieces, members: Schema, **more: Any) -> JsonRows:
        """Records with a column for each member."""
        return cls(pieces, members, members=members, paths=tuple((at,) for at in range(len(members))), **more)

    @property
    def verbatim(self) -> bool:
        return True

    def empty(self) -> pa.Table:
        return pa.table({"id": pa.array([], pa.int64()), "raw": pa.array([], pa.string())})

    def typed(self) -> ArrowRows:
        return self._as_columns()

    def only(self, columns: Sequence[Column]) -> JsonRows:
        paths = tuple(column.path and (*self.paths[column.path[0]], *column.path[1:]) for column in columns)
        return replace(self, fields=tuple(column.field for column in columns), paths=paths)

    def cut_down(self) -> JsonRows:
        """The records with only the members of these columns."""

        def cut(table: pa.Table) -> pa.Table:
            records = pa.array([cut_down(raw, self.names) for raw in table["raw"].to_pylist()], pa.string())
            return table.set_column(1, "raw", records)

        return self.changed(cut)

    def append(self, field: Field, values_in: Callable[[pa.Table], pa.Array]) -> JsonRows:
        import pyarrow.compute as pc  # it is slow to import

        from reservoir_spark.values.spelling import as_members

        def spliced(table: pa.Table) -> pa.Table:
            raw, member = whole(table["raw"]), as_members([values_in(table)], [field])
            opened = pc.if_else(matching(raw, r"^\{[ \t]*\}$"), "{", pc.binary_replace_slice(raw, -1, 2**31, ","))
            return table.set_column(1, "raw", joined_texts(opened, member, "}"))

        paths = (*self.paths, (len(self.members),))
        return replace(self.changed(spliced), fields=(*self.fields, field), members=(*self.members, field), paths=paths)

    def replaced(self, place: int, field: Field, values_in: Callable[[pa.Table], pa.Array]) -> JsonRows:
        from reservoir_spark.values.spelling import as_json

        def rewritten(table: pa.Table) -> pa.Table:
            pairs = zip(table["raw"].to_pylist(), as_json(values_in(table), field.type).to_pylist(), strict=True)
            records = [with_member(raw, field.name, value) for raw, value in pairs]
            return table.set_column(1, "raw", pa.array(records, pa.string()))

        members, fields = list(self.members), list(self.fields)
        members[self.paths[place][0]] = fields[place] = field
        return replace(self.changed(rewritten), fields=tuple(fields), members=tuple(members))

    def masked(self, place: int, token_of: TokenOf) -> ArrowRows:
        """A field that `--columns` has taken out of a member first becomes a member itself."""
        is_member = len(self.paths[place]) == 1
        return ArrowRows.masked(
            self if is_member else JsonRows.of(self.cut_down().pieces, self.fields), place, token_of
        )

    def write(self, record: SampleRecord, staging: Staging) -> list[str]:
        return ArrowRows.write(self._in(staging.format, record), record, staging)

    def lines(self, record: SampleRecord, format: str, escape: bool) -> Iterator[str]:
        return ArrowRows.lines(self._in(format, record), record, format, escape)

    def _in(self, format: str, record: SampleRecord) -> ArrowRows:
        """The rows as a format takes them."""
        return self.typed() if format != "json" else self.cut_down() if record.source.get("columns") else self

    def columns_in(self, table: pa.Table, places: Sequence[int]) -> list[pa.Array]:
        from reservoir_spark.values.from_json import JsonReading

        paths = [self.paths[at] for at in places]
        read = sorted({path[0] for path in paths if path})
        outer = dict(
            zip(read, JsonReading().columns(table["raw"], tuple(self.members[at] for at in read)), strict=True)
        )
        return [field_in(outer[path[0]], path[1:]) if path else pa.nulls(len(table)) for path in paths]
