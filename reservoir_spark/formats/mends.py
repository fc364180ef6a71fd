"""Columns that other writers leave in a form which Spark cannot read, or cannot join to those of other files."""

from __future__ import annotations

from typing import Any, NamedTuple

import pyarrow as pa

from reservoir_spark.core.sql import literal, quoted
from reservoir_spark.core.types import Type
from reservoir_spark.formats.arrow_types import leaves_of
from reservoir_spark.runtime.failures import sql_failure

NANOS_AS_LONG = "spark.sql.legacy.parquet.nanosAsLong"


class Mend(NamedTuple):
    """A repair of the column `name`: `sql` gives it from what Spark reads, and `kind` is its type if that changes.

    A column that is `untyped` holds only nulls, or lists of them, and takes its type from other files.
    """

    name: str
    sql: str
    kind: Type | None = None
    untyped: bool = False


def mends_of(schema: Any) -> tuple[Mend, ...]:
    """The mends that a file with this Arrow schema needs."""
    return tuple(mend for field in schema if (mend := _mend(field.name, field.type)))


def has_nanoseconds(kind: Any) -> bool:
    """Whether an Arrow type has times in nanoseconds at any depth. An INT96 must not have been read as those."""
    return any(pa.types.is_timestamp(leaf) and leaf.unit == "ns" for leaf in leaves_of(kind))


def _mend(name: str, kind: Any) -> Mend | None:
    column = quoted(name)
    if blank := _blank(column, kind):
        return Mend(name, blank, untyped=True)
    if not has_nanoseconds(kind):
        return None
    refusal = sql_failure(
        literal(
            f"the column {name!r} has times in nanoseconds, and Spark's go to microseconds. Leave it out with "
            f"--columns, or keep it as a number with --conf {NANOS_AS_LONG}=true"
        )
    )
    if pa.types.is_nested(kind):
        return Mend(name, f"if({column} IS NULL, {column}, {refusal})")
    micros = f"CASE WHEN {column} % 1000 != 0 THEN {refusal} ELSE {column} div 1000 END"
    if kind.tz:
        return Mend(name, f"timestamp_micros({micros})", "timestamp")
    return Mend(name, f"TIMESTAMP_NTZ'1970-01-01' + INTERVAL '0.000001' SECOND * {micros}", "timestamp_ntz")


def _blank(value: str, kind: Any) -> str | None:
    if pa.types.is_null(kind):
        return "NULL"
    is_list = pa.types.is_list(kind) or pa.types.is_large_list(kind)
    inner = _blank("item", kind.value_type) if is_list else None
    return inner and f"transform({value}, item -> {inner})"
