"""Which module does a design's work, and which designs cannot be merged."""

from __future__ import annotations

from typing import NamedTuple

from reservoir_spark.core.design import Design
from reservoir_spark.designs import budget, entities, repeats, stable, strata, uniform, weighted
from reservoir_spark.designs.selection import Method
from reservoir_spark.errors import MergeError, UsageError


class UnmergeableDesignError(MergeError, UsageError):
    """The arguments ask to keep a sample current whose design cannot be merged."""


def method_of(design: Design) -> Method:
    """The method of a design. Of the flags that it combines, the first one here decides."""
    by_flag = [
        (design.stable, stable.METHOD),
        (design.key, entities.METHOD),
        (design.repeat, repeats.METHOD),
        (design.budget, budget.METHOD),
        (design.by, strata.METHOD),
        (design.weight, weighted.METHOD),
    ]
    return next((method for is_given, method in by_flag if is_given), uniform.METHOD)


class Obstacle(NamedTuple):
    """The flags that keep samples from being merged, and any other flags that would allow it."""

    flags: str
    instead: str = ""

    def advice(self, otherwise: str) -> str:
        """What to do about it, beside something that always works."""
        return f"{otherwise}, or give {self.instead}" if self.instead else otherwise


def why_unmergeable(design: Design) -> Obstacle | None:
    """Why the samples of a design do not determine a sample of their union. None if they do."""
    shared_out = design.by and design.allocation != "each" and not design.quota
    obstacles = [
        (design.replace, Obstacle("--replace")),
        (design.repeat, Obstacle("--repeat")),
        (design.key and not design.stable, Obstacle("--key")),
        (design.by and design.weight, Obstacle("--by with --weight")),
        (design.rates, Obstacle("a --fraction for each group")),
        (shared_out, Obstacle("--by with proportional shares", "--allocation each or --quota")),
        (design.quota and design.fraction is not None, Obstacle("--quota with --fraction", "-k")),
    ]
    return next((obstacle for applies, obstacle in obstacles if applies), None)
