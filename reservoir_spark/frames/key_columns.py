"""The key columns of a population on Spark. The executors join them with the keys, and send only the matches."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from reservoir_spark.core.design import Design
from reservoir_spark.core.draws import Ints
from reservoir_spark.core.types import INTEGERS
from reservoir_spark.frames.ids import only
from reservoir_spark.frames.rows import SparkRows
from reservoir_spark.frames.values import values_of
from reservoir_spark.protocol.population import KeyColumns, KeySet
from reservoir_spark.spark import frames, jvm
from reservoir_spark.values.identities import as_values


class SparkKeyColumns(KeyColumns):
    """Key columns as Spark's expressions, so that they need no Python on the executors."""

    def __init__(self, rows: SparkRows, design: Design) -> None:
        flags, names = zip(*design.columns, strict=True)
        self._values = values_of(rows, names, flags[0])
        self._frame, self.types = rows.frame.selectExpr("id", *self._values.selected), self._values.types

    def at(self, ids: Ints | None) -> Iterable[pa.Table]:
        return self._as_texts(self._frame if ids is None else only(self._frame, ids))

    def having(self, places: Sequence[int], keys: KeySet, known: Ints) -> Iterator[pa.Table]:
        spark, types = self._frame.sparkSession, [self.types[at] for at in places]
        own = [self._values.columns[at] if self.types[at] in INTEGERS else self._values.texts[at] for at in places]
        is_same = F.expr(" AND ".join(f"{value} = k{at}" for at, value in enumerate(own)))
        with ExitStack() as stack:
            sent = []
            for load in keys:
                columns = {f"k{at}": values for at, values in enumerate(as_values(load(), types))}
                sent.append(frames.from_arrays(spark, **columns))
                if len(keys) > 1:  # the executors keep the keys, and the driver has only one range at a time
                    sent[-1] = frames.hold(sent[-1])
                    stack.callback(jvm.release, sent[-1])
            wanted = frames.union(sent).hint("merge") if len(keys) > 1 else sent[0]
            yield from self._as_texts(self._frame.join(wanted, is_same, "left_semi"))

    def _as_texts(self, frame: DataFrame) -> Iterator[pa.Table]:
        frame = frame.selectExpr("id", *(f"{text} AS c{at}" for at, text in enumerate(self._values.texts)))
        schema = pa.schema([("id", pa.int64()), *((name, pa.string()) for name in frame.columns[1:])])
        return (table.cast(schema) for table in frames.in_any_order(frame))
