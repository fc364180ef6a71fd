"""One version of a table, by path or by name: its files if the metadata can give them, and else why not."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.types import StringType

from reservoir_spark.catalog import delta, iceberg, iceberg_metadata
from reservoir_spark.catalog.as_of import OPTIONS, AsOf
from reservoir_spark.catalog.iceberg_folder import IcebergFolder
from reservoir_spark.catalog.snapshot import Snapshot, Table
from reservoir_spark.core.sql import as_written, quoted, table_name, table_sql
from reservoir_spark.engines.spark import jvm, plans
from reservoir_spark.engines.spark.tables import hive, named
from reservoir_spark.errors import ClusterError, InputError
from reservoir_spark.filesystems.locations import Locations
from reservoir_spark.filesystems.paths import spark_path
from reservoir_spark.runtime.failures import NeedsSpark, NotNativeError, TransportError, redact, short_errors
from reservoir_spark.runtime.workers import lacking

_LIBRARIES = {"delta": "deltalake", "iceberg": "pyiceberg"}
_DELTA_INDEX = "org.apache.spark.sql.delta.files.TahoeLogFileIndex"
_ICEBERG = ("org.apache.iceberg.spark.source.SparkTable", "org.apache.iceberg.BaseTable")


def open_table(locations: Locations, root: str, format: str, options: Mapping[str, str]) -> Snapshot:
    """A table by its path, or by its name if `format` is `table`."""
    found = _open(locations, root, format, options)
    if found.table is None or found.table.folder:
        return found
    folder = named.folder_of(locations.spark, root) if format == "table" else root
    return replace(found, table=replace(found.table, folder=folder))


def _open(locations: Locations, root: str, format: str, options: Mapping[str, str]) -> Snapshot:
    """By path, the format's own library is asked first. By name only the connector is, which keeps the access rules."""
    as_of = AsOf.of(locations.executors, options)
    if format == "table" and as_of == AsOf():
        named.refuse_torn_split(locations.spark, root)
    unknown = sorted(set(options) - set(OPTIONS))
    found = _for_connector(root, f"only the connector knows the option {min(unknown, default='')}")
    folder = IcebergFolder(locations, root) if format == "iceberg" else None
    if format != "table" and not unknown:
        found = _tried(root, lambda: _by_library(locations, root, folder, as_of))
        if not found.connector_reason and (locations.alone or not found.notes):
            return found
    if folder and found.connector_reason:
        folder.refuse_copy(found.connector_reason)
    if locations.alone:
        raise NeedsSpark(found.connector_reason)
    spark = locations.spark
    try:
        with short_errors():
            frame = connector_frame(spark, root, format, options)
    except ClusterError as error:
        if format == "table" or "Spark has no reader" not in str(error):
            raise
        if not found.connector_reason:  # the connector could only have spared a note
            return found
        fix = f"To give Spark the connector for {format}, add its package with --conf spark.jars.packages=..."
        raise ClusterError(f"{root} cannot be read without a connector: {found.connector_reason}. {fix}") from None
    metadata_refuses = found.connector_reason and found.version is not None  # the connector's would say the same
    if not (unknown or metadata_refuses):
        found = _tried(root, lambda: _by_connector(locations, root, frame, format, as_of))
    if found.table and found.connector_reason and found.version is None and format == "table" and as_of == AsOf():
        return replace(found, table=replace(found.table, version=named.current_version(spark, root)))
    return found


def connector_frame(spark: SparkSession, root: str, format: str, options: Mapping[str, str]) -> DataFrame:
    """The table as Spark reads it. Releases differ in their options for time travel, so the common ways are used."""
    as_of = AsOf.of(spark, options)
    if as_of == AsOf() or set(options) - set(OPTIONS):
        reader = spark.read.options(**options)
        return (
            reader.table(as_written(spark, root)) if format == "table" else reader.format(format).load(spark_path(root))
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
    return spark.read.option(*option).format(format).load(spark_path(root))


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


def _for_connector(root: str, reason: str) -> Snapshot:
    return Snapshot((root,), table=Table(connector_reason=redact(reason)))


def _tried(root: str, way: Callable[[], Snapshot]) -> Snapshot:
    """A catalog may hold credentials and file systems that Hadoop lacks, so its failures too lead to the connector."""
    try:
        with short_errors():
            return way()
    except TransportError:
        raise
    except ClusterError as refusal:
        return _for_connector(root, str(refusal).partition(". ")[0])


def _by_library(locations: Locations, root: str, folder: IcebergFolder | None, as_of: AsOf) -> Snapshot:
    """The table of an Iceberg folder, or else the Delta table at the root."""
    format = "iceberg" if folder else "delta"
    if lacking([_LIBRARIES[format]]):
        raise NotNativeError(f"the extra that reads it alone is missing (pip install 'reservoir-spark[{format}]')")
    if folder is None:
        return delta.by_library(locations, root, as_of)
    return iceberg.snapshot_of(locations, root, iceberg_metadata.by_library(locations, folder), as_of)


def _by_connector(locations: Locations, root: str, frame: DataFrame, format: str, as_of: AsOf) -> Snapshot:
    spark = locations.spark
    if jvm.is_connect(spark):
        raise NotNativeError("Spark Connect gives no access to a table's files")
    if (bare := plans.bare_table(frame)) is None:
        raise NotNativeError("it is a view, or its catalog filters or changes the stored rows")
    relation, name = bare
    if relation.nodeName() == "LogicalRelation":
        files = relation.relation()
        if not plans.is_of_files(files):
            raise NotNativeError("the table is not made of files")
        if plans.class_of(files.location()) != _DELTA_INDEX:
            return hive.snapshot_of(locations, root, files, frame.schema)
        found = delta.by_connector(locations, root, files.location())
    else:
        if plans.class_of(relation.table()) != _ICEBERG[0] or plans.class_of(relation.table().table()) != _ICEBERG[1]:
            raise NotNativeError("it is no plain table of Delta, Iceberg, Parquet or ORC")
        if "#" in root or "".join(name[-1:]).startswith(named.SELECTORS) or spark.conf.get("spark.wap.branch", None):
            raise NotNativeError("its name or the session selects a branch or version")

        def entries_at(snapshot: int) -> DataFrame:
            place = table_name([*name, "entries"]) if format == "table" else f"{root}#entries"
            return connector_frame(spark, place, format, {"versionasof": str(snapshot)})

        metadata = iceberg_metadata.by_connector(locations, relation.table().table(), entries_at)
        found = iceberg.snapshot_of(locations, root, metadata, as_of)
    if found.table and not found.connector_reason and found.table.schema.simpleString() != frame.schema.simpleString():
        raise NotNativeError("the connector shows other columns than the metadata")
    return found
