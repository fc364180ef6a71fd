"""The passes of a filter or a design over files that Spark has counted, made by the local engine's code."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

from pyspark.sql import SparkSession

from reservoir_spark.core.design import Design
from reservoir_spark.core.draws import Ints
from reservoir_spark.core.record import SampleRecord
from reservoir_spark.engines.conversions import on_spark
from reservoir_spark.engines.engine import check_terms, given_schema, population_of
from reservoir_spark.executors.local_executor import LocalExecutor, local_pieces
from reservoir_spark.executors.session_rules import check_filter, rules_of
from reservoir_spark.executors.task_executor import TaskExecutor
from reservoir_spark.files.parquet_keys import ParquetKeyColumns
from reservoir_spark.files.population import LocalPopulation
from reservoir_spark.files.rows import ArrowRows
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.formats.reader import Reader
from reservoir_spark.formats.restoring import RESTORED_FORMATS
from reservoir_spark.protocol.population import KeyColumns, Population
from reservoir_spark.protocol.row_set import RowSet, Staging
from reservoir_spark.protocol.row_source import CountedFiles
from reservoir_spark.runtime.failures import NotNativeError, only_spark
from reservoir_spark.spark import jvm
from reservoir_spark.values.rules import following

DRIVER_BYTES = 64 << 20  # the driver reads files of this size in less time than Spark takes to run a few jobs
_ON_WRITING = re.compile(r"spark\.sql\.parquet\.(compression|outputTimestampType|writeLegacyFormat)")


class ArrowPasses(LocalPopulation):
    """The rows of `counted` files, as a native `reader` gives them to each pass. Spark fetches the chosen ones.

    NotNativeError says why the session or the input needs Spark's expressions.
    """

    def __init__(self, spark: SparkSession, counted: CountedFiles, inputs: Inputs, reader: Reader) -> None:
        self._spark, self._counted, self._rules = spark, counted, rules_of(spark)
        is_small = sum(file.size for file in inputs.files) <= DRIVER_BYTES
        executor = LocalExecutor(self._rules) if is_small else TaskExecutor(spark, self._rules, counted.on_close)
        self.files = population_of(inputs, reader, executor, given_schema(inputs))
        self.counts, self.starts = counted.counts, counted.starts

    def can_evaluate(self, where: str) -> bool:
        """Whether a filter is known to mean here what it does to the session."""
        with suppress(NotNativeError), following(self._rules):
            check_filter(self._spark, where)
            check_terms(self.files.inputs, where)
            return True
        return False

    def scan(self, names: Sequence[str], perhaps: Sequence[str] = ()) -> ArrowRows:
        return self.files.scan(names, perhaps)

    def scan_for(self, where: str, names: Sequence[str], perhaps: Sequence[str]) -> ArrowRows:
        return self.files.scan_for(where, names, perhaps)

    def rows_for(self, design: Design) -> ArrowRows:
        return self.files.rows_for(design)

    def rows_at(self, ids: Ints) -> ArrowRows:
        raise only_spark("write a sample that is too large to list")

    def fetch(self, ids: Ints) -> RowSet:
        return self._counted.fetch(ids)

    def stream(self, ids: Ints) -> None:
        """Spark holds the rows that it fetches."""

    def parquet_keys(self, design: Design, together: Callable[[], KeyColumns]) -> KeyColumns:
        """The key columns of Parquet files. The few rows that they fetch come to the driver."""

        def fetch(ids: Ints) -> ArrowRows:
            tables = list(self.files.rows_at(ids).pieces.in_order())
            return _RowsOnDriver(
                local_pieces([tables.copy], LocalExecutor(self._rules)), self.files.schema(), spark=self._spark
            )

        return ParquetKeyColumns(self.files, design, together, fetch)

    def keep(self) -> Population:
        return self._counted.keep()


@dataclass(frozen=True, kw_only=True)
class _RowsOnDriver(ArrowRows):
    """A few rows of a session's. The driver writes them itself, unless the session has a say in how."""

    spark: SparkSession

    def write(self, record: SampleRecord, staging: Staging) -> None:
        if staging.format in RESTORED_FORMATS and not _ON_WRITING.search(jvm.settings_of(self.spark)):
            return super().write(record, staging)
        copy = on_spark(self, lambda: self.spark)
        try:
            return copy.write(record, staging)
        finally:
            copy.release()
