"""What a draw is asked for."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from reservoir_spark.core.deal import Parts
from reservoir_spark.core.design import Design
from reservoir_spark.core.exclusion import Exclusion
from reservoir_spark.core.record import SampleRecord
from reservoir_spark.core.seeds import derive
from reservoir_spark.errors import UsageError

Progress = Callable[[str], None]


@dataclass(frozen=True)
class Request:
    """What to draw. `salt` names the input, so that one seed gives independent draws on different inputs.

    If the input is only `more` for a saved sample, it need not have each group that a quota names. With
    `traces_rows`, the record gets each row's position in the input's files, which following them needs. If the
    sample `is_written_once` and then dropped, its rows need not be held. `in_input_order` overrules the order
    in which a budget draws. The draw is among the rows that any `exclusion` leaves.
    """

    design: Design
    seed: int
    parts: Parts | None = None
    columns: tuple[str, ...] = ()
    salt: str = ""
    progress: Progress = lambda stage: None
    more: bool = False
    traces_rows: bool = False
    is_written_once: bool = False
    in_input_order: bool = False
    exclusion: Exclusion | None = None

    def __post_init__(self) -> None:
        if self.design.stable and not self.parts:
            raise UsageError("--stable is for split")

    @property
    def subseed(self) -> int:
        """The subseed of this draw from this input."""
        return self.subseed_for("sample", self.salt)

    def subseed_for(self, *use: str) -> int:
        """A subseed for some use, which is another for each set of excluded rows."""
        excluded = self.exclusion.digest if self.exclusion else ""
        return derive(self.seed, *use, excluded) if excluded else derive(self.seed, *use)

    @property
    def is_plain(self) -> bool:
        """Whether this is one sample of k uniform rows without replacement, which reservoirs can draw."""
        return self.design.is_plain and not (self.parts or self.exclusion)

    def record(self) -> SampleRecord:
        """A record with nothing measured yet."""
        return SampleRecord(self.design, self.seed, streams=[f"{self.subseed:016x}"])
