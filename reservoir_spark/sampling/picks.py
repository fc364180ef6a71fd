"""What a design decides, as numbers on the driver: which rows, how often, and what each stands for."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reservoir_spark.core.draws import Floats, Ints, permutation


@dataclass(frozen=True)
class Picks:
    """Row ids in output order. `per_row` arrays are aligned with them; `weight` is there unless all are equal."""

    ids: Ints
    per_row: dict[str, NDArray[Any]] = field(default_factory=dict)
    groups: list[dict[str, Any]] = field(default_factory=list)
    entities: dict[str, int] | None = None
    threshold: float | None = None
    notes: list[str] = field(default_factory=list)

    def take(self, places: NDArray[Any]) -> Picks:
        """Those at these places, in that order."""
        return replace(self, ids=self.ids[places], per_row={name: v[places] for name, v in self.per_row.items()})

    def arranged(self, shuffle: bool, stream: int) -> Picks:
        """In input order, or in uniformly random order."""
        picks = self.take(np.argsort(self.ids, kind="stable"))
        return picks.take(permutation(len(self.ids), stream)) if shuffle else picks

    def weights(self, population: int) -> Floats:
        """The number of input rows that each row stands for."""
        return self.per_row.get("weight", np.full(len(self.ids), population / max(1, len(self.ids))))
