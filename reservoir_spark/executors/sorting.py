"""Putting rows in the order of their ids, with little memory however many they are."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import chain

import numpy as np
import pyarrow as pa

from reservoir_spark.core.deal import by_group
from reservoir_spark.core.draws import Ints
from reservoir_spark.executors.executor import Pieces, Tables
from reservoir_spark.executors.spool import Kept, Spool, gathered

_SORTED_BYTES = 24 << 20  # that one thread sorts at a time
_MARK_BYTES = 64 << 10  # one id is noted for so many bytes of rows


def by_id(table: pa.Table) -> pa.Table:
    """A table in the order of its ids."""
    return table.take(np.argsort(table["id"].to_numpy()))


def bounds_of(held: Pieces) -> Ints:
    """The ids that cut some rows into ranges, each of which can be sorted in memory. Finding them takes a pass."""
    marks = np.sort(np.concatenate([np.empty(0, np.int64), *held.each_table(_marks)]))
    step = max(1, _SORTED_BYTES // _MARK_BYTES)
    return np.unique(marks[step::step])


def dealt(tables: Tables, range_of: Callable[[Ints], Ints]) -> Iterator[tuple[int, pa.Table]]:
    """The rows of some tables in smaller ones, each after the number of the range that all its ids are in."""
    # Small tables are put together, so that each range gets some rows of each.
    for some in gathered(filter(len, tables), lambda table: table.nbytes / _SORTED_BYTES):
        table = pa.concat_tables(some)
        ranges = range_of(table["id"].to_numpy())
        sizes = np.bincount(ranges)
        table = table.take(by_group(ranges)) if (ranges[1:] < ranges[:-1]).any() else table
        for number, end in zip(np.flatnonzero(sizes).tolist(), np.cumsum(sizes[sizes > 0]).tolist(), strict=True):
            yield number, table.slice(end - sizes[number], sizes[number])


def cut(pieces: Pieces, range_of: Callable[[Ints], Ints]) -> Pieces:
    """Rows on this machine, held in one piece for each range of their ids."""
    spool, ranges = Spool(), defaultdict[int, list[Kept]](list)

    def kept(share: int, tables: Tables) -> list[tuple[int, Kept]]:
        return [(number, spool.keep(table)) for number, table in dealt(tables, range_of)]

    for number, table in chain.from_iterable(pieces.executor.each_share(pieces, kept)):
        ranges[number].append(table)
    return Pieces(pieces.executor, [ranges[number] for number in sorted(ranges)], lambda own: (load() for load in own))


def in_ranges(held: Pieces) -> Pieces:
    """Held rows, dealt into ascending ranges of ids. Each range is one table."""
    return held.cut(bounds_of(held).searchsorted).piped(as_one)


def as_one(tables: Tables) -> Tables:
    """Some tables put together."""
    return [pa.concat_tables(tables)]


def _marks(table: pa.Table) -> Ints:
    """Some of a table's ids, in proportion to its bytes."""
    places = np.linspace(0, len(table) - 1, 1 + table.nbytes // _MARK_BYTES).astype(np.int64)
    return np.asarray(table["id"].to_numpy()[places])
