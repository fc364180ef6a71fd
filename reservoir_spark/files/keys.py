"""The entities of `--key`. Their values are held in ranges of a hash, so memory does not follow their number."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from reservoir_spark.core.as_spark import first_hash
from reservoir_spark.core.design import Design
from reservoir_spark.core.draws import Ints
from reservoir_spark.core.names import check_plain
from reservoir_spark.core.seeds import derive
from reservoir_spark.core.types import FLOATS, Type, family_of
from reservoir_spark.executors.spool import in_batches
from reservoir_spark.files.batches import UnitBatch
from reservoir_spark.files.grouping import Sums
from reservoir_spark.files.rows import ArrowRows
from reservoir_spark.files.units import ArrowUnits, RowsAt
from reservoir_spark.protocol.population import Entities
from reservoir_spark.values.arrays import distinct_rows, matching, nulls_of, numbered, whole
from reservoir_spark.values.decimals import doubles_of
from reservoir_spark.values.identities import (
    WHOLE_WITH_POINT,
    hashed,
    hashes_of,
    identities,
    labels_of,
    lasting_hashes,
)
from reservoir_spark.values.spelling import as_text


class ArrowEntities(Entities):
    """Entities as held rows of their distinct values, whose `id` is their number of rows."""

    is_collated = False

    def __init__(self, rows: ArrowRows, rows_at: RowsAt, design: Design) -> None:
        self._rows = rows.only([check_plain(column, "--key") for column in rows.find(design.key, "--key")])
        self._rows_at, self._key = rows_at, _Key(design.key, [field.type for field in self._rows.schema], design.stable)
        ranges = self._rows.pieces.changed(self._key.summed).regrouped()
        self._distinct = self._rows.on(ranges.changed(_merged).piped(in_batches).cached())
        self.count, *self.null_rows = np.sum(self._distinct.each_table(_counts), axis=0).tolist()

    def each(self, subseed: int, order_subseed: int = 0) -> ArrowUnits:
        return ArrowUnits(self._distinct, self._rows_at, partial(self._key.entities_in, subseed, order_subseed))

    def rows(self, subseed: int) -> ArrowUnits:
        return ArrowUnits(self._rows, self._rows_at, partial(self._key.rows_in, subseed))

    def spelt_as_fractions(self) -> list[str]:
        totals = np.sum(self._distinct.each_table(self._key.fractions_in), axis=0).tolist()
        return [name for name, (count, found) in zip(self._key.names, totals, strict=True) if 0 < count == found]


class _Key(NamedTuple):
    """The columns of `--key`, and what a pass does with a table of them."""

    names: Sequence[str]
    types: Sequence[Type]
    is_stable: bool

    def summed(self, table: pa.Table) -> pa.Table:
        """A table's distinct rows under the ids of a hash, with their `count`."""
        distinct, sums = Sums.of(table.columns[1:], {})
        return numbered(hashes_of(self._texts(distinct), 0), distinct).append_column("count", [sums[""]])

    def entities_in(self, subseed: int, order_subseed: int, table: pa.Table) -> UnitBatch:
        """One unit for each row of a table of distinct keys."""
        texts = cache(lambda: self._texts(table.columns[1:]))
        hashes = {name: partial(_hashes, texts, derive(subseed, name)) for name in ("entity", "tie")}
        hashes["lasting"] = partial(lasting_hashes, table.columns[1:], self.types)
        return UnitBatch.of(
            len(table), **hashes, count=table["id"].to_numpy, turn=lambda: _turns(texts(), order_subseed)
        )

    def rows_in(self, subseed: int, table: pa.Table) -> UnitBatch:
        """One unit for each row of the input, with the hashes of its entity."""
        distinct, numbers = distinct_rows(table.columns[1:])
        texts = self._texts(distinct)

        def hashes(name: str) -> Ints:
            return hashes_of(texts, derive(subseed, name))[numbers]

        def lasting() -> Ints:
            return lasting_hashes(distinct, self.types)[numbers]

        quick = {name: partial(hashes, name) for name in ("entity", "tie")}
        return UnitBatch.of(len(table), id=table["id"].to_numpy, lasting=lasting, **quick)

    def fractions_in(self, table: pa.Table) -> list[tuple[int, int]]:
        """For each column, how many values it has, and how many are whole numbers that are written with a point."""
        arrays = (whole(column).drop_null() for column in table.columns[1:])
        return [(len(one), _are_fractions(one, kind)) for one, kind in zip(arrays, self.types, strict=True)]

    def _texts(self, columns: Sequence[pa.Array]) -> list[pa.Array]:
        return identities(columns, self.types, shortest=self.is_stable)


def _merged(table: pa.Table) -> pa.Table:
    distinct, sums = Sums.of(table.columns[1:-1], {"": table["count"].to_numpy()})
    return numbered(sums[""], distinct)


def _counts(table: pa.Table) -> list[int]:
    """The number of entities, and then that of the rows in which each column is null."""
    return [len(table), *(table["id"].to_numpy()[nulls_of(column)].sum() for column in table.columns[1:])]


def _hashes(texts: Callable[[], list[pa.Array]], subseed: int) -> Ints:
    return hashes_of(texts(), subseed)


def _turns(texts: Sequence[pa.Array], subseed: int) -> Ints:
    """Spark's `xxhash64(subseed, md5(label))`."""
    md5 = partial(hashlib.md5, usedforsecurity=False)
    digests = [md5(label).hexdigest() for label in labels_of(texts).view(pa.binary()).to_pylist()]
    return hashed(pa.array(digests, pa.string()), first_hash(subseed)).view(np.int64)


def _are_fractions(array: pa.Array, kind: Type) -> int:
    """How many values are whole numbers that are written with a point."""
    if kind in FLOATS:
        numbers = doubles_of(array)
        return int(np.count_nonzero(np.isfinite(numbers) & (numbers == np.rint(numbers))))
    has_points = family_of(kind) in ("string", "decimal")
    return int(np.count_nonzero(matching(as_text(array, kind), WHOLE_WITH_POINT))) if has_points else 0
