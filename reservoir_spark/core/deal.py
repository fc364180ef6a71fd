"""Dealing a sample into parts of exact sizes."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from numbers import Integral, Real
from typing import Any

import numpy as np

from reservoir_spark.core.allocation import as_whole, largest_remainder
from reservoir_spark.core.amounts import SLACK
from reservoir_spark.core.checks import FOLDER_NAME, FOLDER_NAME_RULE, whole_number
from reservoir_spark.core.design import Design
from reservoir_spark.core.draws import Ints, permutation, starts_of
from reservoir_spark.core.hash_ranges import Ranges, first_ranges, ranges_after
from reservoir_spark.core.seeds import derive
from reservoir_spark.errors import InputError, UsageError

_MOST_FOLDS = 1000  # each is a folder, and takes a pass to fetch


@dataclass(frozen=True)
class Parts:
    """Named parts with their sizes: all counts, or all fractions. A stable split may keep to `earlier` ranges."""

    names: tuple[str, ...]
    amounts: tuple[Fraction, ...]
    fractional: bool
    earlier: Ranges | None = None

    @classmethod
    def of(cls, sizes: Mapping[str, Any]) -> Parts:
        """Validate what the user passed."""
        if not sizes:
            raise UsageError("name at least one part, as in --into train=8000,test=2000, or give --folds")
        for name, size in sizes.items():
            if not isinstance(name, str) or not re.fullmatch(FOLDER_NAME, name):
                raise UsageError(f"the part {name!r} {FOLDER_NAME_RULE}")
            if isinstance(size, bool) or not isinstance(size, Real) or not 0 <= float(size) < float("inf"):
                raise UsageError(f"the size of the part {name!r} must be a count or a fraction, not {size!r}")
        fractional = not all(isinstance(size, Integral) for size in sizes.values())
        amounts = tuple(Fraction(str(size)) for size in sizes.values())
        if fractional and sum(amounts) > 1 + SLACK:
            raise UsageError("give the parts all as counts, or all as fractions that add up to at most 1")
        return cls(tuple(sizes), amounts, fractional)

    @classmethod
    def into_or_folds(cls, sizes: Mapping[str, Any] | None, folds: int | None) -> Parts:
        """The parts of some sizes, or else so many equal ones: fold0, fold1, ..."""
        if folds is None:
            return cls.of(sizes or {})
        if sizes is not None:
            raise UsageError("give either the sizes of the parts or --folds, not both")
        if not 2 <= whole_number(folds, "--folds") <= _MOST_FOLDS:
            raise UsageError(f"--folds must lie between 2 and {_MOST_FOLDS:,}, not {folds}")
        return cls.of({f"fold{number}": 1 / folds for number in range(folds)})

    def recorded(self) -> dict[str, float]:
        """The sizes as the user gave them."""
        sizes = (float(amount) if self.fractional else int(amount) for amount in self.amounts)
        return dict(zip(self.names, sizes, strict=True))

    def whole(self, design: Design) -> Design:
        """The design that draws all the parts together."""
        total = sum(self.amounts)
        if self.fractional:
            return replace(design, k=None, fraction=1.0 if total > 1 - SLACK else float(total))
        if design.stable:
            raise UsageError("--stable cannot promise counts: give the parts as fractions, as in train=0.8,test=0.2")
        return replace(design, k=int(total), fraction=None)

    def sizes(self, drawn: int, unit: str, subseed: int) -> Ints:
        """The size of each part, out of what `whole` drew."""
        if not self.fractional and drawn < sum(self.amounts):
            raise InputError(
                f"the parts need {int(sum(self.amounts)):,} {unit} but the input has {drawn:,}; "
                "lower the counts or give fractions"
            )
        return largest_remainder(drawn, as_whole(self.amounts), subseed)

    def ranges(self) -> Ranges:
        """For a stable split, the hashes that belong to each part."""
        fractions = dict(zip(self.names, self.amounts, strict=True))
        return first_ranges(fractions) if self.earlier is None else ranges_after(self.earlier, fractions)


def deal(groups: Ints, sizes: Sequence[int] | Ints, subseed: int) -> Ints:
    """Give each unit a part, so that the parts have exactly these sizes and share every group evenly.

    The groups stand in random order, and so do the units within each. Each part in turn takes a systematic sample,
    from a random start, of those still standing: exact in size, and within one unit of its share of each group's rest.
    """
    line = permutation(len(groups), derive(subseed, "line"))
    if groups.any():
        places = np.argsort(_order_of_groups(int(groups.max()) + 1, subseed))
        line = line[by_group(places[groups[line]])]
    parts = np.empty(len(groups), np.min_scalar_type(len(sizes)))
    for part, size in enumerate(int(size) for size in sizes):
        if size:
            taken = np.arange(size, dtype=np.int64)
            taken *= len(line)
            taken += derive(subseed, "start", part) % len(line)
            taken //= size
            parts[line[taken]] = part
            line = np.delete(line, taken)
    return parts


def deal_counts(counts: Ints, sizes: Sequence[int] | Ints, subseed: int) -> Ints:
    """How many units of each group `deal` gives each part, from the groups' counts alone: one row for each part."""
    order = _order_of_groups(len(counts), subseed)
    left, dealt = counts[order].astype(object), np.zeros((len(sizes), len(counts)), np.int64)  # products may pass 2^63
    for part, size in enumerate(int(size) for size in sizes):
        if size:
            start = derive(subseed, "start", part) % left.sum()
            taken = np.diff(-((start - np.cumsum(left) * size) // left.sum()), prepend=0)
            dealt[part, order], left = taken, left - taken
    return dealt


def _order_of_groups(count: int, subseed: int) -> Ints:
    """The groups in random order. In a fixed one, the start alone would decide the parts of all the small groups."""
    return permutation(count, derive(subseed, "groups"))


def by_group(groups: Ints) -> Ints:
    """The stable order of units by their groups' numbers. NumPy is far quicker at it in a narrow type."""
    return np.argsort(groups.astype(np.min_scalar_type(groups.max(initial=0))), kind="stable")


def rank_in_group(sorted_groups: Ints) -> Ints:
    """Each unit's position within its group, for units that are sorted by group."""
    return np.arange(len(sorted_groups)) - starts_of(np.bincount(sorted_groups))[sorted_groups]
