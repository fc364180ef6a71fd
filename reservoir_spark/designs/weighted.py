"""Rows in proportion to a weight.

Guarantee: without replacement, the sample is that of k successive draws, each in proportion to weight among
the rows left (Efraimidis and Spirakis, 2006). With replacement, the k draws are independent. A row of weight
zero is never chosen.
"""

from __future__ import annotations

import numpy as np
from pyspark.sql import DataFrame

from reservoir_spark.core.design import Design
from reservoir_spark.core.draws import Floats, Ints, uniforms
from reservoir_spark.core.repeats import multiplicities
from reservoir_spark.core.seeds import derive
from reservoir_spark.designs.selection import RowList, RowRule, too_many
from reservoir_spark.engines.spark import frames
from reservoir_spark.engines.spark.bounds import double, find_bands, smallest
from reservoir_spark.engines.spark.population import SparkPopulation
from reservoir_spark.engines.spark.rows import SparkRows
from reservoir_spark.engines.spark.units import in_key_order, keyed, log_total
from reservoir_spark.errors import InputError


def pick_weighted(counted: SparkPopulation, design: Design, subseed: int) -> RowList | RowRule:
    """Take the k smallest keys. The next one is the threshold that gives each row's chance."""
    population, k = counted.total, design.target(counted.total)
    keys = keyed(counted.scan(), subseed, design.weight).selectExpr("id", "w", "key", "tie", "0 AS g")
    available = keys.count() if k >= frames.ONE_TASK_ROWS or too_many(k) else population
    if too_many(size := min(k, available)) and not design.replace:
        (band,), (beyond,) = find_bands(keys, np.array([available]), np.array([[size]]), beyond=True)

        def select(rows: SparkRows) -> DataFrame:
            chosen = keyed(rows, subseed, design.weight).where(band.sql)
            return chosen.selectExpr("*", f"{inverse_chance_sql(double(beyond))} AS weight")

        threshold, notes = float(beyond) if size < available else None, notes_on_size(size, k, population)
        return RowRule(np.array([size]), lambda _: [select], ("key", "w", "weight"), threshold=threshold, notes=notes)
    found = frames.to_arrays(smallest(keys, k + 1, available).select("id", "w", "key"))
    order = in_key_order(found)
    ids, w, ordered = (found[name][order] for name in ("id", "w", "key"))
    if design.replace:
        if k and not len(ids):
            raise InputError(f"--weight: no row has a {design.weight!r} above zero, so there is nothing to draw")
        places, stands_for = with_replacement(w, keys.agg(log_total()).collect()[0][0], k, subseed)
        return RowList(ids[places], {"weight": stands_for})
    threshold = float(ordered[k]) if len(ordered) > k else None
    per_row = {"key": ordered[:k], "w": w[:k], "weight": inverse_chance(w[:k], threshold)}
    return RowList(ids[:k], per_row, threshold=threshold, notes=notes_on_size(len(ids), k, population))


def notes_on_size(size: int, k: int, population: int) -> list[str]:
    return [f"only {size:,} rows have a weight above zero"] if size < min(k, population) else []


def inverse_chance(w: Floats, threshold: float | None) -> Floats:
    """1 / P(key < threshold). Given the other rows' keys that is a row's exact chance, so totals are unbiased."""
    if threshold is None:
        return np.ones(len(w))
    with np.errstate(over="ignore"):
        return -1 / np.expm1(-np.exp(np.log(w) + threshold))


def inverse_chance_sql(threshold: str) -> str:
    """The same of the column `w`. With no threshold, give an infinite one."""
    return f"-1D / expm1(-exp(ln(w) + {threshold}))"


def with_replacement(w: Floats, log_sum: float, k: int, subseed: int) -> tuple[Ints, Floats]:
    """k independent draws among rows in key order: their places, and the rows that each draw stands for."""
    shares = np.exp(np.log(w) - log_sum)
    places = np.repeat(np.arange(len(w)), multiplicities(shares, uniforms(derive(subseed, "repeats"), k)))
    return places, 1 / (k * shares[places])
