"""The rules of a session that the file road follows, and the settings under which it cannot."""

from __future__ import annotations

import re
from contextlib import suppress
from datetime import timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pyspark.sql import SparkSession

from reservoir_spark.errors import SamplingError, UsageError
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.formats.pieces import ORC_NEEDS_UTC, ORC_TIMESTAMPS
from reservoir_spark.formats.source_types import INT96
from reservoir_spark.runtime.failures import short_errors
from reservoir_spark.spark import jvm
from reservoir_spark.spark.sessions import exact_setting, setting
from reservoir_spark.values.rules import Rules

# The settings that may change what an expression gives.
_ON_SQL = re.compile(
    r"spark\.sql\.(legacy\.|ansi\.(?!enabled)|parser\.|caseSensitive|decimalOperations\.|timestampType|function\."
    r"|icu\.|[\w.]*collation)[\w.]*"
)
_SPARKS_OWN = "org.apache.spark.sql.catalyst."

# The values of settings under which Spark reads otherwise than we do.
_ON_SCHEMAS = {"spark.sql.timestampType": "timestamp_ntz", "spark.sql.legacy.timeParserPolicy": "legacy"}
_ON_PARQUET = {
    "spark.sql.parquet.binaryAsString": "true",
    "spark.sql.parquet.inferTimestampNTZ.enabled": "false",
    "spark.sql.parquet.datetimeRebaseModeInRead": "legacy",
    "spark.sql.legacy.parquet.nanosAsLong": "true",
}
_ON_INT96 = {"spark.sql.parquet.int96RebaseModeInRead": "legacy", "spark.sql.parquet.int96TimestampConversion": "true"}
_ORC_BY_POSITION = "orc.force.positional.evolution"

# The commonest of Java's old abbreviations.
_SHORT_ZONES = {"PST": "America/Los_Angeles", "CST": "America/Chicago", "IST": "Asia/Kolkata", "JST": "Asia/Tokyo"}


def rules_of(spark: SparkSession) -> Rules:
    """A session's rules. A Connect server may not show its settings, but a query shows their effect."""
    ansi, zone = setting(spark, "spark.sql.ansi.enabled"), exact_setting(spark, "spark.sql.session.timeZone")
    zone = zone or spark.sql("SELECT current_timezone()").collect()[0][0]
    unusual = _ON_SQL.search(jvm.settings_of(spark))
    return Rules(
        ansi == "true" if ansi else not spark.version.startswith("3."), _zone(zone), unusual[0] if unusual else ""
    )


def why_filter_is_the_sessions(spark: SparkSession, where: str) -> str | None:
    """Why a filter is for the session, if it may vary from task to task or may call a function of the user's."""
    from reservoir_spark.core.condition import may_vary
    from reservoir_spark.expressions.terms import FUNCTIONS  # sqlglot is slow to import

    if may_vary(where):
        return "the filter may vary"
    for name in FUNCTIONS.intersection(re.findall(r"(\w+)\W*\(", where.lower())):
        with suppress(SamplingError), short_errors():  # a Connect server may not say
            if (spark.catalog.getFunction(name).className or "").startswith(_SPARKS_OWN):
                continue
        return f"the session may have a function {name} of its own"
    return None


def why_session_reads(spark: SparkSession, inputs: Inputs) -> str | None:
    """Why Spark would find other values in some files than our readers, by its settings and by their footers."""
    traits, settings = {trait for footer in inputs.footers for trait in footer.traits}, dict[str, str]()
    if inputs.settings.schema:
        settings = _ON_SCHEMAS
    elif inputs.footers and inputs.file_format == "parquet":
        settings = _ON_PARQUET | (_ON_INT96 if INT96 in traits else {})
        # Delta's extension turns it on for the whole session. A table itself says how its fields are found.
        if not inputs.table and any(footer.names_by_id for footer in inputs.footers):
            settings["spark.sql.parquet.fieldId.read.enabled"] = "true"
    elif inputs.file_format == "orc":
        settings = {"spark.sql.orc.impl": "hive"}
        if ORC_TIMESTAMPS in traits and not jvm.runs_in_utc(spark):
            return ORC_NEEDS_UTC
        if not jvm.is_connect(spark) and jvm.hadoop_conf(spark).get(_ORC_BY_POSITION):
            return f"{_ORC_BY_POSITION} changes how Spark reads values"
    changed = (name for name, value in settings.items() if setting(spark, name) == value)
    return next((f"{name} changes how Spark reads values" for name in changed), None)


def _zone(name: str) -> tzinfo:
    """The time zone of one of Java's names."""
    if offset := re.fullmatch(r"Z|(?:Etc/)?(?:UTC?|GMT)?(?:(?<!/GMT)([-+])(\d\d?):?(\d\d)?:?(\d\d)?)?", name):
        hours, minutes, seconds = (int(f"{offset[1] or ''}{part or 0}") for part in offset.groups()[1:])
        return timezone(timedelta(hours=hours, minutes=minutes, seconds=seconds))
    try:
        return ZoneInfo(_SHORT_ZONES.get(name, name))
    except (ZoneInfoNotFoundError, ValueError):
        raise UsageError(
            f"Python does not know the session's time zone {name}. "
            "Set spark.sql.session.timeZone to a name such as Europe/Berlin, or to an offset"
        ) from None
