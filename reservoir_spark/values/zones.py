"""Instants and wall-clock times in the zone of the current rules. All are microseconds."""

from __future__ import annotations

import time
from collections.abc import Callable
from datetime import datetime, timedelta, timezone

import numpy as np

from reservoir_spark.core.draws import Ints
from reservoir_spark.values.rules import current_rules

SECOND, DAY = 10**6, 86_400 * 10**6
EPOCH = datetime(1970, 1, 1)
_QUARTER_HOUR = 900
_FIRST_SECOND, _LAST_SECOND = -62_000_000_000, 253_000_000_000  # in the years 5 and 9987
_CALENDAR_CYCLE = 146_097 * 86_400  # dates and weekdays repeat after 400 years


def is_utc() -> bool:
    """Whether the clocks show UTC."""
    if zone := current_rules().zone:
        return zone == timezone.utc
    return time.tzname[0] in ("UTC", "GMT") and not (time.timezone or time.daylight)


def offsets_at(instants: Ints) -> Ints:
    """How far the clocks are ahead of UTC at each instant."""

    def offset_at(second: int) -> int:
        clock = datetime.fromtimestamp(second, current_rules().zone).replace(tzinfo=None)
        return int((clock - EPOCH).total_seconds()) - second

    return _offsets(instants, offset_at)


def instants_of(local: Ints) -> Ints:
    """The instant of each wall-clock time. As in Java, one that is skipped or repeated has the offset from before."""

    def offset_at(second: int) -> int:
        return second - int((EPOCH + timedelta(seconds=second)).replace(tzinfo=current_rules().zone).timestamp())

    return local - _offsets(local, offset_at)


def _offsets(times: Ints, offset_at: Callable[[int], int]) -> Ints:
    """The offset of each time. It is looked up for each quarter of an hour, unless it changes within that."""
    if is_utc():
        return np.zeros_like(times)
    seconds = np.maximum(times // SECOND, _FIRST_SECOND)  # Python has no earlier year, and no zone changed then
    seconds = np.where(seconds > _LAST_SECOND, _LAST_SECOND - (_LAST_SECOND - seconds) % _CALENDAR_CYCLE, seconds)
    starts, places = np.unique(seconds - seconds % _QUARTER_HOUR, return_inverse=True)
    first, last = (np.array([*map(offset_at, ends.tolist())], np.int64) for ends in (starts, starts + 899))
    offsets, changing = first[places], np.flatnonzero((first != last)[places])
    offsets[changing] = [*map(offset_at, seconds[changing].tolist())]
    return np.asarray(offsets * SECOND)
