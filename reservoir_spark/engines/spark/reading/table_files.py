"""A counted table: its files' rows without the deleted ones, under the table's own names and types."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import LongType, StructField, StructType

from reservoir_spark.catalog import table_columns
from reservoir_spark.catalog.deleted import Deleted, live_numbers
from reservoir_spark.catalog.snapshot import TableFile, partition_keys
from reservoir_spark.core.draws import Ints, joined, located
from reservoir_spark.core.names import places_among
from reservoir_spark.core.sql import as_written, type_sql
from reservoir_spark.engines.spark import frames
from reservoir_spark.engines.spark.files import SparkFiles
from reservoir_spark.engines.spark.ids import all_ids
from reservoir_spark.engines.spark.reading.choice import proven_access
from reservoir_spark.engines.spark.reading.reader import FormatReader, with_file_values
from reservoir_spark.engines.spark.rows import SparkRows
from reservoir_spark.errors import InputError
from reservoir_spark.filesystems.access import Access
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.formats.table_reader import TableReader
from reservoir_spark.formats.tasks import Tasks
from reservoir_spark.runtime.failures import NotNativeError
from reservoir_spark.runtime.workers import in_threads

DRIVER_ROWS = 2_000_000  # for a scan, the executors read the numbers of more deleted rows than this


class SparkTable(SparkFiles):
    """A row's id is its position in the files, end to end, so deleted rows leave gaps. `counts` are of live rows."""

    def __init__(self, inputs: Inputs) -> None:
        assert inputs.table
        self._table, self._files = inputs.table, [file for file in inputs.files if isinstance(file, TableFile)]
        self._stored_names = [name for name in self._table.schema.names if name not in self._table.partition_keys]
        super().__init__(inputs)
        self._deleted = {at: file.deleted for at, file in enumerate(self._files) if file.deleted}
        for places, deletes in self._table.equality_deletes.items():
            self._add_deleted(self._equal_to(places, deletes))
        self.counts = self.counts.copy()
        self.counts[list(self._deleted)] -= np.array([deleted.rows for deleted in self._deleted.values()], np.int64)

    def by_position(self) -> Inputs:
        """The same table, in which all rows are deleted by their numbers and none by their values."""
        files = tuple(replace(file, deleted=self._deleted.get(at)) for at, file in enumerate(self._files))
        table = replace(self._table, equality_deletes={})
        return replace(self._inputs, snapshot=replace(self._inputs.snapshot, files=files, table=table))

    def ids(self) -> DataFrame:
        return self._live(all_ids(self.spark, self.starts, self.reader.counts))

    def ids_of(self, ranks: Ints) -> Ints:
        parts, places = located(ranks, self.counts)
        return live_numbers(parts, places, self._deleted, self._numbers) + self.starts[parts]

    def _choose_reader(self) -> FormatReader:
        places = places_among(self._stored_names, self._inputs.settings.columns)
        return TableReader(self._inputs, self._table, [self._table.stored.names[at] for at in places])

    def _numbers(self, at: int) -> Ints:
        numbers = self._deleted[at].numbers(self._inputs.locations.open)
        if len(numbers) and numbers[-1] >= self.reader.counts[at]:
            raise InputError(f"the table deletes a row that {self._files[at].path} does not have. Repair the table")
        return numbers

    def _live(self, records: DataFrame) -> DataFrame:
        is_deleted = F.expr("word = shiftright(id, 6) AND getbit(bits, CAST(id & 63 AS INT)) = 1")
        return records.join(self._words, is_deleted, "left_anti") if self._deleted else records

    @cached_property
    def _words(self) -> DataFrame:
        """The deleted ids as `bits`, 64 to a `word`. Spark then looks them up in order, in a table that is dense."""
        if sum(deleted.rows for deleted in self._deleted.values()) > DRIVER_ROWS:
            with suppress(NotNativeError):
                read = partial(_word_batches, proven_access(self._inputs))
                pieces = [(int(self.starts[at]), deleted) for at, deleted in self._deleted.items()]
                costs = [16 * deleted.rows for _, deleted in pieces]
                schema = StructType([StructField("word", LongType()), StructField("bits", LongType())])
                return Tasks(read, pieces, costs, schema).on(self.spark)
        ids = in_threads(lambda at: self._numbers(at) + self.starts[at], self._deleted)
        return frames.from_arrays(self.spark, **_as_words(joined(ids)))

    def _with_file(self, records: DataFrame, schema: StructType | None = None) -> SparkRows:
        keys, partitions = partition_keys(self._files), [dict(file.partition) for file in self._files]
        texts = {f"p{at}": [partition.get(key) for partition in partitions] for at, key in enumerate(keys)}
        stored = {name: at for at, name in enumerate(self._stored_names)}
        values = []
        for place, field in enumerate(table_columns.for_reading(self._table.schema.jsonValue())):
            kind, forms = as_written(self.spark, type_sql(field.dataType)), []
            if (at := stored.get(field.name)) is not None:  # the cast gives nested fields their names
                same = self._table.stored[at].dataType == field.dataType
                forms.append(f"c{at}" if same else f"CAST(c{at} AS {kind})")
            if field.name in keys:  # in Iceberg a file may hold such a column too, but it need not
                forms.append(f"CAST(p{keys.index(field.name)} AS {kind})")
            values.append((f"coalesce({', '.join(forms)})" if forms[1:] else forms[0]) + f" AS c{place}")
        return SparkRows(
            with_file_values(records, **texts).selectExpr("id", *values, "f"), tuple(self._table.schema.fields)
        )

    def _equal_to(self, places: tuple[int, ...], deletes: Sequence[TableFile]) -> Ints:
        """The ids of the rows that these files delete by value. It takes a pass over those columns."""

        def keys(reader: FormatReader, files: Sequence[TableFile]) -> DataFrame:
            sequences, scopes = np.array([f.sequence for f in files]), frames.strings([f.scope for f in files])
            about = frames.from_arrays(self.spark, f=np.arange(len(files)), sequence=sequences, scope=scopes)
            return reader.scan().join(about, "f").select("id", "sequence", "scope", *(f"c{at}" for at in places))

        values = keys(TableReader(self._inputs.narrowed(deletes), self._table, []), deletes)
        same = [f"rows.c{at} <=> gone.c{at}" for at in places]
        same += ["rows.sequence < gone.sequence", "gone.scope IN ('', rows.scope)"]
        rows = keys(self.reader, self._files).alias("rows")
        found = rows.join(values.alias("gone"), F.expr(" AND ".join(same)), "left_semi")
        return np.sort(frames.to_arrays(found.select("id"))["id"])

    def _add_deleted(self, ids: Ints) -> None:
        for at, some in enumerate(np.split(ids, np.searchsorted(ids, self.starts[1:]))):
            if len(some):
                before = [self._numbers(at)] if at in self._deleted else []
                self._deleted[at] = Deleted.of(joined([some - self.starts[at], *before]))


def _word_batches(access: Access, piece: tuple[int, Deleted]) -> Iterator[Any]:
    start, deleted = piece
    numbers = deleted.numbers(lambda path: access.open(path, deleted.offset + deleted.size))
    yield pa.record_batch(_as_words(numbers + start))


def _as_words(ids: Ints) -> dict[str, Ints]:
    """The ids of one word must stand together."""
    firsts = np.flatnonzero(np.diff(ids >> 6, prepend=-1))
    return {"word": ids[firsts] >> 6, "bits": np.bitwise_or.reduceat(1 << (ids & 63), firsts)}
