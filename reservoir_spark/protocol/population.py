"""What a design may ask of a road.

A road counts its input into a `Population`. That gives its rows random keys as `Units`, on which a design derives
columns, filters, sums and keeps the smallest keys. Then the population fetches the chosen rows by their ids.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from reservoir_spark.core.design import Design
from reservoir_spark.core.draws import Floats, Ints, Mask, located, starts_of
from reservoir_spark.core.record import SampleRecord
from reservoir_spark.core.types import Type
from reservoir_spark.protocol.row_set import RowSet

Arrays = dict[str, np.ndarray]
# A NumPy expression of one unit's columns. The file road evaluates it, and the frame road turns it into SQL.
Formula = Callable[[Mapping[str, Any]], Any]
# Distinct keys, as functions that each give a table of them: one column of identities for each key column.
KeySet = Sequence[Callable[[], pa.Table]]


class Groups(NamedTuple):
    """The groups of `--by`, in the order of their labels, which are JSON arrays of their values' texts.

    `counts` are their rows, and `sums` those that were asked for. `types` are those of the columns.
    `lookup` is the road's way from a row to its group.
    """

    labels: list[str]
    counts: Ints
    sums: Arrays
    types: list[Type]
    lookup: Any = None


class Cutoff(NamedTuple):
    """For each group: the key and tie of the unit at which a sum is reached, the units up to it, and their sum."""

    keys: Floats
    ties: Ints
    sizes: Ints
    sums: Floats


def is_up_to_high(row: Mapping[str, Any]) -> Any:
    """The formula for whether a unit's key and tie are at most those in its columns `high` and `high_tie`."""
    return (row["key"] <= row["high"]) & ((row["key"] < row["high"]) | (row["tie"] <= row["high_tie"]))


class RowOrder(NamedTuple):
    """An order of rows by the hash of a subseed and their ids, read as a signed number or as their random keys are."""

    subseed: int
    as_keys: bool = False


class Units(ABC):
    """Rows or entities, with the numbers that a design works on. Only a method that returns no `Units` reads any.

    Each unit has a `group`, and a `tie` that orders equal keys. A row has its `id`, a uniform random `key` in (0, 1),
    its weight `w`, which is 1 unless the design names a column, and its `cost` under a budget.
    """

    @abstractmethod
    def derive(self, **formulas: Formula) -> Units:
        """Add or replace columns."""

    @abstractmethod
    def where(self, condition: Formula) -> Units:
        """Keep the units that meet a condition."""

    @abstractmethod
    def in_groups(self, wanted: Mask, **values: np.ndarray) -> Units:
        """Keep the units of the wanted groups, and add columns that have one value for each group."""

    @abstractmethod
    def sums(self, **formulas: Formula) -> Arrays:
        """The sum of each formula in each group."""

    @abstractmethod
    def smallest(self, quotas: Ints, counts: Ints, *names: str) -> Arrays:
        """These columns of the units with each group's smallest keys, in any order. `counts` are the groups' sizes.

        For a quota of up to SMALL_QUOTA, an upper bound on the size will do. If the units have a column `rough`, that
        is a lower bound on exp(key), by which a road may rule them out before it works out their keys.
        """

    @abstractmethod
    def collect(self, *names: str) -> Arrays:
        """These columns of all the units, in any order."""

    @abstractmethod
    def among(self, name: str, values: Ints) -> Units:
        """Keep the units in which a column has one of these sorted, distinct values."""

    @abstractmethod
    def without(self, name: str, values: Ints) -> Units:
        """Keep the units that `among` would not."""

    @abstractmethod
    def keys_at(self, ranks: Ints, counts: Ints) -> tuple[Floats, Ints]:
        """The keys and ties of some ranks, with no list of the units. Ranks count from 1, with a column for each group.

        A rank outside its group gets an infinite key.
        """

    @abstractmethod
    def budget_cutoff(self, amounts: Ints, counts: Ints) -> Cutoff:
        """Find in each group the key at which the running sum of the column `units` meets an amount."""

    @abstractmethod
    def as_sample(
        self, record: SampleRecord, columns: Sequence[str], per_row: Sequence[str], order: RowOrder | None
    ) -> RowSet:
        """The rows as a filter of their input, with no list of them. `--add-weight` gets their column `weight`.

        The record has their number, and gets the columns `per_row`. With no `order`, that of the input is kept.
        If its design has repeats, each row comes as often as its column `copies` says.
        """


class Entities(ABC):
    """The distinct values of the `--key` columns. Their `Units` have two hashes of those, `entity` and `tie`.

    Both go by the values' texts, to which the sides of stable splits are bound. So does `lasting`, which takes no
    subseed, and is the same in any draw. The hash `lot` is quicker, since it takes an integer as it is.

    With `--by`, an entity is in the group that has most of its rows, or in the first of several that have as many.
    """

    count: int
    groups: Groups | None  # whose counts are of entities
    mixed: int  # the number of entities that have rows in several groups
    null_rows: list[int]  # for each key column
    is_collated: bool  # whether different texts may be one entity

    @abstractmethod
    def each(self, subseed: int) -> Units:
        """One unit for each entity, with its `count` of rows."""

    @abstractmethod
    def rows(self, subseed: int, *, with_groups: bool = False) -> Units:
        """One unit for each row, with its `id`. To find the `group` of its entity as well may take a join."""


class KeyColumns(ABC):
    """The columns by which a population's rows refer to others, or are referred to. `types` are theirs.

    Before any row is read, one of those may be set to NUMERIC_TEXT.

    Rows are given in any order, as Arrow tables of `id` and of the identities c0, c1, ....
    """

    types: list[Type]

    @abstractmethod
    def at(self, ids: Ints | None) -> Iterable[pa.Table]:
        """The rows with these sorted ids, or all."""

    @abstractmethod
    def having(self, places: Sequence[int], keys: KeySet, known: Ints) -> Iterable[pa.Table]:
        """The rows that have one of these keys in the columns at some places. Those of `known` ids may be left out."""

    def whole_rows(self, ids: Ints) -> RowSet | None:
        """The rows that the population's `fetch` would give, if they are at hand here or cheaper to get."""
        return None


class Population(ABC):
    """Numbered rows that can be read more than once. Part i, a file or a partition, has `counts[i]` of them.

    Its ids ascend from `starts[i]`.
    """

    counts: Ints
    starts: Ints
    _users = 1

    @abstractmethod
    def groups(self, design: Design, **sums: Formula) -> Groups:
        """The groups of a design, from one pass. The formulas may use `w` and `cost`."""

    @abstractmethod
    def units(self, design: Design, subseed: int, groups: Groups | None = None) -> Units:
        """The rows with their random keys, in these groups or else all in group 0."""

    @abstractmethod
    def fetch(self, ids: Ints) -> RowSet:
        """The rows with these sorted, distinct ids: held, and in that order."""

    def stream(self, ids: Ints) -> RowSet | None:
        """The rows of `fetch`, read only as they are written. None if little would be gained by not holding them."""
        return None

    @abstractmethod
    def entities(self, design: Design) -> Entities:
        """The entities of a design, from one pass."""

    @abstractmethod
    def key_columns(self, design: Design) -> KeyColumns:
        """The columns that a design names, for following links."""

    @abstractmethod
    def all_rows(self) -> RowSet:
        """Every row in order, without holding or listing them."""

    @property
    def total(self) -> int:
        """The number of rows."""
        return int(self.counts.sum())

    @property
    def numbers(self) -> Ints:
        """The parts' numbers in a sample's record."""
        return np.arange(len(self.counts))

    def ids_of(self, ranks: Ints) -> Ints:
        """The ids of the rows at these positions of the whole."""
        parts, places = located(ranks, self.counts)
        places += self.starts[parts]
        return places

    def ranks_of(self, ids: Ints) -> Ints:
        """The reverse of `ids_of`, for sorted, distinct ids. One that the population does not have gets -1."""
        parts = np.searchsorted(self.starts, ids, side="right") - 1
        places = ids - self.starts[parts]
        return np.where(places < self.counts[parts], places + starts_of(self.counts)[parts], -1)

    @cached_property
    def on_close(self) -> ExitStack:
        """The callbacks that free what the population holds."""
        return ExitStack()

    def __getstate__(self) -> dict[str, object]:
        """A task may get a copy of the population to fetch rows with. What is held stays the driver's to free."""
        return {name: value for name, value in vars(self).items() if name != "on_close"}

    def keep(self) -> Population:
        """The population for one more user, who must `close` it too."""
        self._users += 1
        return self

    def close(self) -> None:
        """Free what is held, once the last user is done."""
        self._users -= 1
        if not self._users:
            self.on_close.close()


@dataclass(frozen=True)
class DrawnSample:
    """A sample's rows, in order, and its record. `tables` are inputs that the record does not name.

    The rows are held, unless they are so many that they remain a filter of their `source`, or the sample
    `is_streamed`. Then `check_source` fails if the input's files have changed. If rows come from a saved sample
    whose formulas were escaped, the sample `was_escaped`, and is escaped again in any CSV or TSV file.
    """

    rows: RowSet
    record: SampleRecord
    tables: tuple[str, ...] = ()
    source: Population | None = None
    is_streamed: bool = False
    was_escaped: bool = False
    check_source: Callable[[], None] = lambda: None

    def release(self) -> None:
        """Free what the road holds for the sample."""
        if self.source:
            self.source.close()
        else:
            self.rows.release()
