"""Where a pass over Arrow tables runs: on this machine's cores, or in Spark's tasks.

A pass is written once, as functions of tables. Those may be sent to another machine, so they must give their results
back in place of storing them.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

import pyarrow as pa

from reservoir_spark.core.draws import Ints
from reservoir_spark.filesystems.locations import Locations
from reservoir_spark.runtime.workers import Workers
from reservoir_spark.values.rules import Rules, following

if TYPE_CHECKING:
    from typing_extensions import Self

Part = TypeVar("Part")
Result = TypeVar("Result")
Tables = Iterable[pa.Table]
Put = Callable[..., None]  # creates a file, from its path and then its chunks of bytes


class Summary(ABC, Generic[Part]):
    """What a pass keeps of the tables that it has seen. The order in which they come has no effect."""

    @abstractmethod
    def add(self, part: Part) -> None:
        """Take in what was extracted from one table."""

    @abstractmethod
    def merge(self, other: Self) -> None:
        """Take in a copy of this summary that has seen other tables."""


@dataclass(frozen=True)
class Pieces:
    """Consecutive rows as tables whose first column is `id`, in pieces that an `executor` reads side by side.

    Each of the `items` describes one piece in full, and takes about its `costs` in bytes to read. Its tables are what
    `read` gives for it, after `convert`. `in_python` says that `read` mostly holds the interpreter's lock.
    """

    executor: Executor
    items: Sequence[Any]
    read: Callable[[Any], Tables]
    convert: Callable[[Any, Tables], Tables] = lambda item, tables: tables
    costs: Sequence[int] = ()
    in_python: bool = False

    def __reduce__(self) -> tuple[type[None], tuple[()]]:
        """A function that is sent to a task may refer to some rows for their columns. Their pieces stay behind."""
        return type(None), ()

    @property
    def tables_of(self) -> Callable[[Any], Tables]:
        """The function from an item to its tables."""
        read, convert = self.read, self.convert
        return lambda item: convert(item, read(item))

    def piped(self, change: Callable[[Tables], Tables]) -> Pieces:
        """The pieces with a change to the tables of each, which is made when that is read."""
        convert = self.convert
        return replace(self, convert=lambda item, tables: change(convert(item, tables)))

    def changed(self, change: Callable[[pa.Table], pa.Table]) -> Pieces:
        """The pieces with a change to each table."""
        return self.piped(lambda tables: map(change, tables))

    def each_table(self, function: Callable[[pa.Table], Result]) -> list[Result]:
        """Make one pass, and return what a function gives for each table, in order."""
        return self.executor.each_table(self, function)

    def summarize(self, extract: Callable[[pa.Table], Part], summary: Summary[Part]) -> None:
        """Make one pass, and add to a summary what a function extracts from each table."""
        self.executor.summarize(self, extract, summary)

    def cached(self) -> Pieces:
        """The pieces for several passes, until the executor closes. Empty tables are left out."""
        return self.executor.cache(self.piped(lambda tables: filter(len, tables)))

    def held(self) -> Pieces:
        """The pieces, read once and never again. Empty tables are left out. `release` frees them."""
        return self.executor.hold(self.piped(lambda tables: filter(len, tables)))

    def release(self) -> None:
        """Free the held pieces that these come from."""
        self.executor.release(self)

    def regrouped(self) -> Pieces:
        """The same rows in other pieces, so that those which share an `id` are in one table."""
        return self.executor.regroup(self)

    def cut(self, range_of: Callable[[Ints], Ints]) -> Pieces:
        """The rows, held, in one piece for each range that a function numbers their ids with. They keep their order."""
        return self.executor.cut(self, range_of)

    def sorted(self) -> Pieces:
        """The rows, held and in the order of their ids."""
        return self.executor.sort(self)

    def in_turn(self) -> Iterator[pa.Table]:
        """The tables in order and in this process. Each is read only shortly before it is asked for."""
        return self.executor.in_turn(self)

    def in_order(self) -> Iterator[pa.Table]:
        """The tables in order and in this process, after one pass has read them all side by side."""
        held = self.held()
        try:
            yield from held.in_turn()
        finally:
            held.release()


def end_to_end(several: Sequence[Pieces]) -> Pieces:
    """The pieces of some rows, and then those of the next. They are on a cluster if any of them were."""
    return min((pieces.executor for pieces in several), key=attrgetter("is_local")).concatenate(several)


class Executor(Workers):
    """The workers that make a pass. `Pieces` says what most methods give. `on_close` frees what has been cached."""

    is_local: ClassVar[bool]

    def __init__(self, rules: Rules | None) -> None:
        self._rules, self.on_close = rules, ExitStack()

    def rules(self) -> AbstractContextManager[None]:
        """Have this thread follow the time zone and the rules of SQL that the passes follow."""
        return following(self._rules)

    @abstractmethod
    def each_table(self, pieces: Pieces, function: Callable[[pa.Table], Result]) -> list[Result]: ...

    @abstractmethod
    def summarize(self, pieces: Pieces, extract: Callable[[pa.Table], Part], summary: Summary[Part]) -> None: ...

    @abstractmethod
    def each_share(self, pieces: Pieces, function: Callable[[int, Tables], Result]) -> list[Result]:
        """Make one pass, in which a function gets each share of consecutive tables, after the share's number."""

    @abstractmethod
    def cache(self, pieces: Pieces) -> Pieces: ...

    @abstractmethod
    def hold(self, pieces: Pieces) -> Pieces: ...

    @abstractmethod
    def release(self, pieces: Pieces) -> None: ...

    @abstractmethod
    def regroup(self, pieces: Pieces) -> Pieces: ...

    @abstractmethod
    def cut(self, pieces: Pieces, range_of: Callable[[Ints], Ints]) -> Pieces: ...

    @abstractmethod
    def sort(self, pieces: Pieces) -> Pieces: ...

    @abstractmethod
    def concatenate(self, several: Sequence[Pieces]) -> Pieces: ...

    @abstractmethod
    def in_turn(self, pieces: Pieces) -> Iterator[pa.Table]: ...

    @abstractmethod
    def writer_for(self, locations: Locations, folder: str) -> Put | None:
        """The way in which the workers create files in a folder, if they have one."""
