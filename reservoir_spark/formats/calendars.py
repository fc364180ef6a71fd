"""Dates that Spark stores in the Julian calendar: in ORC, and in Parquet under its setting LEGACY."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa

from reservoir_spark.core.draws import Ints
from reservoir_spark.runtime.failures import unreadable_value

GREGORIAN_START = -141_427  # 15 October 1582, in days
_STANDARD_ZONES = -2_208_988_800  # 1900, in seconds. Before it, Java's two calendars also differ on the time zones
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


def times_within(array: pa.Array | pa.ChunkedArray) -> Iterator[pa.Array]:
    """The dates and the timestamps of a column at any depth, without nulls."""
    if isinstance(array, pa.ChunkedArray):
        parts = array.chunks
    elif pa.types.is_nested(array.type):
        parts = array.flatten() if pa.types.is_struct(array.type) else [array.values]
    else:
        parts = []
        if pa.types.is_date32(array.type) or pa.types.is_timestamp(array.type):
            yield array.drop_null()
    for part in parts:
        yield from times_within(part)


def as_integers(times: pa.Array) -> Ints:
    """Dates as days, or timestamps as counts of their unit."""
    return np.asarray(times.view(pa.type_for_alias(f"int{times.type.bit_width}")), np.int64)


def check_calendar(columns: Iterable[pa.Array | pa.ChunkedArray], path: str) -> None:
    """Fail at a value of a file in the old calendar that is so early that the two calendars differ on it."""
    for times in (times for column in columns for times in times_within(column)):
        first = GREGORIAN_START if pa.types.is_date(times.type) else _STANDARD_ZONES * _PER_SECOND[times.type.unit]
        if len(early := times.filter(as_integers(times) < first)):
            raise unreadable_value(f"{path} is in Spark's old calendar, and has {early[:1].cast(pa.string())[0]}")
