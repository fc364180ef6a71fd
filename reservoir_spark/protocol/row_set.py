"""Chosen rows as a road holds them: what the steps after a draw may ask of them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from reservoir_spark.catalog.table_columns import for_reading
from reservoir_spark.core.bins import ColumnValues, Scale, Tally
from reservoir_spark.core.design import Design
from reservoir_spark.core.draws import Floats, Ints
from reservoir_spark.core.names import Column, find_columns
from reservoir_spark.core.notation import Notation
from reservoir_spark.core.record import Deferred, SampleRecord
from reservoir_spark.core.tokens import TokenOf
from reservoir_spark.core.types import Schema, names_of, struct_of
from reservoir_spark.filesystems.locations import Locations
from reservoir_spark.formats.arrow_types import arrow_schema
from reservoir_spark.formats.restoring import Restoration


class Staging(NamedTuple):
    """The folder that gets a run's part files, with the fields of their `WriteSettings`.

    If they are `for_one_file`, the parts laid end to end must be a file of the format.
    """

    locations: Locations
    folder: str
    format: str
    escape: bool = False
    restoration: Restoration = Restoration()
    shards: int | None = None
    compression: str | None = None
    for_one_file: bool = False


class RowSet(ABC):
    """Rows in order, each with an id. The columns are named c0, c1, ... inside, so that no user's name can clash."""

    is_partial = False  # whether these are from only some of an input's files, so that a column which they lack is null

    @property
    @abstractmethod
    def schema(self) -> Schema:
        """The columns as users see them."""

    @property
    @abstractmethod
    def verbatim(self) -> bool:
        """Whether each row carries its JSON text as the input had it."""

    @abstractmethod
    def only(self, columns: Sequence[Column]) -> RowSet:
        """Only these columns or fields. JSON text is cut down when it is written."""

    @abstractmethod
    def with_constant(self, name: str, value: float) -> RowSet:
        """The rows with a last column of doubles that has one value."""

    @abstractmethod
    def masked(self, place: int, token_of: TokenOf) -> RowSet:
        """The rows with a token for the identity of each text in the column at a place."""

    @abstractmethod
    def arranged(self, ids: Ints, name: str | None, values: Floats) -> RowSet:
        """The rows with these ids, each as often as it is named. With a `name`, `values` become a last column.

        The result takes the place of this set, which is released.
        """

    @abstractmethod
    def write(self, record: SampleRecord, staging: Staging) -> list[str]:
        """Write part files whose names give the order of the rows, and return their paths in that order."""

    @abstractmethod
    def lines(self, record: SampleRecord, format: str, escape: bool) -> Iterable[str]:
        """The rows in a text format, to be printed."""

    def release(self) -> None:  # noqa: B027
        """Free what the road holds for the rows."""

    @abstractmethod
    def ids(self) -> Ints:
        """The rows' ids, in any order."""

    @abstractmethod
    def renumbered(self, ids: Ints, places: Ints) -> RowSet:
        """The rows with these ids, with `places` as their new ones."""

    @abstractmethod
    def take(self, ids: Ints) -> RowSet:
        """A held copy of the rows with these few sorted ids."""

    @abstractmethod
    def in_groups(self, design: Design, labels: Sequence[str], *, inside: bool) -> RowSet:
        """The rows `inside` those groups of a design that have these labels, or else the rows of all the others."""

    @abstractmethod
    def lasting_hashes(self, key: Sequence[str]) -> Ints:
        """The `lasting` hashes of the entities that the rows have in these columns, each at least once."""

    @abstractmethod
    def tables(self) -> Iterable[pa.Table]:
        """The columns c0, c1, ... as Arrow tables, in the order of the rows."""

    @abstractmethod
    def first_texts(self, count: int) -> list[tuple[str | None, ...]]:
        """The first rows as short texts."""

    @abstractmethod
    def values(self, notation: Notation) -> list[ColumnValues]:
        """Each column as a report reads it, in the order of the rows."""

    @abstractmethod
    def tally(self, scales: Sequence[Scale], notation: Notation) -> list[Tally]:
        """For each column, the rows in each bin of its scale and the sum of its numbers."""

    @abstractmethod
    def count_values(self) -> list[int]:
        """For each column, how many of its values are not null."""

    @property
    def names(self) -> list[str]:
        """The names of the columns."""
        return names_of(self.schema)

    def as_one_table(self) -> pa.Table:
        """The columns c0, c1, ... as one Arrow table, in the types that Arrow has for Spark's."""
        fields = arrow_schema(
            field._replace(name=f"c{at}") for at, field in enumerate(for_reading(struct_of(self.schema)))
        )
        return pa.concat_tables([fields.empty_table(), *(table.cast(fields) for table in self.tables())])

    def select(self, names: Sequence[str]) -> RowSet:
        """Only the columns that `--columns` names, in that order; or all, if it names none."""
        return self.only(self.find(names, "--columns")) if names else self

    def find(self, names: Sequence[str], flag: str) -> list[Column]:
        """The columns or fields that a flag names."""
        return find_columns(self.schema, names, flag, or_null=self.is_partial)

    def read_by(self, design: Design) -> list[Column]:
        """The columns and fields that a design reads, each once."""
        found = (column for flag, name in design.columns for column in self.find([name], flag))
        return list({column.field.name: column for column in found}.values())


class UnlistedValues(Deferred):
    """The per-row values of a sample that is too large to list, as `rows` in the order of its own."""

    def __init__(self, rows: RowSet) -> None:
        def load() -> dict[str, NDArray[np.generic]]:
            return {name: one.to_numpy() for name, one in zip(rows.names, rows.as_one_table().columns, strict=True)}

        super().__init__(load)
        self.rows = rows


class MergedRows(NamedTuple):
    """Rows that go into a merge, and where they come from. `first_id` is added to their ids."""

    origin: str
    rows: RowSet
    first_id: int = 0
