"""The executor of this machine: threads, and helper processes for the readers that hold Python's lock."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from functools import partial
from itertools import chain
from typing import Any, TypeVar

import pyarrow as pa

from reservoir_spark.executors import sorting
from reservoir_spark.executors.executor import Executor, Part, Pieces, Summary, Tables
from reservoir_spark.executors.spool import Kept, Spool
from reservoir_spark.filesystems.access import Access
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.formats.pieces import ORC_NEEDS_UTC, ORC_TIMESTAMPS, Footer
from reservoir_spark.formats.reader import unchanged
from reservoir_spark.runtime.workers import cores, on_all_cores, spread
from reservoir_spark.values.rules import Rules, following
from reservoir_spark.values.zones import is_utc

Item = TypeVar("Item")
Result = TypeVar("Result")
_SENT_ROWS = 250_000  # a helper sends all the rows of a piece at once


class LocalExecutor(Executor):
    """One thread for each core of this machine. They follow a session's `rules`, if they work for one."""

    def __init__(self, rules: Rules | None = None) -> None:
        self._rules = rules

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

    def cache(self, pieces: Pieces) -> Pieces:
        spool = Spool()
        with spread(partial(_all_tables, pieces.read), pieces.costs if pieces.in_python else []) as read_whole:

            def kept(item: Any) -> list[Kept]:
                is_sent = pieces.in_python and len(item.numbers) <= _SENT_ROWS
                return list(map(spool.keep, pieces.convert(item, (read_whole if is_sent else pieces.read)(item))))

            return Pieces(self, self._each(kept, pieces.items), lambda tables: (load() for load in tables))

    def regroup(self, pieces: Pieces) -> Pieces:
        return sorting.in_ranges(pieces)

    def in_order(self, pieces: Pieces) -> Iterator[pa.Table]:
        return pieces.cached().in_turn()

    def rules(self) -> AbstractContextManager[None]:
        return following(self._rules)

    def access(self, inputs: Inputs) -> Access:
        return inputs.access or Access.to(inputs.locations, inputs.snapshot.stored_paths)

    def misreading(self, format: str, footers: Sequence[Footer]) -> str | None:
        return ORC_NEEDS_UTC if not is_utc() and any(ORC_TIMESTAMPS in footer.traits for footer in footers) else None

    def _each(self, function: Callable[[Item], Result], items: Sequence[Item], threads: int = 0) -> list[Result]:
        def by_the_rules(item: Item) -> Result:
            with self.rules():
                return function(item)

        return on_all_cores(by_the_rules, items, threads)


def local_pieces(readers: Sequence[Callable[[], Tables]], executor: LocalExecutor | None = None) -> Pieces:
    """Pieces on this machine, each of which is read by one of these functions."""
    return Pieces(executor or LocalExecutor(), readers, lambda read: read())


def end_to_end(several: Iterable[Pieces]) -> Pieces:
    """The pieces of some rows on this machine, and then those of the next."""
    return local_pieces([partial(pieces.tables_of, item) for pieces in several for item in pieces.items])


def _all_tables(read: Callable[[Item], Tables], item: Item) -> Tables:
    return list(read(item))
