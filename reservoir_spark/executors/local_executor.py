"""The executor of this machine: threads, and helper processes for the readers that hold Python's lock."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain, takewhile
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from reservoir_spark.core.draws import Ints
from reservoir_spark.executors import sorting
from reservoir_spark.executors.executor import Executor, Part, Pieces, Put, Summary, Tables
from reservoir_spark.executors.spool import Kept, Spool
from reservoir_spark.filesystems.locations import Locations
from reservoir_spark.runtime.workers import cores, on_all_cores, spread, unchanged
from reservoir_spark.values.rules import Rules

Item = TypeVar("Item")
Result = TypeVar("Result")
_MOST_SHARING_THREADS = 4  # each holds the rows of one file, and another of its files may be waiting for the store
_SENT_ROWS = 250_000  # a helper sends all the rows of a piece at once


class LocalExecutor(Executor):
    """One thread for each core of this machine. They follow a session's `rules`, if they work for one."""

    is_local = True

    def __init__(self, rules: Rules | None = None) -> None:
        super().__init__(rules)

    @property
    def cores(self) -> int:
        return cores()

    def map(
        self,
        function: Callable[[Item], Result],
        items: Sequence[Item],
        costs: Sequence[int],
        threads: int = 1,
        then: Callable[[Result], Result] = unchanged,
    ) -> list[Result]:
        with spread(function, costs if threads == 1 else []) as call:  # threads that wait for a store do not compete
            return self._each(lambda item: then(call(item)), items, self.cores * threads)

    def each_table(self, pieces: Pieces, function: Callable[[pa.Table], Result]) -> list[Result]:
        tables_of = pieces.tables_of
        return list(chain.from_iterable(self._each(lambda item: list(map(function, tables_of(item))), pieces.items)))

    def summarize(self, pieces: Pieces, extract: Callable[[pa.Table], Part], summary: Summary[Part]) -> None:
        lock = threading.Lock()

        def add(table: pa.Table) -> None:
            part = extract(table)
            with lock:
                summary.add(part)

        self.each_table(pieces, add)

    def each_share(self, pieces: Pieces, function: Callable[[int, Tables], Result]) -> list[Result]:
        """After a failure, this waits for the shares that are under way, so that none writes a file any later."""
        threads, has_ended = min(self.cores, _MOST_SHARING_THREADS), threading.Event()
        ends, turns = np.linspace(0, len(pieces.items), 4 * threads + 1, dtype=int), threading.Semaphore(threads)

        def work(number: int) -> Result:
            tables = chain.from_iterable(map(pieces.tables_of, pieces.items[ends[number] : ends[number + 1]]))
            with turns:
                return function(number, takewhile(lambda table: not has_ended.is_set(), tables))

        try:
            return self._each(work, range(4 * threads), threads)
        finally:
            has_ended.set()
            for _ in range(threads):
                turns.acquire()
            turns.release(threads)

    def cache(self, pieces: Pieces) -> Pieces:
        return self.hold(pieces)

    def hold(self, pieces: Pieces) -> Pieces:
        spool = Spool()
        with spread(partial(_all_tables, pieces.read), pieces.costs if pieces.in_python else []) as read_whole:

            def kept(item: Any) -> list[Kept]:
                is_sent = pieces.in_python and len(item.numbers) <= _SENT_ROWS
                return list(map(spool.keep, pieces.convert(item, (read_whole if is_sent else pieces.read)(item))))

            return Pieces(self, self._each(kept, pieces.items), lambda tables: (load() for load in tables))

    def release(self, pieces: Pieces) -> None:
        """A spool is freed once nothing refers to its tables."""

    def regroup(self, pieces: Pieces) -> Pieces:
        return sorting.in_ranges(pieces.held())

    def cut(self, pieces: Pieces, range_of: Callable[[Ints], Ints]) -> Pieces:
        return sorting.cut(pieces, range_of)

    def sort(self, pieces: Pieces) -> Pieces:
        return self.regroup(pieces).changed(sorting.by_id)

    def concatenate(self, several: Sequence[Pieces]) -> Pieces:
        return local_pieces([partial(pieces.tables_of, item) for pieces in several for item in pieces.items], self)

    def in_turn(self, pieces: Pieces) -> Iterator[pa.Table]:
        tables = chain.from_iterable(map(pieces.tables_of, pieces.items))

        def next_table() -> pa.Table | None:
            with self.rules():
                return next(tables, None)

        while (table := next_table()) is not None:
            yield table

    def writer_for(self, locations: Locations, folder: str) -> Put:
        return locations.of(folder).write

    def _each(self, function: Callable[[Item], Result], items: Sequence[Item], threads: int = 0) -> list[Result]:
        def by_the_rules(item: Item) -> Result:
            with self.rules():
                return function(item)

        return on_all_cores(by_the_rules, items, threads)


def local_pieces(readers: Sequence[Callable[[], Tables]], executor: LocalExecutor | None = None) -> Pieces:
    """Pieces on this machine, each of which is read by one of these functions."""
    return Pieces(executor or LocalExecutor(), readers, lambda read: read())


def _all_tables(read: Callable[[Item], Tables], item: Item) -> Tables:
    return list(read(item))
