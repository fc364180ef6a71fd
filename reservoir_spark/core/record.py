"""All that is known of a sample apart from its rows. The manifest is this record, written down."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from reservoir_spark.catalog.as_of import OPTIONS as TRAVEL_OPTIONS
from reservoir_spark.core.design import Design
from reservoir_spark.core.notation import Notation

Json = dict[str, Any]


class Deferred(Mapping[str, Any]):
    """Per-row figures that reach the driver only if they are asked for. `frame` has them in order, if Spark does."""

    def __init__(self, load: Callable[[], Mapping[str, Any]], frame: Any = None) -> None:
        self._load, self.frame = load, frame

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
    """The fields are described in docs/format.md."""

    design: Design
    seed: int
    size: int = 0
    population: int = 0
    streams: list[str] = field(default_factory=list)
    route: str = "count-then-fetch"
    reader: str = "spark"
    fallback_reason: str | None = None
    source: Json = field(default_factory=dict)
    detected: list[Json] = field(default_factory=list)
    inputs: list[Json] = field(default_factory=list)
    partitions: list[Json] = field(default_factory=list)
    groups: list[Json] = field(default_factory=list)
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
    basis: Json | None = None
    tables: list[Json] = field(default_factory=list)

    @property
    def notation(self) -> Notation:
        """How the input's text columns write numbers."""
        return Notation.of(self.source.get("options", {}), self.detected)

    @property
    def pinned_source(self) -> Json:
        """A copy of `source` whose options ask for the version of a table that was read."""
        source = dict(self.source)
        if (version := source.pop("version", None)) is not None:
            others = {name: value for name, value in source["options"].items() if name not in TRAVEL_OPTIONS}
            source["options"] = others | {"versionAsOf": str(version)}
        return source

    @property
    def spent(self) -> float:
        """The sum of a budget's costs."""
        total: float = sum(group.get("spent", 0) for group in self.groups)
        return total if isinstance(total, int) else float(f"{total:.15g}")

    @property
    def extent(self) -> str:
        """The size and the population, in words."""
        return f"{self.size:,} of {'about ' * bool(self.estimate)}{self.population:,}"
