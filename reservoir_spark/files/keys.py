"""The entities of `--key`. Their values are held in ranges, so memory does not follow their number."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from reservoir_spark.core.design import Design
from reservoir_spark.core.draws import Ints
from reservoir_spark.core.names import check_plain
from reservoir_spark.core.seeds import derive
from reservoir_spark.core.types import INTEGERS, Field, Type
from reservoir_spark.executors.spool import in_batches
from reservoir_spark.files.batches import Maker, UnitBatch
from reservoir_spark.files.grouping import Sums
from reservoir_spark.files.rows import ArrowRows
from reservoir_spark.files.units import ArrowUnits, RowsAt
from reservoir_spark.protocol.population import Entities
from reservoir_spark.values.arrays import distinct_rows, integers_of, nulls_of, numbered, whole
from reservoir_spark.values.identities import hashes_of, key_values, lots_of


class ArrowEntities(Entities):
    """Entities as held rows of their `key_values`, whose `id` is their number of rows."""

    is_collated = False

    def __init__(self, rows: ArrowRows, rows_at: RowsAt, design: Design) -> None:
        self._rows = rows.only([check_plain(column, "--key") for column in rows.find(design.key, "--key")])
        self._rows_at, self._key = rows_at, _Key([field.type for field in self._rows.schema])
        ranges = self._rows.pieces.changed(self._key.summed).regrouped()
        held = tuple(Field(field.name, "long" if field.type in INTEGERS else "string") for field in self._rows.schema)
        self._distinct = ArrowRows(ranges.changed(_merged).piped(in_batches).cached(), held)
        self.count, *self.null_rows = np.sum(self._distinct.each_table(_counts), axis=0).tolist()

    def each(self, subseed: int) -> ArrowUnits:
        return ArrowUnits(self._distinct, self._rows_at, partial(_entities_in, subseed))

    def rows(self, subseed: int) -> ArrowUnits:
        return ArrowUnits(self._rows, self._rows_at, partial(self._key.rows_in, subseed))


class _Key(NamedTuple):
    """The columns of `--key`, and what a pass does with a table of them."""

    types: Sequence[Type]

    def summed(self, table: pa.Table) -> pa.Table:
        """A table's distinct rows with their `count`, under ids that are equal where the keys are.

        An integer is its own id. Where the input is in the order of the keys, regrouping then moves no row.
        """
        distinct, sums = Sums.of(table.columns[1:], {})
        keys = key_values(distinct, self.types)
        ids = integers_of(keys[0]) if len(keys) == 1 and self.types[0] in INTEGERS else lots_of(keys, 0)
        return numbered(ids, keys).append_column("count", [sums[""]])

    def rows_in(self, subseed: int, table: pa.Table) -> UnitBatch:
        """One unit for each row of the input, with the hashes of its entity."""
        distinct, numbers = distinct_rows(table.columns[1:])
        hashes = _hashes(key_values(distinct, self.types), subseed)
        of_rows = {name: partial(lambda make: make().take(numbers), make) for name, make in hashes.items()}
        return UnitBatch.of(len(table), id=table["id"].to_numpy, **of_rows)


def _entities_in(subseed: int, table: pa.Table) -> UnitBatch:
    """One unit for each row of a table of distinct keys."""
    hashes = _hashes(list(map(whole, table.columns[1:])), subseed)
    return UnitBatch.of(len(table), **hashes, count=table["id"].to_numpy)


def _hashes(keys: Sequence[pa.Array], subseed: int) -> dict[str, Maker]:
    """The function that gives each hash of some entities."""

    def of_texts(own: int) -> Ints:
        return hashes_of([column.cast(pa.string()) for column in keys], own)

    subseeds = {"entity": derive(subseed, "entity"), "tie": derive(subseed, "tie"), "lasting": 0}
    return {name: partial(of_texts, own) for name, own in subseeds.items()} | {"lot": partial(lots_of, keys, subseed)}


def _merged(table: pa.Table) -> pa.Table:
    distinct, sums = Sums.of(table.columns[1:-1], {"": table["count"].to_numpy()})
    return numbered(sums[""], distinct)


def _counts(table: pa.Table) -> list[int]:
    """The number of entities, and then that of the rows in which each column is null."""
    return [len(table), *(table["id"].to_numpy()[nulls_of(column)].sum() for column in table.columns[1:])]
