"""Arrow tables in batches of a good size, and kept for later in memory or on disk."""

from __future__ import annotations

import os
import tempfile
import threading
import weakref
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, partial
from typing import IO, TypeVar

import pyarrow as pa

from reservoir_spark.runtime.failures import no_room

Kept = Callable[[], pa.Table]  # gives back one table
Change = Callable[[pa.Table], pa.Table]
Item = TypeVar("Item")
BATCH_ROWS = 1 << 16  # their columns fit the processor's cache
_BATCH_BYTES = 2 << 20
MEMORY_BYTES = 64 << 20  # of one spool


class Spool:
    """Tables that are kept for later: the first in memory, and the others in a temporary file with no name.

    Threads may share it. The file is gone once nothing refers to any of the tables, or the process ends.
    """

    def __init__(self, memory: int | None = None) -> None:
        self._left, self._lock = MEMORY_BYTES if memory is None else memory, threading.Lock()

    def keep(self, table: pa.Table) -> Kept:
        """Keep a table, and return the function that gives it back."""
        with self._lock:
            self._left -= max(table.nbytes, table.get_total_buffer_size())  # either may miss some
            if self._left >= 0:
                return lambda: table
        data = serialized(table)
        try:
            with self._lock:
                place = self._file.seek(0, os.SEEK_END), self._file.write(data)
                self._file.flush()
            return partial(self._read, *place)
        except OSError as error:
            raise no_room("rows", error) from None

    @cached_property
    def _file(self) -> IO[bytes]:
        file = tempfile.TemporaryFile(prefix="reservoir-spark-")  # noqa: SIM115
        weakref.finalize(self, file.close)
        return file

    def _read(self, start: int, size: int) -> pa.Table:
        with self._lock:
            self._file.seek(start)
            data = self._file.read(size)
        return deserialized(data)


def serialized(table: pa.Table, compression: str | None = None) -> pa.Buffer:
    """A table as an Arrow stream."""
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(
        sink, table.schema, options=pa.ipc.IpcWriteOptions(compression=compression, use_threads=False)
    ) as writer:
        writer.write_table(table)
    return sink.getvalue()


def deserialized(data: bytes | pa.Buffer) -> pa.Table:
    """The table of an Arrow stream."""
    return pa.ipc.open_stream(data).read_all()


def in_batches(tables: Iterable[pa.Table]) -> Iterator[pa.Table]:
    """The same rows with no table of over BATCH_ROWS."""
    return (table.slice(start, BATCH_ROWS) for table in tables for start in range(0, len(table), BATCH_ROWS))


def as_tables(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.Table]:
    """A reader's batches as tables. Small ones are put together, since each step has a fixed cost."""

    def share_of(batch: pa.RecordBatch) -> float:
        return float(max(2 * len(batch) / BATCH_ROWS, batch.get_total_buffer_size() / _BATCH_BYTES))

    return (pa.Table.from_batches(some).combine_chunks() for some in gathered(batches, share_of))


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
