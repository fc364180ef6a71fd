"""Cutting a few columns out of text files while they are counted, which spares a filter or a design its own pass."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from reservoir_spark.core.names import places_among
from reservoir_spark.errors import InputError
from reservoir_spark.formats.text.cells import cells_of
from reservoir_spark.formats.text.dialect import Dialect
from reservoir_spark.formats.text.records import Records

if TYPE_CHECKING:
    import pyarrow as pa  # a helper process that only counts does without it

MOST_BYTES = 64 << 20  # of the cells of one range of a file, which are all in memory at once
_TABLE_ROWS, _TABLE_BYTES = 1 << 16, 2 << 20


class Extras(NamedTuple):
    """What a count is to find on its way: the cells of some `columns`, and whether all records are well-formed.

    `keep` takes a table of cells, and returns what gives it back.
    """

    columns: Sequence[str]
    checks_fields: bool
    keep: Callable[[pa.Table], Callable[[], pa.Table]]


class CutOut(NamedTuple):
    """The cells of some consecutive records: how many they are, and a function that gives them as a table."""

    size: int
    load: Callable[[], pa.Table]


class ColumnCutter:
    """Sees a file's batches in order, and gathers the cells of some columns as `tables`.

    It gives up, with None for those, if they grow too large or a record is wrong. A pass of its own then finds the
    cells or names the fault; here the record may yet turn out to be a footer, or to have been cut by a wrong guess.
    """

    def __init__(self, wanted: Sequence[str], dialect: Dialect) -> None:
        self._dialect, self._names = dialect, names_in_file(wanted, dialect)
        self._tables: list[pa.Table] | None = [] if self._names else None
        self._waiting: list[list[pa.Array]] = []
        self._rows, self._bytes = 0, 0

    def see(self, batch: Records, count: int) -> None:
        """Cut up a batch whose first `count` records are ours."""
        if self._tables is None or not count:
            return
        try:
            cells = cells_of(batch, np.arange(count), self._dialect, "", self._names)
        except InputError:
            self._tables = None
            return
        self._waiting.append(cells)
        self._rows, self._bytes = self._rows + count, self._bytes + sum(column.nbytes for column in cells)
        if self._rows >= _TABLE_ROWS or self._bytes >= _TABLE_BYTES:
            self.tables()

    def tables(self) -> list[pa.Table] | None:
        """The cells so far, under their columns' names."""
        if self._tables is not None and self._waiting:
            import pyarrow as pa

            columns = [_compact(pa.concat_arrays(parts)) for parts in zip(*self._waiting, strict=True)]
            self._tables.append(pa.table(columns, self._names))
            self._waiting, self._rows, self._bytes = [], 0, 0
            if sum(table.nbytes for table in self._tables) > MOST_BYTES:
                self._tables = None
        return self._tables


def _compact(cells: pa.Array) -> pa.Array:
    """Cells as a dictionary, if the first few of them repeat themselves."""
    first = cells[: len(cells) // 32]
    return cells.dictionary_encode() if 2 * len(first.unique()) <= len(first) else cells


def names_in_file(wanted: Sequence[str], dialect: Dialect) -> list[str]:
    """The columns of a file that some names stand for. Any member of JSON can be looked for, and none of plain text."""
    if dialect.kind == "csv":
        return [dialect.names[at] for at in places_among(dialect.names, wanted)] if wanted else []
    return [] if dialect.kind == "text" else list(wanted)
