"""Sampling the rows of counted files that pass a filter on their data columns."""

from __future__ import annotations

from contextlib import closing, suppress
from functools import partial

import numpy as np
from pyspark.sql import functions as F

from reservoir_spark.core.design import Design
from reservoir_spark.core.names import find_column
from reservoir_spark.errors import UsageError
from reservoir_spark.formats.counted_files import CountedFiles
from reservoir_spark.runtime import frames, jvm
from reservoir_spark.runtime.counted import Subset
from reservoir_spark.runtime.rows import Rows
from reservoir_spark.sampling import one_pass
from reservoir_spark.sampling.designs.ranking import values_of, weight_of
from reservoir_spark.sampling.draw import check_columns, draw_counted, draw_rows, record_of
from reservoir_spark.sampling.estimated import draw_estimated
from reservoir_spark.sampling.finish import finished_plain
from reservoir_spark.sampling.picks import Picks, too_many
from reservoir_spark.sampling.request import Drawn, Request


def draw_filtered(counted: CountedFiles, where: str, request: Request, estimate: bool) -> list[Drawn]:
    """Find the matches by the filter's columns, and draw among their ids."""
    design, matching = request.design, partial(passing, where=where, notes=counted.notes)
    if estimate:
        if drawn := draw_estimated(counted, matching, request):
            return [drawn]
        counted.notes.append("matches were too few to estimate the population, so it was counted")
    reservoirs = design.is_plain and not request.parts
    if (
        counted.reader.seeds_follow_splits
        and (reservoirs or design.by or design.weight)
        and not (design.quota or design.budget)
    ):
        rows = matching(counted.scan())
        check_columns(rows, request)
        if _is_listed(rows, design, counted.total):
            if reservoirs:
                return [_by_reservoirs(counted, rows, request)]
            return draw_rows(rows.on(rows.frame.orderBy("id").selectExpr("*", "id AS origin")), request)
    with closing(subset_of(counted, where, design)) as subset:
        return draw_counted(subset, request)


def subset_of(counted: CountedFiles, where: str, design: Design) -> Subset:
    """The rows that pass the filter. Finding them takes a pass over its columns and those of the design."""
    return Subset(counted, _narrow_matches(counted, where, design), partial(passing, where=where, notes=counted.notes))


def passing(rows: Rows, where: str | None, notes: list[str]) -> Rows:
    """The rows that meet a condition, if there is one."""
    if not where:
        return rows
    from reservoir_spark.sampling.where import filtered

    return filtered(rows, where, notes)


def _is_listed(matches: Rows, design: Design, total: int) -> bool:
    """Whether so few are drawn that released seeds hold. The matches are counted only if there is a doubt."""
    each, k = design.allocation == "each", min(design.target(total), total)
    if design.replace or not too_many(total if each else k):
        return True
    available = F.expr(f"count_if({weight_of(matches, design.weight) if design.weight else 1} > 0) AS m")
    by = values_of(matches, design.by, "--by").columns if each else []
    groups = matches.frame.groupBy(*by).agg(F.expr("count(1) AS n"), available)
    n, m = groups.selectExpr("sum(n)", f"sum(least(m, {k}))").collect()[0]
    return not too_many(m or 0 if each else min(design.target(n), m))


def _by_reservoirs(counted: CountedFiles, matches: Rows, request: Request) -> Drawn:
    """Spark splits files alike whichever columns it reads, so reservoirs of ids choose what those of rows would."""
    request.progress("filling the reservoirs")
    ids = Rows(matches.frame.select("id"), ())
    chosen, found = one_pass.sample_once(ids, request.design.target(0), request.stream)
    try:
        origins, record = frames.to_arrays(chosen.frame)["id"], record_of(found, request)
    finally:
        jvm.release(chosen.frame)
    request.progress(f"fetching {record.size:,} of {record.population:,} rows")
    record.per_row = {"origin": Picks(origins).arranged(request.design.shuffle, request.stream).ids}
    return finished_plain(counted.fetch(np.sort(origins)), record, request)


def _narrow_matches(counted: CountedFiles, where: str, design: Design) -> Rows:
    """The rows that pass the filter, with the columns that the design reads."""
    from reservoir_spark.sampling.condition import names_in

    def among(names: list[str] | None) -> Rows:
        rows = passing(counted.scan_of(names), where, counted.notes)
        places = {find_column(rows.names, name, flag) for flag, name in design.columns}
        return rows.on(rows.frame.drop("raw")).at(sorted(places))

    if (names := names_in(where)) is not None:
        with suppress(UsageError):  # all the columns give a better message, or have the name in another letter case
            return among(names + [name for _, name in design.columns])
    return among(None)
