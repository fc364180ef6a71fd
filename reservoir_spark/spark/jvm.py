"""Every use of Spark's private JVM handle, but for those in `plans`, with what Spark Connect does in its place."""

from __future__ import annotations

import ipaddress
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from importlib import import_module
from typing import IO, TYPE_CHECKING, Any, cast

import numpy as np
import pyarrow as pa
import pyspark
from pyspark import StorageLevel
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.types import StructType

from reservoir_spark.core.types import fields_of
from reservoir_spark.errors import UsageError
from reservoir_spark.formats.arrow_types import arrow_schema
from reservoir_spark.spark import holding
from reservoir_spark.spark.transfer import downloaded, uploaded

if TYPE_CHECKING:
    from py4j.java_gateway import JavaObject
    from pyspark import SparkConf
    from pyspark.sql.connect.client.core import DefaultChannelBuilder

try:
    from py4j.protocol import Py4JError as Py4JError
    from py4j.protocol import Py4JJavaError as Py4JJavaError
except ImportError:  # a package that has only the client of Spark Connect has no Py4J, and no SparkContext
    Py4JError = Py4JJavaError = type("NeverRaised", (Exception,), {})


_SENT_ROWS = 10_000  # in a batch. If they are many, each batch is a partition


def is_connect(spark: SparkSession) -> bool:
    """Whether the session is a Spark Connect client, which has no JVM of its own."""
    return ".connect." in type(spark).__module__


def has_private_connection(spark: SparkSession) -> bool:
    """Whether credentials may be sent to a session."""
    return not is_connect(spark) or is_private(cast("DefaultChannelBuilder", spark.client._builder))


def is_private(channel: DefaultChannelBuilder) -> bool:
    """Whether the channel to a Connect server is under TLS, or stays on this machine."""
    with suppress(ValueError):  # the host is a name
        return channel.secure or ipaddress.ip_address(channel.host.strip("[]")).is_loopback
    return channel.host == "localhost"


def java(spark: SparkSession) -> JavaObject:
    """The root of the JVM's packages."""
    if is_connect(spark):
        raise UsageError("this needs a classic Spark session, and does not work through Spark Connect")
    return spark._jvm


def hadoop_conf(spark: SparkSession) -> JavaObject:
    """The Hadoop settings that this session's own readers would use."""
    java(spark)
    return spark._jsparkSession.sessionState().newHadoopConf()


def has_file_system(spark: SparkSession, scheme: str) -> bool:
    """Whether Hadoop has a connector for paths of a scheme."""
    try:
        return bool(java(spark).org.apache.hadoop.fs.FileSystem.getFileSystemClass(scheme, hadoop_conf(spark)))
    except Py4JError:
        return False


def settings_of(spark: SparkSession) -> str:
    """All that is set in a session, as one text."""
    if not is_connect(spark):
        return str(spark._jsparkSession.conf().getAll().toString())
    with suppress(Exception):  # a server that shows none lets few be changed
        return " ".join(f"{name}={value}" for name, value in spark.sql("SET").collect())
    return ""


def most_result_bytes(spark: SparkSession) -> int:
    """How much the tasks of one job may send to the driver. Spark Connect does not say, so take the default."""
    if is_connect(spark):
        return 1 << 30
    settings: Any = spark.sparkContext._jsc.sc().conf()
    return int(settings.getSizeAsBytes("spark.driver.maxResultSize", "1g")) or sys.maxsize


class SessionCopy(SparkSession):
    """A session like another, but for some settings."""

    def __init__(self, original: SparkSession, values: Mapping[str, str]) -> None:
        super().__init__(original.sparkContext, original._jsparkSession.cloneSession())
        for name, value in values.items():
            self.conf.set(name, value)


def moved(frame: DataFrame, spark: SparkSession, plan: JavaObject | None = None) -> DataFrame:
    """The frame in another session. Its files are still read by the settings of the session that loaded them."""
    sql = java(spark).org.apache.spark.sql
    dataset = sql.Dataset if spark.version.startswith("3.") else sql.classic.Dataset
    return DataFrame(dataset.ofRows(spark._jsparkSession, plan or frame._jdf.queryExecution().analyzed()), spark)


def frame_of(spark: SparkSession, dataset: JavaObject) -> DataFrame:
    """A Java Dataset as a DataFrame."""
    return DataFrame(dataset.toDF(), spark)


def frame_of_rows(spark: SparkSession, rows: list[JavaObject], schema: StructType) -> DataFrame:
    """A frame of Spark's internal rows, in order. Through Spark Connect there can be none."""
    if is_connect(spark):
        return spark.createDataFrame(rows, schema)
    return _frame_of_rdd(spark, spark.sparkContext._jsc.parallelize(rows, 1).rdd(), schema)


def _frame_of_rdd(spark: SparkSession, rows: JavaObject, schema: StructType) -> DataFrame:
    session = spark._jsparkSession
    return DataFrame(session.internalCreateDataFrame(rows, session.parseDataType(schema.json()), False), spark)


def detached(frame: DataFrame) -> DataFrame:
    """The frame as Spark plans it now, whatever is later set, cached or built on it. This runs its broadcasts."""
    if is_connect(frame.sparkSession):
        return frame
    return _frame_of_rdd(frame.sparkSession, frame._jdf.queryExecution().toRdd(), frame.schema)


def partition_count(frame: DataFrame) -> int:
    """The number of partitions of a frame that is held or detached, so that asking runs nothing."""
    return int(frame._jdf.queryExecution().toRdd().getNumPartitions())


def regrouped(frame: DataFrame, most: int) -> DataFrame:
    """The partitions joined end to end into at most so many, with no shuffle.

    `coalesce` would group them by their machines. So its groups are replaced, before any job has seen them.
    """
    spark, parent = frame.sparkSession, frame._jdf.queryExecution().toRdd()
    root, joined = java(spark), parent.toJavaRDD().coalesce(most).rdd()
    groups, anywhere = joined.partitions(), root.scala.Option.empty()
    buffer, group = root.java.nio.ByteBuffer, root.org.apache.spark.rdd.CoalescedRDDPartition
    for at, some in enumerate(np.array_split(np.arange(parent.getNumPartitions(), dtype=">i4"), len(groups))):
        numbers = pyspark.SparkContext._gateway.new_array(root.int, len(some))  # type: ignore[union-attr]
        buffer.wrap(some.tobytes()).asIntBuffer().get(numbers)
        groups[at] = group(at, parent, numbers, anywhere)
    return _frame_of_rdd(spark, joined, frame.schema)


def runs_in_utc(spark: SparkSession) -> bool:
    """Whether that is known to be the JVM's own time zone, whatever the session's is."""
    if is_connect(spark):
        return False
    zones = java(spark).java.util.TimeZone
    return bool(zones.getDefault().hasSameRules(zones.getTimeZone("UTC")))


def start(conf: SparkConf, chatter: IO[bytes] | None, started: list[subprocess.Popen[Any]]) -> None:
    """Start the JVM in a process group of its own, with its output sent to `chatter`.

    PySpark gives the process only once it is up, too late for an interrupt, so it is added to `started` at once.
    """

    def popen(*arguments: Any, **keywords: Any) -> subprocess.Popen[Any]:
        started.append(subprocess.Popen(*arguments, **keywords, start_new_session=True))
        return started[-1]

    if pyspark.SparkContext._gateway is None:
        module: Any = import_module("pyspark.java_gateway")
        module.Popen = popen
        try:
            gateway = module.launch_gateway(conf, {"stdout": chatter, "stderr": chatter} if chatter else None)
        finally:
            module.Popen = subprocess.Popen
        pyspark.SparkContext._ensure_initialized(gateway=gateway)


def launch() -> JavaObject:
    """The root of the JVM's packages, attaching to the JVM that spark-submit started if need be."""
    pyspark.SparkContext._ensure_initialized()
    return pyspark.SparkContext._jvm


def site_has_hive() -> bool:
    """Whether the JVM finds a hive-site.xml, and the classes that Spark needs to use it."""
    loader = launch().java.lang.Thread.currentThread().getContextClassLoader()
    return all(map(loader.getResource, ("hive-site.xml", "org/apache/spark/sql/hive/HiveExternalCatalog.class")))


def mute_log() -> None:
    """Turn Spark's log off, before any session starts."""
    apache = launch().org.apache
    utils = getattr(getattr(apache.spark.util, "Utils$"), "MODULE$")
    utils.log()  # Spark loads its own log settings on first use, which would undo ours
    utils.setLogLevel(apache.logging.log4j.Level.OFF)


def checkpoint(frame: DataFrame) -> tuple[DataFrame, Callable[[], int]]:
    """Compute a frame once, keep it on the executors' disks and cut its lineage. The second result gives its count."""
    spark, level = frame.sparkSession, StorageLevel.DISK_ONLY
    if is_connect(spark):
        held = holding.hold(frame)
        return held, held.count
    # An eager checkpoint would count the rows too, and keep the number to itself. Spark 3.5 has no choice of level.
    held = frame.localCheckpoint(False) if spark.version.startswith("3.") else frame.localCheckpoint(False, level)
    count = int(held._jdf.queryExecution().analyzed().rdd().count())
    return held, lambda: count


def cached(frame: DataFrame) -> DataFrame:
    """A frame whose first reading keeps its rows on the executors' disks, in batches of a few MB.

    That is far quicker than a checkpoint, but blocks that are lost are computed anew.
    """
    # Caching a plan turns off the merging of shuffled partitions and the reading of buckets as plain files.
    # Seeds are bound to partitions, so the frame is planned first, which Spark Connect cannot do.
    if is_connect(frame.sparkSession):
        remote: Any = frame
        if not holding.keeps_frames(frame.sparkSession) or re.search("Exchange|Bucketed", remote._explain_string()):
            return checkpoint(frame)[0]
    return detached(frame).persist(StorageLevel.DISK_ONLY)


def release(frame: DataFrame) -> None:
    """Free the checkpoints that a frame reads."""
    if is_connect(frame.sparkSession):
        holding.release(frame)
        return
    for leaf in each(frame._jdf.queryExecution().analyzed().collectLeaves()):
        if leaf.nodeName() == "LogicalRDD":
            leaf.rdd().unpersist(False)


def with_schema(frame: DataFrame, schema: StructType) -> DataFrame:
    """Give a frame the names, nullability and metadata that its columns had in the input."""
    named = frame.toDF(*schema.names)
    spark = frame.sparkSession
    if named.schema == schema or is_connect(spark):
        return named
    return _frame_of_rdd(spark, frame._jdf.queryExecution().toRdd(), schema)


def frame_of_tables(spark: SparkSession, tables: Iterable[pa.Table], schema: StructType) -> DataFrame:
    """A frame of the driver's tables, in order. They must have the Arrow types of the schema.

    `createDataFrame` takes no Arrow in Spark 3.5, and in Spark 4 it takes the same way, but with all the rows at once.
    """
    fields = arrow_schema(fields_of(schema.jsonValue()))
    if is_connect(spark):
        return uploaded(spark, pa.concat_tables([fields.empty_table(), *(t.cast(fields) for t in tables)]), schema)
    with tempfile.TemporaryDirectory(prefix="reservoir-spark-") as folder:
        with pa.ipc.new_stream(path := os.path.join(folder, "rows"), fields) as stream:
            for table in tables:
                stream.write_table(table.cast(fields), _SENT_ROWS)
        helpers = java(spark).PythonSQLUtils
        batches = helpers.readArrowStreamFromFile(path)
        return DataFrame(helpers.toDataFrame(batches, schema.json(), spark._jsparkSession), spark)


def arrow_batches(frame: DataFrame) -> list[pa.RecordBatch]:
    """Collect a frame as Arrow record batches. Spark 3.5 has no public way."""
    if is_connect(frame.sparkSession):
        return [batch for table in downloaded(frame) for batch in table.to_batches()]
    source: Any = frame
    return list(
        source._collect_as_arrow() if frame.sparkSession.version.startswith("3.") else source.toArrow().to_batches()
    )


def each(sequence: JavaObject) -> list[JavaObject]:
    """The items of a Scala sequence."""
    return [sequence.apply(index) for index in range(sequence.size())]
