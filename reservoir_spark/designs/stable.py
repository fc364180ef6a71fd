"""Splits in which no key ever changes sides.

Guarantee: a key's part depends on the seed, the key's text and the named fractions alone. Each key falls in a part with
the chance of that part's fraction, independently of all others, so the sizes are binomial.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np

from reservoir_spark.core.design import Design
from reservoir_spark.core.record import SampleRecord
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
    too_many,
)
from reservoir_spark.engines.protocol import Formula, Population
from reservoir_spark.errors import UsageError
from reservoir_spark.runtime.failures import changed_input


def draw(population: Population, request: Request) -> Selections:
    """Give each part the entities whose hash lies in its range. Each stands for one over the part's fraction."""
    assert request.parts
    entities, subseed = population.entities(request.design), derive(request.seed, "stable")
    if entities.is_collated:
        raise UsageError("--stable goes by a key's text, which a collation leaves open. Cast it, as to lower case")
    tests = [partial(_is_in, span) for span in request.parts.ranges()]
    weights = [float(1 / (amount or 1)) for amount in request.parts.amounts]
    sums = {f"{name}{at}": partial(_if_in, test, name) for at, test in enumerate(tests) for name in ("one", "count")}
    found = {
        name: int(total[0]) for name, total in entities.each(subseed).derive(one=lambda row: 1).sums(**sums).items()
    }
    sizes = [found[f"count{at}"] for at in range(len(tests))]
    facts = [{"count": entities.count, "chosen": found[f"one{at}"]} for at in range(len(tests))]
    parts, rows = list(zip(tests, weights, sizes, facts, strict=True)), entities.rows(subseed)
    if too_many(sum(sizes)):
        return [
            RowFilter(
                rows.where(test).in_groups(np.ones(1, bool), weight=np.array([weight])),
                size,
                ("entity", "weight"),
                entities=of,
            )
            for test, weight, size, of in parts
        ]
    listed = rows.where(lambda row: reduce(np.bitwise_or, (test(row) for test in tests))).collect("id", "entity")
    selections = []
    for test, weight, size, of in parts:
        own = np.flatnonzero(test(listed))
        if len(own) != size:
            raise changed_input()
        per_row = {"entity": listed["entity"][own], "weight": np.full(size, weight)}
        selections.append(RowList(listed["id"][own], per_row, entities=of))
    return selections


def merge(records: Sequence[SampleRecord], k: int | None, subseed: int) -> tuple[RowList, Design]:
    """Merge by taking all the rows. How many entities the inputs have together is not known: they may share some."""
    refuse_k(k, "--stable")
    per_row = {"entity": per_row_of(records, "entity", np.int64), "weight": per_row_of(records, "weight", float)}
    entities = {"count": None, "chosen": len(np.unique(per_row["entity"]))}
    return RowList(np.arange(len(per_row["entity"])), per_row, entities=entities), records[0].design


def _is_in(span: range, row: Mapping[str, Any]) -> Any:
    first, last = (span[0], span[-1]) if span else (1, 0)
    return (row["entity"] >= first) & (row["entity"] <= last)


def _if_in(test: Formula, name: str, row: Mapping[str, Any]) -> Any:
    return np.where(test(row), row[name], 0)


METHOD = Method(draw, entities_design.METHOD.passes, merge)
