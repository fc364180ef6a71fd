"""The Parquet or ORC files that Spark has listed for a catalog table or a DataFrame, with its partitions and schema."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING

from pyspark.sql import functions as F
from pyspark.sql.types import StructType

from reservoir_spark.catalog import table_columns
from reservoir_spark.catalog.globs import is_hidden
from reservoir_spark.catalog.snapshot import Snapshot, Table, TableFile, some_files
from reservoir_spark.core.sql import quoted
from reservoir_spark.errors import InputError
from reservoir_spark.filesystems.folders import Folders
from reservoir_spark.filesystems.paths import ancestors, name_of, parent, path_of
from reservoir_spark.frames.columns import from_spark
from reservoir_spark.runtime.failures import NeedsSparkError
from reservoir_spark.spark import jvm, plans, sessions
from reservoir_spark.spark.session_locations import SparkLocations

if TYPE_CHECKING:
    from py4j.java_gateway import JavaObject

_SOURCES = "org.apache.spark.sql.execution.datasources."
_FORMATS = {_SOURCES + "parquet.ParquetFileFormat": "parquet", _SOURCES + "orc.OrcFileFormat": "orc"}


def snapshot_of(
    locations: SparkLocations,
    name: str,
    files: JavaObject,
    schema: StructType,
    partition_filters: JavaObject | None = None,
) -> Snapshot:
    """The snapshot of the relation that Spark would read, with some of its columns and perhaps of its partitions."""
    format, keys = _FORMATS.get(plans.class_of(files.fileFormat())), tuple(files.partitionSchema().fieldNames())
    if format is None:
        raise NeedsSparkError("the table's files are not Parquet or ORC")
    if options := plans.odd_options(files):
        raise NeedsSparkError(f"only Spark knows the table's option {min(options)}")
    if sessions.skips_files(locations.spark):
        raise NeedsSparkError("the session passes over damaged or missing files")
    if odd := table_columns.unusual(schema.jsonValue(), [key for key in keys if key in schema.names]):
        raise NeedsSparkError(odd)
    index, java = files.location(), jvm.java(locations.spark)
    if plans.class_of(index) == _SOURCES + "CatalogFileIndex":
        index = index.filterPartitions(java.PythonUtils.toSeq([]))
    uris = java.scala.Predef.genericWrapArray(index.inputFiles()).mkString(" ").split()  # a URI has no space
    paths = sorted(path for path in map(path_of, uris) if not is_hidden(name_of(path)))
    if len(set(paths)) < len(paths):
        raise NeedsSparkError("Spark reads one of the files twice")
    if partition_filters is not None and partition_filters.nonEmpty():
        kept = _folders_meeting(java, index, partition_filters)
        paths = [path for path in paths if parent(path) in kept]
    partitions, folders = _partitions(locations, index, keys) if keys else {}, Folders(locations)
    if keys and not all(any(above in partitions for above in ancestors(parent(path))) for path in paths):
        raise NeedsSparkError("the table has files outside its partitions")
    strays = [path for path in paths if keys and parent(path) not in partitions]  # Spark lists but never reads them
    paths = sorted(set(paths).difference(strays))
    folders.load(parent(path) or path for path in paths)
    listed = {e.path: e for above in {parent(path) or path for path in paths} for e in folders.entries(above)}
    found = []
    for path in paths:
        if path not in listed:
            raise InputError(f"{path} is gone since Spark listed it. Run REFRESH TABLE, or read the DataFrame again")
        values = partitions.get(parent(path) or "", ())
        if (entry := listed[path]).size:  # Spark passes over empty ones
            found.append(TableFile(path, entry.size, entry.modified, tuple(zip(keys, values, strict=True))))
    stored = table_columns.for_reading(StructType([field for field in schema if field.name not in keys]).jsonValue())
    table = Table(schema=from_spark(schema), stored=stored, partition_keys=keys, file_format=format)
    notes = (f"left out {some_files(strays, 'that no partition of the table holds')}",) if strays else ()
    return Snapshot((name,), tuple(found), notes, table)


def _folders_meeting(java: JavaObject, index: JavaObject, conditions: JavaObject) -> set[str | None]:
    """The folders of the partitions that meet some conditions on their keys."""
    partitions = jvm.each(index.listFiles(conditions, java.PythonUtils.toSeq([])))
    firsts = (files.head() for partition in partitions if (files := partition.files()).nonEmpty())
    return {parent(path_of(file.getPath().toUri().toString())) for file in firsts}


def _partitions(
    locations: SparkLocations, index: JavaObject, keys: tuple[str, ...]
) -> dict[str, tuple[str | None, ...]]:
    """Each partition's values by its folder, which need not be named after them."""
    partitions = jvm.each(index.partitionSpec().partitions())
    schema = StructType.fromJson(json.loads(index.partitionSchema().json()))
    values = jvm.frame_of_rows(locations.spark, [partition.values() for partition in partitions], schema)
    texts = values.select(*(F.col(quoted(key)).cast("string") for key in keys)).collect()
    folders = [path_of(partition.path().toUri().toString()).rstrip("/") for partition in partitions]
    known = set(folders)
    if len(known) < len(folders) or any(above in known for folder in known for above in ancestors(parent(folder))):
        raise NeedsSparkError("two partitions of the table share a folder")
    return dict(zip(folders, map(tuple, texts), strict=True))
