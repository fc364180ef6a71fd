"""Sampling the rows of counted files that pass a filter on their data columns."""

from __future__ import annotations

from contextlib import closing, suppress
from functools import partial

from reservoir_spark.core.design import Design
from reservoir_spark.core.names import find_column
from reservoir_spark.core.request import DrawnSample, Request
from reservoir_spark.engines.spark.files import SparkFiles
from reservoir_spark.engines.spark.population import Subset
from reservoir_spark.engines.spark.rows import SparkRows
from reservoir_spark.errors import UsageError
from reservoir_spark.sampling.draw import draw_counted
from reservoir_spark.sampling.estimated import draw_estimated


def draw_filtered(counted: SparkFiles, where: str, request: Request, estimate: bool) -> list[DrawnSample]:
    """Find the matches by the filter's columns, and draw among their ids."""
    design, matching = request.design, partial(passing, where=where, notes=counted.notes)
    if estimate:
        if drawn := draw_estimated(counted, matching, request):
            return [drawn]
        counted.notes.append("matches were too few to estimate the population, so it was counted")
    with closing(subset_of(counted, where, design)) as subset:
        return draw_counted(subset, request)


def subset_of(counted: SparkFiles, where: str, design: Design) -> Subset:
    """The rows that pass the filter. Finding them takes a pass over its columns and those of the design."""
    return Subset(counted, _narrow_matches(counted, where, design), partial(passing, where=where, notes=counted.notes))


def passing(rows: SparkRows, where: str | None, notes: list[str]) -> SparkRows:
    """The rows that meet a condition, if there is one."""
    if not where:
        return rows
    from reservoir_spark.engines.spark.where import filtered

    return filtered(rows, where, notes)


def _narrow_matches(counted: SparkFiles, where: str, design: Design) -> SparkRows:
    """The rows that pass the filter, with the columns that the design reads."""
    from reservoir_spark.core.condition import names_in

    def among(names: list[str] | None) -> SparkRows:
        rows = passing(counted.scan_of(names), where, counted.notes)
        places = {find_column(rows.names, name, flag) for flag, name in design.columns}
        return rows.on(rows.frame.drop("raw")).at(sorted(places))

    if (names := names_in(where)) is not None:
        with suppress(UsageError):  # all the columns give a better message, or have the name in another letter case
            return among(names + [name for _, name in design.columns])
    return among(None)
