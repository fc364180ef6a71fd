"""The key columns of a population on the file road."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reservoir_spark.core.design import Design
from reservoir_spark.core.draws import Ints, Mask, are_among
from reservoir_spark.core.names import check_plain
from reservoir_spark.core.types import INTEGERS, Type
from reservoir_spark.executors.executor import Tables
from reservoir_spark.files.key_sets import KeyIndex, at_least, with_keys
from reservoir_spark.files.rows import ArrowRows
from reservoir_spark.formats.arrow_types import ArrowColumn
from reservoir_spark.protocol.population import KeyColumns, KeySet
from reservoir_spark.values.arrays import by_distinct, integers_of, mask_of, numbered, whole
from reservoir_spark.values.identities import as_values, identities

_SIEVE_PLACES = 64  # for each wanted integer, so that one other in as many gets through
_MOST_SIEVE_BITS = 25


class ArrowKeyColumns(KeyColumns):
    """Key columns that are read together, on all cores. Values become text only in the rows that are given out."""

    def __init__(self, rows: ArrowRows, design: Design) -> None:
        self._rows = named_by(design, rows)
        self.types = [field.type for field in self._rows.schema]

    def at(self, ids: Ints | None) -> Iterable[pa.Table]:
        def chosen(table: pa.Table) -> pa.Table:
            return table if ids is None else table.filter(are_among(table["id"].to_numpy(), ids))

        return as_texts(self._rows.changed(chosen), self.types)

    def having(self, places: Sequence[int], keys: KeySet, known: Ints) -> Iterable[pa.Table]:
        if len(keys) > 1:
            return KeyIndex(self.at(None), places).having(keys)
        return rows_having(self._rows, self.types, places, keys[0]())


def named_by(design: Design, rows: ArrowRows) -> ArrowRows:
    """One column for each name in a design, also where two names lead to the same."""
    return rows.only([check_plain(rows.find([name], flag)[0], flag) for flag, name in design.columns])


def as_texts(rows: ArrowRows, types: Sequence[Type]) -> Iterator[pa.Table]:
    """Some rows as tables of `id` and the identities of their values, from one pass."""

    def spelt(table: pa.Table) -> pa.Table:
        return numbered(table["id"], identities(table.columns[1:], types))

    return rows.pieces.changed(spelt).in_order()


def rows_having(rows: ArrowRows, types: Sequence[Type], places: Sequence[int], keys: pa.Table) -> Iterator[pa.Table]:
    """The rows that have one of some keys, as texts. Most are ruled out by one column alone, and are never spelt."""
    kinds = [types[at] for at in places]
    tests = [_rough_test(values, kind) for values, kind in zip(as_values(keys, kinds), kinds, strict=True)]

    def candidates(tables: Tables) -> Tables:
        for table in at_least(tables, len(keys)):
            for at, may_match in zip(places, tests, strict=True):
                table = table.take(np.flatnonzero(may_match(table[f"c{at}"])))
            yield table

    found = as_texts(rows.on(rows.pieces.piped(candidates)), types)
    return (with_keys(table, places, keys) for table in at_least(found, len(keys)))


def _rough_test(wanted: pa.Array, kind: Type) -> Callable[[ArrowColumn], Mask]:
    """A function that tells for each value of a column whether it may be one of those wanted."""
    if kind not in INTEGERS:

        def is_wanted(array: pa.Array) -> pa.Array:
            return pc.is_in(identities([array], [kind])[0], wanted)

        return lambda column: mask_of(by_distinct(is_wanted, column))
    bits = min(_MOST_SIEVE_BITS, (len(wanted) * _SIEVE_PLACES + 1).bit_length())

    def places_of(integers: ArrowColumn) -> Ints:
        """Fibonacci hashing: the top bits of a product with 2^64 over the golden ratio."""
        products = integers_of(whole(integers)).view(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
        return np.asarray(np.right_shift(products, np.uint64(64 - bits), out=products).view(np.int64))

    sieve = np.zeros(1 << bits, bool)
    sieve[places_of(wanted)] = True
    return lambda column: sieve.take(places_of(column))
