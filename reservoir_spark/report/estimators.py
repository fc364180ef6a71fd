"""Design-based estimates and 95% intervals. The formulas are in docs/report.md. No Spark."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from reservoir_spark.core.design import Design
from reservoir_spark.core.draws import Floats
from reservoir_spark.core.record import Json, SampleRecord


class Estimate(NamedTuple):
    """An estimate with its interval. `low` and `high` are None where the design gives no valid one."""

    value: float
    low: float | None = None
    high: float | None = None


def is_covered(group: Json, design: Design) -> bool:
    """Whether the estimates are for this group too. Quotas and rates leave out those that they give nothing."""
    if design.rates:  # a rate that rounds to no row was still meant to cover its group
        return "asked" in group
    return not design.quota or bool(group.get("asked"))


class Survey:
    """The weights, strata and sampling units of a sample's rows, in their stored order."""

    def __init__(self, record: SampleRecord) -> None:
        design, per_row, n = record.design, record.per_row, record.size
        self.population = record.population
        self.weights: Floats = np.array(per_row.get("weight", np.full(n, record.population / max(1, n))), float)
        span = record.estimate["high"] - record.estimate["low"] if record.estimate else 0
        self._doubt = span / (2 * 1.96 * max(1, record.population))  # the relative error of an estimated population
        self.equal_chances = not (design.weight or design.key or design.budget)
        self._independent = design.stable or (bool(design.weight) and not design.replace)  # given a threshold
        self._units, self._strata = None, np.array(per_row.get("group", np.zeros(n)), np.int64)
        total = (record.entities["count"] or np.inf) if record.entities else record.population
        counts = [group["count"] * is_covered(group, design) for group in record.groups] or [total]
        if "entity" in per_row:
            _, firsts, self._units = np.unique(per_row["entity"], return_index=True, return_inverse=True)
            self._strata = self._strata[firsts]
        self._sizes = np.bincount(self._strata, minlength=len(counts))
        unseen = np.maximum(0, 1 - self._sizes / np.maximum(1, counts))
        self._left = np.ones(len(counts)) if design.replace else unseen
        self.complete = not design.replace and bool(np.all(self.weights == 1)) and bool(n)
        self.no_interval = self._obstacle(np.array(counts), bool(design.by))
        if record.entities and n and self._units is None:
            self.no_interval = "No valid intervals: the key is masked, so its entities were not recorded."
        freedom = len(self._strata) - np.count_nonzero(self._sizes)
        self._t = float(stdtrit(max(1, freedom), 0.975))

    def total(self, y: Floats) -> Estimate:
        """The sum of y over the input. NaN is a missing value."""
        z = self.weights * np.nan_to_num(y)
        return self._around(
            float(z.sum()), self._variance(z) + (float(z.sum() * self._doubt) ** 2 if self._doubt else 0)
        )

    def mean(self, y: Floats) -> Estimate:
        """The mean of y where it is not missing: a ratio of two totals, linearised."""
        value, variance = self._ratio(y)
        return self._around(value, variance) if self.complete or np.count_nonzero(~np.isnan(y)) > 1 else Estimate(value)

    def share(self, hit: np.ndarray[tuple[int], np.dtype[np.bool_]]) -> Estimate:
        """The share of rows that are hits, with Wilson's interval at the design's effective sample size."""
        p, variance = self._ratio(hit.astype(float))
        if self.no_interval or self.complete:
            return self._around(p, 0)
        if 0 < p < 1 and variance < 1e-25:  # the groups fix this share
            return Estimate(p, p, p)
        units = self._by_unit(self.weights)
        n = p * (1 - p) / variance if hit.any() and not hit.all() else units.sum() ** 2 / (units**2).sum()
        shift = self._t**2 / n
        half = np.sqrt(shift * p * (1 - p) + shift**2 / 4)
        return Estimate(
            p, max(0.0, (p + shift / 2 - half) / (1 + shift)), min(1.0, (p + shift / 2 + half) / (1 + shift))
        )

    def _ratio(self, y: Floats) -> tuple[float, float]:
        weights = self.weights * ~np.isnan(y)
        value = float((weights * np.nan_to_num(y)).sum() / weights.sum())
        return value, self._variance(weights * np.nan_to_num(y - value) / weights.sum())

    def _variance(self, z: Floats) -> float:
        """The variance of the sum of z, the rows' weighted values."""
        if self._independent:
            return float((self._by_unit(np.sqrt(1 - 1 / self.weights) * z) ** 2).sum())
        z, sizes = self._by_unit(z), self._sizes
        means = np.bincount(self._strata, z, len(sizes)) / np.maximum(1, sizes)
        squares = np.bincount(self._strata, (z - means[self._strata]) ** 2, len(sizes))
        return float((self._left * sizes / np.maximum(1, sizes - 1) * squares).sum())

    def _by_unit(self, z: Floats) -> Floats:
        return z if self._units is None else np.bincount(self._units, z).astype(float)

    def _around(self, value: float, variance: float) -> Estimate:
        half = self._t * variance**0.5
        return (
            Estimate(value)
            if self.no_interval or not np.isfinite(half)
            else Estimate(value, value - half, value + half)
        )

    def _obstacle(self, counts: np.ndarray[tuple[int], np.dtype[np.int64]], grouped: bool) -> str | None:
        if not len(self.weights):
            return "The sample is empty, so nothing can be estimated."
        if unseen := np.count_nonzero((self._sizes == 0) & (counts > 0)):
            return f"No valid intervals: {unseen:,} groups gave no row, so they are left out. See --min-per-group."
        if (lone := np.count_nonzero((self._sizes == 1) & (self._left > 0))) and not self.complete:
            what = f"{lone:,} groups gave only one row" if grouped else "only one unit was drawn"
            return f"No valid intervals: {what}, from which no spread can be measured."
        return None
