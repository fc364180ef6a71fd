"""A sample of a population that has lost and gained rows, which keeps what it can of an earlier one.

The proofs are in docs/proofs.md. Rows are known by numbers, and `old` ones were in the earlier population too.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from reservoir_spark.core.deal import rank_in_group
from reservoir_spark.core.draws import Floats, Ints, joined, permutation


class Grouped(NamedTuple):
    """Rows, each with the number of its group."""

    ids: Ints
    groups: Ints


class Keyed(NamedTuple):
    """Weighted rows, each with its key log(E / w)."""

    ids: Ints
    keys: Floats
    w: Floats

    def take(self, places: NDArray[Any]) -> Keyed:
        return Keyed(self.ids[places], self.keys[places], self.w[places])


def keeping(held: Grouped, fresh: Grouped, old: NDArray[np.bool_], subseed: int) -> Grouped:
    """A fresh uniform sample of each group, in which rows that are `held` stand in for its `old` ones.

    The fresh sample says how many old rows a group gives. Held rows are thinned at random to that number, or else
    topped up at random from its other old rows.
    """
    spare = old & ~np.isin(fresh.ids, held.ids)
    ids, groups = joined([held.ids, fresh.ids[spare]]), joined([held.groups, fresh.groups[spare]])
    order = np.lexsort((permutation(len(ids), subseed), np.arange(len(ids)) >= len(held.ids), groups))
    quotas = np.bincount(fresh.groups[old], minlength=groups.max(initial=0) + 1)
    taken = order[rank_in_group(groups[order]) < quotas[groups[order]]]
    return Grouped(joined([ids[taken], fresh.ids[~old]]), joined([groups[taken], fresh.groups[~old]]))


def beyond(fresh: Keyed, held: Ints, last: float) -> Keyed:
    """The old rows that were not held, whose keys are known only to be above the `last` one that was.

    An exponential has no memory, so each is that bound plus a fresh one.
    """
    others = fresh.take(~np.isin(fresh.ids, held))
    return others._replace(keys=np.logaddexp(last, others.keys))


def in_key_order(*sets: Keyed) -> Keyed:
    """All their rows, from the smallest key up."""
    pooled = Keyed(*map(np.concatenate, zip(*sets, strict=True)))
    return pooled.take(np.argsort(pooled.keys, kind="stable"))
