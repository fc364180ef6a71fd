"""Columns that other writers leave in a form which Spark cannot read, or cannot join to those of other files."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import pyarrow as pa

from reservoir_spark.core.sql import literal, quoted
from reservoir_spark.core.types import Schema, Type, type_text
from reservoir_spark.core.widening import too_long_for_double, widened_sql
from reservoir_spark.formats.arrow_types import leaves_of
from reservoir_spark.formats.carried import is_carried, is_in_nanoseconds, no_type_for, spark_type
from reservoir_spark.runtime.failures import sql_failure

NANOS_AS_LONG = "spark.sql.legacy.parquet.nanosAsLong"


class Mend(NamedTuple):
    """A repair of the column `name`, which Spark is to read as the type `stored`, or with None not at all.

    `sql` gives its values from that, and `kind` is their type if it changes. A column that is `untyped` holds only
    nulls, or lists of them, and takes its type from other files.
    """

    name: str
    sql: str
    stored: Type | None
    kind: Type | None = None
    untyped: bool = False


def mends_of(schema: Any, lost: Mapping[str, str]) -> tuple[Mend, ...]:
    """The mends that a file with this Arrow schema needs. `lost` are its columns that cannot be carried, by type."""
    return tuple(mend for field in schema if (mend := _mend(field.name, field.type, lost.get(field.name))))


def widening_mends(own: Schema, joined: Schema, factors: Mapping[str, int]) -> Iterator[Mend]:
    """The mends that give a file's columns the types that they have in all the files, and durations their units."""
    types = {field.name: field.type for field in joined}
    for name, kind, *_ in own:
        if name in factors:
            scaled = f"try_multiply({quoted(name)}, {factors[name]}L)"
            refusal = sql_failure(literal(too_long_for_unit(name)))
            yield Mend(name, f"if({quoted(name)} IS NULL, NULL, coalesce({scaled}, {refusal}))", kind)
        elif type_text(kind) != type_text(types.get(name, kind)):
            refusal = sql_failure(literal(too_long_for_double(name)))
            yield Mend(name, widened_sql(quoted(name), kind, types[name], refusal), kind)


def too_long_for_unit(name: str) -> str:
    """The error for a duration that overflows in the unit of another file."""
    return f"the column {name!r} has a duration that is too long for the unit of another file. Sample them separately"


def finer_than_spark(name: str) -> str:
    """The error for a time that is no whole number of microseconds."""
    return f"the column {name!r} has times in nanoseconds, and Spark's go to microseconds. Leave it out with --columns"


def has_nanoseconds(kind: Any) -> bool:
    """Whether an Arrow type has times in nanoseconds at any depth. An INT96 must not have been read as those."""
    return any(map(is_in_nanoseconds, leaves_of(kind)))


def _mend(name: str, kind: Any, lost: str | None) -> Mend | None:
    column = quoted(name)
    if lost or is_carried(kind):
        unread = f"only the native reader can read the column {name!r} ({kind}). Leave it out with --columns"
        return Mend(name, sql_failure(literal(no_type_for(name, lost) if lost else unread)), None)
    if blank := _blank(column, kind):
        return Mend(name, blank, spark_type(kind), untyped=True)
    if not has_nanoseconds(kind):
        return None
    refusal = sql_failure(literal(f"{finer_than_spark(name)}, or keep it as a number with --conf {NANOS_AS_LONG}=true"))
    if pa.types.is_nested(kind):
        return Mend(name, f"if({column} IS NULL, {column}, {refusal})", spark_type(kind, "long"))
    micros = f"CASE WHEN {column} % 1000 != 0 THEN {refusal} ELSE {column} div 1000 END"
    if kind.tz:
        return Mend(name, f"timestamp_micros({micros})", "long", "timestamp")
    return Mend(name, f"TIMESTAMP_NTZ'1970-01-01' + INTERVAL '0.000001' SECOND * {micros}", "long", "timestamp_ntz")


def _blank(value: str, kind: Any) -> str | None:
    if pa.types.is_null(kind):
        return "NULL"
    is_list = pa.types.is_list(kind) or pa.types.is_large_list(kind)
    inner = _blank("item", kind.value_type) if is_list else None
    return inner and f"transform({value}, item -> {inner})"
