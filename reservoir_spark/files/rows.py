"""Rows as pieces of Arrow tables, which are read when they are used."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import TYPE_CHECKING, TypeVar

import numpy as np
import pyarrow as pa

from reservoir_spark.core.bins import ColumnValues, Scale, Tally
from reservoir_spark.core.design import Design
from reservoir_spark.core.draws import Floats, Ints, joined, starts_of
from reservoir_spark.core.names import Column, matches
from reservoir_spark.core.notation import Notation
from reservoir_spark.core.record import SampleRecord
from reservoir_spark.core.tokens import TokenOf
from reservoir_spark.core.types import Field, Schema
from reservoir_spark.executors.executor import Part, Pieces, Summary, Tables
from reservoir_spark.executors.local_executor import local_pieces
from reservoir_spark.executors.spool import Change
from reservoir_spark.files import writer
from reservoir_spark.formats.arrow_types import field_in, to_arrow
from reservoir_spark.protocol.row_set import RowSet, Staging
from reservoir_spark.values.arrays import decoded, mask_of, numbered

if TYPE_CHECKING:
    from typing_extensions import Self

Result = TypeVar("Result")
Compute = Callable[[Sequence[pa.ChunkedArray], int], pa.Array]  # from some columns, and their number of rows
_REPEATED_BYTES = 16 << 20  # of rows that are drawn many times, in one table


@dataclass(frozen=True)
class ArrowRows(RowSet):
    """Rows as tables of `id` and the columns c0, c1, ... In those of a scan, text may be in a dictionary."""

    pieces: Pieces
    fields: Schema
    notation: Notation = Notation.PLAIN  # of the numbers in text columns
    is_partial: bool = False

    @property
    def schema(self) -> Schema:
        return self.fields

    @property
    def verbatim(self) -> bool:
        return False

    def on(self, pieces: Pieces) -> Self:
        """Rows with the same columns in other pieces."""
        return replace(self, pieces=pieces)

    def changed(self, change: Change) -> Self:
        """The rows with a change to each table."""
        return self.on(self.pieces.changed(change))

    def held(self) -> Self:
        """The rows, read once and kept until they are released."""
        return self.on(self.pieces.held())

    def cached(self) -> Self:
        """The rows for several passes of a draw."""
        return self.on(self.pieces.cached())

    def release(self) -> None:
        self.pieces.release()

    def typed(self) -> ArrowRows:
        """The rows as columns of Spark's types, also where they are held as records or in their source's types."""
        return self

    def empty(self) -> pa.Table:
        """A table of no rows."""
        return numbered(pa.array([], pa.int64()), (pa.array([], to_arrow(field.type)) for field in self.fields))

    def each_table(self, function: Callable[[pa.Table], Result]) -> list[Result]:
        """Make one pass. A table of no rows comes first, so that there is always a result."""
        return [function(self.empty()), *self.pieces.each_table(function)]

    def summarize(self, extract: Callable[[pa.Table], Part], summary: Summary[Part]) -> None:
        """Make one pass, and add to a summary what a function extracts from each table, first from an empty one."""
        summary.add(extract(self.empty()))
        self.pieces.summarize(extract, summary)

    def only(self, columns: Sequence[Column]) -> ArrowRows:
        def narrowed(table: pa.Table) -> pa.Table:
            found = (
                field_in(table.column(c.path[0] + 1), c.path[1:]) if c.path else pa.nulls(len(table)) for c in columns
            )
            return numbered(table["id"], found)

        return replace(self.changed(narrowed), fields=tuple(column.field for column in columns))

    def for_design(self, design: Design) -> ArrowRows:
        """The rows with only what a design reads, each field as a column of its own."""
        return self.only(self.read_by(design)).typed()

    def append(self, field: Field, values_in: Callable[[pa.Table], pa.Array]) -> ArrowRows:
        """Add a last column, which a function gives for each table."""
        name = f"c{len(self.fields)}"
        rows = self.changed(lambda table: table.append_column(name, values_in(table)))
        return replace(rows, fields=(*self.fields, field))

    def replaced(self, place: int, field: Field, values_in: Callable[[pa.Table], pa.Array]) -> ArrowRows:
        """Put in the place of a column another, which a function gives for each table."""
        rows = self.changed(lambda table: table.set_column(place + 1, f"c{place}", values_in(table)))
        return replace(rows, fields=(*self.fields[:place], field, *self.fields[place + 1 :]))

    def computed(self, field: Field, places: Sequence[int], compute: Compute) -> ArrowRows:
        """Add a column that is computed from those at some places. It replaces any that has its name."""

        def values_in(table: pa.Table) -> pa.Array:
            return compute(self.columns_in(table, places), len(table))

        if not matches(self.names, field.name):
            return self.append(field, values_in)
        (old,) = self.find([field.name], "--derive")
        return self.replaced(old.path[0], field._replace(name=old.field.name), values_in)

    def masked(self, place: int, token_of: TokenOf) -> ArrowRows:
        from reservoir_spark.values.identities import identities

        def tokens(columns: Sequence[pa.ChunkedArray], size: int) -> pa.Array:
            texts = identities(columns, ["string"])[0].dictionary_encode()
            return pa.array(map(token_of, texts.dictionary.to_pylist()), pa.string()).take(texts.indices)

        return self.computed(Field(self.names[place], "string"), [place], tokens)

    def weighed(self, name: str, weights_of: Callable[[Ints], Floats]) -> ArrowRows:
        """Add a last column of doubles, which a function gives for the ids."""
        return self.append(Field(name, "double"), lambda table: pa.array(weights_of(table["id"].to_numpy())))

    def with_constant(self, name: str, value: float) -> ArrowRows:
        return self.weighed(name, lambda ids: np.full(len(ids), value))

    def arranged(self, ids: Ints, name: str | None, values: Floats) -> ArrowRows:
        rows = self.renumbered(ids, np.arange(len(ids)))
        if (ids[1:] < ids[:-1]).any():
            rows = rows.on(rows.pieces.sorted())
            self.release()
        return rows if name is None else rows.weighed(name, values.__getitem__)

    def ids(self) -> Ints:
        return joined(self.each_table(lambda table: table["id"].to_numpy()))

    def renumbered(self, ids: Ints, places: Ints) -> Self:
        order = np.argsort(ids, kind="stable")
        ids, places = ids[order], places[order]
        return self.on(self.pieces.piped(partial(_placed, ids, places)))

    def take(self, ids: Ints) -> Self:
        return self.renumbered(ids, ids).held()

    def matching(self, where: str) -> Self:
        """The rows that meet a condition in our own terms."""
        from reservoir_spark.expressions.conditions import Condition  # sqlglot is slow to import

        with self.pieces.executor.rules():
            condition = Condition(where, self.schema, self.notation, is_partial=self.is_partial)

        def matching_rows(table: pa.Table) -> pa.Table:
            columns = cache(lambda: self.columns_in(table, range(len(self.fields))))  # a condition may name none
            return table.take(np.flatnonzero(condition.holds(lambda place: columns()[place], len(table))))

        return self.changed(matching_rows)

    def in_groups(self, design: Design, labels: Sequence[str], *, inside: bool) -> Self:
        import pyarrow.compute as pc  # it is slow to import

        from reservoir_spark.values.identities import identities, labels_of

        def some(table: pa.Table) -> pa.Table:
            rows = self.on(local_pieces([lambda: [table]])).for_design(design)
            by = rows.only(rows.find(design.by, "--by"))
            own = labels_of(identities(next(by.pieces.in_turn()).columns[1:], [field.type for field in by.schema]))
            return table.filter(mask_of(pc.is_in(own, pa.array(labels, pa.string()))) == inside)

        return self.changed(some)

    def lasting_hashes(self, key: Sequence[str]) -> Ints:
        from reservoir_spark.values.identities import lasting_hashes

        rows = self.for_design(Design(0, key=tuple(key)))
        rows = rows.only(rows.find(key, "--key"))
        types = [field.type for field in rows.schema]
        return joined(rows.each_table(lambda table: np.unique(lasting_hashes(table.columns[1:], types))))

    def write(self, record: SampleRecord, staging: Staging) -> list[str]:
        return writer.write_parts(self.pieces, self.empty(), self.fields, record, staging)

    def lines(self, record: SampleRecord, format: str, escape: bool) -> Iterator[str]:
        return writer.printed(self.pieces, self.fields, record, format, escape)

    def tables(self) -> Iterator[pa.Table]:
        return (numbered(t["id"], map(decoded, t.columns[1:])).remove_column(0) for t in self.typed().pieces.in_turn())

    def first_texts(self, count: int) -> list[tuple[str | None, ...]]:
        from reservoir_spark.files.readings import first_texts

        return first_texts(self.schema, self.typed().pieces, count)

    def values(self, notation: Notation) -> list[ColumnValues]:
        from reservoir_spark.files.readings import values_of

        return values_of(self.schema, self.typed().each_table, notation)

    def tally(self, scales: Sequence[Scale], notation: Notation) -> list[Tally]:
        from reservoir_spark.files.readings import tally

        return tally(self.schema, self.typed().each_table, scales, notation)

    def count_values(self) -> list[int]:
        found = self.typed().each_table(lambda table: [len(table) - column.null_count for column in table.columns[1:]])
        return [sum(counts) for counts in zip(*found, strict=True)]

    def _as_columns(self) -> ArrowRows:
        parsed = self.pieces.changed(
            lambda table: numbered(table["id"], self.columns_in(table, range(len(self.fields))))
        )
        return ArrowRows(parsed, self.fields, self.notation, self.is_partial)

    def columns_in(self, table: pa.Table, places: Sequence[int]) -> list[pa.ChunkedArray]:
        """A table's columns at some places. Subclasses that hold records parse them here."""
        return [table.column(place + 1) for place in places]


Evaluator = Callable[[ArrowRows, str], ArrowRows]  # gives the rows that meet a condition, as `matching` does


def _placed(ids: Ints, places: Ints, tables: Tables) -> Tables:
    """Some rows, each as often as the sorted ids name it, and with its places as its new ids."""
    for table in tables:
        own = table["id"].to_numpy()
        low, high = np.searchsorted(ids, own), np.searchsorted(ids, own, side="right")
        rows = np.repeat(np.arange(len(table)), high - low)
        named = np.arange(len(rows)) + (low - starts_of(high - low))[rows]
        step = max(1, _REPEATED_BYTES * len(table) // max(1, table.nbytes))
        for first in range(0, len(rows), step):
            yield table.take(rows[first : first + step]).set_column(0, "id", [places[named[first : first + step]]])
