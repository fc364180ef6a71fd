"""How a column is seen: as numbers or as categories, in the same bins for the sample and for its source."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from pyspark.sql import types as T

from reservoir_spark.core.draws import Floats, Ints
from reservoir_spark.core.notation import Notation
from reservoir_spark.core.sql import literal

MISSING, BELOW = -2, -1  # bins besides 0, 1, ...; one past the last holds all larger numbers or other values
MISSING_WORDS = ("", "NA", "N/A", "NaN", "nan", "NULL", "null", "None", "-", ".")
TEXT_LENGTH = 80
_BINS = 16


@dataclass(frozen=True)
class Reading:
    """SQL for a column as a finite double, and as short text. Either may be None."""

    number: str | None
    text: str | None
    is_time: bool = False

    @classmethod
    def of(cls, column: str, kind: T.DataType, notation: Notation) -> Reading:
        """How a column of this type is read."""

        def finite(value: str) -> str:
            return f"if(abs({value}) < double('inf'), {value}, NULL)"

        if isinstance(kind, T.NumericType):
            return cls(finite(f"CAST({column} AS DOUBLE)"), None)
        if isinstance(kind, (T.DateType, T.TimestampType, T.TimestampNTZType)):
            return cls(f"CAST(CAST({column} AS TIMESTAMP) AS DOUBLE) + {_zone_offset(column)}", None, True)
        whole = f"hex({column})" if isinstance(kind, T.BinaryType) else f"CAST({column} AS STRING)"
        text = f"left({whole}, {TEXT_LENGTH})"
        if not isinstance(kind, T.StringType):
            return cls(None, text)
        is_code = f"{column} RLIKE '^0[0-9]'"  # as 00501 is
        return cls(f"if({is_code}, NULL, {finite(notation.cast(column))})", text)


def _zone_offset(column: str) -> str:
    """Seconds that turn an instant into the session's wall-clock time, which the chart's labels show."""
    instant = f"CAST({column} AS TIMESTAMP)"
    return f"(unix_seconds(from_utc_timestamp({instant}, current_timezone())) - unix_seconds({instant}))"


@dataclass(frozen=True)
class Histogram:
    """`count` bins of one width."""

    low: float
    step: float
    count: int

    @classmethod
    def around(cls, values: Floats) -> Histogram:
        """The bins that hold these values."""
        low, high = float(np.nanmin(values)), float(np.nanmax(values))
        if np.all(np.nan_to_num(values) % 1 == 0) and high - low < 1e15:  # whole numbers get whole bins
            step = float((high - low) // _BINS + 1)
            return cls(low - 0.5, step, int((high - low) // step) + 1)
        return cls(low, (high / _BINS - low / _BINS) * (1 + 1e-9) or 1.0, _BINS if high > low else 1)

    def bins(self, values: Floats) -> Ints:
        """The bin of each value."""
        found = np.clip(np.floor((values - self.low) / self.step), BELOW, self.count)
        return np.where(np.isnan(values), MISSING, found).astype(np.int64)

    def sql(self, reading: Reading) -> str:
        """SQL for the bin of a column's value."""
        place = f"floor(({reading.number} - {self.low!r}D) / {self.step!r}D)"
        return f"if({reading.number} IS NULL, {MISSING}, least(greatest({place}, {BELOW}), {self.count}))"


@dataclass(frozen=True)
class Categories:
    """The commonest values."""

    values: tuple[str, ...]

    @property
    def count(self) -> int:
        """The number of bins, without the one for all other values."""
        return len(self.values)

    def sql(self, reading: Reading) -> str:
        """SQL for the bin of a column's value."""
        cases = " ".join(f"WHEN {literal(value)} THEN {at}" for at, value in enumerate(self.values))
        other = f"if({reading.text} IS NULL, {MISSING}, {self.count})"
        return f"CASE {reading.text} {cases} ELSE {other} END" if cases else other
