"""Which version of a table the reader's options ask for."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

from reservoir_spark.core.sql import literal
from reservoir_spark.errors import UsageError
from reservoir_spark.runtime.failures import NeedsSpark

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

OPTIONS = ("versionasof", "timestampasof", "snapshot-id", "as-of-timestamp", "branch", "tag")


class AsOf(NamedTuple):
    """A version's number or, in Iceberg, a branch or tag; or a time. With neither, the current version."""

    version: str | None = None
    millis: int | None = None

    @classmethod
    def of(cls, spark: SparkSession | None, options: Mapping[str, str]) -> AsOf:
        """Spark reads a time, in the session's zone."""
        given = [name for name in OPTIONS if name in options]
        if len(given) > 1:
            raise UsageError(f"--option {given[0]} and {given[1]} both name a version of the table; give one")
        if not given:
            return cls()
        name, text = given[0], options[given[0]]
        if "timestamp" not in name:
            if not re.fullmatch(r"[\w./@:+ -]+", text):  # SQL takes only a plain literal there
                raise UsageError(f"--option {name}: {text!r} is no version, branch or tag")
            return cls(version=text)
        if name == "as-of-timestamp" and text.isdecimal():
            return cls(millis=int(text))
        if spark is None:
            raise NeedsSpark(f"--option {name} is read as SQL")
        instant = f"unix_millis(try_cast({literal(text)} AS TIMESTAMP_LTZ))"
        millis = spark.range(0, 1, 1, 1).selectExpr(instant).collect()[0][0]
        if millis is None:
            raise UsageError(f"--option {name}: {text!r} is no time. Write it as '2026-01-31 12:00:00'")
        return cls(millis=millis)
