"""Holding a frame still on a server that may keep nothing: on the client if it is small, and else in a folder."""

from __future__ import annotations

import atexit
import os
import secrets
from contextlib import closing, suppress
from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

import pyarrow as pa
from pyspark import StorageLevel
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.types import NullType, StructType

from reservoir_spark.errors import UsageError
from reservoir_spark.filesystems.locations import NativeLocations
from reservoir_spark.filesystems.paths import child, name_of, parent, path_of, spark_path
from reservoir_spark.spark.transfer import downloaded, uploaded

CLIENT_BYTES = 64 << 20  # of one frame. Each request carries them, and may have 128 MB
STAGING_VARIABLE = "RESERVOIR_SPARK_STAGING"


@dataclass
class _Server:
    """What is known of a session's server. `staged` are the folders that hold frames, by their names."""

    keeps_frames: bool | None = None
    staging: str | None = None
    staged: dict[str, str] = field(default_factory=dict)


_servers: WeakKeyDictionary[SparkSession, _Server] = WeakKeyDictionary()


def use_staging(spark: SparkSession, folder: str | None) -> None:
    """Name the folder in which a session's large frames are held, in place of that of the variable."""
    _server(spark).staging = folder


def keeps_frames(spark: SparkSession) -> bool:
    """Whether the server caches and checkpoints. That of Spark 3.5 does not, nor do some platforms."""
    server = _server(spark)
    if server.keeps_frames is None:
        server.keeps_frames = False
        with suppress(Exception):  # each has its own error
            spark.range(0, 1, 1, 1).persist().unpersist().localCheckpoint(storageLevel=StorageLevel.DISK_ONLY)
            server.keeps_frames = True
    return server.keeps_frames


def hold(frame: DataFrame) -> DataFrame:
    """The rows of one evaluation of a frame. If they were in the order of an `id`, they still are."""
    spark = frame.sparkSession
    if keeps_frames(spark):
        return frame.localCheckpoint(storageLevel=StorageLevel.DISK_ONLY)
    tables, size = [], 0
    with closing(downloaded(frame)) as arriving:
        for table in arriving:
            tables.append(table)
            if (size := size + table.nbytes) > CLIENT_BYTES:
                break
    return _staged(frame) if size > CLIENT_BYTES else uploaded(spark, pa.concat_tables(tables), frame.schema)


def release(frame: DataFrame) -> None:
    """Remove the staged files that a frame reads. The server frees its checkpoints when their frames are dropped."""
    if staged := _server(frame.sparkSession).staged:
        with suppress(Exception):  # they may have gone with another frame that read them
            for name in {name_of(parent(path_of(uri)) or "") for uri in frame.inputFiles()} & staged.keys():
                _remove(frame.sparkSession, staged.pop(name))


def release_all(spark: SparkSession) -> None:
    """Remove all that a session has staged."""
    while staged := _server(spark).staged:
        _remove(spark, staged.popitem()[1])


def _server(spark: SparkSession) -> _Server:
    return _servers.setdefault(spark, _Server())


def _staged(frame: DataFrame) -> DataFrame:
    spark, server = frame.sparkSession, _server(frame.sparkSession)
    if not (staging := server.staging or os.environ.get(STAGING_VARIABLE)):
        raise UsageError(
            f"this Spark Connect server keeps no rows, and over {CLIENT_BYTES >> 20} MiB of them must be stored. "
            f"Name a folder that the server can write to, with --staging or the variable {STAGING_VARIABLE}"
        )
    if not server.staged:
        atexit.register(release_all, spark)
    name = f"reservoir-spark-{secrets.token_hex(8)}"
    folder = server.staged[name] = child(staging, name)
    typed = StructType([column for column in frame.schema if not isinstance(column.dataType, NullType)])
    frame.select(*typed.names).write.parquet(folder)
    # By name, files that have gone are an error. Their folder would only seem to have fewer rows.
    files = [spark_path(path_of(uri)) for uri in spark.read.parquet(folder).inputFiles()]
    found = spark.read.schema(typed).options(ignoreMissingFiles="false", ignoreCorruptFiles="false").parquet(*files)
    found = found.select(*(name if name in typed.names else F.lit(None).alias(name) for name in frame.columns))
    return found.orderBy("id") if "id" in frame.columns else found


def _remove(spark: SparkSession, folder: str) -> None:
    """The server can only replace the files by an empty one. The client removes the rest, if it reaches the folder."""
    with suppress(Exception):
        spark.range(0, 0, 1, 1).write.parquet(folder, "overwrite")
    with suppress(Exception):
        locations = NativeLocations()
        locations.of(path := locations.resolve(folder)).delete(path)
