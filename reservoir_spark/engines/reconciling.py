"""Joining the rows of samples, under the names and types that one draw from all their inputs would have found."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Generic, TypeVar, cast

from reservoir_spark.core.names import column_at
from reservoir_spark.core.record import SampleRecord
from reservoir_spark.core.types import Field, Schema, Type, type_text
from reservoir_spark.core.widening import TypeConflictError, common_type
from reservoir_spark.protocol.row_set import RowSet
from reservoir_spark.protocol.row_source import MergedRows

Rows = TypeVar("Rows", bound=RowSet)


class Uniting(ABC, Generic[Rows]):
    """The decisions of `Engine.unite`. An engine supplies the steps that touch rows."""

    def unite(
        self, pieces: Sequence[MergedRows], size: int, merged: SampleRecord, parts: Sequence[SampleRecord]
    ) -> Rows:
        """Join pieces of `size` rows in all, in the order of their ids and without their weights. They are released."""
        try:
            bare = [(origin, self._bare(cast(Rows, rows), first, merged)) for origin, rows, first in pieces]
            origins, samples = zip(
                *([one for one in bare if one[1].schema or one[1].verbatim] or bare[:1]), strict=True
            )
            if all(rows.verbatim for rows in samples):
                return self._as_records(samples, size, is_cut=bool(merged.source.get("columns")))
            reconciled = self._reconciled(list(samples), parts)
            return self._joined(reconciled, _common_schema(origins, reconciled), size)
        finally:
            for piece in pieces:
                piece.rows.release()

    @abstractmethod
    def _shifted(self, rows: Rows, first_id: int) -> Rows:
        """The rows with this added to their ids."""

    @abstractmethod
    def _without_last_member(self, rows: Rows, name: str) -> Rows:
        """JSON records without a last member of this name, which holds a number."""

    @abstractmethod
    def _cut_down(self, rows: Rows) -> Rows:
        """JSON records with only the members of their columns."""

    @abstractmethod
    def _described_as(self, rows: Rows, schema: Schema) -> Rows:
        """The same values under other names. A column of nulls may be called void."""

    @abstractmethod
    def _largest(self, rows: Rows, place: int) -> float:
        """The largest absolute value in a column of integers."""

    @abstractmethod
    def _json_type(self, columns: Sequence[tuple[Rows, int]]) -> Type | None:
        """The type that would be found for the values of these columns as one JSON member, if they show any."""

    @abstractmethod
    def _converted(self, rows: Rows, place: int, kind: Type, *, as_json: bool) -> Rows:
        """The rows with one column cast to a type, or written as JSON and read in that type."""

    @abstractmethod
    def _joined(self, pieces: Sequence[Rows], schema: Schema, size: int) -> Rows:
        """The rows of all the pieces in the columns of a wider schema: held, and in the order of their ids."""

    @abstractmethod
    def _joined_json(self, pieces: Sequence[Rows], size: int, asked: Schema | None) -> Rows:
        """Likewise for JSON records, with the columns that they show or, if any, `with_asked_columns`."""

    def _bare(self, rows: Rows, first_id: int, record: SampleRecord) -> Rows:
        """Rows without the column of `--add-weight`, whose values were for the sample's own population."""
        rows, name = self._shifted(rows, first_id), record.design.add_weight
        if name is None or name not in rows.names:
            return rows
        rows = cast(Rows, rows.only([column_at(rows.schema, at) for at, own in enumerate(rows.names) if own != name]))
        return self._without_last_member(rows, name) if rows.verbatim else rows

    def _as_records(self, pieces: Sequence[Rows], size: int, *, is_cut: bool) -> Rows:
        """Join JSON records as written, so any mix of types can stay. `is_cut` says that `--columns` was given."""
        asked = {field.name: field for rows in pieces for field in rows.schema if field.type != "void"}
        if is_cut and any("." in name for name in asked):
            pieces = [self._cut_down(rows) for rows in pieces]
        return self._joined_json(pieces, size, tuple(asked.values()) if is_cut else None)

    def _reconciled(self, samples: list[Rows], records: Sequence[SampleRecord]) -> list[Rows]:
        """The samples with common names and types. A type that was guessed becomes the one that all their rows give."""
        sources = [record.source for record in records]
        if all(source.get("format") in ("parquet", "orc", "arrow") for source in sources):
            return self._without_blanks(self._in_one_case(samples))
        is_json = all(source.get("format") == "json" and not source.get("schema") for source in sources)
        kinds: dict[str, dict[int, str]] = {}
        for at, rows in enumerate(samples if is_json or all(source.get("infer_types") for source in sources) else ()):
            for field in (field for field in rows.schema if field.type != "void"):
                kinds.setdefault(field.name, {})[at] = type_text(field.type)
        for name, found in ((name, found) for name, found in kinds.items() if len(set(found.values())) > 1):
            columns = [(samples[at], samples[at].names.index(name)) for at in found]
            filled = [column for column in columns if _has_values(*column)] or columns[:1]
            first = filled[0][0].schema[filled[0][1]].type
            if (kind := (self._json_type(filled) or first) if is_json else self._csv_type(filled)) is None:
                types = " in one sample but ".join(dict.fromkeys(found.values()))
                raise TypeConflictError(f"the column {name!r} is {types} in another. Give it one type with --schema")
            for at, column in zip(found, columns, strict=True):
                samples[at] = self._converted(*column, kind, as_json=is_json)
        return samples

    def _in_one_case(self, samples: list[Rows]) -> list[Rows]:
        """The samples with one spelling of each name: Spark takes one file's `ID` and another's `id` for one column."""
        if any(len(set(map(str.lower, rows.names))) < len(rows.names) for rows in samples):
            return samples
        first = {name.lower(): name for rows in reversed(samples) for name in rows.names}
        return [
            self._described_as(rows, tuple(field._replace(name=first[field.name.lower()]) for field in rows.schema))
            for rows in samples
        ]

    def _without_blanks(self, samples: list[Rows]) -> list[Rows]:
        """The samples without the type of a column that had none in its files, where another sample has one for it."""
        typed = {field.name for rows in samples for field in rows.schema if field.type not in ("integer", "void")}

        def as_known(rows: Rows, at: int, field: Field) -> Field:
            is_blank = field.type == "integer" and field.name in typed and not _has_values(rows, at)
            return Field(field.name, "void") if is_blank else field

        return [
            self._described_as(one, tuple(as_known(one, *pair) for pair in enumerate(one.schema))) for one in samples
        ]

    def _csv_type(self, columns: Sequence[tuple[Rows, int]]) -> Type | None:
        """A type that holds all these inferred columns. Text does, unless one has doubles, which it would respell."""
        kinds = {rows.schema[at].type for rows, at in columns}
        if len(kinds) == 1 or "double" not in kinds:
            return kinds.pop() if len(kinds) == 1 else "string"
        integers = (column for column in columns if column[0].schema[column[1]].type == "long")
        return "double" if kinds == {"double", "long"} and all(self._largest(*one) < 1e15 for one in integers) else None


def with_asked_columns(found: Schema, asked: Schema | None) -> Schema:
    """The columns that some JSON records show or, if `--columns` has `asked` for some, those in the types shown."""
    by_name = {field.name: field for field in found}
    return found if asked is None else tuple(by_name.get(field.name, field) for field in asked)


def _has_values(rows: RowSet, place: int) -> bool:
    return rows.only([column_at(rows.schema, place)]).count_values() != [0]


def _common_schema(origins: Sequence[str], samples: Sequence[RowSet]) -> Schema:
    fields: dict[str, tuple[Field, str]] = {}
    for origin, rows in zip(origins, samples, strict=True):
        for field in rows.schema:
            known, owner = fields.setdefault(field.name, (field, origin))
            if not (kind := common_type(known.type, field.type)):
                raise TypeConflictError(
                    f"the column {field.name!r} is {type_text(known.type)} in {owner} but {type_text(field.type)} in "
                    f"{origin}. Give both one type, as with --schema, or sample them separately"
                )
            fields[field.name] = known._replace(type=kind), owner if kind == known.type else origin
    return tuple(field for field, _ in fields.values())
