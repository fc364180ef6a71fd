"""Splits in which no key ever changes sides.

Guarantee: a key's part depends on the seed, the key's text and the parts' ranges alone. Each key falls in a part with
the chance of that part's fraction, independently of all others, so the sizes are binomial.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np

from reservoir_spark.core.design import Design
from reservoir_spark.core.draws import Ints
from reservoir_spark.core.hash_ranges import Spans, share_of
from reservoir_spark.core.record import Json, SampleRecord
from reservoir_spark.core.request import Request
from reservoir_spark.core.seeds import derive
from reservoir_spark.designs import entities as entities_design
from reservoir_spark.designs.selection import (
    Method,
    RowFilter,
    RowList,
    Selections,
    per_row_of,
    refuse_k,
)
from reservoir_spark.errors import InputError, UsageError
from reservoir_spark.protocol.limits import too_many
from reservoir_spark.protocol.population import Formula, Population
from reservoir_spark.runtime.failures import changed_input

FALSE_ALARM_RATE = 1e-9  # the greatest chance that `check_sizes` refuses a fair split


def draw(population: Population, request: Request) -> Selections:
    """Give each part the entities whose hash lies in its range. Each stands for one over the part's fraction."""
    assert request.parts
    entities, subseed = population.entities(request.design), derive(request.seed, "stable")
    if entities.is_collated:
        raise UsageError(f"--stable {entities_design.COLLATED}")
    ranges = [request.parts.ranges()[name] for name in request.parts.names]
    tests = [partial(_is_in, spans) for spans in ranges]
    weights = [float(1 / (amount or 1)) for amount in request.parts.amounts]
    sums = {f"{name}{at}": partial(_if_in, test, name) for at, test in enumerate(tests) for name in ("one", "count")}
    found = {
        name: int(total[0]) for name, total in entities.each(subseed).derive(one=lambda row: 1).sums(**sums).items()
    }
    sizes = [found[f"count{at}"] for at in range(len(tests))]
    chosen = [found[f"one{at}"] for at in range(len(tests))]
    notes = entities_design.notes_on_nulls(entities, request.design)
    check_sizes(request.parts.names, list(map(share_of, ranges)), chosen, entities.count)
    facts: list[Json] = [{"entities": {"count": entities.count, "chosen": n}, "notes": notes} for n in chosen]
    parts, rows = list(zip(tests, weights, sizes, facts, strict=True)), entities.rows(subseed)
    if too_many(sum(sizes)):
        return [
            RowFilter(
                rows.where(test).in_groups(np.ones(1, bool), weight=np.array([w])), size, ("entity", "weight"), **of
            )
            for test, w, size, of in parts
        ]
    listed = rows.where(lambda row: reduce(np.bitwise_or, (test(row) for test in tests))).collect("id", "entity")
    selections = []
    for test, weight, size, of in parts:
        own = np.flatnonzero(test(listed))
        if len(own) != size:
            raise changed_input()
        per_row = {"entity": listed["entity"][own], "weight": np.full(size, weight)}
        selections.append(RowList(listed["id"][own], per_row, **of))
    return selections


def merge(records: Sequence[SampleRecord], k: int | None, subseed: int) -> tuple[RowList, Design]:
    """Merge by taking all the rows. How many entities the inputs have together is not known: they may share some."""
    refuse_k(k, "--stable")
    per_row = {"entity": per_row_of(records, "entity", np.int64), "weight": per_row_of(records, "weight", float)}
    entities = {"count": None, "chosen": len(np.unique(per_row["entity"]))}
    return RowList(np.arange(len(per_row["entity"])), per_row, entities=entities), records[0].design


def check_sizes(names: Sequence[str], shares: Sequence[float], chosen: Sequence[int], count: int) -> None:
    """Fail if the binomial law cannot explain how many keys a part has. The error names the one that lacks most."""
    doubted = [
        at for at, share in enumerate(shares) if _chance_of(chosen[at], count, share) < FALSE_ALARM_RATE / len(shares)
    ]
    if doubted:
        at = max(doubted, key=lambda at: shares[at] * count - chosen[at])
        raise InputError(
            f"the part {names[at]!r} would have {chosen[at]:,} of {count:,} keys, where chance would give about "
            f"{shares[at] * count:,.0f}. The input seems to be a part of a stable split with the same seed, whose hash "
            "has sorted its keys already. Give another --seed"
        )


def _chance_of(size: int, count: int, share: float) -> float:
    """Chernoff's bound on the chance of a binomial size that is so far from its mean, on either side."""
    outcomes = (size, share * count), (count - size, (1 - share) * count)
    divergence = sum(seen * math.log(seen / expected) if expected else math.inf for seen, expected in outcomes if seen)
    return 2 * math.exp(-divergence)


def _is_in(spans: Spans, row: Mapping[str, Ints]) -> Any:
    tests = ((row["entity"] >= low) & (row["entity"] <= high - 1) for low, high in spans or [(1, 1)])
    return reduce(np.bitwise_or, tests)


def _if_in(test: Formula, name: str, row: Mapping[str, Any]) -> Any:
    return np.where(test(row), row[name], 0)


METHOD = Method(draw, entities_design.METHOD.passes, merge)
