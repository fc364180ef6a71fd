"""Putting rows in the order of their ids, with little memory however many they are."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from reservoir_spark.core.draws import Ints
from reservoir_spark.executors.executor import Pieces
from reservoir_spark.executors.spool import Kept, Spool, gathered

_SORTED_BYTES = 24 << 20  # that one thread sorts at a time
_MARK_BYTES = 64 << 10  # one id is noted for so many bytes of rows


def by_id(unsorted: Pieces) -> Pieces:
    """The rows, held and in order. Each range of ids is sorted when it is read."""
    return in_ranges(unsorted).changed(_sorted)


def in_ranges(unsorted: Pieces) -> Pieces:
    """Rows on this machine, held and dealt into ascending ranges of ids. Each range is one table."""
    unsorted = unsorted.cached()
    marks = np.sort(np.concatenate([np.empty(0, np.int64), *unsorted.each_table(_marks)]))
    step = max(1, _SORTED_BYTES // _MARK_BYTES)
    bounds, spool = np.unique(marks[step::step]), Spool()
    ranges: list[list[Kept]] = [[] for _ in range(len(bounds) + 1)]
    # Small tables are put together, so that each range gets some rows of each.
    for tables in gathered(unsorted.in_turn(), lambda table: table.nbytes / (2 * _SORTED_BYTES)):
        table = _sorted(pa.concat_tables(tables))
        ends = [*np.searchsorted(table["id"].to_numpy(), bounds).tolist(), len(table)]
        for kept, start, end in zip(ranges, [0, *ends], ends, strict=False):
            if start < end:
                kept.append(spool.keep(table.slice(start, end - start)))
    return Pieces(unsorted.executor, [kept for kept in ranges if kept], _read)


def _marks(table: Any) -> Ints:
    """Some of a table's ids, in proportion to its bytes."""
    places = np.linspace(0, len(table) - 1, 1 + table.nbytes // _MARK_BYTES).astype(np.int64)
    return np.asarray(table["id"].to_numpy()[places])


def _read(kept: Sequence[Kept]) -> list[Any]:
    return [pa.concat_tables(load() for load in kept)]


def _sorted(table: Any) -> Any:
    return table.take(np.argsort(table["id"].to_numpy()))
