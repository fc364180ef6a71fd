"""The groups of `--by`: counting them in one pass, and finding a row's group in later ones."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from reservoir_spark.core.draws import Ints
from reservoir_spark.core.types import Type
from reservoir_spark.executors.executor import Summary
from reservoir_spark.formats.arrow_types import ArrowColumn
from reservoir_spark.protocol.population import Arrays, Groups
from reservoir_spark.runtime.failures import changed_input
from reservoir_spark.values.arrays import distinct_rows
from reservoir_spark.values.identities import hashes_of, identities, labels_of

_WAITING_ROWS, _WAITING_TABLES = 1 << 19, 1000  # of sums that are not merged yet
_REMEMBERED_ROWS = 1000


class Sums(NamedTuple):
    """The `distinct` rows of some columns, each with some sums. The one named "" counts their rows."""

    distinct: list[pa.Array]
    sums: Arrays

    @classmethod
    def of(cls, columns: Sequence[ArrowColumn], values: Arrays) -> Sums:
        """Add up values over the rows that are alike in some columns."""
        distinct, numbers = distinct_rows(columns)
        sums = {"": np.bincount(numbers, minlength=len(distinct[0]))} if "" not in values else {}
        for name, column in values.items():
            sums[name] = np.bincount(numbers, column, len(distinct[0])).astype(sum_type(column))
        return cls(distinct, sums)

    @classmethod
    def merged(cls, every: Sequence[Sums]) -> Sums:
        """The sums of several tables together."""
        columns = [pa.concat_arrays(parts) for parts in zip(*(one.distinct for one in every), strict=True)]
        return cls.of(columns, {name: np.concatenate([one.sums[name] for one in every]) for name in every[0].sums})


class GroupLookup:
    """The way from a row to its group's number. It goes by a hash of the values, which no two groups share."""

    def __init__(self, texts: Sequence[pa.Array], types: Sequence[Type]) -> None:
        self._types, self._last = types, (list[pa.Array](), np.empty(0, np.int32))
        for self._subseed in itertools.count():
            hashes = hashes_of(texts, self._subseed)
            self._numbers = np.argsort(hashes).astype(np.int32)
            self._hashes = hashes[self._numbers]
            if (self._hashes[1:] != self._hashes[:-1]).all():
                break

    def numbers_of(self, columns: Sequence[pa.ChunkedArray]) -> NDArray[np.int32]:
        """The group of each row of some columns."""
        distinct, own = distinct_rows(columns)
        known, numbers = self._last  # with few groups, one table after another has the same
        if not (known and all(map(pa.Array.equals, known, distinct))):
            numbers = self._found(hashes_of(identities(distinct, self._types), self._subseed))
            self._last = (distinct, numbers) if len(numbers) <= _REMEMBERED_ROWS else self._last
        return numbers.take(own)

    def _found(self, hashes: Ints) -> NDArray[np.int32]:
        order, places = np.argsort(hashes), np.empty(len(hashes), np.intp)  # a search in order stays in the cache
        places[order] = np.searchsorted(self._hashes, hashes[order])
        if (places == len(self._hashes)).any() or (self._hashes[places] != hashes).any():
            raise changed_input()
        return self._numbers[places]


class GroupSums(Summary[Sums]):
    """The sums of each table, which are merged as they pile up."""

    def __init__(self) -> None:
        self._waiting: list[Sums] = []

    def add(self, part: Sums) -> None:
        self._waiting.append(part)
        sizes = [len(one.sums[""]) for one in self._waiting]
        if sum(sizes) > 2 * sizes[0] + _WAITING_ROWS or len(sizes) > _WAITING_TABLES:
            self._waiting = [self.total()]

    def merge(self, other: GroupSums) -> None:
        self.add(other.total())

    def total(self) -> Sums:
        """The sums of all the tables."""
        return Sums.merged(self._waiting)


def groups_of(found: Sums, types: list[Type]) -> Groups:
    """The groups that have some sums, given the types of their columns."""
    texts, sums = Sums.of(identities(found.distinct, types), found.sums)  # several values may have one identity
    labels = labels_of(texts)
    order = pc.sort_indices(labels).to_numpy()
    sums = {name: values[order] for name, values in sums.items()}
    lookup = GroupLookup([column.take(order) for column in texts], types)
    return Groups(labels.take(order).to_pylist(), sums.pop(""), sums, types, lookup)


def sum_type(values: np.ndarray) -> Any:
    """The type in which some values are added up."""
    return np.float64 if values.dtype.kind == "f" else np.int64
