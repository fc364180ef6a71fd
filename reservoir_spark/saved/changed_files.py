"""The files that an input has now, of which a follower opens as few as it can."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from reservoir_spark.catalog.deleted import live_numbers
from reservoir_spark.catalog.snapshot import TableFile, changed_error
from reservoir_spark.core.design import Design
from reservoir_spark.core.draws import Ints, located
from reservoir_spark.core.names import matches
from reservoir_spark.core.record import Json, SampleRecord
from reservoir_spark.engines.spark import frames
from reservoir_spark.engines.spark.files import SparkFiles
from reservoir_spark.engines.spark.population import SparkPopulation
from reservoir_spark.engines.spark.rows import SparkRows
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.sampling.changes import Changes
from reservoir_spark.sampling.execute import opened
from reservoir_spark.sampling.matches import subset_of

ROW_BITS = 40  # a row's address is its file's number, and then these bits for its own


def addresses(files: Ints, numbers: Ints) -> Ints:
    return files << ROW_BITS | numbers


def split_up(addresses: Ints) -> tuple[Ints, Ints]:
    return addresses >> ROW_BITS, addresses & ((1 << ROW_BITS) - 1)


@dataclass(frozen=True)
class Opened:
    """Some of the files, by their sorted numbers."""

    numbers: Ints
    counted: SparkFiles

    def addresses(self, ids: Ints) -> Ints:
        parts, places = located(ids, self.counted.reader.counts)
        return addresses(self.numbers[parts], places)

    def ids(self, addresses: Ints) -> Ints:
        files, numbers = split_up(addresses)
        return self.counted.starts[np.searchsorted(self.numbers, files)] + numbers


class ChangedFiles:
    """`rows` has each file's count, deleted rows included: from the record, or else once it has been opened."""

    def __init__(self, inputs: Inputs, record: SampleRecord, changes: Changes, stack: ExitStack) -> None:
        self.inputs, self.changes, self._stack = inputs, changes, stack
        entries: list[Json] = [record.inputs[at] if at >= 0 else {} for at in changes.earlier.tolist()]
        self.rows = np.array([entry.get("rows", -1) for entry in entries], np.int64)
        self.detected: list[Json | None] = [
            record.detected[e["detected"]] if "detected" in e else None for e in entries
        ]
        self.bookmarks: list[Json | None] = [entry.get("bookmarks") for entry in entries]
        self._deleted = {at: f.deleted for at, f in enumerate(inputs.files) if isinstance(f, TableFile) and f.deleted}
        self.opened: list[Opened] = []
        self.read: set[int] = set()  # the files of which more was read than a table's metadata

    @property
    def live(self) -> Ints:
        counts = self.rows.copy()
        counts[list(self._deleted)] -= np.array([deleted.rows for deleted in self._deleted.values()], np.int64)
        return counts

    def is_old(self, addresses: Ints) -> NDArray[np.bool_]:
        old: NDArray[np.bool_] = self.changes.earlier[addresses >> ROW_BITS] >= 0
        return old

    def at_ranks(self, ranks: Ints) -> Ints:
        """The addresses of the live rows at these positions of the whole."""
        files, places = located(ranks, self.live)
        open = self.inputs.locations.open
        return addresses(files, live_numbers(files, places, self._deleted, lambda at: self._deleted[at].numbers(open)))

    def open(self, numbers: Ints) -> Opened:
        """Count these files. One that was recorded must have the rows that it had."""
        files = [self.inputs.files[at] for at in numbers]
        marks = {file.path: known for file, at in zip(files, numbers, strict=True) if (known := self.bookmarks[at])}
        counted = self._stack.enter_context(opened(replace(self.inputs.narrowed(files), bookmarks=marks)))
        for file, known, found in zip(files, self.rows[numbers], counted.reader.counts, strict=True):
            if known not in (-1, found):
                raise changed_error(file.path)
        self.rows[numbers] = counted.reader.counts
        for at, dialect in zip(numbers, counted.dialects, strict=False):
            self.detected[at] = dialect.detected()
        for at, fresh in zip(numbers, counted.reader.bookmarks(), strict=False):
            self.bookmarks[at] = fresh
        self.read.update(() if self.inputs.table else numbers.tolist())
        self.opened.append(Opened(numbers, counted))
        return self.opened[-1]

    def scanned(self, files: Opened, where: str | None, design: Design) -> SparkPopulation:
        """Their rows for a design that reads values, or that must pass a filter."""
        self.read.update(files.numbers.tolist())
        if where is None:
            return files.counted
        return self._stack.enter_context(closing(subset_of(files.counted, where, design)))

    def fetch(self, wanted: Ints, places: Ints) -> list[SparkRows]:
        """The rows at these addresses, held in a few sets, with their `places` as ids."""
        needed = np.unique(wanted >> ROW_BITS)
        self.read.update(needed.tolist())
        for files in self.opened:
            needed = np.setdiff1d(needed, files.numbers)
        if len(needed):
            self.open(needed)
        pieces = []
        for files in self.opened:
            here = np.isin(wanted >> ROW_BITS, files.numbers)
            if here.any():
                rows = placed(files.counted.fetch, files.ids(wanted[here]), places[here])
                # Older files may lack a column, but a table that has dropped one gives an error.
                names = [n for n in self.inputs.settings.columns if self.inputs.table or matches(rows.names, n)]
                pieces.append(rows.select(names) if self.inputs.settings.columns else rows)
                wanted, places = wanted[~here], places[~here]
        return pieces


def placed(fetch: Callable[[Ints], SparkRows], ids: Ints, places: Ints) -> SparkRows:
    """The rows that `fetch` gives for these ids, with `places` as their ids."""
    rows = fetch(np.sort(ids))
    plan = frames.from_arrays(rows.frame.sparkSession, id=ids, place=places)
    return replace(rows, frame=rows.frame.join(plan, "id").selectExpr("place AS id", *rows.payload))
