"""The rows that pass a filter, as one bitmap of their ids for each share."""

from __future__ import annotations

from array import array
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from pyroaring import BitMap64

from reservoir_spark.core.design import Design
from reservoir_spark.core.draws import Ints, are_among, located, starts_of
from reservoir_spark.core.types import Schema
from reservoir_spark.engines.local.files import LocalFiles
from reservoir_spark.engines.protocol import Entities, Formula, Groups, KeyColumns, Population, Units
from reservoir_spark.engines.row_set import RowSet
from reservoir_spark.engines.sources import CountedFiles
from reservoir_spark.engines.spark.native.design_passes import shared_groups, shared_units
from reservoir_spark.engines.spark.native.shares import SharedRows
from reservoir_spark.runtime.failures import NotNativeError, changed_input

_SPARE_BYTES = 1 << 12  # of an answer, for all but its bitmap
_FEW_PLACES = 10_000  # are looked up one by one


class _Found(NamedTuple):
    """A share's matches: their `size`, their `ids` if the driver has room, and how the filter read the columns."""

    size: int
    ids: BitMap64 | None
    schema: Schema
    notes: list[str]


class SharedMatches(Population):
    """The rows of some files that pass a filter, as one part. They keep their ids, with gaps between.

    A share whose bitmap is too large for the driver is filtered again when its ids are needed. `by_spark` gives the
    same population from Spark's expressions, for the work that shares cannot do.
    """

    def __init__(self, files: CountedFiles, rows: SharedRows, by_spark: Callable[[], Population]) -> None:
        self._files, self._rows, self._by_spark = files, rows, by_spark
        where, design, room = rows.where or "", rows.design, rows.shares.room - _SPARE_BYTES

        def find(share: LocalFiles) -> _Found:
            share.notes.clear()
            schema, ids = _matches_in(share, where, design)
            return _Found(len(ids), ids if len(ids.serialize()) <= room else None, schema, share.notes)

        self._found = rows.shares.ask(find)
        if any(found.schema != self._found[0].schema for found in self._found):
            raise NotNativeError("a member has other types in some of the records")
        files.notes += self._found[0].notes
        self._sizes = np.array([found.size for found in self._found], np.int64)
        self.counts, self.starts = np.array([self._sizes.sum()]), np.zeros(1, np.int64)
        self.on_close.callback(files.keep().close)

    def fetch(self, ids: Ints) -> RowSet:
        return self._files.fetch(ids)

    def ids_of(self, ranks: Ints) -> Ints:
        return self._looked_up(*located(ranks, self._sizes), _at_places)

    def ranks_of(self, ids: Ints) -> Ints:
        numbers = np.searchsorted([share.start for share in self._rows.shares.ids], ids, side="right") - 1
        places = self._looked_up(numbers, ids, _places_of)
        return np.where(places < 0, -1, places + starts_of(self._sizes)[numbers])

    def groups(self, design: Design, **sums: Formula) -> Groups:
        return shared_groups(self._rows, sums, lambda: self._on_spark.groups(design, **sums))

    def units(self, design: Design, subseed: int, groups: Groups | None = None) -> Units:
        return shared_units(self._rows, subseed, groups, lambda own: self._on_spark.units(design, subseed, own))

    def entities(self, design: Design) -> Entities:
        return self._on_spark.entities(design)

    def key_columns(self, design: Design) -> KeyColumns:
        return self._on_spark.key_columns(design)

    def all_rows(self) -> RowSet:
        return self._on_spark.all_rows()

    @cached_property
    def _on_spark(self) -> Population:
        matches = self._by_spark()
        self.on_close.callback(matches.close)
        if matches.total != self.total:
            raise changed_input()
        return matches

    def _looked_up(self, numbers: Ints, values: Ints, look_up: Callable[[BitMap64, Ints], Ints]) -> Ints:
        """What a function gives for each value, from the bitmap of the share that has the value's number."""
        order, results = np.argsort(numbers, kind="stable"), np.empty(len(values), np.int64)
        by_share = np.split(order, np.searchsorted(numbers[order], np.arange(1, len(self._found))))
        wanted = {at: places for at, places in enumerate(by_share) if len(places)}
        for at in list(wanted):
            if (ids := self._found[at].ids) is not None:
                places = wanted.pop(at)
                results[places] = look_up(ids, values[places])
        shares, where, design = self._rows.shares, self._rows.where or "", self._rows.design
        asked = {shares.ids[at]: (self._found[at].size, values[places]) for at, places in wanted.items()}

        def again(share: LocalFiles) -> Ints:
            (size, own), (_, ids) = asked[share.inputs.share], _matches_in(share, where, design)
            if len(ids) != size:
                raise changed_input()
            return look_up(ids, own)

        for places, found in zip(wanted.values(), shares.ask(again, list(wanted)), strict=True):
            results[places] = found
        return results


def _matches_in(share: LocalFiles, where: str, design: Design) -> tuple[Schema, BitMap64]:
    """The columns that a filter reads in a share, and the ids of the rows that pass it."""
    rows, ids = share.rows_passing(where, design, share.notes), BitMap64()
    rows.each_table(lambda table: ids.update(array("Q", table["id"].to_numpy().tobytes())))
    ids.run_optimize()
    return rows.schema, ids


def _at_places(ids: BitMap64, places: Ints) -> Ints:
    if len(places) <= _FEW_PLACES:
        return np.array([ids[place] for place in places.tolist()], np.int64)
    return np.frombuffer(ids.to_array(), np.int64)[places]


def _places_of(ids: BitMap64, others: Ints) -> Ints:
    """The place of each of some ids in a bitmap, or -1."""
    if len(others) <= _FEW_PLACES:
        return np.array([ids.rank(other) - 1 if other in ids else -1 for other in others.tolist()], np.int64)
    every = np.frombuffer(ids.to_array(), np.int64)
    return np.where(are_among(others, every), np.searchsorted(every, others), -1)
