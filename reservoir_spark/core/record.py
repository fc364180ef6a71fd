"""The record of a sample. The manifest is this record, written down."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property
from typing import Any

from reservoir_spark.core.design import Design
from reservoir_spark.core.notation import Notation
from reservoir_spark.core.types import Type
from reservoir_spark.core.wording import plural

Json = dict[str, Any]
REASONS = ("root", "down", "up", "whole")  # for which a subset has a row


class Route(str, Enum):
    """A mechanism that leads from a request to rows."""

    ONE_PASS = "one-pass"  # each partition keeps a reservoir, and those are merged by their counts
    COUNT_THEN_FETCH = "count-then-fetch"  # the design chooses positions, and only those rows are read
    FILTER = "filter"  # a sample that is too large to list stays a filter of its input
    SEARCH = "search"  # rows are tried in random order until k of them match
    MERGE = "merge"  # saved samples are joined by their counts
    FOLLOW = "follow"  # saved rows stay where they can, and the others are drawn again
    UNCHANGED = "unchanged"  # only ever in the plan of an update


class Deferred(Mapping[str, Any]):
    """Per-row values that reach the driver only if they are asked for."""

    def __init__(self, load: Callable[[], Mapping[str, Any]]) -> None:
        self._load = load

    @cached_property
    def _arrays(self) -> Mapping[str, Any]:
        return self._load()

    def __getitem__(self, name: str) -> Any:
        return self._arrays[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._arrays)

    def __len__(self) -> int:
        return len(self._arrays)


@dataclass
class SampleRecord:
    """All that is known of a sample apart from its rows. docs/format.md describes the fields."""

    design: Design
    seed: int
    size: int = 0
    population: int = 0
    streams: list[str] = field(default_factory=list)
    route: str = Route.COUNT_THEN_FETCH.value
    reader: str = "spark"
    fallback_reason: str | None = None
    source: Json = field(default_factory=dict)
    detected: list[Json] = field(default_factory=list)
    inputs: list[Json] = field(default_factory=list)
    partitions: list[Json] = field(default_factory=list)
    groups: list[Json] = field(default_factory=list)
    group_types: list[Type | None] = field(default_factory=list)
    entities: Json | None = None
    per_row: Mapping[str, Any] = field(default_factory=dict)
    threshold: float | None = None
    part: Json | None = None
    batches: dict[str, int] = field(default_factory=dict)
    merges: int = 0
    notes: list[str] = field(default_factory=list)
    estimate: Json | None = None
    header: list[str] = field(default_factory=list)
    footer: dict[str, str] = field(default_factory=dict)
    source_types: Json | None = None
    basis: Json | None = None
    tables: list[Json] = field(default_factory=list)
    subset: Json | None = None
    excluded: Json | None = None
    origin_files: list[Json] = field(default_factory=list)
    masked: list[str] = field(default_factory=list)

    def add_notes(self, notes: Iterable[str]) -> None:
        """Add those of some notes that the record does not have yet."""
        self.notes = list(dict.fromkeys([*self.notes, *notes]))

    def describe(self) -> str:
        """How the rows were chosen, in a few words."""
        if not self.reasons:
            return self.design.describe()
        words = {reason: f"{count:,} {reason}" for reason, count in self.reasons.items() if count}
        if self.has_roots:
            words["root"] = f"{plural(self.reasons['root'], 'root')}, {self.design.describe()}"
        return "; ".join(words.values()) or "none taken"

    @property
    def reasons(self) -> dict[str, int]:
        """For a table of a subset, how many rows it has for each of the REASONS."""
        return dict(self.subset["tables"][self.subset["table"]]["rows"]) if self.subset else {}

    @property
    def has_roots(self) -> bool:
        """Whether this is the root table of a subset."""
        return self.subset is not None and self.subset["table"] == self.subset["root"]

    @property
    def is_random(self) -> bool:
        """Whether all the rows were drawn by the design. In a subset, others come because of its links."""
        return not self.subset or (self.has_roots and not self.reasons["up"])

    @property
    def notation(self) -> Notation:
        """How the input's text columns write numbers."""
        return Notation.of(self.source.get("options", {}), self.detected)

    @property
    def as_one_partition(self) -> list[Json]:
        """The `partitions` of a record that does not tell its files or partitions apart."""
        return [{"index": 0, "count": self.population, "quota": self.size}]

    @property
    def spent(self) -> float:
        """The sum of a budget's costs."""
        total: float = sum(group.get("spent", 0) for group in self.groups)
        return total if isinstance(total, int) else float(f"{total:.15g}")

    @property
    def extent(self) -> str:
        """The size and the population, in words."""
        if self.subset and not self.is_random:  # the roots may have been drawn from only some of the table's rows
            return f"{self.size:,} of {self.subset['tables'][self.subset['table']]['population']:,}"
        return f"{self.size:,} of {'about ' if self.estimate else ''}{self.population:,}"
