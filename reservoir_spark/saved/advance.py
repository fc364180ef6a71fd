"""From a saved sample to one of its input as it is now, by reading as little as exactness allows."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, replace

import numpy as np

from reservoir_spark.catalog.snapshot import InputFile, still_open
from reservoir_spark.core.design import STABLE_IS_NOT_UPDATED
from reservoir_spark.core.draws import located
from reservoir_spark.core.record import SampleRecord
from reservoir_spark.core.request import DrawnSample, Request
from reservoir_spark.core.seeds import resolve_seed
from reservoir_spark.designs.groups import notes_on_shortfall
from reservoir_spark.engines.spark.reading.table_files import SparkTable
from reservoir_spark.errors import InputError
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.formats.text.detect import detect_on_driver
from reservoir_spark.runtime.workers import in_threads
from reservoir_spark.sampling.changes import UNTRACED, Changes, on_data, places_in, why_afresh
from reservoir_spark.sampling.execute import draw_inputs, opened, pruned
from reservoir_spark.sampling.provenance import basis_of, source_of
from reservoir_spark.saved.follow import Step, TooManyError, follow
from reservoir_spark.saved.merge_records import partitions_in_merge
from reservoir_spark.saved.merge_rows import Part, merge_parts
from reservoir_spark.saved.saved_sample import SavedSample

_REBUILD = "Give --rebuild to sample all the input afresh"
_FOLLOW = "Give --follow to keep up with such changes, or --rebuild to sample all the input afresh"


def afresh(inputs: Inputs, request: Request, reason: str | None = None) -> Step:
    """A full draw, with a note if there is a `reason`."""
    drawn = draw_inputs(_by_position(inputs), request, to_follow=True)[0]
    drawn.record.notes += [f"all the input was sampled afresh, since {reason}"] if reason else []
    return Step(drawn, 0, len(drawn.record.inputs), _files_read(inputs, drawn.record))


def with_new_files(inputs: Inputs, saved: SavedSample, request: Request) -> Step | Inputs:
    """For an input that only gains files. With nothing new, the result is the input with its notes."""
    record = saved.record
    _check_continues(record, request, inputs, follows=False)
    if missing := set(range(len(record.inputs))).difference(places_in(record, inputs.files).tolist()):
        path = record.inputs[min(missing)]["path"]
        if any(file.path == path for file in inputs.files):
            raise InputError(f"{path} has changed since it was counted. {_FOLLOW}")
        raise InputError(f"{path} was counted but has been removed, as compaction does. {_FOLLOW}")
    old, new = _old_and_new(inputs, record)
    inputs = _finished(inputs.narrowed([*old, *pruned(inputs.narrowed(new))[0].files]), record)
    return _added(inputs, saved, request) if len(inputs.files) > len(record.inputs) else inputs


def with_all_changes(whole: Inputs, saved: SavedSample, request: Request) -> Step | Inputs:
    """For an input that may also lose files and rows, or that a window moves over."""
    record, where = saved.record, whole.settings.where
    _check_continues(record, request, whole, follows=True)
    if whole.snapshot.connector_reason:
        return afresh(whole, request, "the table's connector does not say which rows have changed")

    def is_known(files: Sequence[InputFile]) -> bool:
        return len(files) == len(record.inputs) and bool((places_in(record, files) >= 0).all())

    inputs, on_rows = pruned(whole, is_known)
    inputs, basis = _finished(inputs, record), basis_of(inputs, on_rows)
    if where == record.source["where"] and record.basis and not inputs.table and is_known(inputs.files):
        basis = record.basis  # the look at the files' own columns was spared, and would find what it did
    if reason := why_afresh(record, basis, where):
        return afresh(whole, request, reason)
    same = record.basis is None or record.basis.get("columns") == basis.get("columns")
    if same and is_known(inputs.files) and inputs.snapshot.version == record.source.get("version"):
        return inputs
    inputs = _by_position(inputs)
    changes = Changes.of(inputs, record)
    if len(changes.new) == len(inputs.files):
        return afresh(whole, request)
    if same and changes.only_adds and len(changes.new):
        step = _added(inputs, saved, request)
        step.drawn.record.source, step.drawn.record.basis = source_of(inputs), record.basis and basis
        return step
    if record.design.budget:
        return afresh(whole, request, "a budget cannot be refilled when rows have gone or changed")
    if record.basis is None or "origin" not in record.per_row:
        return afresh(whole, request, UNTRACED)
    with suppress(TooManyError):
        return follow(_with_header(inputs, record), on_rows, saved, changes, request, same)
    return afresh(whole, request, "its rows are too many to list")


def add_to(saved: SavedSample, fresh: DrawnSample, seed: int | None) -> DrawnSample:
    """Merge a sample of new rows into a saved one of the same k."""
    parts = [Part.saved(saved), Part.fresh(fresh)]
    # A table's files have been compared already, and a stream's batches are told by their numbers.
    disjoint = bool(fresh.record.tables) or not fresh.record.source
    try:
        merged = merge_parts(parts, fresh.record.design.k, resolve_seed(seed), disjoint=disjoint)
        if fresh.source:
            fresh.check_source()
    finally:
        fresh.release()
    of_new_rows = notes_on_shortfall(fresh.record.groups, fresh.record.design)  # the merge has its own
    merged.record.notes += [note for note in fresh.record.notes if note not in of_new_rows]
    merged.record.header, merged.record.tables = fresh.record.header, fresh.record.tables
    return merged


def check_same_design(record: SampleRecord, request: Request, fix: str) -> None:
    """Fail if the saved sample was drawn in another way."""
    _check_same(asdict(record.design), asdict(request.design), fix)


def _added(inputs: Inputs, saved: SavedSample, request: Request) -> Step:
    before = saved.record
    new = _old_and_new(inputs, before)[1]
    # The step is in the subseed, so a fixed seed still gives independent draws on each day.
    step = replace(request, salt=f"update {before.merges} ", more=True)
    fresh = draw_inputs(_with_header(inputs, before).narrowed(new), step, to_follow=True)[0]
    drawn = add_to(saved, fresh, request.seed)
    drawn.record.source |= {"paths": inputs.roots}
    kept = sum(partition["quota"] for partition in drawn.record.partitions[: len(partitions_in_merge(before))])
    return Step(drawn, kept, len(fresh.record.inputs), _files_read(inputs, fresh.record))


def _files_read(inputs: Inputs, record: SampleRecord) -> int:
    """A table's files are counted by its metadata."""
    if inputs.table and record.basis and not (record.basis["on_rows"] or record.design.reads_values):
        rows = np.array([entry["rows"] for entry in record.inputs], np.int64)
        return len(np.unique(located(record.per_row["origin"], rows)[0]) if "origin" in record.per_row else rows)
    return len(record.inputs)


def _by_position(inputs: Inputs) -> Inputs:
    """The record must show which rows of each file were gone, also where a table deletes by value."""
    if not (inputs.table and inputs.table.equality_deletes and inputs.files):
        return inputs
    with opened(inputs) as counted:
        assert isinstance(counted, SparkTable)
        return counted.by_position()


def _finished(inputs: Inputs, record: SampleRecord) -> Inputs:
    """Without new files that are still being written. A counted one that is being appended to is listed as it was."""
    unfinished, notes = still_open(inputs.locations, inputs.files, skip=inputs.settings.skip_open_files)
    unfinished.difference_update(_old_and_new(inputs, record)[0] if unfinished else ())
    return inputs.narrowed((file for file in inputs.files if file not in unfinished), *notes)


def _old_and_new(inputs: Inputs, record: SampleRecord) -> tuple[list[InputFile], list[InputFile]]:
    known = list(zip(inputs.files, places_in(record, inputs.files) >= 0, strict=True))
    return [file for file, old in known if old], [file for file, old in known if not old]


def _with_header(inputs: Inputs, record: SampleRecord) -> Inputs:
    """A merged sample, or one of release 0.1.0, does not record the header that new files must fit."""
    if inputs.format not in ("csv", "tsv") or record.header:
        return replace(inputs, header=tuple(record.header))
    options = replace(inputs.text_options, header=inputs.text_options.header is not False)  # as it was read then
    counted = _old_and_new(inputs, record)[0]
    dialects = in_threads(lambda file: detect_on_driver(inputs.locations, file, inputs.format, options), counted)
    return replace(inputs, header=max((dialect.names for dialect in dialects), key=len, default=()))


def _check_continues(record: SampleRecord, request: Request, inputs: Inputs, *, follows: bool) -> None:
    if record.design.stable:
        raise InputError(STABLE_IS_NOT_UPDATED)
    check_same_design(record, request, _REBUILD)
    if record.estimate:
        raise InputError(f"the saved sample has only an estimate of its population. {_REBUILD}")
    if record.part or record.batches or record.source.get("mixed") or "format" not in record.source:
        raise InputError(f"the saved sample was not drawn from files in one way, so it cannot be updated. {_REBUILD}")
    before, now = record.source["where"], inputs.settings.where
    _check_same(record.source | {"estimate_population": None, "where": now}, inputs.settings.recorded(), _REBUILD)
    is_window = before == now or not inputs.files or on_data(before, inputs) == on_data(now, inputs)
    if not (follows and is_window):
        _check_same({"where": before}, {"where": now}, _FOLLOW if is_window else _REBUILD)


def _check_same(before: dict[str, object], now: dict[str, object], fix: str) -> None:
    for name, value in now.items():
        if before.get(name) != value:
            flag = {"k": "-k", "options": "--option"}.get(name, f"--{name.replace('_', '-')}")
            raise InputError(f"the saved sample was drawn with {flag} {before.get(name)!r}, not {value!r}. {fix}")
