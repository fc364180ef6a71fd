"""`--shards`: cutting rows, in their order, into so many files whose numbers of rows differ by at most one."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import groupby

import numpy as np
import pyarrow as pa

from reservoir_spark.core.draws import Ints, starts_of
from reservoir_spark.errors import OutputError
from reservoir_spark.executors.executor import Pieces, Tables

MOST_BYTES = 1 << 30  # of one shard before compression, since a file is made in memory


def firsts_of(size: int, count: int) -> Ints:
    """The rank of the first row of each of so many shards. The earlier ones are the larger."""
    return starts_of(size // count + (np.arange(count) < size % count))


def in_shards(pieces: Pieces, firsts: Ints) -> Pieces:
    """Some rows, held in one piece for each shard that has any. Their ids are their ranks."""
    pieces = pieces.piped(lambda tables: filter(len, tables))
    found = pieces.each_table(lambda table: (table["id"][0].as_py(), len(table), table.nbytes))
    first_ids, sizes, widths = np.array(found, np.int64).reshape(-1, 3).T
    if (needed := -(-int(widths.sum()) // MOST_BYTES)) > len(firsts):
        raise OutputError(
            f"a shard may hold {MOST_BYTES >> 20:,} MiB before compression. Give --shards {needed} or more"
        )
    ranks = dict(zip(first_ids.tolist(), starts_of(sizes).tolist(), strict=True))

    def ranked(table: pa.Table) -> pa.Table:
        return table.set_column(0, "id", [ranks[table["id"][0].as_py()] + np.arange(len(table))])

    return pieces.changed(ranked).cut(lambda own: np.searchsorted(firsts, own, side="right") - 1)


def each_shard(tables: Tables, firsts: Ints) -> Iterator[tuple[int, Tables]]:
    """The number and the tables of each shard, among those that `in_shards` has given."""
    return groupby(tables, lambda table: int(np.searchsorted(firsts, table["id"][0].as_py(), side="right")) - 1)
