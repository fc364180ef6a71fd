"""Choosing units without listing them: in each group, those whose keys lie between two bounds."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from reservoir_spark.core.draws import Floats, Ints
from reservoir_spark.protocol.population import Units, is_up_to_high


class Band(NamedTuple):
    """For each group, the units above one key and tie, up to and with another."""

    low: Floats
    low_tie: Ints
    high: Floats
    high_tie: Ints


def find_bands(units: Units, counts: Ints, quotas: Ints, *, beyond: bool = False) -> tuple[list[Band], Floats]:
    """Consecutive bands from the smallest key up, one for each row of `quotas`, in groups of `counts` units.

    With `beyond`, the second result is each group's first key after the last band. It is infinite if none is left.
    """
    ends = np.vstack([0 * counts, np.cumsum(quotas, axis=0)])
    ranks = np.vstack([np.where(ends == counts, counts + 1, ends), ends[-1] + 1 if beyond else counts + 1])
    keys, ties = units.keys_at(ranks, counts)
    return [Band(keys[at], ties[at], keys[at + 1], ties[at + 1]) for at in range(len(quotas))], keys[-1]


def in_band(units: Units, band: Band, sizes: Ints) -> Units:
    """The units of a band, which has so many in each group. An end that is open in every group is not tested."""
    lowest, highest = band.low[sizes > 0].min(initial=np.inf), band.high[sizes > 0].max(initial=-np.inf)
    units = units.in_groups(sizes > 0, **band._asdict())
    if len(sizes) > 1:  # a test of the key alone spares most rows the search for their group
        units = units.where(lambda row: (row["key"] >= lowest) & (row["key"] <= highest))
    if (band.low > -np.inf).any():
        units = units.where(_is_above_low)
    return units.where(is_up_to_high) if (band.high < np.inf).any() else units


def uniform_bound(needed: Ints, counts: Ints) -> Floats:
    """For each group, a bound below which it is all but sure to have so many uniform keys."""
    return np.asarray((needed + 8 * np.sqrt(needed) + 32) / np.maximum(1, counts))


def _is_above_low(row: Mapping[str, Any]) -> Any:
    return (row["key"] >= row["low"]) & ((row["key"] > row["low"]) | (row["tie"] > row["low_tie"]))
