"""Running the native readers on Spark's executors, once it is known that they can run there."""

from __future__ import annotations

import os
import pickle
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

from pyspark.sql import DataFrame, SparkSession

from reservoir_spark.filesystems.access import Access
from reservoir_spark.filesystems.codecs.framed import ZSTD_MODULE
from reservoir_spark.filesystems.paths import is_local, store_of
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.formats.pieces import ORC_NEEDS_UTC, ORC_REMOTE, ORC_TIMESTAMPS, Footer
from reservoir_spark.formats.reader import Tasks, Workers, unchanged
from reservoir_spark.formats.source_types import INT96
from reservoir_spark.frames.rows import to_spark
from reservoir_spark.runtime import workers
from reservoir_spark.runtime.failures import NotNativeError, on_executor, short_errors
from reservoir_spark.spark import jvm
from reservoir_spark.spark.sessions import setting, task_slots
from reservoir_spark.spark.shipping import executors_of, ship_package

Item = TypeVar("Item")
Result = TypeVar("Result")
_TASK_BYTES = 1 << 30
_MODULES = ["numpy", "pyarrow", "pandas", "duckdb", "thrift", "pyorc", "chardet", "msgspec", "lz4", "pyroaring"]
_MODULES += ["sqlglot", ZSTD_MODULE]
_PROBE_RETRIES = 6  # executors that cannot reach the store should be found out soon
_REINTERPRETING = {
    "spark.sql.parquet.binaryAsString": "true",
    "spark.sql.parquet.inferTimestampNTZ.enabled": "false",
    "spark.sql.parquet.datetimeRebaseModeInRead": "legacy",
}
_REINTERPRETING_INT96 = {
    "spark.sql.parquet.int96RebaseModeInRead": "legacy",
    "spark.sql.parquet.int96TimestampConversion": "true",
}
_proven: WeakKeyDictionary[Any, list[Access]] = WeakKeyDictionary()


class Executors(Workers):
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

        def batch_task(batches: Iterable[Any]) -> Iterator[Any]:
            import pyarrow as pa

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

    def frame(self, tasks: Tasks) -> DataFrame:
        """The batches that some tasks read, as a frame in their order."""
        read, shares = tasks.read, batched(tasks.pieces, tasks.costs, self.cores) or [[]]

        def task(numbers: Iterator[Any]) -> Iterator[Any]:
            with on_executor():
                for batch in numbers:
                    for number in batch.column(0).to_pylist():
                        for piece in shares[number]:
                            yield from read(piece)
            workers.settle()

        ship_package(self.spark)
        return self._one_for_each(shares).mapInArrow(task, to_spark(tasks.schema))

    def access(self, inputs: Inputs) -> Access:
        """Access that works on the driver and the executors. The same stores and settings are tried once."""
        if inputs.settings.reader == "spark":
            raise NotNativeError("--reader spark was given")
        probes = {store_of(f.path): (f.path, f.size) for f in inputs.files if f.size and not is_local(f.path)}
        access = Access.to(inputs.locations, inputs.snapshot.stored_paths)
        access = replace(access, shares_credentials=jvm.has_private_connection(self.spark))
        self._prove(access, list(probes.values()))
        return access

    def run_our_code(self) -> bool:
        """Whether the executors' Python has all that the native readers need."""
        with suppress(NotNativeError):
            self._prove(Access(), [])
            return True
        return False

    def _one_for_each(self, items: Sequence[Any]) -> DataFrame:
        return self.spark.range(0, len(items), 1, len(items))

    def _prove(self, access: Access, probes: Sequence[tuple[str, int]]) -> None:
        """Fail unless the driver and the executors have the libraries, and can read these files of these sizes."""
        spark = self.spark
        if access in (proven := _proven.setdefault(executors_of(spark), [])):
            return
        modules = [*_MODULES, *(name for store in access.stores.values() for name in store.modules)]
        modules += ["distutils"] if spark.version.startswith("3.") else []  # PySpark 3.5 needs it for Arrow

        advice = "The client's credentials are sent to them only under TLS, as with sc://HOST/;use_ssl=true"

        def obstacle(place: str) -> str:  # nested, so that it reaches executors without importing this module
            if missing := workers.lacking(dict.fromkeys(modules)):
                return f"the Python of the {place} lacks {', '.join(missing)}"
            try:
                for path, size in probes:
                    with access.open(path, size, _PROBE_RETRIES) as stream:
                        stream.read(1)
            except Exception as error:
                reason = f"on the {place}, {str(error).partition('. Check')[0]}"
                return reason if access.shares_credentials or place == "driver" else f"{reason}. {advice}"
            return ""

        try:
            found = obstacle("driver") or ("" if _are_like_driver(spark) else self.map(obstacle, ["executors"], [1])[0])
        except Exception as error:
            found = f"Python does not run on the executors ({str(error).removeprefix('Spark failed: ')})"
        if found:
            raise NotNativeError(found)
        proven.append(access)

    def misreading(self, format: str, footers: Sequence[Footer]) -> str | None:
        spark, traits = self.spark, {trait for footer in footers for trait in footer.traits}
        if format == "parquet":
            settings = _REINTERPRETING | (_REINTERPRETING_INT96 if INT96 in traits else {})
            if any(footer.names_by_id for footer in footers):  # Delta's extension turns it on for the whole session
                settings["spark.sql.parquet.fieldId.read.enabled"] = "true"
            changed = (name for name, value in settings.items() if setting(spark, name) == value)
            return next((f"{name} changes how Spark reads values" for name in changed), None)
        if ORC_TIMESTAMPS in traits and not jvm.runs_in_utc(spark):
            return ORC_NEEDS_UTC
        if ORC_REMOTE in traits:
            return "seeking in ORC takes too many requests on a remote store"
        by_position = not jvm.is_connect(spark) and jvm.hadoop_conf(spark).get("orc.force.positional.evolution")
        if by_position or setting(spark, "spark.sql.orc.impl") == "hive":
            return "the session's settings change how Spark reads ORC"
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


def _are_like_driver(spark: SparkSession) -> bool:
    """Whether the executors' Python is this very one, on this machine. Windows often fails to start it."""
    if jvm.is_connect(spark):
        return False
    context = spark.sparkContext
    local = os.name == "posix" and re.fullmatch(r"local(\[.*\])?", context.master or "")
    return bool(local) and context.pythonExec == sys.executable
