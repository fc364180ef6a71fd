"""Settings of our own, on copies of the user's session. That one is never changed: other threads use it meanwhile."""

from __future__ import annotations

import threading
from collections.abc import Mapping
from weakref import WeakKeyDictionary

from pyspark.sql import SparkSession

from reservoir_spark.engines.spark import jvm

CASE_SENSITIVE = {"spark.sql.caseSensitive": "true"}

_copies: WeakKeyDictionary[SparkSession, dict[frozenset[tuple[str, str]], tuple[str, SparkSession]]]
_copies = WeakKeyDictionary()
_copying = threading.Lock()


def private(spark: SparkSession, values: Mapping[str, str]) -> SparkSession:
    """A copy of the session with these settings. It is kept until the user's own settings change.

    Its views and functions may be stale, so the user's SQL never runs there.
    """
    now, key = jvm.settings_of(spark), frozenset(values.items())
    with _copying:
        copies = _copies.setdefault(spark, {})
        if key not in copies or copies[key][0] != now:
            copies[key] = now, jvm.SessionCopy(spark, values)
        return copies[key][1]


def pinned_splits(spark: SparkSession, least: int) -> dict[str, str]:
    """The setting that stops file splits from following the number of cores, which can change during a run."""
    name = "spark.sql.files.minPartitionNum"
    return {name: spark.conf.get(name, None) or str(least)}


def skips_files(spark: SparkSession) -> bool:
    """Whether the session passes over files that are damaged or missing."""
    return any(spark.conf.get(f"spark.sql.files.ignore{kind}Files") != "false" for kind in ("Corrupt", "Missing"))


def proleptic_dates(spark: SparkSession, direction: str) -> dict[str, str]:
    """Settings that let old dates through Parquet as they are, as in Spark 4, where Spark 3.5 would refuse them."""
    names = (f"spark.sql.parquet.{kind}RebaseModeIn{direction}" for kind in ("datetime", "int96"))
    return {name: "CORRECTED" for name in names if spark.conf.get(name) == "EXCEPTION"}
