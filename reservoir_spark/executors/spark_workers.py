"""Running the native readers on Spark's executors, once it is known that they can run there."""

from __future__ import annotations

import os
import pickle
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import pyarrow as pa
from pyspark import cloudpickle
from pyspark.sql import DataFrame, SparkSession

from reservoir_spark.catalog.snapshot import InputFile
from reservoir_spark.errors import SamplingError
from reservoir_spark.filesystems.access import Access
from reservoir_spark.filesystems.codecs.framed import ZSTD_MODULE
from reservoir_spark.filesystems.paths import is_local, store_of
from reservoir_spark.runtime import workers
from reservoir_spark.runtime.failures import on_executor, short_errors
from reservoir_spark.runtime.workers import Workers, unchanged
from reservoir_spark.spark import jvm
from reservoir_spark.spark.sessions import task_slots
from reservoir_spark.spark.shipping import executors_of, ship_package

Item = TypeVar("Item")
Result = TypeVar("Result")
_TASK_BYTES = 1 << 30
# What the file road imports.
LIBRARIES = ["numpy", "pyarrow", "duckdb", "thrift", "pyorc", "msgspec", "lz4", "pyroaring", "sqlglot"]
LIBRARIES += [ZSTD_MODULE]
PROBE_RETRIES = 6  # executors that cannot reach the store should be found out soon
_proven: WeakKeyDictionary[Any, list[Access]] = WeakKeyDictionary()


class SparkWorkers(Workers):
    """The executors of a session."""

    def __init__(self, spark: SparkSession) -> None:
        self.spark = spark

    @property
    def cores(self) -> int:
        return task_slots(self.spark)

    def map(
        self,
        function: Callable[[Item], Result],
        items: Sequence[Item],
        costs: Sequence[int],
        threads: int = 1,
        then: Callable[[Result], Result] = unchanged,
    ) -> list[Result]:
        batches = batched(items, costs, self.cores)
        found = self._map_apart(lambda batch: workers.in_threads(function, batch, threads), batches)
        return [then(result) for results in found for result in results]

    def _map_apart(self, function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        """Apply a function to each item in a task of its own."""

        def task(item: Item) -> Result:
            with on_executor():
                result = function(item)
            workers.settle()
            return result

        def batch_task(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            for number in (number for batch in batches for number in batch.column(0).to_pylist()):
                yield pa.record_batch({"number": [number], "result": [pickle.dumps(task(items[number]))]})

        if not items:
            return []
        ship_package(self.spark)
        with short_errors():
            if jvm.is_connect(self.spark):
                results = self._one_for_each(items).mapInArrow(batch_task, "number long, result binary").collect()
                return [pickle.loads(result) for _, result in sorted(results)]
            return self.spark.sparkContext.parallelize(items, len(items)).map(task).collect()

    def with_safe_credentials(self, access: Access) -> Access:
        """Native clients that take their credentials to the executors only through a private connection."""
        return replace(access, shares_credentials=jvm.has_private_connection(self.spark))

    def why_unready(self, access: Access, files: Sequence[InputFile] = ()) -> str | None:
        """Why the executors cannot run our code on these files, if so. The same stores and settings are tried once."""
        if self.are_like_driver or access in (proven := _proven.setdefault(executors_of(self.spark), [])):
            return None
        # PySpark needs pandas for Arrow, and its release 3.5 distutils too.
        modules = [*LIBRARIES, "pandas", *(["distutils"] if self.spark.version.startswith("3.") else [])]
        modules += [name for store in access.stores.values() for name in store.modules]
        probe = cloudpickle.dumps(partial(why_unread, access, one_on_each_store(files)))
        advice = ". The client's credentials are sent to them only under TLS, as with sc://HOST/;use_ssl=true"

        def obstacle(_: None) -> str | None:  # nested, so that it reaches executors without importing this module
            if missing := workers.lacking(dict.fromkeys(modules)):
                return f"the Python of the executors lacks {', '.join(missing)}"
            reason = pickle.loads(probe)()
            return reason and f"on the executors, {reason}{'' if shares_credentials else advice}"

        shares_credentials = access.shares_credentials
        try:
            found = self.map(obstacle, [None], [1])[0]
        except SamplingError as error:
            found = f"Python does not run on the executors ({str(error).removeprefix('Spark failed: ')})"
        proven += [] if found else [access]
        return found

    @property
    def are_like_driver(self) -> bool:
        """Whether the executors' Python is this very one, on this machine. Windows often fails to start it."""
        if jvm.is_connect(self.spark):
            return False
        context = self.spark.sparkContext
        is_here = os.name == "posix" and re.fullmatch(r"local(\[.*\])?", context.master or "")
        return bool(is_here) and context.pythonExec == sys.executable

    def _one_for_each(self, items: Sequence[object]) -> DataFrame:
        return self.spark.range(0, len(items), 1, len(items))


def one_on_each_store(files: Sequence[InputFile]) -> list[InputFile]:
    """A file with some bytes for each remote store that these files are on."""
    return list({store_of(file.path): file for file in files if file.size and not is_local(file.path)}.values())


def why_unread(access: Access, files: Sequence[InputFile]) -> str | None:
    """Why this machine's native clients cannot read some files, if so."""
    try:
        for file in files:
            with access.open(file.path, file.size, PROBE_RETRIES) as stream:
                stream.read(1)
    except SamplingError as error:
        return re.split(r"\. (?:Check|Let Spark)", str(error))[0]
    return None


def batched(items: Sequence[Item], costs: Sequence[int], slots: int) -> list[list[Item]]:
    """Cut the items, in order, into tasks of about equal cost in bytes: one for each slot, or more if large."""
    total = sum(costs) or 1
    tasks = slots * -(-total // (slots * _TASK_BYTES))
    batches: dict[int, list[Item]] = {}
    done = 0
    for item, cost in zip(items, costs, strict=True):
        batches.setdefault(min(tasks - 1, (2 * done + cost) * tasks // (2 * total)), []).append(item)
        done += cost
    return list(batches.values())
