"""Which module does a design's work, and which designs cannot be merged."""

from __future__ import annotations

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


def check_mergeable(design: Design, error: type[MergeError] = UnmergeableDesignError) -> None:
    """Refuse, by name, a design whose samples do not determine a sample of their union."""
    if reason := why_unmergeable(design):
        raise error(reason)


def why_unmergeable(design: Design) -> str | None:
    """Why the samples of a design cannot be merged, and what to do instead. None if they can."""
    whole = "Draw one sample of all the inputs"
    shared_out = design.by and design.allocation != "each" and not design.quota
    refusals = [
        (design.replace, "--replace", whole),
        (design.repeat, "--repeat", whole),
        (design.key and not design.stable, "--key", whole),
        (design.by and design.weight, "--by with --weight", whole),
        (design.rates, "a --fraction for each group", whole),
        (shared_out, "--allocation proportional", f"{whole}, or give --allocation each or --quota"),
        (design.quota and design.fraction is not None, "--quota with --fraction", f"{whole}, or give -k"),
    ]
    reasons = (f"samples drawn with {name} cannot be merged exactly. {fix}" for given, name, fix in refusals if given)
    return next(reasons, None)
