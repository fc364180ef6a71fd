"""A sample of what an input holds now, from a saved one whose input has lost rows or changed its columns."""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from reservoir_spark.core.design import Design
from reservoir_spark.core.draws import Ints, distinct_below, located, starts_of
from reservoir_spark.core.following import Grouped, Keyed, beyond, in_key_order, keeping
from reservoir_spark.core.record import SampleRecord
from reservoir_spark.core.request import DrawnSample, Request
from reservoir_spark.core.seeds import derive
from reservoir_spark.designs.selection import RowList, too_many
from reservoir_spark.designs.weighted import inverse_chance, notes_on_size
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.formats.parquet.footer_notes import shared
from reservoir_spark.sampling.changes import Changes
from reservoir_spark.sampling.draw import pick
from reservoir_spark.sampling.finish import describe, finish
from reservoir_spark.sampling.provenance import add_bookmarks, describe_files, describe_input, describe_reading
from reservoir_spark.saved.changed_files import ChangedFiles, Opened, addresses, placed, split_up
from reservoir_spark.saved.merge_rows import united
from reservoir_spark.saved.saved_sample import SavedSample


class Step(NamedTuple):
    """The new sample, how many of its rows the saved one had, and how many files were new and were read."""

    drawn: DrawnSample
    kept: int
    new_files: int
    files_read: int


class Held(NamedTuple):
    """The saved rows that the input still has: their sorted addresses, and their places in the saved sample."""

    ids: Ints
    places: Ints


class TooManyError(Exception):
    """The rows are too many to list. That does not depend on any draw."""


def follow(
    inputs: Inputs, on_rows: list[str], saved: SavedSample, changes: Changes, request: Request, same: bool
) -> Step:
    """`same` says that the columns are as they were, so that saved rows need not be fetched again."""
    before, where = saved.record, inputs.settings.where if on_rows else None
    request = replace(request, salt=f"follow {before.merges} {before.streams[0]}")
    record = replace(request.record(), route="follow", merges=before.merges + 1)
    record.streams = before.streams + record.streams
    held = _still_there(before, changes)
    with ExitStack() as stack:
        lake = ChangedFiles(inputs, before, changes, stack)
        choose = _weighted if before.design.weight else _uniform
        picks, record.population = choose(lake, where, before, held, request)
        picks = picks.arranged(before.design.shuffle, request.subseed)
        kept, places = np.isin(picks.ids, held.ids), np.arange(len(picks.ids))
        stay = kept & same
        pieces = [("the new data", rows) for rows in lake.fetch(picks.ids[~stay], places[~stay])]
        if same or not pieces:
            stored = held.places[np.searchsorted(held.ids, picks.ids[stay])]
            pieces.insert(0, (saved.folder.path, placed(saved.fetch, stored, places[stay])))
    describe(record, picks)
    _describe(record, before, lake, picks.ids, on_rows)
    rows = finish(united(pieces, record.size, record, [record]), replace(picks, ids=places), record)
    return Step(DrawnSample(rows, record), int(kept.sum()), len(changes.new), len(lake.read))


def _still_there(record: SampleRecord, changes: Changes) -> Held:
    files, numbers = located(record.per_row["origin"], np.array([entry["rows"] for entry in record.inputs], np.int64))
    now = np.full(len(record.inputs) + 1, -1)
    now[changes.earlier] = np.arange(len(changes.earlier))
    places = np.flatnonzero(now[files] >= 0)
    ids = addresses(now[files[places]], numbers[places])
    ids, places = np.sort(ids), places[np.argsort(ids)]
    alive = np.ones(len(ids), bool)
    for at, deleted in changes.thinned.items():
        low, high = np.searchsorted(ids, addresses(np.array([at, at + 1]), np.zeros(2, np.int64)))
        alive[low:high] = ~np.isin(split_up(ids[low:high])[1], deleted)
    return Held(ids[alive], places[alive])


def _uniform(
    lake: ChangedFiles, where: str | None, before: SampleRecord, held: Held, request: Request
) -> tuple[RowList, int]:
    """The picks by their addresses, and the population."""
    design = request.design
    if where or design.by:  # how many rows of each file match, or lie in each group, is not recorded
        fresh, population = _picked(lake, lake.open(np.arange(len(lake.rows))), where, request)
        what = "the groups'" if design.by else "the filter's"
        fresh.notes.append(f"{what} columns were read in all {len(lake.rows):,} files, to keep the sample exact")
    else:
        if len(lake.changes.new):
            lake.open(lake.changes.new)
        population = int(lake.live.sum())
        if too_many(k := min(design.target(0), population)):
            raise TooManyError
        fresh = RowList(lake.at_ranks(distinct_below(population, k, request.subseed)))
    groups, own = np.zeros(len(fresh.ids), np.int64), np.zeros(len(held.ids), np.int64)
    if design.by:
        numbers = {group["label"]: at for at, group in enumerate(fresh.groups)}
        renumbered = np.array([numbers.get(group["label"], -1) for group in before.groups], np.int64)
        groups, own = fresh.per_row["group"], renumbered[np.asarray(before.per_row["group"])[held.places]]
    mine = Grouped(held.ids[own >= 0], own[own >= 0])  # a type that was guessed anew may have respelt a label
    ids, groups = keeping(mine, Grouped(fresh.ids, groups), lake.is_old(fresh.ids), derive(request.subseed, "keep"))
    weights = np.array([group["count"] / max(1, group["quota"]) for group in fresh.groups])
    per_row = {"group": groups, "weight": weights[groups]} if design.by else {}
    return replace(fresh, ids=ids, per_row=per_row), population


def _weighted(
    lake: ChangedFiles, where: str | None, before: SampleRecord, held: Held, request: Request
) -> tuple[RowList, int]:
    """The k smallest keys, and the next. The old files are read only if one of those may be in them."""
    k, keys, w = request.design.target(0), *(np.asarray(before.per_row[name], float) for name in ("key", "w"))
    new, old = lake.changes.new, np.flatnonzero(lake.changes.earlier >= 0)
    opened, wanted = lake.open(new) if len(new) else None, k + 1 + len(held.ids)
    if too_many(min(wanted, int(lake.live.sum()))):
        raise TooManyError

    def smallest(files: Opened, name: str) -> tuple[Keyed, int]:
        design = Design(wanted, weight=request.design.weight)
        found, count = _picked(lake, files, where, replace(request, design=design, salt=request.salt + name))
        return Keyed(found.ids, found.per_row["key"], found.per_row["w"]), count

    pool, population, notes = Keyed(held.ids, keys[held.places], w[held.places]), 0, []
    if opened:
        fresh, population = smallest(opened, " new")
        pool = in_key_order(pool, fresh)
    last = float(keys.max(initial=-np.inf))
    if where or (before.threshold is not None and np.count_nonzero(pool.keys <= last) <= k):
        fresh, count = smallest(lake.open(old), " old")
        pool, population = in_key_order(pool, beyond(fresh, held.ids, last)), population + count
        notes.append(f"the weights were read again in {len(old):,} earlier files, to keep the sample exact")
    else:
        population += int(lake.live[old].sum())
    ids, keys, w = in_key_order(pool)
    threshold = float(keys[k]) if len(keys) > k else None
    per_row = {"key": keys[:k], "w": w[:k], "weight": inverse_chance(w[:k], threshold)}
    notes += notes_on_size(len(ids), k, population)
    return RowList(ids[:k], per_row, threshold=threshold, notes=notes), population


def _picked(lake: ChangedFiles, files: Opened, where: str | None, request: Request) -> tuple[RowList, int]:
    """A fresh draw from some files, and their population."""
    request.progress(f"reading columns of {len(files.numbers):,} files")
    counted = lake.scanned(files, where, request.design)
    if not isinstance(picks := pick(counted, request), RowList):
        raise TooManyError
    return replace(picks, ids=files.addresses(picks.ids)), counted.total


def _describe(record: SampleRecord, before: SampleRecord, lake: ChangedFiles, ids: Ints, on_rows: list[str]) -> None:
    files, numbers = split_up(ids)
    record.per_row = {**record.per_row, "origin": starts_of(lake.rows)[files] + numbers}
    record.reader, headers, footers = before.reader, [before.header], [before.footer]
    for opened in lake.opened:
        describe_reading(record, opened.counted)
        headers, footers = [*headers, record.header], [*footers, record.footer]
    record.header, record.footer = max(headers, key=len), shared(footers)
    parts = zip(lake.live.tolist(), np.bincount(files, minlength=len(lake.rows)).tolist(), strict=True)
    counts = [(record.population, record.size)] if on_rows else parts
    record.partitions = [{"index": at, "count": count, "quota": quota} for at, (count, quota) in enumerate(counts)]
    describe_input(record, lake.inputs, by_file=not on_rows)
    describe_files(record, lake.inputs, lake.rows, lake.detected, on_rows)
    add_bookmarks(record, lake.bookmarks)
