"""What a design decides: a list of rows on the driver, or a rule if they are too many for that."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from reservoir_spark.core.draws import Floats, Ints, permutation

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

    from reservoir_spark.engines.spark.rows import SparkRows

MOST_LISTED = 10_000_000  # released seeds are bound to it

Select = Callable[["SparkRows"], "DataFrame"]


def too_many(size: int) -> bool:
    """Whether a draw of so many rows or entities is a rule."""
    return size > MOST_LISTED


@dataclass(frozen=True, kw_only=True)
class Selection:
    """What a record says of either."""

    groups: list[dict[str, Any]] = field(default_factory=list)
    entities: dict[str, Any] | None = None
    threshold: float | None = None
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class RowRule(Selection):
    """Each group gives its `quotas` of rows or entities, and no list of them exists.

    `cut` takes the quotas of each part of a split, or of the one whole, and gives a filter for each. A filter adds
    the columns that `figures` names, of which `weight` is for the whole. Where the quotas are of entities, `count`
    gives a filter's number of rows. `order` is SQL for a distinct number for each row, unless input order is kept.
    """

    quotas: Ints
    cut: Callable[[Ints], list[Select]]
    figures: tuple[str, ...] = ()
    count: Callable[[Select], int] | None = None
    order: str | None = None


@dataclass(frozen=True)
class RowList(Selection):
    """Row ids in output order. `per_row` arrays are aligned with them; `weight` is there unless all are equal.

    If the design has `ordered` them, input order does not replace that.
    """

    ids: Ints
    per_row: dict[str, NDArray[Any]] = field(default_factory=dict)
    ordered: bool = False

    @property
    def ascend(self) -> bool:
        """Whether the rows are in input order, each once."""
        return bool(np.all(self.ids[1:] > self.ids[:-1]))

    def take(self, places: NDArray[Any]) -> RowList:
        """Those at these places, in that order."""
        return replace(self, ids=self.ids[places], per_row={name: v[places] for name, v in self.per_row.items()})

    def arranged(self, shuffle: bool, subseed: int) -> RowList:
        """In input order, or in uniformly random order."""
        picks = self if self.ordered or self.ascend else self.take(np.argsort(self.ids))
        return picks.take(permutation(len(self.ids), subseed)) if shuffle else picks

    def weights(self, population: int) -> Floats:
        """The number of input rows that each row stands for."""
        return self.per_row.get("weight", np.full(len(self.ids), population / max(1, len(self.ids))))
