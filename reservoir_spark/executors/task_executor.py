"""The executor of a Spark session: each task reads some pieces in Python, and Spark caches and shuffles their tables.

It is the same code on a classic session and through Spark Connect. Tables and results travel as blobs, so the JVM
never decodes them.
"""

from __future__ import annotations

import pickle
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import chain, groupby
from operator import itemgetter
from typing import NamedTuple, cast

import numpy as np
import pyarrow as pa
from pyspark import TaskContext, cloudpickle
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.types import StructType

from reservoir_spark.core.as_spark import id_hashes
from reservoir_spark.core.draws import Ints
from reservoir_spark.errors import SamplingError
from reservoir_spark.executors import sorting
from reservoir_spark.executors.blobs import BLOB_SCHEMA, ROW_BYTES, Blob, as_rows, from_rows
from reservoir_spark.executors.executor import Executor, Part, Pieces, Put, Result, Summary, Tables
from reservoir_spark.executors.local_executor import LocalExecutor, local_pieces
from reservoir_spark.executors.spark_workers import PROBE_RETRIES, SparkWorkers, batched
from reservoir_spark.executors.spool import as_tables, deserialized, serialized
from reservoir_spark.filesystems.access import Access
from reservoir_spark.filesystems.locations import Locations
from reservoir_spark.filesystems.paths import child, is_local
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
_SORTED_IN_TASK_BYTES = 256 << 20


class _Blobs(NamedTuple):
    """A frame of blobs in so many partitions. As the one item of `Pieces`, each key has the tables of a piece."""

    frame: DataFrame
    partitions: int

    def shuffled(self, partitions: int, *, in_order: bool = False) -> _Blobs:
        """The blobs in other partitions, with those of each key together. Spark reads them twice to be `in_order`."""
        numbered = self.frame.withColumn("turn", F.monotonically_increasing_id())
        moved = (numbered.repartitionByRange if in_order else numbered.repartition)(partitions, "key")
        return _Blobs(moved.sortWithinPartitions("key", "turn").drop("turn"), partitions)


class TaskExecutor(SparkWorkers, Executor):
    """Spark's tasks, which follow a session's `rules`."""

    is_local = False

    def __init__(self, spark: SparkSession, rules: Rules) -> None:
        SparkWorkers.__init__(self, spark)
        Executor.__init__(self, rules)

    def __reduce__(self) -> tuple[type[LocalExecutor], tuple[Rules | None]]:
        """Within a task, the executor is that task's own machine."""
        return LocalExecutor, (self._rules,)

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

    def each_share(self, pieces: Pieces, function: Callable[[int, Tables], Result]) -> list[Result]:
        def work(own: Iterable[tuple[int, Tables]]) -> Iterable[Blob]:
            number = cast(TaskContext, TaskContext.get()).partitionId()
            return [(number, pickle.dumps(function(number, chain.from_iterable(tables for _, tables in own))))]

        return list(map(pickle.loads, _collected(self._run(pieces, work))))

    def cache(self, pieces: Pieces) -> Pieces:
        if not frames.is_cheap_to_hold(self.spark):  # then each pass reads the pieces again
            return pieces
        held = self.hold(pieces)
        self.on_close.callback(held.release)
        return held

    def hold(self, pieces: Pieces) -> Pieces:
        """The tables stay on the executors' disks. Few come to the driver, as all do if the server keeps none."""
        driver = LocalExecutor(self._rules)
        if not frames.is_cheap_to_hold(self.spark):
            return local_pieces([pieces.in_turn], driver).held()
        held, most_bytes = _stored(self._run(pieces, _as_blobs))
        if most_bytes > CACHED_ON_DRIVER_BYTES:
            return Pieces(self, [held], iter, costs=[most_bytes])
        try:
            return Pieces(driver, list(_collected(held)), lambda data: [deserialized(data)])
        finally:
            jvm.release(held.frame)

    def release(self, pieces: Pieces) -> None:
        for blobs in (item for item in pieces.items[:1] if isinstance(item, _Blobs)):
            jvm.release(blobs.frame)

    def regroup(self, pieces: Pieces) -> Pieces:
        count = max(4 * self.cores, sum(pieces.costs) // RANGE_BYTES)
        found = self._run(pieces, partial(_in_ranges, lambda ids: id_hashes(0, ids).view(np.int64) % count))
        return Pieces(self, [found.shuffled(max(self.cores, found.partitions))], sorting.as_one, costs=pieces.costs)

    def cut(self, pieces: Pieces, range_of: Callable[[Ints], Ints]) -> Pieces:
        ranges, size = _stored(self._run(pieces, partial(_in_ranges, range_of)))
        in_order = ranges.shuffled(max(self.cores, size // _SORTED_IN_TASK_BYTES), in_order=True)
        return Pieces(self, [in_order], iter, costs=pieces.costs)

    def sort(self, pieces: Pieces) -> Pieces:
        held = pieces.held()
        try:
            return sorting.in_ranges(held).changed(sorting.by_id)
        finally:
            held.release()

    def concatenate(self, several: Sequence[Pieces]) -> Pieces:
        def in_tasks(pieces: Pieces) -> Pieces:
            if not pieces.executor.is_local:
                return pieces
            sent = [serialized(table, "zstd").to_pybytes() for table in pieces.in_turn()]
            return Pieces(self, sent, lambda data: [deserialized(data)], costs=list(map(len, sent)))

        found = [self._run(in_tasks(pieces), _as_blobs) for pieces in several]
        every = _Blobs(frames.union(blobs.frame for blobs in found), sum(blobs.partitions for blobs in found))
        return Pieces(self, [every], iter)

    def in_turn(self, pieces: Pieces) -> Iterator[pa.Table]:
        with short_errors():
            rows = self._run(pieces, _as_blobs).frame.toLocalIterator(prefetchPartitions=True)
            batches = (pa.RecordBatch.from_pylist([row.asDict()]) for row in rows)
            yield from (deserialized(data) for _, data in from_rows(batches))

    def writer_for(self, locations: Locations, folder: str) -> Put | None:
        """The native client, if the driver finds a file that a task has written with it."""
        if is_local(folder) and self.are_like_driver:
            return Access().write
        with suppress(SamplingError):
            access, probe = self.with_safe_credentials(Access.to(locations, [folder])), child(folder, "_probe")
            if not locations.has_rules_for_writing(folder):
                self.map(partial(access.write, retries=PROBE_RETRIES), [probe], [1])
                return access.write if locations.of(folder).stat(probe) else None
        return None

    def as_frame(self, pieces: Pieces, schema: StructType) -> DataFrame:
        """The rows as a lazy frame, in their order. Each table must have the Arrow types of this schema."""

        def batches(own: Iterable[tuple[int, Tables]]) -> Iterable[pa.RecordBatch]:
            return (batch for _, tables in own for table in tables for batch in table.to_batches())

        return self._in_tasks(pieces, batches, schema).frame

    def pieces_of(self, frame: DataFrame) -> Pieces:
        """The reverse of `as_frame`. Each partition is a piece."""

        def task(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            number = cast(TaskContext, TaskContext.get()).partitionId()
            return as_rows((number, serialized(table)) for table in as_tables(batches))

        ship_package(self.spark)
        return Pieces(self, [_Blobs(frame.mapInArrow(task, BLOB_SCHEMA), self.cores)], iter)

    def _run(self, pieces: Pieces, work: Work) -> _Blobs:
        """What some work gives in each task, lazily."""
        return self._in_tasks(pieces, lambda own: as_rows(work(own)), BLOB_SCHEMA)

    def _in_tasks(
        self,
        pieces: Pieces,
        batches_of: Callable[[Iterable[tuple[int, Tables]]], Iterable[pa.RecordBatch]],
        schema: StructType | str,
    ) -> _Blobs:
        """A lazy frame of the batches that a function gives for each task's pieces, which come by their numbers."""
        if pieces.items and isinstance(pieces.items[0], _Blobs):
            source, items_in = pieces.items[0], _stored_items
        else:
            shares = list(map(pickle.dumps, batched(list(enumerate(pieces.items)), pieces.costs, self.cores) or [[]]))
            source, items_in = _Blobs(self._one_for_each(shares), len(shares)), partial(_listed_items, shares)
        functions, rules = cloudpickle.dumps((pieces.tables_of, batches_of)), self._rules

        def task(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            with on_executor(), following(rules):
                tables_of, work = pickle.loads(functions)  # a filter is compiled here, by the session's rules
                yield from work((number, tables_of(item)) for number, item in items_in(batches))
            workers.settle()

        ship_package(self.spark)
        return source._replace(frame=source.frame.mapInArrow(task, schema))


def _stored(blobs: _Blobs) -> tuple[_Blobs, int]:
    """Some blobs on the executors' disks, and a bound on their bytes."""
    with short_errors():
        frame, count = jvm.checkpoint(blobs.frame)
        return blobs._replace(frame=frame), count() * ROW_BYTES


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


def _in_ranges(range_of: Callable[[Ints], Ints], own: Iterable[tuple[int, Tables]]) -> Iterable[Blob]:
    """The rows of some pieces, each under the number of its id's range."""
    every = chain.from_iterable(tables for _, tables in own)
    return ((number, serialized(table)) for number, table in sorting.dealt(every, range_of))
