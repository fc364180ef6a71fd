"""The engines of the Python functions when they are given no session. Spark starts only if a plan names it."""

from __future__ import annotations

import os
import sys
from typing import TYPE_CHECKING

from reservoir_spark.filesystems.paths import scheme_of
from reservoir_spark.protocol.row_source import Engine
from reservoir_spark.runtime import site
from reservoir_spark.sampling.plan import Demands, Unlisted

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

    from reservoir_spark.engines.spark_engine import SparkEngine


def demands(spark: SparkSession | None, output_format: str | None = None, source: Unlisted | None = None) -> Demands:
    """What a call and its surroundings ask of the planner. A Connect session is not sent the client's files."""
    if spark:
        return Demands("a session was given", output_format)
    is_spared = source and site.has_remote_session() and _is_on_disk(source)
    return Demands(None if is_spared else site.asks_for_spark(), output_format)


def _is_on_disk(source: Unlisted) -> bool:
    return source.settings.format != "table" and all(
        scheme_of(os.fspath(path)) in ("", "file") for path in source.paths
    )


def local_engine() -> Engine:
    """The engine that needs no Java."""
    from reservoir_spark.engines.engine import LocalEngine

    return LocalEngine()


def spark_engine(spark: SparkSession | None, reason: str) -> SparkEngine:
    """Spark's engine on this session, on the one that is running, or else on a new one, which stays running."""
    site.check_pyspark(reason)
    from pyspark.sql import SparkSession

    from reservoir_spark.engines.spark_engine import SparkEngine
    from reservoir_spark.spark import jvm

    if (session := spark or SparkSession.getActiveSession()) is None:
        if site.REMOTE_VARIABLE not in os.environ:
            site.check_java(reason)
        if not site.asks_for_spark():
            os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
        session = SparkSession.builder.getOrCreate()
    if not jvm.is_connect(session):
        return SparkEngine(lambda: session)
    from reservoir_spark.engines.connect_engine import ConnectEngine

    return ConnectEngine(lambda: session)
