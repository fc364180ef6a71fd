"""The files that a saved sample's input has now, of which following it opens as few as it can."""

from __future__ import annotations

from contextlib import ExitStack, closing
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from reservoir_spark.catalog.live_rows import LiveRows
from reservoir_spark.core.draws import Ints, Mask, joined, located
from reservoir_spark.core.record import Json, SampleRecord
from reservoir_spark.core.request import Request
from reservoir_spark.designs.methods import method_of
from reservoir_spark.designs.selection import RowList, TooManyError
from reservoir_spark.engines.engine import Engine
from reservoir_spark.errors import InputError
from reservoir_spark.files.counted import CountedFiles
from reservoir_spark.files.road import FileRoad
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.protocol.population import Population
from reservoir_spark.protocol.row_set import RowSet
from reservoir_spark.runtime.failures import unreadable_value
from reservoir_spark.sampling.changes import Changes, Comparison

ROW_BITS = 40  # a row's address is its file's number, and then these bits for its own


def addresses(files: Ints, numbers: Ints) -> Ints:
    """The addresses of the rows that have these numbers in these files."""
    return files << ROW_BITS | numbers


def split_up(addresses: Ints) -> tuple[Ints, Ints]:
    """The file of each address, and the row's number there."""
    return addresses >> ROW_BITS, addresses & ((1 << ROW_BITS) - 1)


class RecountedError(InputError):
    """A file that seems unchanged has another number of rows, as when an earlier release counted its empty ones."""


class Opened(NamedTuple):
    """Some of the files, by their sorted numbers."""

    numbers: Ints
    counted: CountedFiles
    road: FileRoad


class ChangedFiles:
    """A design's `ChangedInput`. `rows` has each file's count with any deleted rows, once that is known."""

    def __init__(self, engine: Engine, now: Comparison, inputs: Inputs, stack: ExitStack) -> None:
        assert now.changes
        self._engine, self._stack, self.inputs, self._earlier = engine, stack, inputs, now.changes.earlier
        self.new, self.old, self.is_filtered = now.changes.new, np.flatnonzero(self._earlier >= 0), bool(now.on_rows)
        self.held_ids, self.held_places = _still_there(now.record, now.changes)
        entries: list[Json] = [now.record.inputs[at] if at >= 0 else {} for at in self._earlier.tolist()]
        self.rows = np.array([entry.get("rows", -1) for entry in entries], np.int64)
        self.live = LiveRows(inputs.files, self.rows, inputs.open)
        self.detected = [now.record.detected[e["detected"]] if "detected" in e else None for e in entries]
        self.bookmarks: list[Json | None] = [entry.get("bookmarks") for entry in entries]
        self.opened: list[Opened] = []
        self.read: set[int] = set()  # the files of which more was read than a table's metadata

    def live_counts(self) -> Ints:
        if len(self.new):
            self._open(self.new)
        return self.live.counts

    def is_old(self, addresses: Ints) -> Mask:
        return np.asarray(self._earlier[addresses >> ROW_BITS] >= 0)

    def at_ranks(self, ranks: Ints) -> Ints:
        return addresses(*self.live.at_ranks(ranks))

    def draw(self, files: Ints, request: Request) -> tuple[RowList, int]:
        request.progress(f"reading columns of {len(files):,} files")
        self.read.update(files.tolist())
        _, counted, road = self._open(files)
        population: Population = counted.population
        if self.is_filtered:
            matches = road.matches_in(counted, self.inputs.settings.where or "", request.design)
            population = self._stack.enter_context(closing(matches))
        (listed,) = method_of(request.design).draw(population, request)
        if not isinstance(listed, RowList):
            raise TooManyError
        places, numbers = located(listed.ids, counted.reader.counts)
        return replace(listed, ids=addresses(files[places], numbers)), population.total

    def fetch(self, wanted: Ints, places: Ints) -> list[RowSet]:
        """The rows at these addresses, held in a few sets, with their `places` as ids."""
        needed = np.unique(wanted >> ROW_BITS)
        self.read.update(needed.tolist())
        if len(unopened := np.setdiff1d(needed, joined([opened.numbers for opened in self.opened]))):
            self._open(unopened)
        pieces, columns = [], self.inputs.settings.columns
        for files, counted, _ in self.opened:
            if (here := np.isin(wanted >> ROW_BITS, files)).any():
                file, number = split_up(wanted[here])
                ids = counted.starts[np.searchsorted(files, file)] + number
                pieces.append(counted.population.fetch(np.sort(ids)).renumbered(ids, places[here]).select(columns))
                wanted, places = wanted[~here], places[~here]
        return pieces

    def _open(self, numbers: Ints) -> Opened:
        """Count these files, once. One that was recorded must have the rows that it had."""
        for opened in self.opened:
            if np.array_equal(opened.numbers, numbers):
                return opened
        files = [self.inputs.files[at] for at in numbers]
        marks = {file.path: known for file, at in zip(files, numbers, strict=True) if (known := self.bookmarks[at])}
        is_partial = len(files) < len(self.inputs.files) and not self.inputs.table  # a table has one schema
        some = replace(self.inputs.narrowed(files), bookmarks=marks, is_partial=is_partial)
        if not isinstance(road := self._engine.road(some, needs_positions=True), FileRoad):
            raise unreadable_value(road.reason)
        counted = self._stack.enter_context(road.counted())
        for file, known, found in zip(files, self.rows[numbers], counted.reader.counts, strict=True):
            if known not in (-1, found):
                raise RecountedError(f"{file.path} now has {found:,} rows, where {known:,} were counted")
        self.rows[numbers] = counted.reader.counts
        for at, dialect in zip(numbers, counted.reader.dialects, strict=False):
            self.detected[at] = dialect.detected()
        for at, fresh in zip(numbers, counted.reader.bookmarks(), strict=False):
            self.bookmarks[at] = fresh
        self.read.update(() if self.inputs.table else numbers.tolist())
        self.opened.append(Opened(numbers, counted, road))
        return self.opened[-1]


def _still_there(record: SampleRecord, changes: Changes) -> tuple[Ints, Ints]:
    """The sorted addresses of the saved rows that the input still has, and their places in the saved sample."""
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
    return ids[alive], places[alive]
