"""Rows in proportion to a weight.

Guarantee: without replacement, the sample is that of k successive draws, each in proportion to weight among
the rows left (Efraimidis and Spirakis, 2006). With replacement, the k draws are independent. A row of weight
zero is never chosen.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from reservoir_spark.core.as_spark import strict_log
from reservoir_spark.core.design import Design
from reservoir_spark.core.draws import Floats, Ints, uniforms
from reservoir_spark.core.record import SampleRecord
from reservoir_spark.core.request import Request
from reservoir_spark.core.seeds import derive
from reservoir_spark.core.wording import plural
from reservoir_spark.designs.bands import find_bands, in_band
from reservoir_spark.designs.groups import in_group_and_key_order
from reservoir_spark.designs.selection import (
    ChangedInput,
    Method,
    RowFilter,
    RowList,
    Selections,
    TooManyError,
    merged_design,
    per_row_of,
)
from reservoir_spark.errors import InputError
from reservoir_spark.protocol import limits
from reservoir_spark.protocol.limits import too_many
from reservoir_spark.protocol.population import Arrays, Formula, Population, Units

_SCALE = 2.0**-200
# The sums from which `log_totals` finds each group's total weight, even where that overflows.
WEIGHT_SUMS: dict[str, Formula] = {"total": lambda row: row["w"], "scaled": lambda row: row["w"] * _SCALE}


class Keyed(NamedTuple):
    """Weighted rows, each with its key log(E / w)."""

    ids: Ints
    keys: Floats
    w: Floats

    def take(self, places: np.ndarray) -> Keyed:
        """The rows at these places."""
        return Keyed(self.ids[places], self.keys[places], self.w[places])


def draw(population: Population, request: Request) -> Selections:
    """Take the k smallest keys. The next one is the threshold that gives each row's chance."""
    design, total = request.design, population.total
    k, units = design.target(total), by_weight(population.units(design, request.subseed))
    must_count = k >= limits.SMALL_QUOTA or too_many(k)
    counts = units.sums(rows=lambda row: 1)["rows"] if must_count else np.array([total])
    if too_many(size := min(k, int(counts[0]))) and not design.replace:
        (band,), thresholds = find_bands(units, counts, np.array([[size]]), beyond=True)
        chosen = with_inverse_chances(in_band(units, band, np.array([size])), thresholds)
        threshold, notes = float(thresholds[0]) if size < counts[0] else None, _notes_on_size(size, k, total)
        return [RowFilter(chosen, size, ("key", "w", "weight"), threshold=threshold, notes=notes)]
    found = smallest_by_weight(units, np.array([min(k, total) + 1]), counts)
    if not design.replace:
        return [_first(Keyed(found["id"], found["key"], found["w"]), k, total)]
    if k and not len(found["id"]):
        raise InputError(f"--weight: no row has a {design.weight!r} above zero, so there is nothing to draw")
    places, stands_for = with_replacement(found["w"], log_totals(units.sums(**WEIGHT_SUMS))[0], k, request.subseed)
    return [RowList(found["id"][places], {"weight": stands_for})]


def merge(records: Sequence[SampleRecord], k: int | None, subseed: int) -> tuple[RowList, Design]:
    """Merge by the saved keys: the k smallest of the whole are among the k smallest of each sample."""
    sizes, thresholds = [record.size for record in records], [record.threshold for record in records]
    design = merged_design(records, sizes, [n + (t is not None) for n, t in zip(sizes, thresholds, strict=True)], k)
    pool = in_key_order(
        Keyed(np.arange(sum(sizes)), per_row_of(records, "key", float), per_row_of(records, "w", float))
    )
    bound = min((threshold for threshold in thresholds if threshold is not None), default=np.inf)
    return _first(pool, design.target(0), 0, bound), design


def follow(changed: ChangedInput, before: SampleRecord, request: Request) -> tuple[RowList, int]:
    """Keep the k smallest keys, and find the next. The old files are read only if one of those may be in them."""
    k, keys, w = request.design.target(0), per_row_of([before], "key", float), per_row_of([before], "w", float)
    counts, wanted = changed.live_counts(), k + 1 + len(changed.held_ids)
    if too_many(min(wanted, int(counts.sum()))):
        raise TooManyError

    def smallest(files: Ints, name: str) -> tuple[Keyed, int]:
        design = Design(wanted, weight=request.design.weight)
        found, count = changed.draw(files, replace(request, design=design, salt=request.salt + name))
        return Keyed(found.ids, found.per_row["key"], found.per_row["w"]), count

    pool, population, notes = Keyed(changed.held_ids, keys[changed.held_places], w[changed.held_places]), 0, []
    if len(changed.new):
        fresh, population = smallest(changed.new, " new")
        pool = in_key_order(pool, fresh)
    last = float(keys.max(initial=-np.inf))
    if changed.is_filtered or (before.threshold is not None and np.count_nonzero(pool.keys <= last) <= k):
        fresh, count = smallest(changed.old, " old")
        pool, population = in_key_order(pool, beyond(fresh, changed.held_ids, last)), population + count
        notes.append(f"the weights were read again in {len(changed.old):,} earlier files, to keep the sample exact")
    else:
        population += int(counts[changed.old].sum())
    chosen = _first(in_key_order(pool), k, population)
    return replace(chosen, notes=notes + chosen.notes), population


def by_weight(units: Units) -> Units:
    """The rows that can be drawn, with their weighted `key` in place of the one that is now `uniform`."""
    units = units.where(lambda row: row["w"] > 0).derive(uniform=lambda row: row["key"])
    # E is -log(uniform), which is at least 1 - uniform.
    return units.derive(
        key=lambda row: _key_of(row["uniform"], row["w"], np.log), rough=lambda row: (1 - row["uniform"]) / row["w"]
    )


def smallest_by_weight(units: Units, quotas: Ints, counts: Ints) -> Arrays:
    """The `id`, `group`, `key` and `w` of each group's smallest keys, in order.

    Engines may round a logarithm differently, so the keys that are kept are worked out here.
    """
    found = units.smallest(quotas, counts, "id", "group", "uniform", "w")
    found["key"] = _key_of(found.pop("uniform").astype(float), found["w"], strict_log)
    return in_group_and_key_order(found)


def _key_of(uniform: Any, w: Any, log: Callable[[Any], Any]) -> Any:
    """A row's weighted key log(E / w), with E exponential. E / w itself could overflow or vanish."""
    return log(-log(uniform)) - log(w)


def log_totals(sums: Arrays) -> Floats:
    """The logarithm of each group's total weight, from its WEIGHT_SUMS."""
    overflows = np.isinf(sums["total"])
    logs = strict_log(np.where(overflows, sums["scaled"], sums["total"]))
    return np.where(overflows, logs - strict_log(np.array([_SCALE])), logs)


def inverse_chance(w: Any, threshold: Any) -> Any:
    """The number of rows that a drawn one stands for: 1 / P(key < threshold).

    Given the other rows' keys that is a row's exact chance, so totals are unbiased.
    Where no row lost, the threshold is infinite.
    """
    with np.errstate(over="ignore"):
        return -1 / np.expm1(-np.exp(np.log(w) + threshold))


def with_inverse_chances(units: Units, thresholds: Floats) -> Units:
    """Chosen units with their `weight`, given each group's threshold."""
    units = units.in_groups(np.ones(len(thresholds), bool), threshold=thresholds)
    return units.derive(weight=lambda row: inverse_chance(row["w"], row["threshold"]))


def _first(pool: Keyed, k: int, population: int, bound: float = np.inf) -> RowList:
    """The first k rows of a pool in key order. `bound` is the least key of any rows that are not in the pool."""
    ids, keys, w = pool
    threshold = min(bound, float(keys[k]) if len(keys) > k else np.inf)
    per_row = {"key": keys[:k], "w": w[:k], "weight": inverse_chance(w[:k], threshold)}
    notes = _notes_on_size(len(ids), k, population)
    return RowList(ids[:k], per_row, threshold=threshold if threshold < np.inf else None, notes=notes)


def _notes_on_size(size: int, k: int, population: int) -> list[str]:
    return [f"only {plural(size, 'row')} had a weight above zero"] if size < min(k, population) else []


def with_replacement(w: Floats, log_sum: float, k: int, subseed: int) -> tuple[Ints, Floats]:
    """k independent draws among rows in key order: their places, and the rows that each draw stands for."""
    shares = np.exp(np.log(w) - log_sum)
    places = np.repeat(np.arange(len(w)), multiplicities(shares, uniforms(derive(subseed, "repeats"), k)))
    return places, 1 / (k * shares[places])


def multiplicities(shares: Floats, uniforms: Floats) -> Ints:
    """How often each row comes up in len(uniforms) independent draws.

    `shares` are the probabilities of the rows of a sample drawn without replacement, in the order drawn.
    In independent draws, the rows make their first appearances in just such an order. So each draw either
    repeats a row already seen, with that row's probability, or brings in the next row.
    """
    ends = list(accumulate(shares.tolist()))
    times = [0] * len(ends)
    seen = 0
    for u in uniforms.tolist():
        row = min(bisect_right(ends, u, 0, seen), len(ends) - 1)  # rounding can leave the last end below 1
        times[row] += 1
        seen = max(seen, row + 1)
    return np.array(times, np.int64)


def beyond(fresh: Keyed, held: Ints, last: float) -> Keyed:
    """The old rows that were not held, whose keys are known only to be above the `last` one that was.

    An exponential has no memory, so each is that bound plus a fresh one.
    """
    others = fresh.take(~np.isin(fresh.ids, held))
    return others._replace(keys=np.logaddexp(last, others.keys))


def in_key_order(*sets: Keyed) -> Keyed:
    """The rows of all these sets, from the smallest key up."""
    pooled = Keyed(*map(np.concatenate, zip(*sets, strict=True)))
    return pooled.take(np.argsort(pooled.keys, kind="stable"))


def _passes(design: Design) -> list[str]:
    return ["keep the smallest keys", *(["add up the weights"] if design.replace else [])]


METHOD = Method(draw, _passes, merge, follow)
