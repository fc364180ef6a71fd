"""The executor of a Spark session: each task reads some pieces in Python, and Spark caches and shuffles their tables.

It is the same code on a classic session and through Spark Connect. Tables and results travel as blobs, so the JVM
never decodes them.
"""

from __future__ import annotations

import pickle
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack
from functools import partial
from itertools import chain, groupby
from operator import itemgetter
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from pyspark import cloudpickle
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from reservoir_spark.executors.blobs import BLOB_SCHEMA, ROW_BYTES, Blob, as_rows, from_rows
from reservoir_spark.executors.executor import Executor, Part, Pieces, Result, Summary, Tables
from reservoir_spark.executors.local_executor import LocalExecutor
from reservoir_spark.executors.spark_workers import Executors, batched
from reservoir_spark.executors.spool import deserialized, gathered, serialized
from reservoir_spark.runtime import workers
from reservoir_spark.runtime.failures import on_executor, short_errors
from reservoir_spark.spark import frames, jvm
from reservoir_spark.spark.shipping import ship_package
from reservoir_spark.values.rules import Rules, following

Work = Callable[[Iterable[tuple[int, Tables]]], Iterable[Blob]]  # a task's results, from its pieces by their numbers

MERGED_ON_DRIVER = 4  # the summaries of more tasks are merged in other tasks first
MERGED_IN_TASK = 32
CACHED_ON_DRIVER_BYTES = 16 << 20  # after compression
RANGE_BYTES = 16 << 20  # of the input's files, for one range of a hash


class _Blobs(NamedTuple):
    """A frame of blobs in so many partitions. As the one item of `Pieces`, each key has the tables of a piece."""

    frame: DataFrame
    partitions: int

    def shuffled(self, partitions: int) -> _Blobs:
        """The blobs in other partitions, with those of each key together."""
        numbered = self.frame.withColumn("turn", F.monotonically_increasing_id())
        return _Blobs(
            numbered.repartition(partitions, "key").sortWithinPartitions("key", "turn").drop("turn"), partitions
        )


class TaskExecutor(Executors, Executor):
    """Spark's tasks, which follow a session's `rules`. What they cache is freed when `on_close` closes."""

    def __init__(self, spark: SparkSession, rules: Rules, on_close: ExitStack) -> None:
        super().__init__(spark)
        self._rules, self._on_close = rules, on_close

    def each_table(self, pieces: Pieces, function: Callable[[pa.Table], Result]) -> list[Result]:
        def work(own: Iterable[tuple[int, Tables]]) -> Iterable[Blob]:
            return ((number, pickle.dumps(list(map(function, tables)))) for number, tables in own)

        return list(chain.from_iterable(map(pickle.loads, _collected(self._run(pieces, work)))))

    def summarize(self, pieces: Pieces, extract: Callable[[pa.Table], Part], summary: Summary[Part]) -> None:
        def work(own: Iterable[tuple[int, Tables]]) -> Iterable[Blob]:
            for table in chain.from_iterable(tables for _, tables in own):
                summary.add(extract(table))
            return [(0, pickle.dumps(summary))]

        found = self._run(pieces, work)
        while found.partitions > MERGED_ON_DRIVER:
            tasks = -(-found.partitions // MERGED_IN_TASK)
            dealt = found._replace(frame=found.frame.withColumn("key", F.spark_partition_id().cast("long") % tasks))
            found = _Blobs(dealt.shuffled(tasks).frame.mapInArrow(_merged, BLOB_SCHEMA), tasks)
        for other in map(pickle.loads, _collected(found)):
            summary.merge(other)

    def cache(self, pieces: Pieces) -> Pieces:
        """The tables stay on the executors' disks. Few come to the driver, whose passes take no jobs."""
        if not frames.is_cheap_to_hold(self.spark):  # then each pass reads the pieces again
            return pieces
        found = self._run(pieces, _as_blobs)
        with short_errors():
            frame, count = jvm.checkpoint(found.frame)
            self._on_close.callback(jvm.release, frame)
            held, most_bytes = found._replace(frame=frame), count() * ROW_BYTES
        if most_bytes > CACHED_ON_DRIVER_BYTES:
            return Pieces(self, [held], iter, costs=pieces.costs)
        return Pieces(LocalExecutor(self._rules), list(_collected(held)), lambda data: [deserialized(data)])

    def regroup(self, pieces: Pieces) -> Pieces:
        found = self._run(pieces, partial(_in_ranges, max(4 * self.cores, sum(pieces.costs) // RANGE_BYTES)))
        shuffled = found.shuffled(max(self.cores, found.partitions))
        return Pieces(self, [shuffled], lambda tables: [pa.concat_tables(tables)], costs=pieces.costs)

    def in_order(self, pieces: Pieces) -> Iterator[pa.Table]:
        """The tasks run side by side. If they give much, the driver then takes the tables of one at a time."""
        cached = self.cache(pieces)
        if cached.executor is not self:
            yield from cached.in_turn()
            return
        found = self._run(pieces, _as_blobs) if cached is pieces else cached.items[0]
        with short_errors():
            batches = (pa.RecordBatch.from_pylist([row.asDict()]) for row in found.frame.toLocalIterator())
            yield from (deserialized(data) for _, data in from_rows(batches))

    def rules(self) -> AbstractContextManager[None]:
        return following(self._rules)

    def _run(self, pieces: Pieces, work: Work) -> _Blobs:
        """What some work gives in each task, lazily."""
        if pieces.items and isinstance(pieces.items[0], _Blobs):
            source, items_in = pieces.items[0], _stored_items
        else:
            shares = list(map(pickle.dumps, batched(list(enumerate(pieces.items)), pieces.costs, self.cores) or [[]]))
            source, items_in = _Blobs(self._one_for_each(shares), len(shares)), partial(_listed_items, shares)
        functions, rules = cloudpickle.dumps((pieces.tables_of, work)), self._rules

        def task(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            with on_executor(), following(rules):
                tables_of, own_work = pickle.loads(functions)  # a filter is compiled here, by the session's rules
                yield from as_rows(own_work((number, tables_of(item)) for number, item in items_in(batches)))
            workers.settle()

        ship_package(self.spark)
        return source._replace(frame=source.frame.mapInArrow(task, BLOB_SCHEMA))


def _collected(blobs: _Blobs) -> Iterator[bytes | pa.Buffer]:
    with short_errors():
        batches = jvm.arrow_batches(blobs.frame)[::-1]
    return (data for _, data in from_rows(batches.pop() for _ in range(len(batches))))


def _listed_items(shares: list[bytes], batches: Iterable[pa.RecordBatch]) -> Iterable[tuple[int, object]]:
    """The items of the shares whose numbers a task is given."""
    return (
        item for batch in batches for number in batch.column(0).to_pylist() for item in pickle.loads(shares[number])
    )


def _stored_items(batches: Iterable[pa.RecordBatch]) -> Iterable[tuple[int, object]]:
    """For each key of some blobs, their tables."""
    return ((key, (deserialized(data) for _, data in own)) for key, own in groupby(from_rows(batches), itemgetter(0)))


def _as_blobs(own: Iterable[tuple[int, Tables]]) -> Iterable[Blob]:
    return ((number, serialized(table, "zstd")) for number, tables in own for table in tables)


def _merged(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """Some summaries as one."""
    summaries = (pickle.loads(data) for _, data in from_rows(batches))
    if first := next(summaries, None):
        for other in summaries:
            first.merge(other)
        yield from as_rows([(0, pickle.dumps(first))])


def _in_ranges(count: int, own: Iterable[tuple[int, Tables]]) -> Iterable[Blob]:
    """The rows of some pieces, cut into so many ranges by their ids."""
    every = filter(len, chain.from_iterable(tables for _, tables in own))
    for table in map(pa.concat_tables, gathered(every, lambda table: table.nbytes / (2 * RANGE_BYTES))):
        ranges = (table["id"].to_numpy() % count).astype(np.min_scalar_type(count))
        table, sizes = table.take(np.argsort(ranges, kind="stable")), np.bincount(ranges)
        for number, end in zip(np.flatnonzero(sizes).tolist(), np.cumsum(sizes[sizes > 0]).tolist(), strict=True):
            yield number, serialized(table.slice(end - sizes[number], sizes[number]))
