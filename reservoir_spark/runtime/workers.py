"""Running our own Python functions in threads and helper processes."""

from __future__ import annotations

import ctypes
import gc
import os
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from typing import TypeVar

from reservoir_spark.runtime.pool import Pool

T = TypeVar("T")
R = TypeVar("R")

_HELPER_BYTES = 128 << 20

# Once glibc has freed a block of this size, it keeps smaller ones for reuse. Until then it hands each batch's
# buffers back to the kernel, and page faults take up to half of the time. The block is never touched.
bytes(24 << 20)


@dataclass
class Headway:
    """How many of the items that `on_all_cores` was last given are done. A progress bar shows it."""

    done: int = 0
    total: int = 0


HEADWAY = Headway()


def unchanged(result: R) -> R:
    """The result as it is."""
    return result


class Workers(ABC):
    """The threads or executors on which our readers run."""

    @property
    @abstractmethod
    def cores(self) -> int:
        """How many tasks can run at once."""

    @abstractmethod
    def map(
        self,
        function: Callable[[T], R],
        items: Sequence[T],
        costs: Sequence[int],
        threads: int = 1,
        then: Callable[[R], R] = unchanged,
    ) -> list[R]:
        """Apply a function to items of these costs in bytes, in order. `threads` is for each core.

        Each result goes through `then` in this process, as soon as it is here.
        """


@cache
def settle() -> None:
    """Spare a worker's libraries the garbage collection that Spark runs before each task: a tenth of a second."""
    gc.freeze()


def lacking(modules: Iterable[str]) -> list[str]:
    """Those of these modules that this Python does not have."""
    return [name for name in modules if not _is_installed(name)]


def _is_installed(module: str) -> bool:
    try:
        return find_spec(module) is not None
    except ModuleNotFoundError:  # nor is a package above it
        return False


def cores() -> int:
    """How many threads of this process can run at once."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(function: Callable[[T], R], items: Iterable[T], threads: int = 16) -> list[R]:
    """Map over items with threads, in order."""
    items = list(items)
    if min(len(items), threads) < 2:
        return list(map(function, items))
    pool = ThreadPoolExecutor(threads)
    try:
        return list(pool.map(function, items))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)  # an error or an interrupt does not wait for the rest


def on_all_cores(function: Callable[[T], R], items: Sequence[T], threads: int | None = None) -> list[R]:
    """Map over the items of a pass, in order, with one thread for each core or with so many."""

    def counted(item: T) -> R:
        result = function(item)
        HEADWAY.done += 1
        return result

    HEADWAY.done, HEADWAY.total = 0, len(items)
    give_back_memory()
    return in_threads(counted, items, threads or cores())


def give_back_memory() -> None:
    """Return freed memory to the system. Else glibc and Arrow keep that of each step for threads that have ended."""
    if arrow := sys.modules.get("pyarrow"):
        arrow.default_memory_pool().release_unused()
    with suppress(AttributeError, OSError, TypeError):  # other C libraries have no such function
        ctypes.CDLL(None).malloc_trim(0)


@contextmanager
def spread(function: Callable[[T], R], costs: Sequence[int]) -> Iterator[Callable[[T], R]]:
    """The function for threads to call, with helper processes behind it if work of these costs repays their start."""
    if (helpers := min(cores(), len(costs), sum(costs) // _HELPER_BYTES) - 1) < 1:
        yield function
    else:
        with closing(Pool(function, helpers)) as pool:
            yield pool
