"""Rows as stretches of Arrow tables, which threads can read side by side, and keeping them for later."""

from __future__ import annotations

import os
import tempfile
import threading
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, partial
from itertools import chain
from typing import IO, Any, TypeVar

import pyarrow as pa

from reservoir_spark.errors import OutputError
from reservoir_spark.formats.reader import Tasks
from reservoir_spark.runtime.workers import on_all_cores, spread

Stretch = Callable[[], Iterable[Any]]  # reads some consecutive rows, as tables whose first column is `id`
Kept = Callable[[], Any]  # gives back one table
Change = Callable[[Any], Any]
Item = TypeVar("Item")
Result = TypeVar("Result")
BATCH_ROWS = 1 << 16  # their columns fit the processor's cache
_SENT_ROWS = 250_000  # a helper sends all the rows of a piece at once
_BATCH_BYTES = 2 << 20
MEMORY_BYTES = 64 << 20  # of one spool


class Spool:
    """Tables that are kept for later: the first in memory, and the others in a temporary file with no name.

    Threads may share it. The file is gone once nothing refers to any of the tables, or the process ends.
    """

    def __init__(self, memory: int | None = None) -> None:
        self._left, self._lock = MEMORY_BYTES if memory is None else memory, threading.Lock()

    def keep(self, table: Any) -> Kept:
        """Keep a table, and return the function that gives it back."""
        with self._lock:
            self._left -= max(table.nbytes, table.get_total_buffer_size())  # either may miss some
            if self._left >= 0:
                return lambda: table
        sink = pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, table.schema) as writer:
            writer.write_table(table)
        try:
            with self._lock:
                place = self._file.seek(0, os.SEEK_END), self._file.write(sink.getvalue())
                self._file.flush()
            return partial(self._read, *place)
        except OSError as error:
            reason = f"cannot keep rows in {tempfile.gettempdir()}: {error.strerror}"
            raise OutputError(f"{reason}. Set TMPDIR to a folder that has room") from None

    @cached_property
    def _file(self) -> IO[bytes]:
        file = tempfile.TemporaryFile(prefix="reservoir-spark-")  # noqa: SIM115
        weakref.finalize(self, file.close)
        return file

    def _read(self, start: int, size: int) -> Any:
        with self._lock:
            self._file.seek(start)
            data = self._file.read(size)
        return pa.ipc.open_stream(data).read_all()


def of_tasks(tasks: Tasks) -> list[Stretch]:
    """The work of a native reader as stretches. Small batches are put together, since each step has a fixed cost."""
    return [partial(_as_tables, tasks.read, piece) for piece in tasks.pieces]


def of_kept(tables: Iterable[Kept]) -> Stretch:
    """One stretch of tables that have been kept."""
    return partial(map, lambda load: load(), list(tables))


def changed(stretches: Iterable[Stretch], change: Change) -> list[Stretch]:
    """The stretches with a change to each table, which is made when that is read."""

    def read(stretch: Stretch) -> Iterator[Any]:
        return map(change, stretch())

    return [partial(read, stretch) for stretch in stretches]


def in_turn(stretches: Iterable[Stretch]) -> Iterator[Any]:
    """All the tables in order, read by this thread."""
    return chain.from_iterable(stretch() for stretch in stretches)


def in_batches(stretches: Iterable[Stretch]) -> list[Stretch]:
    """The stretches with no table of over BATCH_ROWS rows."""

    def read(stretch: Stretch) -> Iterator[Any]:
        return (table.slice(start, BATCH_ROWS) for table in stretch() for start in range(0, len(table), BATCH_ROWS))

    return [partial(read, stretch) for stretch in stretches]


def each_table(stretches: Sequence[Stretch], function: Callable[[Any], Result]) -> list[Result]:
    """Make one pass on all cores, and return what a function gives for each table, in order."""
    return list(chain.from_iterable(on_all_cores(lambda stretch: list(map(function, stretch())), stretches)))


def held(stretches: Sequence[Stretch]) -> list[Stretch]:
    """Read stretches once, and keep their tables."""
    spool = Spool()
    return on_all_cores(lambda stretch: of_kept(spool.keep(table) for table in stretch() if len(table)), stretches)


def held_tasks(tasks: Tasks, change: Change) -> list[Stretch]:
    """Do a native reader's work now, in helper processes too if it holds Python's lock, and keep the changed tables."""
    if not tasks.in_python:
        return held(changed(of_tasks(tasks), change))
    with spread(partial(_all_batches, tasks.read), tasks.costs) as call:

        def read(piece: Any) -> Iterator[Any]:
            return iter(call(piece) or ()) if len(piece.numbers) <= _SENT_ROWS else tasks.read(piece)

        return held(changed(of_tasks(tasks._replace(read=read)), change))


def gathered(items: Iterable[Item], share_of: Callable[[Item], float]) -> Iterator[list[Item]]:
    """Consecutive items in lists, each of which ends once their shares add up to 1."""
    waiting, total = list[Item](), 0.0
    for item in items:
        waiting.append(item)
        if (total := total + share_of(item)) >= 1:
            yield waiting
            waiting, total = [], 0.0
    if waiting:
        yield waiting


def _as_tables(read: Callable[[Any], Iterator[Any]], piece: Any) -> Iterator[Any]:
    def share_of(batch: Any) -> float:
        return float(max(2 * len(batch) / BATCH_ROWS, batch.get_total_buffer_size() / _BATCH_BYTES))

    return (pa.Table.from_batches(batches).combine_chunks() for batches in gathered(read(piece), share_of))


def _all_batches(read: Callable[[Any], Iterator[Any]], piece: Any) -> list[Any]:
    return list(read(piece))
