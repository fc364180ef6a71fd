"""The entities of `--key`. Their values are held in ranges, so memory does not follow their number."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from reservoir_spark.core.design import Design
from reservoir_spark.core.draws import Ints, starts_of
from reservoir_spark.core.names import check_plain
from reservoir_spark.core.seeds import derive
from reservoir_spark.core.types import INTEGERS, Field, Type
from reservoir_spark.executors.spool import in_batches
from reservoir_spark.files.batches import Maker, UnitBatch
from reservoir_spark.files.grouping import GroupLookup, Sums
from reservoir_spark.files.rows import ArrowRows
from reservoir_spark.files.units import ArrowUnits, RowsAt
from reservoir_spark.protocol.population import Entities, Groups
from reservoir_spark.values.arrays import distinct_rows, integers_of, nulls_of, numbered, whole
from reservoir_spark.values.identities import hashes_of, key_values, lots_of


class ArrowEntities(Entities):
    """Entities as held rows of their `key_values`, whose `id` is their number of rows.

    Given the `groups` of the rows, two more columns have each entity's group, and whether it has rows in others.
    """

    is_collated = False

    def __init__(self, rows: ArrowRows, rows_at: RowsAt, design: Design, groups: Groups | None) -> None:
        keys = [check_plain(column, "--key") for column in rows.find(design.key, "--key")]
        self._rows, self._rows_at = rows.only([*keys, *rows.find(design.by, "--by")]), rows_at
        self._key = _Key([column.field.type for column in keys], groups.lookup if groups else None)
        self._group_count = len(groups.labels) if groups else 1
        ranges = self._rows.pieces.changed(self._key.summed).regrouped()
        held = [Field("", "long" if kind in INTEGERS else "string") for kind in self._key.types]
        held += [Field("", "integer"), Field("", "boolean")] if groups else []
        self._distinct = ArrowRows(ranges.changed(self._key.merged).piped(in_batches).cached(), tuple(held))
        self.count, *self.null_rows = np.sum(self._distinct.each_table(self._key.counts), axis=0).tolist()
        self.groups, self.mixed = None, 0
        if groups:
            sums = self.each(0).sums(entities=lambda row: 1, mixed=lambda row: row["is_mixed"].astype(np.int64))
            self.groups, self.mixed = groups._replace(counts=sums["entities"]), int(sums["mixed"].sum())

    def each(self, subseed: int) -> ArrowUnits:
        return ArrowUnits(self._distinct, self._rows_at, partial(self._key.entities_in, subseed), self._group_count)

    def rows(self, subseed: int, *, with_groups: bool = False) -> ArrowUnits:
        """A row's group is its entity's, unless that is mixed. So only the mixed entities are listed."""
        units = ArrowUnits(self._rows, self._rows_at, partial(self._key.rows_in, subseed), self._group_count)
        if not (with_groups and self.mixed):
            return units
        mixed = self.each(subseed).where(lambda row: row["is_mixed"]).collect("lot", "group")
        lots, groups = np.sort(mixed["lot"]), mixed["group"][np.argsort(mixed["lot"])]

        def group_of(row: Mapping[str, Ints]) -> Ints:
            places = np.searchsorted(lots, row["lot"]) % len(lots)
            return np.where(lots[places] == row["lot"], groups[places], row["group"])

        return units.derive(group=group_of)


class _Key(NamedTuple):
    """The columns of `--key`, and what a pass does with a table of them. With a `lookup`, those of `--by` follow."""

    types: Sequence[Type]
    lookup: GroupLookup | None

    def summed(self, table: pa.Table) -> pa.Table:
        """A table's distinct keys and groups with their `count`, under ids that are equal where the keys are.

        An integer is its own id. Where the input is in the order of the keys, regrouping then moves no row.
        """
        own, by = self._parted(table)
        distinct, sums = Sums.of([*own, *([pa.array(self.lookup.numbers_of(by))] if self.lookup else [])], {})
        keys = key_values(distinct[: len(own)], self.types)
        ids = integers_of(keys[0]) if len(keys) == 1 and self.types[0] in INTEGERS else lots_of(keys, 0)
        return numbered(ids, [*keys, *distinct[len(own) :]]).append_column("count", [sums[""]])

    def merged(self, table: pa.Table) -> pa.Table:
        """The entities of a table that has all that `summed` gave for them."""
        distinct, sums = Sums.of(table.columns[1:-1], {"": table["count"].to_numpy()})
        if not self.lookup:
            return numbered(sums[""], distinct)
        (keys, numbers), groups, counts = distinct_rows(distinct[:-1]), distinct[-1].to_numpy(), sums[""]
        sizes, commonest_first = np.bincount(numbers), np.lexsort((groups, -counts, numbers))
        totals = np.bincount(numbers, counts).astype(np.int64)
        return numbered(totals, [*keys, groups[commonest_first[starts_of(sizes)]], sizes > 1])

    def counts(self, table: pa.Table) -> list[int]:
        """The number of entities in a table of them, and then that of the rows in which each column is null."""
        return [len(table), *(table["id"].to_numpy()[nulls_of(column)].sum() for column in self._parted(table)[0])]

    def entities_in(self, subseed: int, table: pa.Table) -> UnitBatch:
        """One unit for each row of a table of entities."""
        keys, others = self._parted(table)
        facts = {name: column.to_numpy for name, column in zip(("group", "is_mixed"), others, strict=False)}
        return UnitBatch.of(len(table), **_hashes(list(map(whole, keys)), subseed), **facts, count=table["id"].to_numpy)

    def rows_in(self, subseed: int, table: pa.Table) -> UnitBatch:
        """One unit for each row of the input, with the hashes of its entity, and its own group."""
        own, by = self._parted(table)
        distinct, numbers = distinct_rows(own)
        hashes = _hashes(key_values(distinct, self.types), subseed)
        columns: dict[str, Maker] = {
            name: partial(lambda make: make().take(numbers), make) for name, make in hashes.items()
        }
        columns |= {"group": partial(self.lookup.numbers_of, by)} if self.lookup else {}
        return UnitBatch.of(len(table), id=table["id"].to_numpy, **columns)

    def _parted(self, table: pa.Table) -> tuple[list[pa.ChunkedArray], list[pa.ChunkedArray]]:
        """The key's columns in a table, and those after them."""
        return table.columns[1 : 1 + len(self.types)], table.columns[1 + len(self.types) :]


def _hashes(keys: Sequence[pa.Array], subseed: int) -> dict[str, Maker]:
    """The function that gives each hash of some entities."""

    def of_texts(own: int) -> Ints:
        return hashes_of([column.cast(pa.string()) for column in keys], own)

    subseeds = {"entity": derive(subseed, "entity"), "tie": derive(subseed, "tie"), "lasting": 0}
    return {name: partial(of_texts, own) for name, own in subseeds.items()} | {"lot": partial(lots_of, keys, subseed)}
