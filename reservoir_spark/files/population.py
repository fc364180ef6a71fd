"""Populations of Arrow tables, and the rows of one that pass a filter."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from reservoir_spark.core.as_spark import uniform_keys
from reservoir_spark.core.design import Design
from reservoir_spark.core.draws import Ints, are_among, joined, starts_of
from reservoir_spark.core.names import check_numbers, check_plain, outer_names
from reservoir_spark.core.seeds import derive
from reservoir_spark.files.batches import UnitBatch
from reservoir_spark.files.rows import ArrowRows, Evaluator
from reservoir_spark.formats import outputs
from reservoir_spark.formats.pieces import within
from reservoir_spark.protocol.population import Entities, Formula, Groups, KeyColumns, Population, Units
from reservoir_spark.values.arrays import numbered, whole


class ArrowPopulation(Population):
    """A population of Arrow tables. The modules of a design's passes are imported only if it makes any."""

    @abstractmethod
    def scan(self, names: Sequence[str], perhaps: Sequence[str] = ()) -> ArrowRows:
        """All the rows, lazily, with the values of these columns or fields, and of those others that there are.

        If one of the `names` is unknown, the rows have all the columns, so that the error can list them.
        """

    @abstractmethod
    def rows_at(self, ids: Ints) -> ArrowRows:
        """The whole rows with these sorted ids, lazily. Their columns do not depend on the ids."""

    @property
    def unfiltered(self) -> ArrowPopulation:
        """The population that has the whole rows of this one's ids."""
        return self

    def fetch(self, ids: Ints) -> ArrowRows:
        return self.rows_at(ids).held()

    def stream(self, ids: Ints) -> ArrowRows | None:
        return self.rows_at(ids) if len(ids) > outputs.ONE_FILE_ROWS else None

    def all_rows(self) -> ArrowRows:
        return self.rows_at(self.ids_of(np.arange(self.total)))

    def rows_for(self, design: Design) -> ArrowRows:
        """All the rows with the columns and fields that a design reads, for several passes."""
        return self.scan([name for _, name in design.columns]).for_design(design)

    def matches_of(self, where: str, design: Design, evaluate: Evaluator) -> Matches:
        """The rows that pass a filter."""
        from reservoir_spark.core.condition import dotted_names, names_in  # sqlglot is slow to import

        names = [*dotted_names(where), *(name for _, name in design.columns)]
        if (possible := names_in(where)) is None:
            rows = self.all_rows()
        else:
            rows = self.scan_for(where, names, [name for name in possible if name not in outer_names(names)])
        return Matches(self, evaluate(rows, where).for_design(design))

    def scan_for(self, where: str, names: Sequence[str], perhaps: Sequence[str]) -> ArrowRows:
        """The rows of `scan`, or only those of them that may pass a filter."""
        return self.scan(names, perhaps)

    def groups(self, design: Design, **sums: Formula) -> Groups:
        from reservoir_spark.files.grouping import GroupSums, Sums, groups_of

        rows = self._rows_for(design)
        amounts, by = _Amounts(rows, design), _group_places(rows, design)

        def sums_in(table: pa.Table) -> Sums:
            batch = amounts.batch_of(table)
            return Sums.of([table[f"c{at}"] for at in by], {name: batch.evaluated(sums[name]) for name in sums})

        rows.summarize(sums_in, found := GroupSums())
        with rows.pieces.executor.rules():
            return groups_of(found.total(), [rows.schema[at].type for at in by])

    def units(self, design: Design, subseed: int, groups: Groups | None = None) -> Units:
        from reservoir_spark.files.units import ArrowUnits

        rows, keys_subseed = self._rows_for(design), derive(subseed, "keys")
        amounts, by = _Amounts(rows, design), _group_places(rows, design)
        lookup = groups and groups.lookup

        def start(table: pa.Table) -> UnitBatch:
            ids = table["id"].to_numpy()
            columns = {"id": lambda: ids, "tie": lambda: ids, "key": lambda: uniform_keys(keys_subseed, ids)}
            if lookup:
                columns["group"] = lambda: lookup.numbers_of([table[f"c{at}"] for at in by])
            return amounts.batch_of(table, **columns)

        return ArrowUnits(rows, self.unfiltered.rows_at, start, len(groups.labels) if groups else 1)

    def entities(self, design: Design) -> Entities:
        from reservoir_spark.files.keys import ArrowEntities

        groups = self.groups(design) if design.by else None
        return ArrowEntities(self._rows_for(design), self.unfiltered.rows_at, design, groups)

    def key_columns(self, design: Design) -> KeyColumns:
        from reservoir_spark.files.key_columns import ArrowKeyColumns

        return ArrowKeyColumns(self.rows_for(design), design)

    def _rows_for(self, design: Design) -> ArrowRows:
        if (names := tuple(design.columns)) not in self._known_rows:
            self._known_rows[names] = self.rows_for(design)
        return self._known_rows[names]

    @cached_property
    def _known_rows(self) -> dict[Any, ArrowRows]:
        return {}


class Matches(ArrowPopulation):
    """The rows of a population that have passed a filter, as one part. They keep their ids, with gaps between.

    `rows` are read once, and need only the columns that the design reads.
    """

    def __init__(self, whole: ArrowPopulation, rows: ArrowRows) -> None:
        self._whole, self._rows = whole, rows.changed(_compacted).cached()
        tables = np.array(self._rows.pieces.each_table(lambda table: (table["id"][0].as_py(), len(table))), np.int64)
        self._first_ids, self._sizes = tables.reshape(-1, 2).T
        self.counts, self.starts = np.array([self._sizes.sum()]), np.zeros(1, np.int64)
        self.on_close.callback(whole.keep().close)

    def scan(self, names: Sequence[str], perhaps: Sequence[str] = ()) -> ArrowRows:
        return self._rows

    def rows_at(self, ids: Ints) -> ArrowRows:
        return self._whole.rows_at(ids)

    @property
    def unfiltered(self) -> ArrowPopulation:
        return self._whole

    def fetch(self, ids: Ints) -> ArrowRows:
        return self._whole.fetch(ids)

    def stream(self, ids: Ints) -> ArrowRows | None:
        return self._whole.stream(ids)

    def ids_of(self, ranks: Ints) -> Ints:
        order, first_ids, first_ranks = np.argsort(ranks), self._first_ids, starts_of(self._sizes)
        ascending, ids = ranks[order], np.empty_like(ranks)

        def ids_in(table: pa.Table) -> Ints:
            own = table["id"].to_numpy()
            return np.asarray(own[within(ascending, first_ranks[np.searchsorted(first_ids, own[0])], len(own))])

        ids[order] = joined(self._rows.pieces.each_table(ids_in))
        return ids

    def ranks_of(self, ids: Ints) -> Ints:
        first_ids, first_ranks, ranks = self._first_ids, starts_of(self._sizes), np.full(len(ids), -1)

        def ranks_in(table: pa.Table) -> tuple[Ints, Ints]:
            own = table["id"].to_numpy()
            near = np.arange(*np.searchsorted(ids, [own[0], own[-1] + 1]))
            places = near[are_among(ids[near], own)]
            return places, first_ranks[np.searchsorted(first_ids, own[0])] + np.searchsorted(own, ids[places])

        for places, found in self._rows.pieces.each_table(ranks_in):
            ranks[places] = found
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

    def batch_of(self, table: pa.Table, **others: Any) -> UnitBatch:
        columns = {"w": lambda: np.ones(len(table))}
        for role, (column, name, flag) in self._columns.items():
            from reservoir_spark.values.identities import amounts_in

            found = amounts_in(table[f"c{column.path[0]}"], column.field.type, self._notation, name, flag)
            columns[role] = found.view
        return UnitBatch.of(len(table), **columns, **others)


def _group_places(rows: ArrowRows, design: Design) -> list[int]:
    return [check_plain(column, "--by").path[0] for column in rows.find(design.by, "--by")]


def _compacted(table: pa.Table) -> pa.Table:
    return numbered(table["id"], map(_compact, table.columns[1:]))


def _compact(column: pa.ChunkedArray) -> pa.Array:
    """A column without a dictionary that is longer than itself."""
    array = whole(column)
    is_wasteful = len(getattr(array, "dictionary", ())) > len(array)
    return array.dictionary_decode() if is_wasteful else array
