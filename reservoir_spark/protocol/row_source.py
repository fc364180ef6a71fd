"""Rows that are known only as rows, and not as files."""

from __future__ import annotations

from abc import ABC, abstractmethod
from contextlib import ExitStack, closing
from typing import NamedTuple

from reservoir_spark.core.draws import Ints
from reservoir_spark.core.types import Schema
from reservoir_spark.protocol.population import DrawnSample, Population
from reservoir_spark.protocol.row_set import RowSet


class Shares(NamedTuple):
    """The numbers of the partitions that had rows, and how many each had and gives."""

    partitions: Ints
    counts: Ints
    quotas: Ints


class RowSource(ABC):
    """Rows whose files we do not read ourselves: a DataFrame, a micro-batch, or an input that Spark reads."""

    rows: RowSet
    schema: Schema
    is_quick_to_count = False  # whether counting first and then fetching beats one pass with reservoirs

    @abstractmethod
    def reservoirs(self, k: int, subseed: int) -> tuple[RowSet, Shares]:
        """k uniform rows, held and in order: a reservoir for each partition, merged by their counts."""

    @abstractmethod
    def count(self) -> Population:
        """The rows as a population. Those that can be read only once are copied."""

    def materialize(self, stack: ExitStack, rest: RowSource | None) -> tuple[RowSource, Population]:
        """Cache the rows until the stack closes, so that their ids stay fixed.

        The results are a source that draws the same samples as this one, and the rows as a population. The population
        also has the rows of `rest`, which must be a source of the same kind.
        """
        return self, stack.enter_context(closing(self.count()))

    def check_unchanged(self) -> None:  # noqa: B027
        """Fail if the rows come from files that have changed since they were listed."""

    def described(self, sample: DrawnSample) -> DrawnSample:
        """A sample from this source, with what only the source knows of how it was read."""
        return sample
