"""A table's folder in Spark's default catalog, which lives in memory: the folder outlasts the table."""

from __future__ import annotations

import secrets
from collections.abc import Sequence

from pyspark.sql import SparkSession

from reservoir_spark.core.sql import table_name
from reservoir_spark.filesystems.paths import child, path_of
from reservoir_spark.frames.tables import named
from reservoir_spark.spark import jvm
from reservoir_spark.spark.hadoop import HadoopLocations

_MARKER = "_SAMPLE_TABLE"


class WarehouseFolder:
    """The folder where Spark puts a table, which it refuses to do if anything lies there."""

    def __init__(self, spark: SparkSession, full_name: Sequence[str]) -> None:
        database = spark.catalog.getDatabase(table_name(list(full_name[1:-1]))).locationUri
        locations = HadoopLocations(lambda: spark)
        self.path = locations.resolve(child(path_of(database), full_name[-1].lower()))
        self._system = locations.of(self.path)

    @classmethod
    def of(cls, spark: SparkSession, full_name: Sequence[str]) -> WarehouseFolder | None:
        """The folder of a table of this name. None if the catalog keeps its tables, or if a server holds it."""
        if full_name[0] != named.SESSION_CATALOG or jvm.is_connect(spark):
            return None
        plugin = named.plugin_of(spark, full_name[0])  # Delta's hands its tables to Spark's own catalog
        in_memory = spark.conf.get("spark.sql.catalogImplementation") == "in-memory"
        return cls(spark, full_name) if in_memory and (not plugin or "delta" in plugin) else None

    def is_taken(self) -> bool:
        """Whether anything lies in the folder."""
        return self._system.is_folder(self.path) and bool(self._system.entries(self.path))

    def holds_sample(self) -> bool:
        """Whether an earlier run wrote its table there."""
        return self._system.stat(child(self.path, _MARKER)) is not None

    def spare(self) -> str:
        """A new folder beside this one."""
        return f"{self.path}_{secrets.token_hex(6)}"

    def mark(self) -> None:
        """Note in the folder that it holds a sample."""
        self._system.write(child(self.path, _MARKER), b"")

    def clear(self) -> None:
        """Remove the folder with all that it holds."""
        self._system.delete(self.path)
