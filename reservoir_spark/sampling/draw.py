"""From a design and some rows to a sample with its record."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import closing
from dataclasses import replace

import numpy as np

from reservoir_spark.core.draws import Ints, tally
from reservoir_spark.core.record import SampleRecord
from reservoir_spark.core.request import DrawnSample, Request
from reservoir_spark.core.seeds import derive
from reservoir_spark.designs.budget import pick_budget
from reservoir_spark.designs.entities import pick_entities
from reservoir_spark.designs.parts import deal_picks, deal_rule
from reservoir_spark.designs.selection import MOST_LISTED, RowList, RowRule, Select, Selection, too_many
from reservoir_spark.designs.stable import stable_parts
from reservoir_spark.designs.strata import pick_strata
from reservoir_spark.designs.uniform import pick_uniform
from reservoir_spark.designs.weighted import pick_weighted
from reservoir_spark.engines.local.files import LocalFiles
from reservoir_spark.engines.spark import frames, reservoirs
from reservoir_spark.engines.spark.population import CountedFrame, SparkPopulation
from reservoir_spark.engines.spark.rows import SparkRows
from reservoir_spark.runtime.failures import NeedsSpark
from reservoir_spark.sampling import large
from reservoir_spark.sampling.finish import describe, finish, finished_plain


def draw_rows(rows: SparkRows, request: Request) -> list[DrawnSample]:
    """Sample rows that are read once: with reservoirs, or else from a copy on the executors' disks."""
    check_columns(rows, request)
    reservoirs = request.design.is_plain and not request.parts
    if reservoirs and not too_many(request.design.target(0)):
        return [_by_reservoirs(rows, request)]
    request.progress("copying the rows to the executors")
    with closing(_copied(rows)) as counted:
        if reservoirs and not too_many(counted.total):
            return [_by_reservoirs(counted.scan(), request)]
        return draw_counted(counted, request)


def _by_reservoirs(rows: SparkRows, request: Request) -> DrawnSample:
    request.progress("filling the reservoirs")
    chosen, found = reservoirs.sample_once(rows, request.design.target(0), request.subseed)
    return finished_plain(chosen, record_of(found, request), request)


def record_of(found: reservoirs.Shares, request: Request) -> SampleRecord:
    """The record of a draw by reservoirs."""
    record = replace(request.record(), route="one-pass", population=int(found.counts.sum()))
    record.partitions = _partitions(found.partitions, found.counts, found.quotas)
    record.size = int(found.quotas.sum())
    return record


def draw_counted(counted: SparkPopulation, request: Request) -> list[DrawnSample]:
    """Decide which rows, then fetch them."""
    design, parts = request.design, request.parts
    if design.reads_values:
        if not design.budget:  # which does so itself, without the other columns of a text file
            check_columns(counted.scan(), replace(request, columns=()))
        request.progress("choosing the rows")
    if parts and design.stable:
        listed, ruled = stable_parts(counted, design, parts, request.seed)
        return _by_rules(counted, ruled, request) if ruled else _by_picks(counted, listed, request)
    whole = pick(counted, request)
    if isinstance(whole, RowList):
        return _by_picks(counted, deal_picks(whole, parts, request.subseed) if parts else [whole], request)
    if isinstance(counted, LocalFiles):
        raise NeedsSpark(f"the sample has over {MOST_LISTED:,} rows")
    request.progress("finding the bounds of the sample")
    rules = deal_rule(whole, parts, request.subseed) if parts else [(whole, whole.cut(whole.quotas[None])[0])]
    return _by_rules(counted, rules, request)


def pick(counted: SparkPopulation, request: Request) -> RowList | RowRule:
    """The choice of the design's own module."""
    design = request.design
    if design.key:
        return pick_entities(counted, design, request.seed, request.subseed)
    if design.budget or design.by:
        return (pick_budget if design.budget else pick_strata)(
            counted, design, request.subseed, required=not request.more
        )
    return (pick_weighted if design.weight else pick_uniform)(counted, design, request.subseed)


def _by_picks(counted: SparkPopulation, parts: Iterable[RowList], request: Request) -> list[DrawnSample]:
    drawn = []
    for at, picks in enumerate(parts):
        picks = picks.arranged(request.design.shuffle, derive(request.subseed, "part", at))
        record = _record(counted, picks, request, at)
        record.partitions = _partitions(counted.numbers, counted.counts, tally(picks.ids, counted.starts))
        request.progress(f"fetching {record.size:,} of {record.population:,} rows")
        rows = counted.fetch(picks.ids if picks.ascend else _distinct(picks.ids))
        if request.traces_rows:
            record.per_row = {**record.per_row, "origin": picks.ids}
        drawn.append(DrawnSample(finish(rows, picks, record, request.columns), record))
    return drawn


def _by_rules(counted: SparkPopulation, rules: list[tuple[RowRule, Select]], request: Request) -> list[DrawnSample]:
    runs, drawn = counted.runs(), []
    for at, (rule, select) in enumerate(rules):
        record, subseed = _record(counted, rule, request, at), derive(request.subseed, "part", at)
        drawn.append(DrawnSample(large.filtered(runs, rule, select, record, request.columns, subseed), record))
    return [replace(one, source=counted.keep()) for one in drawn]


def _record(counted: SparkPopulation, choice: Selection, request: Request, at: int) -> SampleRecord:
    record = replace(request.record(), population=counted.total)
    describe(record, choice)
    if request.parts:
        record.part = {"name": request.parts.names[at], "into": request.parts.recorded()}
    return record


def check_columns(rows: SparkRows, request: Request) -> None:
    """Fail on an unknown column before any row is read."""
    for flag, name in (*request.design.columns, *(("--columns", name) for name in request.columns)):
        rows.column(name, flag)


def _copied(rows: SparkRows) -> SparkPopulation:
    held = frames.hold_input(rows.frame)
    counted = CountedFrame(rows.on(held), in_order=not frames.speculates(held.sparkSession))
    counted.own(held)
    return counted


def _distinct(ids: Ints) -> Ints:
    ordered = np.sort(ids, kind="stable")
    return ordered[np.diff(ordered, prepend=-1) > 0]


def _partitions(numbers: Ints, counts: Ints, quotas: Ints) -> list[dict[str, int]]:
    rows = zip(numbers.tolist(), counts.tolist(), quotas.tolist(), strict=True)
    return [{"index": index, "count": count, "quota": quota} for index, count, quota in rows]
