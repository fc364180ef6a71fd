"""The rows that `--exclude` leaves, as a population. So every design draws from them, on either road."""

from __future__ import annotations

from typing import Any, cast

import numpy as np

from reservoir_spark.catalog.live_rows import surviving
from reservoir_spark.core.design import Design
from reservoir_spark.core.draws import Ints
from reservoir_spark.core.exclusion import Exclusion
from reservoir_spark.core.record import Json
from reservoir_spark.designs.entities import COLLATED
from reservoir_spark.errors import UsageError
from reservoir_spark.protocol.population import Entities, Formula, Groups, Population, Units
from reservoir_spark.protocol.row_set import RowSet


def remaining(whole: Population, exclusion: Exclusion, design: Design) -> Remaining:
    """A population without the excluded rows or entities. The caller closes it."""
    if exclusion.entities is not None:
        return _WithoutEntities(whole, exclusion.entities, design)
    assert exclusion.ids is not None
    return _WithoutRows(whole, exclusion.ids)


class Remaining(Population):
    """What is left of a population, as one part. `left_out` counts the `rows` and any `entities` that have gone."""

    def __init__(self, whole: Population, left_out: Json) -> None:
        self._whole, self.left_out = whole, left_out
        self.counts, self.starts = np.array([whole.total - left_out["rows"]]), np.zeros(1, np.int64)
        self.on_close.callback(whole.keep().close)

    def fetch(self, ids: Ints) -> RowSet:
        return self._whole.fetch(ids)

    def stream(self, ids: Ints) -> RowSet | None:
        return self._whole.stream(ids)

    # A design asks either for entities or for rows, so each subclass answers for one of the two. Nothing else uses it.
    groups = units = entities = key_columns = all_rows = cast(Any, None)


class _WithoutRows(Remaining):
    def __init__(self, whole: Population, ids: Ints) -> None:
        ranks = whole.ranks_of(ids)
        self._ids, self._ranks = ids[ranks >= 0], ranks[ranks >= 0]
        super().__init__(whole, {"rows": len(self._ids)})

    def ids_of(self, ranks: Ints) -> Ints:
        return self._whole.ids_of(surviving(ranks, self._ranks))

    def groups(self, design: Design, **sums: Formula) -> Groups:
        """A group that has no row left is still there, so that a quota or a rate may name it."""
        groups = self._whole.groups(design)
        left = self.units(design, 0, groups).sums(rows=lambda row: 1, **sums)
        return groups._replace(counts=left.pop("rows"), sums=left)

    def units(self, design: Design, subseed: int, groups: Groups | None = None) -> Units:
        return self._whole.units(design, subseed, groups).without("id", self._ids)


class _WithoutEntities(Remaining):
    def __init__(self, whole: Population, hashes: Ints, design: Design) -> None:
        entities = whole.entities(design)
        if entities.is_collated:
            raise UsageError(f"--exclude {COLLATED}")
        gone = entities.each(0).among("lasting", hashes).sums(entities=lambda row: 1, rows=lambda row: row["count"])
        super().__init__(whole, {name: int(gone[name].sum()) for name in ("entities", "rows")})
        self._entities = _OtherEntities(entities, hashes, gone["entities"])

    def entities(self, design: Design) -> Entities:
        return self._entities


class _OtherEntities(Entities):
    """Entities without those that have some lasting hashes, of which so many are `gone` from each group."""

    is_collated = False

    def __init__(self, whole: Entities, hashes: Ints, gone: Ints) -> None:
        self._whole, self._hashes = whole, hashes
        self.count, self.null_rows, self.groups, self.mixed = whole.count - int(gone.sum()), whole.null_rows, None, 0
        if whole.groups:
            self.groups = whole.groups._replace(counts=whole.groups.counts - gone)
            self.mixed = int(self.each(0).where(lambda row: row["is_mixed"]).sums(mixed=lambda row: 1)["mixed"].sum())

    def each(self, subseed: int) -> Units:
        return self._whole.each(subseed).without("lasting", self._hashes)

    def rows(self, subseed: int, *, with_groups: bool = False) -> Units:
        return self._whole.rows(subseed, with_groups=with_groups).without("lasting", self._hashes)
