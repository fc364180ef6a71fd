"""From a saved sample to one of its input as it is now, on the route that the plan gives."""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from reservoir_spark.core.draws import Ints, located, starts_of
from reservoir_spark.core.notes import collecting
from reservoir_spark.core.record import Json, Route, SampleRecord
from reservoir_spark.core.request import Request
from reservoir_spark.core.widening import TypeConflictError
from reservoir_spark.designs.methods import method_of
from reservoir_spark.designs.selection import TooManyError
from reservoir_spark.engines.engine import Engine
from reservoir_spark.engines.planning import FrameRoad
from reservoir_spark.errors import ClusterError, InputError, UsageError
from reservoir_spark.formats.footer_notes import shared
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.formats.source_types import merged_types
from reservoir_spark.formats.text.detect import detect_on_driver
from reservoir_spark.protocol.population import DrawnSample
from reservoir_spark.protocol.row_set import MergedRows
from reservoir_spark.runtime.failures import short_errors
from reservoir_spark.runtime.workers import in_threads
from reservoir_spark.sampling.changes import Comparison, by_position, places_in
from reservoir_spark.sampling.execute import draw_inputs, is_followed_by_position
from reservoir_spark.sampling.finish import describe, finish
from reservoir_spark.sampling.plan import plan
from reservoir_spark.sampling.provenance import (
    add_bookmarks,
    add_digests,
    describe_files,
    describe_input,
    describe_reading,
    digests_of,
    source_of,
)
from reservoir_spark.saved.changed_files import ChangedFiles, RecountedError, split_up
from reservoir_spark.saved.merge_records import partitions_in_merge
from reservoir_spark.saved.merge_rows import add_to, joined_rows
from reservoir_spark.saved.saved_sample import SavedSample


class UpdateStep(NamedTuple):
    """The new sample, how many of its rows the saved one had, and how many files were new and were read."""

    sample: DrawnSample
    kept: int
    new_files: int
    files_read: int


def take_step(saved: SavedSample, now: Comparison, request: Request) -> UpdateStep | None:
    """The sample that is to replace a saved one. None if its input has not changed."""
    engine, planned = saved.folder.engine, plan(request, now)
    if planned.route is Route.UNCHANGED:
        return None
    if planned.route not in (Route.MERGE, Route.FOLLOW):
        return afresh(engine, now.whole, request, planned.afresh_reason)
    if planned.route is Route.FOLLOW and (reason := _why_spark_reads(engine, now)):
        return afresh(engine, now.whole, request, f"Spark's reader does not say where its rows lie, and {reason}")
    try:
        with short_errors():
            return (_with_new_files if planned.route is Route.MERGE else _followed)(saved, now, request)
    except RecountedError as error:
        return afresh(engine, now.whole, request, str(error))
    except TooManyError:
        return afresh(engine, now.whole, request, "its rows are too many to list")
    except (TypeConflictError, UsageError, ClusterError) as error:
        if isinstance(error, ClusterError) and "CAST_INVALID_INPUT" not in str(error):
            raise
        try:  # all the files together may have types that the new ones alone do not
            with short_errors():
                return afresh(engine, now.whole, request, "the new files' columns have other types")
        except InputError:
            raise error from None


def afresh(engine: Engine, inputs: Inputs, request: Request, reason: str | None = None) -> UpdateStep:
    """A full draw, with a note if there is a `reason`."""
    sample = draw_inputs(engine, by_position(engine, inputs), request, to_follow=True)[0]
    sample.record.notes += [f"all the input was sampled afresh, since {reason}"] if reason else []
    return UpdateStep(sample, 0, len(sample.record.inputs), _files_read(inputs, sample.record))


def _why_spark_reads(engine: Engine, now: Comparison) -> str | None:
    """Why a changed input is for the frame road, if so: by its new files, and by any that Spark read before."""
    assert now.changes
    places = range(len(now.inputs.files)) if now.record.fallback_reason else now.changes.new
    some = now.inputs.narrowed(now.inputs.files[at] for at in places)
    road = engine.road(some, needs_positions=is_followed_by_position(some)) if some.files else None
    return road.reason if isinstance(road, FrameRoad) else None


def _with_new_files(saved: SavedSample, now: Comparison, request: Request) -> UpdateStep:
    assert now.changes
    before, new = saved.record, _with_earlier_columns(now).narrowed(now.inputs.files[at] for at in now.changes.new)
    # The step is in the subseed, so a fixed seed still gives independent draws on each day.
    step = replace(request, salt=f"update {before.merges} ", more=True)
    fresh = draw_inputs(saved.folder.engine, replace(new, is_partial=not new.table), step, to_follow=True)[0]
    sample = add_to(saved, fresh, request.seed)
    sample.record.source |= {"paths": now.inputs.roots}
    if now.basis:
        sample.record.source, sample.record.basis = source_of(now.inputs), before.basis and now.basis
    kept = sum(partition["quota"] for partition in sample.record.partitions[: len(partitions_in_merge(before))])
    return UpdateStep(sample, kept, len(fresh.record.inputs), _files_read(now.inputs, fresh.record))


def _followed(saved: SavedSample, now: Comparison, request: Request) -> UpdateStep:
    """Let the design choose the rows. Saved ones are fetched from the input again only if its columns have changed."""
    before, engine, follow = saved.record, saved.folder.engine, method_of(request.design).follow
    assert follow
    request = replace(request, salt=f"follow {before.merges} {before.streams[0]}")
    record = replace(request.record(), route=Route.FOLLOW.value, merges=before.merges + 1)
    record.streams = before.streams + record.streams
    with ExitStack() as stack, collecting(record.notes):
        changed = ChangedFiles(engine, now, _with_earlier_columns(now), stack)
        listed, record.population = follow(changed, before, request)
        listed = listed.arranged(before.design.shuffle, request.subseed)
        kept, places = np.isin(listed.ids, changed.held_ids), np.arange(len(listed.ids))
        stay = kept & now.same_columns
        pieces = [MergedRows("the new data", rows) for rows in changed.fetch(listed.ids[~stay], places[~stay])]
        if now.same_columns or not pieces:
            stored = changed.held_places[np.searchsorted(changed.held_ids, listed.ids[stay])]
            with collecting():  # how our own files were read is of no interest
                saved_rows = saved.fetch(np.sort(stored))
            pieces.insert(0, MergedRows(saved.folder.path, saved_rows.renumbered(stored, places[stay])))
    describe(record, listed)
    _describe_files(record, before, changed, listed.ids, list(now.on_rows))
    rows = finish(joined_rows(engine, pieces, record.size, record, [record]), replace(listed, ids=places), record)
    return UpdateStep(DrawnSample(rows, record), int(kept.sum()), len(changed.new), len(changed.read))


def _describe_files(
    record: SampleRecord, before: SampleRecord, changed: ChangedFiles, ids: Ints, on_rows: list[str]
) -> None:
    places, numbers = split_up(ids)
    record.per_row = {**record.per_row, "origin": starts_of(changed.rows)[places] + numbers}
    record.reader, headers, footers = before.reader, [before.header], [before.footer]
    types = [_types_kept(before, changed.inputs)]
    for opened in changed.opened:
        describe_reading(record, opened.counted)
        types.append(record.source_types)
        headers, footers = [*headers, record.header], [*footers, record.footer]
    record.header, record.footer = max(headers, key=len), shared(footers)
    record.source_types = merged_types(types)
    parts = zip(changed.live.counts.tolist(), np.bincount(places, minlength=len(changed.rows)).tolist(), strict=True)
    by_file = [{"index": at, "count": count, "quota": quota} for at, (count, quota) in enumerate(parts)]
    record.partitions = record.as_one_partition if on_rows else by_file
    describe_input(record, changed.inputs, by_file=not on_rows)
    describe_files(record, changed.inputs, changed.rows, changed.detected, on_rows)
    add_bookmarks(record, changed.bookmarks)
    if not changed.inputs.table:
        files = changed.inputs.files
        earlier = {entry["path"]: entry.get("digest") for entry in before.inputs}
        add_digests(record, {files[at].path: earlier[files[at].path] for at in changed.old.tolist()})
        add_digests(record, digests_of(changed.inputs, [files[at] for at in changed.new.tolist()]))


def _files_read(inputs: Inputs, record: SampleRecord) -> int:
    """How many files a draw read. A table's metadata counts its files, so only those with a chosen row are read."""
    if inputs.table and record.basis and not (record.basis["on_rows"] or record.design.reads_values):
        rows = np.array([entry["rows"] for entry in record.inputs], np.int64)
        return len(np.unique(located(record.per_row["origin"], rows)[0]) if "origin" in record.per_row else rows)
    return len(record.inputs)


def _types_kept(record: SampleRecord, inputs: Inputs) -> Json | None:
    """A record's source types, without the indexes of files that have gone or been written again."""
    if not record.source_types:
        return None
    paths = {file.path for file, at in zip(inputs.files, places_in(record, inputs.files), strict=True) if at >= 0}
    indexes = {path: index for path, index in record.source_types["indexes"].items() if path in paths}
    return record.source_types | {"indexes": indexes}


def _with_earlier_columns(now: Comparison) -> Inputs:
    """The input with the header and the types that new files must fit.

    A merged sample, or one of 0.1.0, does not record its header.
    """
    inputs, record = replace(now.inputs, source_types=_types_kept(now.record, now.inputs)), now.record
    if inputs.format not in ("csv", "tsv") or record.header or not now.changes:
        return replace(inputs, header=tuple(record.header))
    options = replace(inputs.text_options, header=inputs.text_options.header is not False)  # as it was read then
    counted = [inputs.files[at] for at in np.flatnonzero(now.changes.earlier >= 0).tolist()]
    dialects = in_threads(lambda file: detect_on_driver(inputs.locations, file, inputs.format, options), counted)
    return replace(inputs, header=max((dialect.names for dialect in dialects), key=len, default=()))
