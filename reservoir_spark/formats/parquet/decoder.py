"""The Parquet decoder, and the settings under which Spark would read other values than it does."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from reservoir_spark.formats.parquet.fetch import decode
from reservoir_spark.formats.parquet.footer import INT96, read_footer
from reservoir_spark.formats.pieces import Decoder, Footer

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

_REINTERPRETING = {
    "spark.sql.parquet.binaryAsString": "true",
    "spark.sql.parquet.inferTimestampNTZ.enabled": "false",
    "spark.sql.parquet.datetimeRebaseModeInRead": "legacy",
}
_REINTERPRETING_INT96 = {
    "spark.sql.parquet.int96RebaseModeInRead": "legacy",
    "spark.sql.parquet.int96TimestampConversion": "true",
}


def _refusal(spark: SparkSession | None, footers: Sequence[Footer]) -> str | None:
    if spark is None:
        return None
    settings = _REINTERPRETING | (_REINTERPRETING_INT96 if any(INT96 in footer.traits for footer in footers) else {})
    if any(footer.names_by_id for footer in footers):  # Delta's extension turns it on for the whole session
        settings["spark.sql.parquet.fieldId.read.enabled"] = "true"
    changed = (name for name, value in settings.items() if str(spark.conf.get(name)).lower() == value)
    return next((f"{name} changes how Spark reads values" for name in changed), None)


DECODER = Decoder(read_footer, decode, _refusal, most_rows=int)
