"""A native reader's work, which gives the same rows on the executors and in this process."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.types import StructType

from reservoir_spark.engines.local.memory import Allowance
from reservoir_spark.formats.arrow_types import arrow_schema
from reservoir_spark.runtime import workers
from reservoir_spark.runtime.failures import on_executor


class Tasks(NamedTuple):
    """`read` yields Arrow batches of `schema` for a piece, whose cost is the bytes that this takes.

    `in_python` says that it holds the interpreter's lock for most of that time.
    """

    read: Callable[[Any], Iterator[Any]]
    pieces: Sequence[Any]
    costs: Sequence[int]
    schema: StructType
    in_python: bool = False

    def on(self, spark: SparkSession) -> DataFrame:
        """The batches as a frame, in order."""
        read, shares = self.read, workers.batched(self.pieces, self.costs, workers.cores(spark)) or [[]]

        def task(numbers: Iterator[Any]) -> Iterator[Any]:
            with on_executor():
                for batch in numbers:
                    for number in batch.column(0).to_pylist():
                        for piece in shares[number]:
                            yield from read(piece)
            workers.settle()

        workers.ship_package(spark.sparkContext)
        return spark.range(0, len(shares), 1, len(shares)).mapInArrow(task, self.schema)

    def here(self, allowance: Allowance) -> Any:
        """The batches as an Arrow table, in order."""

        def counted(batches: Iterable[Any]) -> list[Any]:
            held = []
            for batch in batches:
                allowance.spend(batch.get_total_buffer_size())
                held.append(batch)
            return held

        read: Callable[[Any], Iterable[Any]] = partial(_all, self.read) if self.in_python else self.read
        with workers.spread(read, self.costs if self.in_python else []) as call:
            found = workers.in_threads(lambda piece: counted(call(piece) or ()), self.pieces, workers.cores(None))
        return pa.Table.from_batches((batch for batches in found for batch in batches), arrow_schema(self.schema))


def _all(read: Callable[[Any], Iterator[Any]], piece: Any) -> list[Any]:
    return list(read(piece))
