"""What a design decides, and what each design offers. A selection is a list of rows or, if they are many, a filter."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from reservoir_spark.core.design import Design
from reservoir_spark.core.draws import Floats, Ints, Mask, permutation
from reservoir_spark.core.merge import supported_k
from reservoir_spark.core.record import Json, SampleRecord
from reservoir_spark.core.request import Request
from reservoir_spark.core.types import Type
from reservoir_spark.errors import MergeError
from reservoir_spark.protocol.population import Population, RowOrder, Units


@dataclass(frozen=True, kw_only=True)
class Selection:
    """Metadata that listed and filtered selections share, and that goes into a sample's record."""

    groups: list[Json] = field(default_factory=list)
    group_types: list[Type] = field(default_factory=list)
    entities: Json | None = None
    threshold: float | None = None
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class RowFilter(Selection):
    """A selection of `size` rows that are not listed: the `units` of a filter, with the columns `per_row`.

    With no `order`, they keep that of the input.
    """

    units: Units
    size: int
    per_row: tuple[str, ...] = ()
    order: RowOrder | None = None


@dataclass(frozen=True)
class RowRule(Selection):
    """A choice of `quotas` rows or entities in each group, which can still be cut into the parts of a split.

    `cut` takes the quotas of each part, and gives each part's units and number of rows. Their column `weight` is
    for the whole.
    """

    quotas: Ints
    cut: Callable[[Ints], list[tuple[Units, int]]]
    per_row: tuple[str, ...] = ()


@dataclass(frozen=True)
class RowList(Selection):
    """Row ids in output order. `per_row` arrays are aligned with them; `weight` is there unless all are equal.

    If the design has `ordered` them, input order does not replace that.
    """

    ids: Ints
    per_row: dict[str, np.ndarray] = field(default_factory=dict)
    ordered: bool = False

    @property
    def ascend(self) -> bool:
        """Whether the rows are in input order, each once."""
        return bool(np.all(self.ids[1:] > self.ids[:-1]))

    def take(self, places: np.ndarray) -> RowList:
        """The rows at these places, in that order."""
        return replace(self, ids=self.ids[places], per_row={name: v[places] for name, v in self.per_row.items()})

    def arranged(self, shuffle: bool, subseed: int) -> RowList:
        """The rows in input order, or in uniformly random order."""
        picks = self if self.ordered or self.ascend else self.take(np.argsort(self.ids))
        return picks.take(permutation(len(self.ids), subseed)) if shuffle else picks

    def weights(self, population: int) -> Floats:
        """The number of input rows that each row stands for."""
        return self.per_row.get("weight", np.full(len(self.ids), population / max(1, len(self.ids))))


Selections = Iterable[RowList | RowFilter]  # one for each part of a split, or one for the whole sample


class TooManyError(Exception):
    """The rows are too many to list, so a saved sample cannot be followed. That does not depend on any draw."""


class ChangedInput(Protocol):
    """The files that a saved sample's input has now. Rows go by addresses, which need no count of other files.

    `held_ids` are the sorted addresses of the saved rows that are left, and `held_places` their places in the sample.
    `new` and `old` are numbers of files.
    """

    held_ids: Ints
    held_places: Ints
    new: Ints
    old: Ints
    is_filtered: bool

    def live_counts(self) -> Ints:
        """The number of rows in each file. The new files are counted for that."""

    def at_ranks(self, ranks: Ints) -> Ints:
        """The addresses of the rows at these positions of the whole."""

    def is_old(self, addresses: Ints) -> Mask:
        """Whether each of these rows is in a file that the saved sample knew."""

    def draw(self, files: Ints, request: Request) -> tuple[RowList, int]:
        """A fresh draw from some files, and the number of their rows that pass the filter."""


class Method(NamedTuple):
    """How a design works. `passes` name the purpose of each pass that `draw` makes over the design's columns.

    `merge` takes the records of samples, a k if one was given, and a subseed. It picks rows by their places in the
    samples, laid end to end, and gives the design of the result. `follow` takes the saved record, and gives the rows
    by their addresses, with the new population. A design that cannot do one of these exactly leaves it out.
    """

    draw: Callable[[Population, Request], Selections]
    passes: Callable[[Design], list[str]]
    merge: Callable[[Sequence[SampleRecord], int | None, int], tuple[RowList, Design]] | None = None
    follow: Callable[[ChangedInput, SampleRecord, Request], tuple[RowList, int]] | None = None


def merged_design(
    records: Sequence[SampleRecord], sizes: Sequence[int], counts: Sequence[int], k: int | None
) -> Design:
    """The design of a merge of reservoirs of these sizes and counts. Its k is by default the most that stays exact."""
    largest = max(max(record.design.k or 0 for record in records), sum(record.size for record in records))
    return replace(records[0].design, k=supported_k(sizes, counts, k, largest), fraction=None)


def refuse_k(k: int | None, flag: str) -> None:
    """Fail if a k was given for a merge whose size this flag decides."""
    if k is not None:
        raise MergeError(f"{flag} decides how many rows the merged sample has. Leave out -k")


def per_row_of(records: Sequence[SampleRecord], name: str, kind: Any) -> Any:
    """One of the per-row values of some samples, laid end to end."""
    return np.concatenate([np.asarray(record.per_row[name], kind) for record in records])
