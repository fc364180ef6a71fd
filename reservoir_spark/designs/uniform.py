"""Samples that need only row numbers: k rows, an exact fraction, or draws with replacement.

Guarantee: without replacement, every subset of min(k, N) rows is equally likely. With it, the k draws are
independent and uniform.

A file's reservoir would hold a uniform subset of its row numbers, and the merge a uniform subset of those.
Drawing k distinct numbers below N has the same distribution, so the reservoirs need never be built. Nor need
those numbers: the k rows of the smallest random keys are a uniform subset too.
"""

from __future__ import annotations

import numpy as np

from reservoir_spark.core.design import Design
from reservoir_spark.core.draws import Ints, distinct_below, integers_below
from reservoir_spark.designs.selection import RowList, RowRule, Select, too_many
from reservoir_spark.engines.spark.bounds import double, find_bands, uniform_bound
from reservoir_spark.engines.spark.population import SparkPopulation
from reservoir_spark.engines.spark.rows import SparkRows
from reservoir_spark.engines.spark.units import keyed
from reservoir_spark.errors import InputError


def pick_uniform(counted: SparkPopulation, design: Design, subseed: int) -> RowList | RowRule:
    """No row is read."""
    if design.replace or not too_many(min(design.target(counted.total), counted.total)):
        return RowList(counted.ids_of(draw_ranks(design, counted.total, subseed)))

    def within(condition: str) -> Select:
        return lambda rows: keyed(rows, subseed, None).where(condition)

    def cut(quotas: Ints) -> list[Select]:
        keys = keyed(SparkRows(counted.ids(), ()), subseed, None).selectExpr("*", "0 AS g")
        total = np.array([counted.total])
        try:  # keys far above the last band need not be counted
            bands = find_bands(
                keys.where(f"key < {double(uniform_bound(quotas.sum(axis=0), total)[0])}"), total, quotas
            )
        except InputError:
            bands = find_bands(keys, total, quotas)
        return [within(band.sql) for band in bands[0]]

    return RowRule(np.array([min(design.target(counted.total), counted.total)]), cut)


def draw_ranks(design: Design, population: int, subseed: int) -> Ints:
    """The positions of the chosen rows in the whole input."""
    k = design.target(population)
    if not design.replace:
        return distinct_below(population, k, subseed)
    if k and not population:
        raise InputError(f"the input has no rows to draw {k:,} times from. Check the path and --where")
    return integers_below(population, k, subseed)
