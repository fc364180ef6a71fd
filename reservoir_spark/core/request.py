"""What a draw is asked for, and what it gives."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from reservoir_spark.core.deal import Parts
from reservoir_spark.core.design import Design
from reservoir_spark.core.record import SampleRecord
from reservoir_spark.core.seeds import derive
from reservoir_spark.engines.spark import jvm
from reservoir_spark.engines.spark.population import SparkPopulation
from reservoir_spark.engines.spark.rows import SparkRows
from reservoir_spark.errors import UsageError

Progress = Callable[[str], None]


@dataclass(frozen=True)
class DrawnSample:
    """A sample's rows, in order, and its record. `tables` are inputs that the record does not name.

    The rows are held, unless they are so many that they remain a filter of their `source`. Then `check_source`
    fails if its files have changed.
    """

    rows: SparkRows
    record: SampleRecord
    tables: tuple[str, ...] = ()
    source: SparkPopulation | None = None
    check_source: Callable[[], None] = lambda: None

    def release(self) -> None:
        """Free what the executors hold for it."""
        if self.source:
            self.source.close()
        else:
            jvm.release(self.rows.frame)


@dataclass(frozen=True)
class Request:
    """What to draw. `salt` names the input, so that one seed gives independent draws on different inputs.

    If the input is only `more` for a saved sample, it need not have each group that a quota names. With
    `traces_rows`, the record gets each row's position in the input's files, which following them needs.
    """

    design: Design
    seed: int
    parts: Parts | None = None
    columns: tuple[str, ...] = ()
    salt: str = ""
    progress: Progress = lambda stage: None
    more: bool = False
    traces_rows: bool = False

    def __post_init__(self) -> None:
        if self.design.stable and not self.parts:
            raise UsageError("--stable is for split")

    @property
    def subseed(self) -> int:
        return derive(self.seed, "sample", self.salt)

    def record(self) -> SampleRecord:
        """A record with nothing measured yet."""
        return SampleRecord(self.design, self.seed, streams=[f"{self.subseed:016x}"])
