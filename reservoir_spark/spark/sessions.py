"""What a session's settings mean for us, and settings of our own on copies of it.

The user's session is never changed: other threads use it meanwhile.
"""

from __future__ import annotations

import threading
from collections.abc import Mapping
from typing import Any
from weakref import WeakKeyDictionary

from pyspark.sql import SparkSession

from reservoir_spark.core.sql import name_parts, table_name
from reservoir_spark.spark import jvm

CASE_SENSITIVE = {"spark.sql.caseSensitive": "true"}

_copies: WeakKeyDictionary[SparkSession, dict[frozenset[tuple[str, str]], tuple[str, SparkSession]]]
_copies = WeakKeyDictionary()
_copying = threading.Lock()


def setting(spark: SparkSession, name: str) -> str:
    """A setting's value in lower case. It is empty if a Connect server keeps it to itself."""
    return (exact_setting(spark, name) or "").lower()


def given_setting(spark: SparkSession, name: str) -> str | None:
    """A setting's value if it is known to have been set."""
    return exact_setting(spark, name, None)


def exact_setting(spark: SparkSession, name: str, *default: Any) -> str | None:
    """What `conf.get` gives, or None where a Connect server refuses to say."""
    try:
        return spark.conf.get(name, *default)
    except Exception:
        if jvm.is_connect(spark):
            return None
        raise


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
    return {name: given_setting(spark, name) or str(least)}


def skips_files(spark: SparkSession) -> bool:
    """Whether the session passes over files that are damaged or missing."""
    return any(setting(spark, f"spark.sql.files.ignore{kind}Files") != "false" for kind in ("Corrupt", "Missing"))


def proleptic_dates(spark: SparkSession, direction: str) -> dict[str, str]:
    """Settings that let old dates through Parquet as they are, as in Spark 4, where Spark 3.5 would refuse them."""
    names = (f"spark.sql.parquet.{kind}RebaseModeIn{direction}" for kind in ("datetime", "int96"))
    return {name: "CORRECTED" for name in names if setting(spark, name) == "exception"}


def as_written(spark: SparkSession, sql: str) -> str:
    """SQL with users' text in it, in a form that comes through the session's variable substitution unchanged.

    Spark replaces `${name}` even within quotes, and has no escape. But it looks only once, so a variable that is not
    set keeps the two characters apart for just long enough.
    """
    # A server may not show the setting, so it is tried.
    substitutes = "${" in sql and not spark.range(0, 1, 1, 1).selectExpr("'${reservoir-spark.nothing}'").collect()[0][0]
    return sql.replace("${", "$${reservoir-spark.nothing}{") if substitutes else sql


def table_sql(spark: SparkSession, name: str) -> str:
    """A table's name as the user gave it, for the session to parse."""
    return as_written(spark, table_name(name_parts(name)))


def task_slots(spark: SparkSession) -> int:
    """How many tasks a session can run at once."""
    if jvm.is_connect(spark):  # it does not say, so take the width of its shuffles, which may be "auto"
        width = setting(spark, "spark.sql.shuffle.partitions")
        return int(width) if width.isdecimal() else 200
    return spark.sparkContext.defaultParallelism
