"""Running our own Python functions, in this process or on the executors."""

from __future__ import annotations

import atexit
import gc
import os
import re
import shutil
import sys
import tempfile
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar
from weakref import WeakSet

from reservoir_spark.runtime.failures import on_executor, short_errors
from reservoir_spark.runtime.pool import Pool

if TYPE_CHECKING:
    from pyspark import SparkContext
    from pyspark.sql import SparkSession

T = TypeVar("T")
R = TypeVar("R")

_TASK_BYTES = 1 << 30
_HELPER_BYTES = 128 << 20
_PACKAGE = Path(__file__).parent.parent
_shipped: WeakSet[SparkContext] = WeakSet()


def ship_package(context: SparkContext) -> None:
    """Send this package to the executors, once, so that their Python need not have it installed."""
    if context in _shipped or not _PACKAGE.is_dir():  # not a folder: it came from --py-files already
        return
    folder = Path(tempfile.mkdtemp(prefix="reservoir-spark-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    bundle = folder / f"{folder.name}.zip"
    write_bundle(bundle)
    context.addPyFile(str(bundle))
    _shipped.add(context)


@cache
def settle() -> None:
    """Spare a worker's libraries the garbage collection that Spark runs before each task: a tenth of a second."""
    gc.freeze()


def write_bundle(path: Path | str) -> None:
    """Zip the package, as `--py-files` takes it."""
    with zipfile.ZipFile(path, "w") as bundle:
        for file in sorted(_PACKAGE.rglob("*")):
            if file.is_file() and "__pycache__" not in file.parts:
                bundle.write(file, file.relative_to(_PACKAGE.parent))


def lacking(modules: Iterable[str]) -> list[str]:
    """Those of these modules that this Python does not have."""
    return [name for name in modules if not (find_spec(name.partition(".")[0]) and find_spec(name))]


def are_like_driver(spark: SparkSession) -> bool:
    """Whether the executors' Python is this very one, on this machine. Windows often fails to start it."""
    context = spark.sparkContext
    local = os.name == "posix" and re.fullmatch(r"local(\[.*\])?", context.master or "")
    return bool(local) and context.pythonExec == sys.executable


def cores(spark: SparkSession | None) -> int:
    """How many tasks can run at once."""
    if spark is None:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    from reservoir_spark.engines.spark.jvm import is_connect

    if is_connect(spark):  # it does not say, so take the width of its shuffles, which may be "auto"
        width = spark.conf.get("spark.sql.shuffle.partitions") or ""
        return int(width) if width.isdecimal() else 200
    return spark.sparkContext.defaultParallelism


def batched(items: Sequence[T], costs: Sequence[int], slots: int) -> list[list[T]]:
    """Cut the items, in order, into tasks of about equal cost in bytes: one for each slot, or more if large."""
    total = sum(costs) or 1
    tasks = slots * -(-total // (slots * _TASK_BYTES))
    batches: dict[int, list[T]] = {}
    done = 0
    for item, cost in zip(items, costs, strict=True):
        batches.setdefault(min(tasks - 1, (2 * done + cost) * tasks // (2 * total)), []).append(item)
        done += cost
    return list(batches.values())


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


@contextmanager
def spread(function: Callable[[T], R], costs: Sequence[int]) -> Iterator[Callable[[T], R]]:
    """The function for threads to call, with helper processes behind it if work of these costs repays their start."""
    if (helpers := min(cores(None), len(costs), sum(costs) // _HELPER_BYTES) - 1) < 1:
        yield function
    else:
        with closing(Pool(function, helpers)) as pool:
            yield pool


def run(
    spark: SparkSession | None, function: Callable[[T], R], items: Sequence[T], costs: Sequence[int], threads: int = 1
) -> list[R]:
    """Map over items, in order: on the executors, or here if there is no Spark. `threads` is for each task."""

    def task(batch: list[T]) -> list[R]:
        with on_executor():
            results = in_threads(function, batch, threads)
        settle()
        return results

    if spark is None or not items:
        with spread(function, costs if threads == 1 else []) as call:  # threads that wait for a store do not compete
            return in_threads(call, items, cores(None) * threads)
    batches = batched(items, costs, cores(spark))
    ship_package(spark.sparkContext)
    with short_errors():
        return spark.sparkContext.parallelize(batches, len(batches)).flatMap(task).collect()
