"""A sample that is too large to list. Its rows and per-row values are found again whenever they are read."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
import pyarrow as pa

from reservoir_spark.core.as_spark import id_hashes
from reservoir_spark.core.draws import Floats, Ints, starts_of
from reservoir_spark.core.names import check_is_new
from reservoir_spark.core.seeds import derive
from reservoir_spark.core.types import Field
from reservoir_spark.executors.executor import Pieces, Tables
from reservoir_spark.executors.spool import gathered
from reservoir_spark.files.rows import ArrowRows
from reservoir_spark.formats.carried import spark_type
from reservoir_spark.protocol.population import RowOrder
from reservoir_spark.protocol.row_set import UnlistedValues
from reservoir_spark.values.arrays import numbered

_FETCHED_ROWS = 1 << 22  # whose ids one thread has at a time
_COPY = "copy"


def rows_of(
    chosen: Pieces,
    rows_at: Callable[[Ints], ArrowRows],
    columns: Sequence[str],
    weight_name: str | None,
    order: RowOrder | None,
) -> ArrowRows:
    """The rows of the `chosen` ids with these columns, and with their `weight` if that has a name."""

    def finished(ids: Ints, weights: Floats) -> ArrowRows:
        rows = rows_at(ids)
        rows = rows.only(rows.find(columns, "--columns")) if columns else rows
        if weight_name is None:
            return rows
        check_is_new(rows.names, weight_name)
        return rows.weighed(weight_name, lambda found: weights[np.searchsorted(ids, found)])

    def read(tables: Tables) -> Tables:
        for found in map(pa.concat_tables, gathered(filter(len, tables), lambda table: len(table) / _FETCHED_ROWS)):
            ids, weights = found["id"].to_numpy(), found["weight"].to_numpy() if weight_name else np.empty(0)
            if _COPY not in found.column_names:
                yield from finished(ids, weights).pieces.in_turn()
                continue
            distinct, firsts = np.unique(ids, return_index=True)
            rows = finished(distinct, weights[firsts] if weight_name else weights)
            yield from rows.renumbered(ids, found[_COPY].to_numpy()).pieces.in_turn()

    no_rows = finished(np.empty(0, np.int64), np.empty(0))
    return no_rows.on(_in_order(chosen.piped(read), order))


def per_row_values(chosen: Pieces, empty: pa.Table, order: RowOrder | None) -> UnlistedValues:
    """The columns of the chosen units other than `id`, in the order of the rows. The `empty` table has their types."""
    schema = tuple(Field(field.name, spark_type(field.type)) for field in empty.schema.remove(0))

    def values(table: pa.Table) -> pa.Table:
        return numbered(table[_COPY if _COPY in table.column_names else "id"], table.columns[1 : 1 + len(schema)])

    return UnlistedValues(ArrowRows(_in_order(chosen.changed(values), order), schema))


def copied(tables: Tables) -> Tables:
    """Each chosen unit as often as its last column says. In place of that, each copy has an id of its own."""
    for table in tables:
        copies = table.columns[-1].to_numpy()
        starts, total = starts_of(copies), int(copies.sum())
        for first in range(0, total, _FETCHED_ROWS):
            numbers = np.arange(first, min(total, first + _FETCHED_ROWS))
            places = np.searchsorted(starts, numbers, side="right") - 1
            some = table.take(places)
            own_ids = id_hashes(0, some["id"].to_numpy()).view(np.int64) + (numbers - starts[places])
            yield some.set_column(some.num_columns - 1, _COPY, [own_ids])


def _in_order(pieces: Pieces, order: RowOrder | None) -> Pieces:
    if order is None:
        return pieces

    def placed(table: pa.Table) -> pa.Table:
        hashes = id_hashes(derive(order.subseed, "keys") if order.as_keys else order.subseed, table["id"].to_numpy())
        return table.set_column(0, "id", [(hashes ^ np.uint64(order.as_keys << 63)).view(np.int64)])

    ordered = pieces.changed(placed).sorted()
    pieces.executor.on_close.callback(ordered.release)
    return ordered
