"""A counted table: its files' rows without the deleted ones, under the table's own names and types."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property, partial
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import StructType

from reservoir_spark.catalog import table_columns
from reservoir_spark.catalog.deleted import Deleted
from reservoir_spark.catalog.snapshot import TableFile, partition_keys
from reservoir_spark.core.draws import Ints, joined
from reservoir_spark.core.types import Field, struct_of
from reservoir_spark.engines.spark.files import SparkFiles
from reservoir_spark.engines.spark.reading.columnar_reader import ColumnarReader
from reservoir_spark.engines.spark.reading.frame_reader import FrameReader, with_file_values
from reservoir_spark.executors.spark_workers import Executors
from reservoir_spark.filesystems.access import Access
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.formats.reader import Tasks
from reservoir_spark.frames.ids import all_ids
from reservoir_spark.frames.rows import SparkRows, to_spark, type_sql
from reservoir_spark.runtime.failures import NotNativeError
from reservoir_spark.runtime.workers import in_threads
from reservoir_spark.spark import frames
from reservoir_spark.spark.session_locations import SparkLocations
from reservoir_spark.spark.sessions import as_written

DRIVER_ROWS = 2_000_000  # for a scan, the executors read the numbers of more deleted rows than this


class SparkTable(SparkFiles):
    """The files of a table that its metadata describes."""

    def __init__(self, locations: SparkLocations, inputs: Inputs) -> None:
        assert inputs.table
        self._table, self._files = inputs.table, [file for file in inputs.files if isinstance(file, TableFile)]
        super().__init__(locations, inputs)

    def ids(self) -> DataFrame:
        return self._live(all_ids(self.spark, self.starts, self.reader.counts))

    def _live(self, records: DataFrame) -> DataFrame:
        is_deleted = F.expr("word = shiftright(id, 6) AND getbit(bits, CAST(id & 63 AS INT)) = 1")
        return records.join(self._words, is_deleted, "left_anti") if self.live.deleted else records

    @cached_property
    def _words(self) -> DataFrame:
        """The deleted ids as `bits`, 64 to a `word`. Spark then looks them up in order, in a table that is dense."""
        if sum(deleted.rows for deleted in self.live.deleted.values()) > DRIVER_ROWS:
            with suppress(NotNativeError):
                executors = Executors(self.spark)
                read = partial(_word_batches, executors.access(self.inputs))
                pieces = [(int(self.starts[at]), deleted) for at, deleted in self.live.deleted.items()]
                costs = [16 * deleted.rows for _, deleted in pieces]
                return executors.frame(Tasks(read, pieces, costs, (Field("word", "long"), Field("bits", "long"))))
        ids = in_threads(lambda at: self.live.deleted_in(at) + self.starts[at], self.live.deleted)
        return frames.from_arrays(self.spark, **_as_words(joined(ids)))

    def _with_file(self, records: DataFrame, schema: StructType | None = None) -> SparkRows:
        keys, partitions = partition_keys(self._files), [dict(file.partition) for file in self._files]
        texts = {f"p{at}": [partition.get(key) for partition in partitions] for at, key in enumerate(keys)}
        stored = {name: at for at, name in enumerate(self._table.stored_names)}
        values = []
        for place, field in enumerate(table_columns.for_reading(struct_of(self._table.schema))):
            kind, forms = as_written(self.spark, type_sql(to_spark([field])[0].dataType)), []
            if (at := stored.get(field.name)) is not None:  # the cast gives nested fields their names
                same = self._table.stored[at].type == field.type
                forms.append(f"c{at}" if same else f"CAST(c{at} AS {kind})")
            if field.name in keys:  # in Iceberg a file may hold such a column too, but it need not
                forms.append(f"CAST(p{keys.index(field.name)} AS {kind})")
            values.append(
                (f"coalesce({', '.join(forms)})" if forms[1:] else forms[0] if forms else "NULL") + f" AS c{place}"
            )
        return SparkRows(
            with_file_values(records, **texts).selectExpr("id", *values, "f"), tuple(to_spark(self._table.schema))
        )

    def _deleted_by_value(self, places: tuple[int, ...], deletes: Sequence[TableFile]) -> Ints:
        def keys(reader: FrameReader, files: Sequence[TableFile]) -> DataFrame:
            sequences, scopes = np.array([f.sequence for f in files]), frames.strings([f.scope for f in files])
            about = frames.from_arrays(self.spark, f=np.arange(len(files)), sequence=sequences, scope=scopes)
            return reader.scan().join(about, "f").select("id", "sequence", "scope", *(f"c{at}" for at in places))

        values = keys(ColumnarReader(self._locations, self.inputs.narrowed(deletes)), deletes)
        same = [f"rows.c{at} <=> gone.c{at}" for at in places]
        same += ["rows.sequence < gone.sequence", "gone.scope IN ('', rows.scope)"]
        rows = keys(self.reader, self._files).alias("rows")
        found = rows.join(values.alias("gone"), F.expr(" AND ".join(same)), "left_semi")
        return np.sort(frames.to_arrays(found.select("id"))["id"])


def _word_batches(access: Access, piece: tuple[int, Deleted]) -> Iterator[Any]:
    start, deleted = piece
    numbers = deleted.numbers(access.open)
    yield pa.record_batch(_as_words(numbers + start))


def _as_words(ids: Ints) -> dict[str, Ints]:
    """Ids as words of 64 bits. Those of one word must stand together."""
    firsts = np.flatnonzero(np.diff(ids >> 6, prepend=-1))
    return {"word": ids[firsts] >> 6, "bits": np.bitwise_or.reduceat(1 << (ids & 63), firsts)}
