"""The unit at which a sum, taken in the order of the keys, reaches an amount: found with no list of all the units.

Each group has a span of keys in which that unit lies. A pass cuts each span into cells, and keeps the cell in which
the sum gets there. Once the spans have few units, a last pass lists and sorts those.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from reservoir_spark.core.draws import Floats, Ints
from reservoir_spark.executors.executor import Summary
from reservoir_spark.protocol.population import Arrays, Cutoff

Summarize = Callable[..., object]  # `ArrowUnits.summarize`
_LISTED_UNITS, _ALL_CELLS, _FEWEST_CELLS = 1 << 21, 1 << 20, 4
_STEPS = 2.0**40  # a key's position is counted in so many steps to 1
_FARTHEST = 2**51  # no key reaches 2^11


def cutoffs(summarize: Summarize, amounts: Ints, counts: Ints) -> list[Cutoff]:
    """For each row of `amounts`, where each group's `units` reach it. A group that falls short gives its last unit."""
    searches = [_Search(row, counts) for row in amounts]
    while sum(search.units_left for search in searches) > _LISTED_UNITS and any(s.can_narrow for s in searches):
        cells = max(_FEWEST_CELLS, _ALL_CELLS // max(1, sum(len(search.groups) for search in searches)))
        _narrow(summarize, [search for search in searches if len(search.groups)], 1 << cells.bit_length() - 1)
    listed = _Listed(searches)
    if any(len(search.groups) for search in searches):
        summarize(listed, "group", "key", "tie", "units")
    return [search.finished(batches) for search, batches in zip(searches, listed.batches, strict=True)]


class _Search:
    """The spans of the `groups` that have an amount to reach. `sums` and `sizes` are those of the units before them."""

    def __init__(self, amounts: Ints, counts: Ints) -> None:
        self.groups = np.flatnonzero((amounts > 0) & (counts > 0))
        self.amounts, self.units_left = amounts[self.groups], int(counts[self.groups].sum())
        self.slots = np.full(len(counts), -1, np.int32)
        self.slots[self.groups] = np.arange(len(self.groups))
        self.low, self.width = np.full(len(self.groups), -_FARTHEST), 2 * _FARTHEST
        self.sums, self.sizes = np.zeros(len(self.groups)), np.zeros(len(self.groups), np.int64)

    @property
    def can_narrow(self) -> bool:
        return self.width > 1 and bool(len(self.groups))

    def within(self, groups: Ints, positions: Ints) -> tuple[Ints, Ints]:
        """The places of the units that lie in a span, and how far into it each lies."""
        if not len(self.groups):
            return self.groups, self.groups
        slots = self.slots[groups]
        offsets = positions - self.low[slots]
        places = np.flatnonzero((offsets.view(np.uint64) < self.width) & (slots >= 0))
        return places, offsets[places]

    def keep_cells(self, sizes: Ints, sums: Floats, width: int) -> None:
        """Narrow each span to the last of its cells that has units, and before which the sum is still short."""
        before = self.sums[:, None] + np.cumsum(np.column_stack([0 * self.sums, sums[:, :-1]]), axis=1)
        is_possible = (before < self.amounts[:, None]) & (sizes > 0)
        cells = np.arange(len(sizes)), sizes.shape[1] - 1 - is_possible[:, ::-1].argmax(axis=1)
        self.sums, self.sizes = before[cells], self.sizes + np.cumsum(sizes, axis=1)[cells] - sizes[cells]
        self.low, self.width, self.units_left = self.low + width * cells[1], width, int(sizes[cells].sum())

    def finished(self, batches: Sequence[Arrays]) -> Cutoff:
        """The result, from all the units within the spans."""
        count = len(self.slots)
        result = Cutoff(np.full(count, -np.inf), np.zeros(count, np.int64), np.zeros(count, np.int64), np.zeros(count))
        if not len(self.groups):
            return result
        found = {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}
        order = np.lexsort((found["tie"], found["key"], found["group"]))
        slots, units = self.slots[found["group"][order]], found["units"][order]
        firsts = np.flatnonzero(np.diff(slots, prepend=-1))
        lengths = np.diff(firsts, append=len(slots))
        # Integers may wrap around over many groups, and still give the sums within one until it reaches its amount.
        capped = np.minimum(units, self.amounts[slots]).astype(np.int64)
        earlier = np.cumsum(capped) - capped
        earlier += self.sums[slots].astype(np.int64) - np.repeat(earlier[firsts], lengths)
        is_last = earlier + capped >= self.amounts[slots]
        is_last[firsts + lengths - 1] = True
        lasts = np.flatnonzero(is_last)[np.searchsorted(np.flatnonzero(is_last), firsts)]
        groups = self.groups[slots[lasts]]
        result.keys[groups], result.ties[groups] = found["key"][order[lasts]], found["tie"][order[lasts]]
        result.sizes[groups] = self.sizes[slots[lasts]] + lasts - firsts + 1
        result.sums[groups] = earlier[lasts] + units[lasts]
        return result


class _Listed(Summary[Arrays]):
    """For each search, the units within its spans."""

    def __init__(self, searches: Sequence[_Search]) -> None:
        self._searches, self.batches = searches, [list[Arrays]() for _ in searches]

    def add(self, part: Arrays) -> None:
        positions = _positions(part)
        for search, batches in zip(self._searches, self.batches, strict=True):
            places, _ = search.within(part["group"], positions)
            batches.append({name: values[places] for name, values in part.items()})

    def merge(self, other: _Listed) -> None:
        for batches, more in zip(self.batches, other.batches, strict=True):
            batches += more


class _Histograms(Summary[Arrays]):
    """For each search, the `sizes` and `sums` of so many cells in each span. The number is a power of two."""

    def __init__(self, searches: Sequence[_Search], cells: int) -> None:
        self._searches, self._cells = searches, cells
        self.widths = [-(-search.width // cells) for search in searches]
        self.sizes = [np.zeros(len(search.groups) * cells, np.int64) for search in searches]
        self.sums = [np.zeros(len(sizes)) for sizes in self.sizes]
        self.least, self.most = _FARTHEST, -_FARTHEST

    def add(self, part: Arrays) -> None:
        positions = _positions(part)
        self.least, self.most = int(positions.min(initial=self.least)), int(positions.max(initial=self.most))
        for search, width, sizes, sums in zip(self._searches, self.widths, self.sizes, self.sums, strict=True):
            places, offsets = search.within(part["group"], positions)
            firsts = search.slots[part["group"][places]].astype(np.int64) * self._cells
            cells = firsts + (offsets >> width.bit_length() - 1)
            np.add.at(sizes, cells, 1)
            np.add.at(sums, cells, part["units"][places])

    def merge(self, other: _Histograms) -> None:
        self.least, self.most = min(self.least, other.least), max(self.most, other.most)
        self.sizes = list(map(np.add, self.sizes, other.sizes))
        self.sums = list(map(np.add, self.sums, other.sums))


def _narrow(summarize: Summarize, searches: Sequence[_Search], cells: int) -> None:
    """Make one pass, and narrow each span to one of so many cells."""
    summarize(found := _Histograms(searches, cells), "group", "key", "units")
    least, most = found.least, found.most
    for search, width, sizes, sums in zip(searches, found.widths, found.sizes, found.sums, strict=True):
        search.keep_cells(sizes.reshape(-1, cells), sums.reshape(-1, cells), width)
        if 0 <= most - least < width // 2 and least // width == most // width:  # one cell has them all
            search.low, search.width = np.full_like(search.low, least), 1 << (most - least).bit_length()


def _positions(found: Arrays) -> Ints:
    return np.asarray(np.floor(found["key"] * _STEPS), np.int64)
