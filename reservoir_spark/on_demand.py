"""The engines of the Python functions when they are given no session. Spark starts only if a plan names it."""

from __future__ import annotations

import os
import sys
from typing import TYPE_CHECKING

from reservoir_spark.engines.sources import Engine
from reservoir_spark.runtime import site
from reservoir_spark.sampling.plan import Demands

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

    from reservoir_spark.engines.spark.engine import SparkEngine


def demands(spark: SparkSession | None, output_format: str | None = None) -> Demands:
    """What a call and its surroundings ask of the planner."""
    return Demands("a session was given" if spark else site.asks_for_spark(), output_format=output_format)


def local_engine() -> Engine:
    """The engine that needs no Java."""
    from reservoir_spark.engines.local.engine import LocalEngine

    return LocalEngine()


def spark_engine(spark: SparkSession | None, reason: str) -> SparkEngine:
    """Spark's engine on this session, on the one that is running, or else on a new one, which stays running."""
    from pyspark.sql import SparkSession

    from reservoir_spark.engines.spark.engine import SparkEngine

    if (session := spark or SparkSession.getActiveSession()) is None:
        site.check_java(reason)
        if not site.asks_for_spark():
            os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
        session = SparkSession.builder.getOrCreate()
    return SparkEngine(lambda: session)
