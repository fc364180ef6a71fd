"""Populations in this process, and the rows of one that pass a filter."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from reservoir_spark.core.as_spark import uniform_keys
from reservoir_spark.core.design import Design
from reservoir_spark.core.draws import Ints, are_among, starts_of
from reservoir_spark.core.names import check_numbers, check_plain, outer_names
from reservoir_spark.core.seeds import derive
from reservoir_spark.core.types import Type
from reservoir_spark.engines.local.arrays import numbered, whole
from reservoir_spark.engines.local.batches import Batch
from reservoir_spark.engines.local.rows import ArrowRows
from reservoir_spark.engines.local.stretches import Kept, Spool, of_kept
from reservoir_spark.engines.protocol import Arrays, Entities, Formula, Groups, KeyColumns, Population, Units
from reservoir_spark.formats import outputs
from reservoir_spark.runtime.workers import on_all_cores

if TYPE_CHECKING:
    from reservoir_spark.engines.local.grouping import Sums


class LocalPopulation(Population):
    """A population of Arrow tables. The modules of a design's passes are imported only if it makes any."""

    @abstractmethod
    def scan(self, names: Sequence[str], perhaps: Sequence[str] = ()) -> ArrowRows:
        """All the rows, lazily, with the values of these columns or fields, and of those others that there are.

        If one of the `names` is unknown, the rows have all the columns, so that the error can list them.
        """

    @abstractmethod
    def rows_at(self, ids: Ints) -> ArrowRows:
        """The whole rows with these sorted ids, lazily. Their columns do not depend on the ids."""

    def fetch(self, ids: Ints) -> ArrowRows:
        return self.rows_at(ids).held()

    def stream(self, ids: Ints) -> ArrowRows | None:
        return self.rows_at(ids) if len(ids) > outputs.ONE_FILE_ROWS else None

    def all_rows(self) -> ArrowRows:
        return self.rows_at(self.ids_of(np.arange(self.total)))

    def rows_for(self, design: Design) -> ArrowRows:
        """All the rows with the columns and fields that a design reads, for several passes."""
        return self.scan([name for _, name in design.columns]).for_design(design)

    def matches_of(self, where: str, design: Design, notes: list[str]) -> Matches:
        """The rows that pass a filter. What the user should know of its reading is added to `notes`."""
        return Matches(self, self.rows_passing(where, design, notes).for_design(design))

    def rows_passing(self, where: str, design: Design, notes: list[str]) -> ArrowRows:
        """The rows of `matches_of`, lazily, with the columns of the filter and the design."""
        from reservoir_spark.core.condition import dotted_names, names_in  # sqlglot is slow to import

        names = [*dotted_names(where), *(name for _, name in design.columns)]
        perhaps = [name for name in names_in(where) or () if name not in outer_names(names)]
        return self.scan_for(where, names, perhaps).matching(where, notes)

    def scan_for(self, where: str, names: Sequence[str], perhaps: Sequence[str]) -> ArrowRows:
        """The rows of `scan`, or only those of them that may pass a filter."""
        return self.scan(names, perhaps)

    def groups(self, design: Design, **sums: Formula) -> Groups:
        from reservoir_spark.engines.local.grouping import groups_of

        return groups_of(*self.group_sums(design, sums))

    def group_sums(self, design: Design, sums: Mapping[str, Formula]) -> tuple[Sums, list[Type]]:
        """The sums from which `groups` are made, and the types of the columns that they go by."""
        from reservoir_spark.engines.local.grouping import sum_groups

        rows = self._rows_for(design)
        amounts, by = _Amounts(rows, design), _group_places(rows, design)

        def values_in(table: Any) -> Arrays:
            batch = amounts.batch_of(table)
            return {name: batch.evaluated(formula) for name, formula in sums.items()}

        return sum_groups(rows, by, values_in), [rows.schema[at].type for at in by]

    def units(self, design: Design, subseed: int, groups: Groups | None = None) -> Units:
        from reservoir_spark.engines.local.units import LocalUnits

        rows, keys_subseed = self._rows_for(design), derive(subseed, "keys")
        amounts, by = _Amounts(rows, design), _group_places(rows, design)

        def start(table: Any) -> Batch:
            ids = table["id"].to_numpy()
            columns = {"id": lambda: ids, "tie": lambda: ids, "key": lambda: uniform_keys(keys_subseed, ids)}
            if groups:
                columns["group"] = lambda: groups.lookup.numbers_of([table[f"c{at}"] for at in by])
            return amounts.batch_of(table, **columns)

        return LocalUnits(rows, self.rows_at, start, len(groups.labels) if groups else 1)

    def entities(self, design: Design) -> Entities:
        from reservoir_spark.engines.local.keys import LocalEntities

        return LocalEntities(self._rows_for(design), self.rows_at, design)

    def key_columns(self, design: Design) -> KeyColumns:
        from reservoir_spark.engines.local.key_columns import LocalKeyColumns

        return LocalKeyColumns(self.rows_for(design), design)

    def _rows_for(self, design: Design) -> ArrowRows:
        if (names := tuple(design.columns)) not in self._known_rows:
            self._known_rows[names] = self.rows_for(design)
        return self._known_rows[names]

    @cached_property
    def _known_rows(self) -> dict[Any, ArrowRows]:
        return {}


class Matches(LocalPopulation):
    """The rows of a population that have passed a filter, as one part. They keep their ids, with gaps between.

    `rows` are read once, and need only the columns that the design reads.
    """

    def __init__(self, whole: LocalPopulation, rows: ArrowRows) -> None:
        spool = Spool()

        def kept(table: Any) -> tuple[Kept, int]:
            return spool.keep(numbered(table["id"], map(_compact, table.columns[1:]))), len(table)

        found = on_all_cores(lambda stretch: [kept(table) for table in stretch() if len(table)], rows.stretches)
        self._whole, self._rows = whole, rows.on([of_kept(load for load, _ in tables) for tables in found])
        self._tables = [load for tables in found for load, _ in tables]
        self._sizes = np.array([size for tables in found for _, size in tables], np.int64)
        self.counts, self.starts = np.array([self._sizes.sum()]), np.zeros(1, np.int64)
        self.on_close.callback(whole.keep().close)

    def scan(self, names: Sequence[str], perhaps: Sequence[str] = ()) -> ArrowRows:
        return self._rows

    def rows_at(self, ids: Ints) -> ArrowRows:
        return self._whole.rows_at(ids)

    def fetch(self, ids: Ints) -> ArrowRows:
        return self._whole.fetch(ids)

    def stream(self, ids: Ints) -> ArrowRows | None:
        return self._whole.stream(ids)

    def ids_of(self, ranks: Ints) -> Ints:
        order, firsts, ids = np.argsort(ranks), starts_of(self._sizes), np.empty_like(ranks)
        shares = np.split(order, np.searchsorted(ranks[order], firsts[1:]))
        for load, first, places in zip(self._tables, firsts, shares, strict=False):
            if len(places):
                ids[places] = load()["id"].to_numpy()[ranks[places] - first]
        return ids

    def ranks_of(self, ids: Ints) -> Ints:
        ranks = np.full(len(ids), -1)
        for load, first in zip(self._tables, starts_of(self._sizes), strict=True):
            own = load()["id"].to_numpy()
            near = np.arange(*np.searchsorted(ids, [own[0], own[-1] + 1]))
            found = near[are_among(ids[near], own)]
            ranks[found] = first + np.searchsorted(own, ids[found])
        return ranks


class _Amounts:
    """The weights `w` and the costs of a design. Each table's are checked, whether or not they are used."""

    def __init__(self, rows: ArrowRows, design: Design) -> None:
        named = {"w": (design.weight, "--weight"), "cost": (design.cost, "--budget")}
        self._notation = rows.notation
        self._columns = {
            role: (check_numbers(rows.find([name], flag)[0], flag), name, flag)
            for role, (name, flag) in named.items()
            if name
        }

    def batch_of(self, table: Any, **others: Any) -> Batch:
        columns = {"w": lambda: np.ones(len(table))}
        for role, (column, name, flag) in self._columns.items():
            from reservoir_spark.engines.local.values import amounts_in

            found = amounts_in(table[f"c{column.path[0]}"], column.field.type, self._notation, name, flag)
            columns[role] = found.view
        return Batch.of(len(table), **columns, **others)


def _group_places(rows: ArrowRows, design: Design) -> list[int]:
    return [check_plain(column, "--by").path[0] for column in rows.find(design.by, "--by")]


def _compact(column: Any) -> Any:
    """A column without a dictionary that is longer than itself."""
    array = whole(column)
    is_wasteful = len(getattr(array, "dictionary", ())) > len(array)
    return array.dictionary_decode() if is_wasteful else array
