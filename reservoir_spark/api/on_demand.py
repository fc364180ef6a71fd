"""The engine of a Python function. Spark starts only when it is asked for or needed."""

from __future__ import annotations

import os
import sys
from functools import partial
from typing import TYPE_CHECKING

from reservoir_spark.engines.engine import Engine
from reservoir_spark.filesystems.paths import scheme_of
from reservoir_spark.runtime import site
from reservoir_spark.sampling.plan import Demands, InputSpec

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

    from reservoir_spark.engines.spark_engine import SparkEngine


def demands(spark: SparkSession | None, output_format: str | None = None, source: InputSpec | None = None) -> Demands:
    """What a call and its surroundings ask of the planner. A Connect session is not sent the client's files."""
    if spark:
        return Demands("a session was given", output_format)
    is_spared = source and site.has_remote_session() and _is_on_disk(source)
    return Demands(None if is_spared else site.asks_for_spark(), output_format)


def _is_on_disk(source: InputSpec) -> bool:
    return source.settings.format != "table" and all(
        scheme_of(os.fspath(path)) in ("", "file") for path in source.paths
    )


def engine_for(spark: SparkSession | None, reason: str | None) -> Engine:
    """Spark's engine if there is a reason for it, and else the one that starts Spark only where it must."""
    return spark_engine(spark, reason) if reason else Engine(partial(spark_engine, None))


def spark_engine(spark: SparkSession | None, reason: str) -> SparkEngine:
    """Spark's engine on this session, on the one that is running, or else on a new one, which stays running."""
    site.check_pyspark(reason)
    from pyspark.sql import SparkSession

    from reservoir_spark.engines.spark_engine import SparkEngine

    if (session := spark or SparkSession.getActiveSession()) is None:
        if site.REMOTE_VARIABLE not in os.environ:
            site.check_java(reason)
        if not site.asks_for_spark():
            os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
        session = SparkSession.builder.getOrCreate()
    return SparkEngine.of(session)
