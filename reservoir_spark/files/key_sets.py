"""Sets of keys in this process. A key is the identities of a row's values in some columns, none of them null.

What does not fit in memory goes to disk in ranges of a hash, and is worked on one range at a time.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reservoir_spark.core.draws import Mask, are_among
from reservoir_spark.executors.local_executor import local_pieces
from reservoir_spark.executors.spool import BATCH_ROWS, Spool, gathered
from reservoir_spark.files.grouping import Sums
from reservoir_spark.protocol.population import KeySet
from reservoir_spark.values.arrays import distinct_rows, mask_of, nulls_of, whole
from reservoir_spark.values.identities import hashes_of

HELD_BYTES = 24 << 20  # of keys that are worked on as one table
PAGE_ROWS = 2048  # an index reads so many rows to find one


def texts_at(table: pa.Table, places: Sequence[int]) -> list[pa.Array]:
    """The columns at some places of a table of `id`, c0, c1, ..."""
    return [whole(table[f"c{at}"]) for at in places]


def distinct_keys(tables: Iterable[pa.Table], places: Sequence[int]) -> KeySet:
    """The keys that the rows of some tables have in these columns."""
    spool, ranges = Spool(), _in_ranges((_keys_in(table, places) for table in tables), len(places))
    return [spool.keep(pa.table(distinct_rows(table.columns)[0], table.column_names)) for table in ranges]


def with_keys(table: pa.Table, places: Sequence[int], keys: pa.Table) -> pa.Table:
    """The rows of a table that have, in these columns, a key from a table of keys."""
    return table.filter(mask_of(pc.is_in(_as_one(texts_at(table, places)), _as_one(list(map(whole, keys.columns))))))


def dangling(
    children: Iterable[pa.Table], columns: Sequence[int], parents: Iterable[pa.Table], references: Sequence[int]
) -> int:
    """How many child rows have a key that no parent row has."""

    def marked(tables: Iterable[pa.Table], places: Sequence[int], is_parent: int) -> Iterator[pa.Table]:
        for keys in (_keys_in(table, places) for table in tables):
            yield keys.append_column("is_parent", [np.full(len(keys), is_parent, np.int8)])

    count = 0
    for table in _in_ranges(chain(marked(children, columns, 0), marked(parents, references, 1)), len(columns)):
        sums = Sums.of(table.columns[:-1], {"parents": table["is_parent"].to_numpy()})[1]
        count += int(sums[""][sums["parents"] == 0].sum())
    return count


class KeyIndex:
    """Rows in the order of a hash of their keys, in small pages. A look-up reads only the pages that it must."""

    def __init__(self, tables: Iterable[pa.Table], places: Sequence[int]) -> None:
        def under_hashes(table: pa.Table) -> pa.Table:
            table = table.filter(_have_keys(texts_at(table, places)))
            return table.set_column(0, "id", [hashes_of(texts_at(table, places), 0)]).append_column("row", table["id"])

        self._places, self._pages, spool, ends = places, [], Spool(), []
        for table in local_pieces([lambda: map(under_hashes, tables)]).sorted().in_turn():
            for page in (table.slice(start, PAGE_ROWS) for start in range(0, len(table), PAGE_ROWS)):
                self._pages.append(spool.keep(page))
                ends.append((page["id"][0].as_py(), page["id"][-1].as_py()))
        self._firsts, self._lasts = np.array(ends, np.int64).reshape(-1, 2).T

    def having(self, keys: KeySet) -> Iterator[pa.Table]:
        """The rows that have one of these keys."""
        for wanted in (load() for load in keys):
            hashes = np.sort(hashes_of(list(map(whole, wanted.columns)), 0))
            is_needed = np.searchsorted(hashes, self._firsts) < np.searchsorted(hashes, self._lasts, side="right")
            pages = (self._pages[at]() for at in np.flatnonzero(is_needed))
            for table in at_least(pages, len(wanted)):
                found = with_keys(table.filter(are_among(table["id"].to_numpy(), hashes)), self._places, wanted)
                yield found.set_column(0, "id", found["row"]).drop_columns("row")


def at_least(tables: Iterable[pa.Table], rows: int) -> Iterator[pa.Table]:
    """Tables put together until they have so many rows. Arrow hashes a set of keys anew for each table."""
    return map(pa.concat_tables, gathered(tables, lambda table: len(table) / max(rows, BATCH_ROWS // 2)))


def _as_one(texts: Sequence[pa.Array]) -> pa.Array:
    """Each row's texts end to end, with a byte between them that UTF-8 never has."""
    if len(texts) == 1:
        return texts[0]
    return pc.binary_join_element_wise(*(column.view(pa.binary()) for column in texts), b"\xff")


def _keys_in(table: pa.Table, places: Sequence[int]) -> pa.Table:
    texts = texts_at(table, places)
    return pa.table(texts, [f"k{at}" for at in range(len(places))]).filter(_have_keys(texts))


def _have_keys(texts: Sequence[pa.Array]) -> Mask:
    return np.asarray(~np.any([nulls_of(column) for column in texts], axis=0))


def _in_ranges(tables: Iterable[pa.Table], width: int) -> Iterable[pa.Table]:
    """The same rows in other tables, so that those which are alike in the first `width` columns are in one."""

    def under_hashes(table: pa.Table) -> pa.Table:
        return table.add_column(0, "id", [hashes_of(list(map(whole, table.columns[:width])), 0)])

    batches = map(pa.concat_tables, gathered(filter(len, tables), lambda table: table.nbytes / HELD_BYTES))
    first = next(batches, None)
    if first is None or first.nbytes < HELD_BYTES:
        return [] if first is None else [first]
    ranges = local_pieces([lambda: map(under_hashes, chain([first], batches))]).regrouped()
    return (table.drop_columns("id") for table in ranges.in_turn())
