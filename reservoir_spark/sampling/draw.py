"""From a request and some rows to samples with their records, on the routes of reservoirs, lists and filters."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import wraps
from typing import ParamSpec

import numpy as np

from reservoir_spark.core.draws import Ints, tally
from reservoir_spark.core.exclusion import USE_KEY
from reservoir_spark.core.names import find_columns
from reservoir_spark.core.notes import collecting
from reservoir_spark.core.record import Json, Route, SampleRecord
from reservoir_spark.core.request import Request
from reservoir_spark.core.seeds import derive
from reservoir_spark.core.types import Schema
from reservoir_spark.designs.methods import method_of
from reservoir_spark.designs.selection import RowFilter, RowList
from reservoir_spark.errors import UsageError
from reservoir_spark.protocol.population import DrawnSample, Population, RowOrder
from reservoir_spark.protocol.row_set import RowSet
from reservoir_spark.protocol.row_source import RowSource, Shares
from reservoir_spark.sampling.finish import describe, finish, finished_plain
from reservoir_spark.sampling.plan import plan
from reservoir_spark.sampling.remaining import remaining

Arguments = ParamSpec("Arguments")


def with_notes(draw: Callable[Arguments, list[DrawnSample]]) -> Callable[Arguments, list[DrawnSample]]:
    """Make a function that draws samples collect notes, and put them at the head of each sample's own."""

    @wraps(draw)
    def drawing(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> list[DrawnSample]:
        with collecting() as notes:
            samples = draw(*arguments, **keywords)
        for record in (sample.record for sample in samples):
            record.notes = list(dict.fromkeys([*notes, *record.notes]))
        return samples

    return drawing


@with_notes
def draw_rows(source: RowSource, request: Request) -> list[DrawnSample]:
    """Sample a DataFrame, a micro-batch, data in memory, or an input that Spark reads as a frame."""
    check_columns(source.schema, request)
    if request.exclusion and request.exclusion.entities is None:
        raise UsageError(f"--exclude needs each row's file and position, and this input shows neither. {USE_KEY}")
    if plan(request, source).route is Route.ONE_PASS:
        request.progress("filling the reservoirs")
        rows, shares = source.reservoirs(request.design.target(0), request.subseed)
        record = replace(request.record(), route=Route.ONE_PASS.value, partitions=_partitions(shares))
        record.size, record.population = int(shares.quotas.sum()), int(shares.counts.sum())
        return [source.described(finished_plain(rows, record, request))]
    request.progress("counting the rows")
    try:
        with closing(source.count()) as population:
            samples = draw_counted(population, request)
    except Exception:
        source.check_unchanged()  # a change would be the true cause
        raise
    return [source.described(sample) for sample in samples]


def draw_counted(population: Population, request: Request) -> list[DrawnSample]:
    """Let the design choose rows, and then fetch them or filter for them."""
    if not request.exclusion:
        return _drawn(population, request)
    with closing(remaining(population, request.exclusion, request.design)) as left:
        samples = _drawn(left, request)
    for sample in samples:
        sample.record.excluded = {"samples": list(request.exclusion.samples), **left.left_out}
    return samples


def _drawn(population: Population, request: Request) -> list[DrawnSample]:
    if request.design.reads_values:
        request.progress("choosing the rows")
    samples = []
    for at, selection in enumerate(method_of(request.design).draw(population, request)):
        record, subseed = replace(request.record(), population=population.total), derive(request.subseed, "part", at)
        if request.parts:
            record.part = {"name": request.parts.names[at], "into": request.parts.recorded()}
            record.part |= {"ranges": request.parts.ranges()} if request.design.stable else {}
        if isinstance(selection, RowFilter):
            samples.append(DrawnSample(_filtered(selection, record, request, subseed), record, source=population))
        else:
            selection = replace(selection, ordered=False) if request.in_input_order else selection
            listed = selection.arranged(request.design.shuffle, subseed)
            samples.append(fetched(population, listed, record, request))
    return [replace(sample, source=sample.source and sample.source.keep()) for sample in samples]


def check_columns(schema: Schema, request: Request) -> None:
    """Fail on an unknown column before any row is read."""
    for flag, name in request.design.columns:
        find_columns(schema, [name], flag)
    find_columns(schema, request.columns, "--columns")


def fetched(
    population: Population, listed: RowList, record: SampleRecord, request: Request, at_hand: RowSet | None = None
) -> DrawnSample:
    """The sample of some listed rows, which may be `at_hand` already. Their record gets all that the list says."""
    describe(record, listed)
    record.partitions = _partitions(Shares(population.numbers, population.counts, tally(listed.ids, population.starts)))
    if request.traces_rows:
        record.per_row = {**record.per_row, "origin": listed.ids}
    request.progress(f"fetching {record.size:,} of {record.population:,} rows")
    streamed = population.stream(listed.ids) if request.is_written_once and listed.ascend and not at_hand else None
    rows = at_hand or streamed or population.fetch(listed.ids if listed.ascend else _distinct(listed.ids))
    return DrawnSample(finish(rows, listed, record, request.columns), record, is_streamed=streamed is not None)


def _filtered(selection: RowFilter, record: SampleRecord, request: Request, subseed: int) -> RowSet:
    describe(record, selection)
    record.partitions, units = record.as_one_partition, selection.units
    if "weight" not in selection.per_row:
        units = units.derive(weight=lambda row: record.population / max(1, record.size))
    order = RowOrder(subseed) if request.design.shuffle else None if request.in_input_order else selection.order
    return units.as_sample(record, request.columns, selection.per_row, order)


def _distinct(ids: Ints) -> Ints:
    ordered = np.sort(ids, kind="stable")
    return ordered[np.diff(ordered, prepend=-1) > 0]


def _partitions(shares: Shares) -> list[Json]:
    rows = zip(*(numbers.tolist() for numbers in shares), strict=True)
    return [{"index": index, "count": count, "quota": quota} for index, count, quota in rows]
