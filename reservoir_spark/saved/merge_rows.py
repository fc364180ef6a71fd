"""Merging samples: `merge_records` says which rows, and the engine joins those."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from reservoir_spark.core.draws import Ints, starts_of
from reservoir_spark.core.record import SampleRecord
from reservoir_spark.core.seeds import resolve_seed
from reservoir_spark.designs.groups import notes_on_shortfall
from reservoir_spark.engines.engine import Engine
from reservoir_spark.errors import MergeError
from reservoir_spark.protocol.population import DrawnSample
from reservoir_spark.protocol.row_set import MergedRows, RowSet
from reservoir_spark.sampling.finish import describe, finish
from reservoir_spark.saved.merge_records import check_compatible, combine
from reservoir_spark.saved.overlap import check_disjoint
from reservoir_spark.saved.saved_sample import SavedSample


@dataclass(frozen=True)
class MergePart:
    """A sample to be merged. `fetch` gives the rows at some sorted places, with those places as their ids."""

    name: str
    record: SampleRecord
    fetch: Callable[[Ints], RowSet]
    was_escaped: bool = False

    @classmethod
    def saved(cls, saved: SavedSample) -> MergePart:
        """The part that a saved sample is."""
        return cls(saved.folder.path, saved.record, saved.fetch, saved.manifest.escaped)

    @classmethod
    def fresh(cls, drawn: DrawnSample) -> MergePart:
        """The part that a newly drawn sample is."""

        def fetch(places: Ints) -> RowSet:
            return drawn.rows.renumbered(np.sort(drawn.rows.ids())[places], places)

        return cls("the new data", drawn.record, fetch)


def merge_parts(
    engine: Engine, parts: Sequence[MergePart], k: int | None, seed: int, *, disjoint: bool = False
) -> DrawnSample:
    """An exact sample of all that the parts were drawn from, which may be known to be `disjoint`.

    Their sources are not touched.
    """
    records, names = [part.record for part in parts], [part.name for part in parts]
    for part in (part for part in parts if not part.record.is_random):
        raise MergeError(
            f"{part.name} has rows that came by the links of a subset, so it is not a random sample. "
            "Take one subset of all the inputs"
        )
    for part in (part for part in parts if part.record.excluded):
        raise MergeError(
            f"{part.name} was drawn with --exclude, so it is not a sample of all its input. "
            "To put batches together, read their folders as one input"
        )
    for part in (part for part in parts if part.record.masked):
        raise MergeError(f"{part.name} was drawn with --mask, so its key may be its own. Sample all the inputs at once")
    doubts = [] if disjoint else check_disjoint(records, names, engine.locations)
    check_compatible(records, names)
    picks, record = combine(records, k, seed)
    record.notes += doubts
    describe(record, picks)
    ids, pieces = np.sort(picks.ids), []
    for part, start in zip(parts, starts_of([r.size for r in records]).tolist(), strict=True):
        rows = part.fetch(ids[(ids >= start) & (ids < start + part.record.size)] - start)
        pieces.append(MergedRows(part.name, rows, start))
    rows = finish(joined_rows(engine, pieces, len(ids), record, records), picks, record)
    return DrawnSample(rows, record, was_escaped=any(part.was_escaped for part in parts))


def joined_rows(
    engine: Engine, pieces: Sequence[MergedRows], size: int, merged: SampleRecord, parts: Sequence[SampleRecord]
) -> RowSet:
    """The result of `Engine.unite`, which takes the place of the pieces."""
    try:
        return engine.unite(pieces, size, merged, parts)
    finally:
        for piece in pieces:
            piece.rows.release()


def add_to(saved: SavedSample, fresh: DrawnSample, seed: int | None) -> DrawnSample:
    """Merge a sample of new rows into a saved one of the same k."""
    parts = [MergePart.saved(saved), MergePart.fresh(fresh)]
    # A table's files have been compared already, and a stream's batches are told by their numbers.
    disjoint = bool(fresh.record.tables) or not fresh.record.source
    try:
        merged = merge_parts(saved.folder.engine, parts, fresh.record.design.k, resolve_seed(seed), disjoint=disjoint)
        if fresh.source:
            fresh.check_source()
    finally:
        fresh.release()
    of_new_rows = notes_on_shortfall(fresh.record.groups, fresh.record.design)  # the merge has its own
    merged.record.notes += [note for note in fresh.record.notes if note not in of_new_rows]
    merged.record.header, merged.record.tables = fresh.record.header, fresh.record.tables
    return merged
