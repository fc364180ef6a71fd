"""How a report sees a column: as numbers or as categories, in the same bins for the sample and for its source."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from reservoir_spark.core.draws import Floats, Ints
from reservoir_spark.core.types import NUMBERS, TIMES, Type, family_of

MISSING, BELOW = -2, -1  # bins besides 0, 1, ...; one past the last holds all larger numbers or other values
TEXT_LENGTH = 80
_BINS = 16


class ColumnValues(NamedTuple):
    """A column as finite doubles with NaN for all else, and as short texts. It has either or both, by its type."""

    numbers: Floats | None
    texts: Any


class Tally(NamedTuple):
    """The rows in each bin of a column, and the sum of its numbers."""

    counts: dict[int, int]
    total: float


def has_numbers(kind: Type) -> bool:
    """Whether a column of this type is read as numbers. A time is the seconds of the wall clock."""
    return family_of(kind) in (*NUMBERS, *TIMES, "string")


def has_texts(kind: Type) -> bool:
    """Whether a column of this type is read as texts."""
    return family_of(kind) not in (*NUMBERS, *TIMES)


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


@dataclass(frozen=True)
class Categories:
    """The commonest values."""

    values: tuple[str, ...]

    @property
    def count(self) -> int:
        """The number of bins, without the one for all other values."""
        return len(self.values)


Scale = Histogram | Categories
