"""One version of a table, by path or by name: its files if the metadata can give them, and else why not."""

from __future__ import annotations

from collections.abc import Mapping
from typing import cast

import numpy as np
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.types import StringType

from reservoir_spark.catalog import iceberg, table_libraries
from reservoir_spark.catalog.as_of import AS_OF_OPTIONS, AsOf
from reservoir_spark.catalog.snapshot import Snapshot
from reservoir_spark.catalog.table_libraries import check_options, or_for_connector, widens_types, with_folder
from reservoir_spark.core.sql import literal, quoted, table_name
from reservoir_spark.errors import ClusterError, InputError
from reservoir_spark.filesystems.paths import spark_path
from reservoir_spark.frames.columns import to_spark
from reservoir_spark.frames.tables import hive, named
from reservoir_spark.frames.tables.connector_logs import delta_snapshot, iceberg_metadata_of
from reservoir_spark.runtime.failures import NeedsSparkError, short_errors
from reservoir_spark.spark import jvm, plans
from reservoir_spark.spark.frames import analysed
from reservoir_spark.spark.session_locations import SparkLocations
from reservoir_spark.spark.sessions import as_written, table_sql

NO_CONNECTOR = "Spark has no reader"
_DELTA_INDEX = "org.apache.spark.sql.delta.files.TahoeLogFileIndex"
_ICEBERG = ("org.apache.iceberg.spark.source.SparkTable", "org.apache.iceberg.BaseTable")


def open_table(locations: SparkLocations, root: str, format: str, options: Mapping[str, str]) -> Snapshot:
    """A table by its path, or by its name if `format` is `table`."""
    found = _open(locations, root, format, options)
    return with_folder(found, lambda: named.folder_of(locations.spark, root) if format == "table" else root)


def _open(locations: SparkLocations, root: str, format: str, options: Mapping[str, str]) -> Snapshot:
    """Take a table's snapshot.

    By path, the format's own library is asked first. By name only the connector is, which keeps the access rules.
    """
    spark, found = locations.spark, None
    as_of = _as_of(spark, options)
    is_current_by_name = format == "table" and as_of == AsOf()
    if is_current_by_name:
        named.refuse_torn_split(spark, root)
    if format != "table":
        found = table_libraries.by_library(locations, root, format, options, as_of, spark.version)
        if not found.connector_reason and not found.notes:
            return found
    try:
        with short_errors():
            frame = connector_frame(spark, root, format, options)
    except ClusterError as error:
        if found is None or NO_CONNECTOR not in str(error):
            raise
        if not found.connector_reason:  # the connector could only have spared a note
            return found
        fix = f"To give Spark the connector for {format}, add its package with --conf spark.jars.packages=..."
        raise ClusterError(f"{root} cannot be read without a connector: {found.connector_reason}. {fix}") from None
    if found and found.connector_reason and found.version is not None:  # the connector's metadata would say the same
        return found
    found = or_for_connector(root, lambda: _by_connector(locations, root, frame, format, options, as_of))
    if is_current_by_name and found.connector_reason and found.version is None:
        return Snapshot.for_connector(root, found.connector_reason, named.current_version(spark, root))
    return found


def _as_of(spark: SparkSession, options: Mapping[str, str]) -> AsOf:
    def millis_of(text: str) -> int | None:
        """Spark reads the time, in the session's zone."""
        instant = f"unix_millis(try_cast({literal(text)} AS TIMESTAMP_LTZ))"
        return cast(int | None, spark.range(0, 1, 1, 1).selectExpr(instant).collect()[0][0])

    return AsOf.of(options, millis_of)


def connector_frame(spark: SparkSession, root: str, format: str, options: Mapping[str, str]) -> DataFrame:
    """The table as Spark reads it. Releases differ in their options for time travel, so the common ways are used."""
    as_of = _as_of(spark, options)
    if as_of == AsOf() or set(options) - set(AS_OF_OPTIONS):
        reader = spark.read.options(**options)
        is_named = format == "table"
        return analysed(
            reader.table(as_written(spark, root)) if is_named else reader.format(format).load(spark_path(root))
        )
    if format == "table":
        if as_of.millis is not None and named.is_delta(named.properties_of(spark, root)):
            # Delta's catalog would move the time, by the difference between the JVM's zone and the session's.
            if (version := named.delta_version(spark, root, f"unix_millis(timestamp) <= {as_of.millis}")) is None:
                raise InputError(f"{root} has no version from before that time. DESCRIBE HISTORY lists the others")
            as_of = AsOf(str(version))
        when = f"TIMESTAMP AS OF timestamp_millis({as_of.millis})"
        when = when if as_of.version is None else f"VERSION AS OF '{as_of.version}'"
        return spark.sql(f"SELECT * FROM {table_sql(spark, root)} {when}")
    time = f"{np.datetime64(as_of.millis or 0, 'ms')}Z"
    option = ("timestampAsOf", time) if as_of.version is None else ("versionAsOf", as_of.version)
    return analysed(spark.read.option(*option).format(format).load(spark_path(root)))


def with_nulls_for_blanks(frame: DataFrame, root: str, format: str) -> DataFrame:
    """A table as its connector reads it, but with Delta's empty partition values as null, as its protocol says."""
    spark, name = frame.sparkSession, root if format == "table" else table_name(["delta", spark_path(root)])
    keys = []
    if format == "delta" or (format == "table" and named.is_delta(named.properties_if_any(spark, name))):
        keys = spark.sql(f"DESCRIBE DETAIL {table_sql(spark, name)}").collect()[0]["partitionColumns"]
    for field in frame.schema:
        if field.name in keys and isinstance(field.dataType, StringType):
            column = frame[quoted(field.name)]
            frame = frame.withColumn(field.name, F.when(column != "", column).alias("", metadata=field.metadata))
    return frame


def _by_connector(
    locations: SparkLocations, root: str, frame: DataFrame, format: str, options: Mapping[str, str], as_of: AsOf
) -> Snapshot:
    check_options(options)
    spark = locations.spark
    if jvm.is_connect(spark):
        raise NeedsSparkError("Spark Connect gives no access to a table's files")
    if (bare := plans.bare_table(frame)) is None:
        raise NeedsSparkError("it is a view, or its catalog filters or changes the stored rows")
    relation, name = bare
    if relation.nodeName() == "LogicalRelation":
        files = relation.relation()
        if not plans.is_of_files(files):
            raise NeedsSparkError("the table is not made of files")
        if plans.class_of(files.location()) != _DELTA_INDEX:
            return hive.snapshot_of(locations, root, files, frame.schema)
        found = delta_snapshot(locations, root, files.location())
    else:
        if plans.class_of(relation.table()) != _ICEBERG[0] or plans.class_of(relation.table().table()) != _ICEBERG[1]:
            raise NeedsSparkError("it is no plain table of Delta, Iceberg, Parquet or ORC")
        if "#" in root or "".join(name[-1:]).startswith(named.SELECTORS) or spark.conf.get("spark.wap.branch", None):
            raise NeedsSparkError("its name or the session selects a branch or version")

        def entries_at(snapshot: int) -> DataFrame:
            place = table_name([*name, "entries"]) if format == "table" else f"{root}#entries"
            return connector_frame(spark, place, format, {"versionasof": str(snapshot)})

        metadata = iceberg_metadata_of(locations, relation.table().table(), entries_at)
        found = iceberg.snapshot_of(locations, root, metadata, as_of, widens_types(spark.version))
    if (
        found.table
        and not found.connector_reason
        and to_spark(found.table.schema).simpleString() != frame.schema.simpleString()
    ):
        raise NeedsSparkError("the connector shows other columns than the metadata")
    return found
