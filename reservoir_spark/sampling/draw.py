"""From a design and some rows to a held sample with its record."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from reservoir_spark.core.draws import Ints, tally
from reservoir_spark.core.seeds import derive
from reservoir_spark.runtime import frames, jvm
from reservoir_spark.runtime.counted import Counted, CountedFrame
from reservoir_spark.runtime.rows import Rows
from reservoir_spark.sampling import one_pass
from reservoir_spark.sampling.designs.entities import pick_entities
from reservoir_spark.sampling.designs.parts import deal_picks
from reservoir_spark.sampling.designs.strata import pick_strata
from reservoir_spark.sampling.designs.uniform import draw_ranks
from reservoir_spark.sampling.designs.weighted import pick_weighted
from reservoir_spark.sampling.finish import describe, finish, finished_plain
from reservoir_spark.sampling.picks import Picks
from reservoir_spark.sampling.record import Record
from reservoir_spark.sampling.request import Drawn, Request


def draw_matching(counted: Counted, matching: Rows, request: Request) -> list[Drawn]:
    """Sample the counted rows that have passed a filter, reading only its columns of those that are not chosen.

    Spark splits files alike whichever columns it reads, so reservoirs of ids choose what reservoirs of rows would.
    """
    if not request.design.is_plain or request.parts:
        return draw_rows(matching.on(matching.frame.orderBy("id")), request)
    check_columns(matching, request)
    request.progress("filling the reservoirs")
    chosen, found = one_pass.sample_once(
        Rows(matching.frame.select("id"), ()), request.design.target(0), request.stream
    )
    try:
        ids, record = frames.to_arrays(chosen.frame)["id"], record_of(found, request)
    finally:
        jvm.release(chosen.frame)
    request.progress(f"fetching {record.size:,} of {record.population:,} rows")
    return [finished_plain(counted.fetch(np.sort(ids)), record, request)]


def draw_rows(rows: Rows, request: Request) -> list[Drawn]:
    """Sample rows that are read once: with reservoirs, or else from a copy on the executors' disks."""
    check_columns(rows, request)
    if not request.design.is_plain or request.parts:
        request.progress("copying the rows to the executors")
        with _copied(rows) as counted:
            return draw_counted(counted, request)
    request.progress("filling the reservoirs")
    chosen, found = one_pass.sample_once(rows, request.design.target(0), request.stream)
    return [finished_plain(chosen, record_of(found, request), request)]


def record_of(found: one_pass.Winners, request: Request) -> Record:
    """The record of a draw by reservoirs."""
    record = replace(request.record(), route="one-pass", population=int(found.counts.sum()))
    record.partitions = _partitions(found.partitions, found.counts, found.quotas)
    record.size = int(found.quotas.sum())
    return record


def draw_counted(counted: Counted, request: Request) -> list[Drawn]:
    """Decide which rows, then fetch them."""
    design, population = request.design, int(counted.counts.sum())
    if design.reads_values:
        check_columns(counted.scan(), replace(request, columns=()))
        request.progress("choosing the rows")
    whole = pick(counted, request)
    drawn = []
    for at, picks in enumerate(deal_picks(whole, request.parts, request.stream) if request.parts else [whole]):
        picks = picks.arranged(design.shuffle, derive(request.stream, "part", at))
        record = replace(request.record(), population=population)
        describe(record, picks)
        numbers = (
            counted.starts >> frames.INDEX_BITS if isinstance(counted, CountedFrame) else np.arange(len(counted.starts))
        )
        record.partitions = _partitions(numbers, counted.counts, tally(picks.ids, counted.starts))
        if request.parts:
            record.part = {"name": request.parts.names[at], "into": request.parts.recorded()}
        request.progress(f"fetching {record.size:,} of {population:,} rows")
        drawn.append(Drawn(finish(counted.fetch(_distinct(picks.ids)), picks, record, request.columns), record))
    return drawn


def pick(counted: Counted, request: Request) -> Picks:
    """The choice of the design's own module."""
    design = request.design
    if design.key:
        return pick_entities(counted, design, request.seed)
    if design.by:
        return pick_strata(counted, design, request.stream)
    if design.weight:
        return pick_weighted(counted, design, request.stream)
    return Picks(counted.ids_of(draw_ranks(design, int(counted.counts.sum()), request.stream)))


def check_columns(rows: Rows, request: Request) -> None:
    """Fail on an unknown column before any row is read."""
    for flag, name in (*request.design.columns, *(("--columns", name) for name in request.columns)):
        rows.column(name, flag)


@contextmanager
def _copied(rows: Rows) -> Iterator[Counted]:
    """A copy with ids that have no gaps, as a filter leaves them."""
    held = frames.hold_input(rows.frame.selectExpr("monotonically_increasing_id() AS id", *rows.payload))
    try:
        yield CountedFrame(rows.on(held), in_order=not frames.speculates(held.sparkSession))
    finally:
        jvm.release(held)


def _distinct(ids: Ints) -> Ints:
    ordered = np.sort(ids, kind="stable")
    return ordered[np.diff(ordered, prepend=-1) > 0]


def _partitions(numbers: Ints, counts: Ints, quotas: Ints) -> list[dict[str, int]]:
    rows = zip(numbers.tolist(), counts.tolist(), quotas.tolist(), strict=True)
    return [{"index": index, "count": count, "quota": quota} for index, count, quota in rows]
