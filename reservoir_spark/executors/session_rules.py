"""Whether the local engine can work as a session would, and by which rules."""

from __future__ import annotations

import re
from contextlib import suppress
from datetime import timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pyspark.sql import SparkSession

from reservoir_spark.errors import SamplingError
from reservoir_spark.runtime.failures import NotNativeError, short_errors
from reservoir_spark.spark import jvm
from reservoir_spark.spark.sessions import exact_setting, setting
from reservoir_spark.values.rules import Rules

# The settings that may change what an expression gives.
_ON_SQL = re.compile(
    r"spark\.sql\.(legacy\.|ansi\.(?!enabled)|parser\.|caseSensitive|decimalOperations\.|timestampType|function\."
    r"|icu\.|[\w.]*collation)[\w.]*"
)
_SPARKS_OWN = "org.apache.spark.sql.catalyst."


def rules_of(spark: SparkSession) -> Rules:
    """A session's rules. NotNativeError names a setting that only Spark knows."""
    if changed := _ON_SQL.search(jvm.settings_of(spark)):
        raise NotNativeError(f"{changed[0]} is set")
    ansi, zone = setting(spark, "spark.sql.ansi.enabled"), exact_setting(spark, "spark.sql.session.timeZone")
    if not (ansi and zone):
        raise NotNativeError("the server does not show its time zone, or whether it follows ANSI's rules")
    return Rules(ansi == "true", _zone(zone))


def check_filter(spark: SparkSession, where: str) -> None:
    """Raise NotNativeError if a filter may vary from task to task, or calls a function of the user's."""
    from reservoir_spark.core.condition import may_vary
    from reservoir_spark.expressions.conditions import FUNCTIONS  # sqlglot is slow to import

    if may_vary(where):
        raise NotNativeError("the filter may vary")
    for name in FUNCTIONS.intersection(re.findall(r"(\w+)\W*\(", where.lower())):
        with suppress(SamplingError), short_errors():  # a Connect server may not say
            if (spark.catalog.getFunction(name).className or "").startswith(_SPARKS_OWN):
                continue
        raise NotNativeError(f"the session may have a function {name} of its own")


def _zone(name: str) -> tzinfo:
    if name in ("UTC", "GMT", "Etc/UTC"):
        return timezone.utc
    try:
        if "/" in name:  # Java reads some short names in its own way
            return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError):
        pass
    raise NotNativeError(f"only Java knows the time zone {name}")
