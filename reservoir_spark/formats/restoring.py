"""Giving a sample's Parquet and Arrow files the types, the notes and the index of its source."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pyarrow as pa

from reservoir_spark.catalog.table_columns import for_reading
from reservoir_spark.core.draws import Ints
from reservoir_spark.core.record import Json
from reservoir_spark.core.types import Schema, names_of, struct_of
from reservoir_spark.errors import OutputError
from reservoir_spark.formats import pandas_note
from reservoir_spark.formats.arrow_types import ArrowColumn, arrow_schema, is_known_to_arrow, leaves_of, to_arrow
from reservoir_spark.formats.conform import as_type
from reservoir_spark.formats.source_types import ARROW_SCHEMA, INT96

RESTORED_FORMATS = ("parquet", "arrow")


@dataclass(frozen=True)
class Restoration:
    """What some rows get back. `fields` has the source's Arrow field for each column, or None to keep Spark's type.

    `labels` are those of the rows in a pandas index that was only in a note. `is_whole` says that the rows are all of
    a sample. The rest is as in `SourceTypes`, and `notes` are the other writers'.
    """

    fields: Sequence[pa.Field | None] = ()
    categories: Mapping[str, list[Any]] = field(default_factory=dict)
    stored: frozenset[str] = frozenset()
    pandas: Json | None = None
    notes: Mapping[str, str] = field(default_factory=dict)
    labels: Ints | None = None
    is_whole: bool = True

    def of_rows(self, first: int, count: int) -> Restoration:
        """The restoration of one part file."""
        if self.labels is None:
            return self
        return replace(self, labels=self.labels[first : first + count], is_whole=count == len(self.labels))

    @property
    def wants_one_file(self) -> bool:
        """Whether the labels are a range, which pandas takes from a note only if one file has all the rows."""
        return self.labels is not None and bool(pandas_note.step_of(self.labels))

    def changed(self, schema: Schema) -> list[str]:
        """The names of the columns in which other readers would find other types than the source has."""
        pairs = (pair for pair in zip(schema, self.fields, strict=False) if is_known_to_arrow(pair[0].type))
        return [
            own.name
            for own, one in pairs
            if one is not None and self._shown(one.type) != self._shown(to_arrow(own.type))
        ]

    def applied(self, table: pa.Table, schema: Schema) -> pa.Table:
        """A table with its source's types, or else with Spark's, under its users' names."""
        fields, columns, metadata = [], [], dict(self.notes)
        plain = arrow_schema(for_reading(struct_of(schema)))
        restored = set(names_of(schema) if ARROW_SCHEMA in self.stored else self.changed(schema))
        for at, (name, column) in enumerate(zip(names_of(schema), table.columns, strict=True)):
            source = self.fields[at] if self.fields and name in restored else None
            source = plain[at] if source is None else source
            columns.append(self._as(column, source))
            fields.append(source.with_type(columns[-1].type).with_nullable(source.nullable or bool(column.null_count)))
        if self.pandas:
            note, added = pandas_note.for_rows(self.pandas, names_of(schema), self.labels, is_whole=self.is_whole)
            metadata[pandas_note.NAME] = note
            fields += [pa.field(added, pa.int64())] if added else []
            columns += [self.labels] if added else []
        return pa.table(columns, pa.schema(fields, metadata))

    def _as(self, column: pa.ChunkedArray, source: pa.Field) -> ArrowColumn:
        try:
            if not pa.types.is_dictionary(kind := source.type):
                return as_type(column, kind)
            known = self._categories(column, source.name, kind)
            together = pa.concat_arrays([known, *as_type(column, kind.value_type).chunks]).dictionary_encode()
            fits = len(together.dictionary) <= 1 << kind.index_type.bit_width - 1
            indices = together.indices[len(known) :].cast(kind.index_type if fits else pa.int32())
            return pa.DictionaryArray.from_arrays(indices, together.dictionary, ordered=kind.ordered)
        except (pa.ArrowException, ValueError) as error:
            reason = f"the column {source.name!r} cannot get its type {source.type} back: {error}"
            raise OutputError(f"{reason}. Give another --output-format") from None

    def _categories(self, column: pa.ChunkedArray, name: str, kind: pa.DataType) -> pa.Array:
        """A column's categories in the source's order, or else sorted. Unless they are ordered, only those in use."""
        import pyarrow.compute as pc  # it is slow to import

        used = as_type(column.unique().drop_null().sort(), kind.value_type)
        if name not in self.categories:
            return used
        known = pa.array(self.categories[name], kind.value_type)
        return known if kind.ordered else known.filter(pc.is_in(known, used))

    def _shown(self, kind: pa.DataType) -> list[str]:
        """What readers show of a type. They do not tell how text is laid out, and find no zone in an INT96."""
        leaves = (str(leaf).removeprefix("large_").removesuffix("_view") for leaf in leaves_of(kind))
        shown = [leaf.replace(", tz=UTC", "") if INT96 in self.stored else leaf for leaf in leaves]
        return [*shown, "of a fixed length"] if "fixed_size_list" in str(kind) else shown
