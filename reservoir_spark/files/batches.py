"""The columns of some units, each of which is worked out when it is first used."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import partial

import numpy as np

from reservoir_spark.protocol.population import Arrays, Formula

Maker = Callable[[], np.ndarray]


class UnitBatch(Mapping[str, np.ndarray]):
    """Columns of `size` units. Most units lose on one or two columns, and the others are never made for them.

    A column comes from one of the `makers`, or from one of the `formulas` of the batch `before`.
    """

    def __init__(
        self,
        size: int,
        makers: Mapping[str, Maker],
        before: UnitBatch | None = None,
        formulas: Mapping[str, Formula] = {},
    ) -> None:
        self.size, self._before, self._formulas = size, before, formulas
        self._makers = dict(makers)
        if before is not None:
            self._makers |= {name: partial(before.evaluated, formula) for name, formula in formulas.items()}
        self._made: Arrays = {}

    @classmethod
    def of(cls, size: int, **makers: Maker) -> UnitBatch:
        """A batch whose units are in group 0, unless a column says otherwise."""
        return cls(size, {"group": partial(np.zeros, size, np.int32)} | makers)

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._made:
            self._made[name] = self._makers[name]()
        return self._made[name]

    def __contains__(self, name: object) -> bool:
        return name in self._makers

    def __iter__(self) -> Iterator[str]:
        return iter(self._makers)

    def __len__(self) -> int:
        return len(self._makers)

    def evaluated(self, formula: Formula) -> np.ndarray:
        """A formula's value for each unit."""
        with np.errstate(all="ignore"):  # as in SQL, an overflow is infinite
            return np.broadcast_to(formula(self), self.size)

    def derived(self, formulas: Mapping[str, Formula]) -> UnitBatch:
        """The batch with these columns added or replaced."""
        return UnitBatch(self.size, {name: partial(self.__getitem__, name) for name in self}, self, formulas)

    def where(self, condition: Formula) -> UnitBatch:
        """The units that meet a condition."""
        kept = self.evaluated(condition)
        return self if kept.all() else self._at(np.flatnonzero(kept))

    def _at(self, places: np.ndarray) -> UnitBatch:
        """The units at some places. A formula that has not been evaluated yet will be for these alone."""
        unmade = {name: formula for name, formula in self._formulas.items() if name not in self._made}
        makers = {name: partial(self._taken, name, places) for name in self}
        before = self._before._at(places) if self._before is not None and unmade else None
        return UnitBatch(len(places), makers, before, unmade)

    def _taken(self, name: str, places: np.ndarray) -> np.ndarray:
        return self[name].take(places)
