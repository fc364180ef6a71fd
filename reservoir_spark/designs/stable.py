"""Splits in which no key ever changes sides.

Guarantee: a key's part depends on the seed, the key's text and the named fractions alone. Each key falls in a part with
the chance of that part's fraction, independently of all others, so the sizes are binomial.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from reservoir_spark.core.deal import Parts
from reservoir_spark.core.design import Design
from reservoir_spark.core.seeds import derive
from reservoir_spark.designs.entities import find_entities
from reservoir_spark.designs.selection import RowList, RowRule, Select, too_many
from reservoir_spark.engines.spark import frames
from reservoir_spark.engines.spark.bounds import double
from reservoir_spark.engines.spark.population import SparkPopulation
from reservoir_spark.errors import UsageError


def stable_parts(
    counted: SparkPopulation, design: Design, parts: Parts, seed: int
) -> tuple[list[RowList], list[tuple[RowRule, Select]]]:
    """A part takes the entities whose hash lies in its range. Each stands for one over its fraction.

    The parts are all in the first result or, if their rows are too many, all in the second.
    """
    entities, total, _ = find_entities(counted, design, derive(seed, "stable"))
    if entities.is_collated:
        raise UsageError("--stable goes by a key's text, which a collation leaves open. Cast it, as to lower case")
    ranges, weights = parts.ranges(), [float(1 / (amount or 1)) for amount in parts.amounts]
    tests = [f"entity BETWEEN {span[0]}L AND {span[-1]}L" if span else "false" for span in ranges]
    totals = (sql for test in tests for sql in (f"count_if({test})", f"coalesce(sum(if({test}, count, 0)), 0)"))
    found = entities.hashed.selectExpr(*totals).collect()[0]
    counts, sizes = [{"count": total, "chosen": chosen} for chosen in found[::2]], found[1::2]

    def select(test: str, weight: float) -> Select:
        return lambda rows: entities.in_rows(rows).where(test).selectExpr("*", f"{double(weight)} AS weight")

    if too_many(sum(sizes)):
        rule = RowRule(np.empty(0, np.int64), lambda _: [], ("entity", "weight"))
        rules = (replace(rule, quotas=np.array([size]), entities=of) for size, of in zip(sizes, counts, strict=True))
        return [], list(zip(rules, map(select, tests, weights), strict=True))
    listed = frames.to_arrays(select(" OR ".join(tests), 1)(counted.scan()).select("id", "entity"))
    hashes, picks = listed["entity"], []
    for span, weight, size, of in zip(ranges, weights, sizes, counts, strict=True):
        own = np.flatnonzero((hashes >= span[0]) & (hashes <= span[-1])) if span else hashes[:0]
        if len(own) != size:
            raise frames.changed_input()
        picks.append(RowList(listed["id"][own], {"entity": hashes[own], "weight": np.full(size, weight)}, entities=of))
    return picks, []
