"""What SQL alone can tell of a table in a catalog, so that it works through Spark Connect too."""

from __future__ import annotations

import json
from collections.abc import Mapping
from contextlib import suppress

from pyspark.sql import SparkSession

from reservoir_spark.catalog.published import PROPERTY
from reservoir_spark.core.sql import name_parts, table_name
from reservoir_spark.errors import InputError, SamplingError
from reservoir_spark.filesystems.paths import path_of
from reservoir_spark.runtime.failures import short_errors
from reservoir_spark.spark.sessions import given_setting, table_sql

SESSION_CATALOG = "spark_catalog"
SELECTORS = ("branch_", "tag_", "snapshot_id_", "at_timestamp_")  # Iceberg takes these after a table's name


def plugin_of(spark: SparkSession, catalog: str) -> str:
    """The class that provides a catalog, in lower case, if the session's settings name one."""
    return (given_setting(spark, f"spark.sql.catalog.{catalog}") or "").lower()


def full_name(spark: SparkSession, parts: list[str]) -> list[str]:
    """The catalog, the namespace and the table that these parts of a name mean in the session."""
    current = spark.catalog.currentCatalog()
    if len(parts) == 1:
        database = spark.catalog.currentDatabase()
        return [current, *(name_parts(database) if database else []), *parts]
    is_catalog = parts[0] == SESSION_CATALOG or bool(plugin_of(spark, parts[0]))
    if not is_catalog and len(parts) > 2:  # a platform may have catalogs that no setting names
        is_catalog = parts[0].lower() in (catalog.name.lower() for catalog in spark.catalog.listCatalogs())
    return parts if is_catalog else [current, *parts]


def properties_if_any(spark: SparkSession, name: str) -> dict[str, str]:
    """A table's properties. There are none for what is no table, or for one that the user may not describe."""
    with suppress(SamplingError), short_errors():
        return properties_of(spark, name)
    return {}


def properties_of(spark: SparkSession, name: str) -> dict[str, str]:
    """A catalog table's properties."""
    return {row[0]: row[1] for row in spark.sql(f"SHOW TBLPROPERTIES {table_sql(spark, name)}").collect()}


def described(spark: SparkSession, name: str) -> dict[str, str]:
    """A table's details, such as its `Location` and `Provider`."""
    rows = spark.sql(f"DESCRIBE TABLE EXTENDED {table_sql(spark, name)}").collect()
    heading = [at for at, row in enumerate(rows) if row[0] == "# Detailed Table Information"]
    return {row[0]: row[1] for at in heading for row in rows[at:]}


def folder_of(spark: SparkSession, name: str) -> str:
    """The resolved path of a table. It is empty for a view, and for a table that the user may not describe."""
    with suppress(SamplingError), short_errors():
        return path_of(described(spark, name).get("Location", "")).rstrip("/")
    return ""


def refuse_torn_split(spark: SparkSession, name: str) -> None:
    """Fail if a table is NAME_PART of a split, and another of its parts is of another run."""

    def ours(parts: list[str], what: str) -> str:
        return properties_if_any(spark, table_name(parts)).get(PROPERTY + what, "")

    *above, last = name_parts(name) if "_" in name else [""]
    if "_" in last and (mark := ours([*above, last], "split")):
        text = ours([*above, last], "part")
        part = json.loads(text) if text.startswith("{") else None  # Spark may have redacted it
        if part and last.lower().endswith(f"_{part['name']}".lower()):
            for other in (last[: -len(part["name"])] + sibling for sibling in part["into"]):
                if ours([*above, other], "split") not in ("", mark):
                    raise InputError(f"{name} and {other} are parts of different splits. Run the split again")


def current_version(spark: SparkSession, name: str) -> int | None:
    """A table's version, by SQL alone. None if it has no versions, or if the user may not see its history."""
    with suppress(SamplingError), short_errors():
        properties = properties_of(spark, name)
        if is_delta(properties):
            return delta_version(spark, name, "true", "LIMIT 1")
        if properties.get("current-snapshot-id", "").isdecimal() and not given_setting(spark, "spark.wap.branch"):
            return None if name_parts(name)[-1].startswith(SELECTORS) else int(properties["current-snapshot-id"])
    return None


def is_delta(properties: Mapping[str, str]) -> bool:
    """Whether a table with these properties is a Delta table."""
    return "delta.minReaderVersion" in properties


def delta_version(spark: SparkSession, name: str, condition: str, limit: str = "") -> int | None:
    """The newest version of a Delta table whose entry in the history meets a condition."""
    history = spark.sql(f"DESCRIBE HISTORY {table_sql(spark, name)} {limit}")
    newest: int | None = history.where(condition).selectExpr("max(version)").collect()[0][0]
    return newest
