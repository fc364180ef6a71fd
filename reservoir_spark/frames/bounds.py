"""The units whose keys have certain ranks, or reach a certain sum, found with no list of them.

A frame has each unit's `group`, its random `key`, and a `tie` that makes the order strict. One pass counts
the keys in narrow cells, which shows the cell of each wanted rank. A second sorts only those cells. The driver
gets one key for each rank, and the units between two such keys are then a plain filter.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from reservoir_spark.core.draws import Floats, Ints
from reservoir_spark.protocol.population import Cutoff
from reservoir_spark.runtime.failures import changed_input
from reservoir_spark.spark import frames

_CELL_UNITS, _FEWEST_CELLS, _MOST_CELLS = 1 << 16, 1 << 8, 1 << 16


def budget_cutoff(keyed: DataFrame, counts: Ints, amounts: Ints) -> Cutoff:
    """Find in each group of a frame the key at which the running sum of `units` meets an amount."""
    high, ties, sizes, sums = np.full(len(counts), -np.inf), 0 * counts, 0 * counts, np.zeros(len(counts))
    if not len(g := np.flatnonzero((amounts > 0) & (counts > 0))):
        return Cutoff(high, ties, sizes, sums)

    def earlier(total: str, window: str) -> str:  # not a difference, which a huge value would round
        return f"coalesce({total} OVER ({window} ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING), 0)"

    def last_short(frame: DataFrame, by: str, order: str, *values: str) -> dict[str, Any]:
        """The values at the last place before which the sum is still short."""
        short = frame.where("below < amount").groupBy(by)
        return frames.to_arrays(short.agg(*(F.expr(f"max_by({name}, {order}) AS {name}") for name in values)))

    spark, (celled, step), within = keyed.sparkSession, _celled(keyed, counts, "units"), "PARTITION BY g ORDER BY cell"
    totals = celled.groupBy("cell").agg(F.expr("count(1) AS n"), F.expr("sum(units) AS units"))
    totals = totals.withColumn("g", F.shiftright("cell", 28))
    totals = totals.selectExpr("*", f"{earlier('sum(units)', within)} below", f"{earlier('sum(n)', within)} before")
    totals = totals.join(frames.from_arrays(spark, g=g, amount=amounts[g]), "g")
    cells = last_short(totals, "g", "cell", "cell", "below", "before")
    if len(cells["g"]) != len(g):
        raise changed_input()
    sums[cells["g"]], sizes[cells["g"]], within = cells["below"], cells["before"], "PARTITION BY cell ORDER BY key, tie"
    near = _in_cells(celled, step, cells["cell"])
    near = near.selectExpr("*", f"{earlier('sum(units)', within)} below", f"row_number() OVER ({within}) turn")
    near = near.join(frames.from_arrays(spark, cell=cells["cell"], amount=(amounts - sums)[cells["g"]]), "cell")
    last = last_short(near, "cell", "turn", "key", "tie", "turn", "below", "units")
    if len(at := last["cell"] >> 28) != len(g):
        raise changed_input()
    high[at], ties[at] = last["key"], last["tie"]
    sizes[at] += last["turn"]
    sums[at] += last["below"] + last["units"]
    return Cutoff(high, ties, sizes, sums)


def keys_at(keyed: DataFrame, counts: Ints, ranks: Ints) -> tuple[Floats, Ints]:
    """The keys and ties of some ranks in a frame. Ranks count from 1, and one outside its group has an infinite key."""
    keys, ties = np.where(ranks > counts, np.inf, -np.inf), np.zeros(ranks.shape, np.int64)
    wanted = np.flatnonzero((ranks > 0) & (ranks <= counts))
    if not len(wanted):
        return keys, ties
    spark, (celled, step) = keyed.sparkSession, _celled(keyed, counts)
    totals = celled.groupBy("cell").count().withColumn("g", F.shiftright("cell", 28))
    totals = totals.withColumn("below", F.expr("sum(count) OVER (PARTITION BY g ORDER BY cell) - count"))
    asked = frames.from_arrays(spark, at=wanted, g=wanted % len(counts), rank=ranks.flat[wanted])
    holding = totals.join(asked, "g").where("rank > below AND rank <= below + count")
    places = frames.to_arrays(holding.selectExpr("at", "cell", "rank - below AS turn"))
    if len(places["at"]) != len(wanted):
        raise changed_input()
    near = _in_cells(celled, step, places["cell"])
    near = near.withColumn("turn", F.row_number().over(Window.partitionBy("cell").orderBy("key", "tie")))
    near = near.join(frames.from_arrays(spark, **places), ["cell", "turn"])
    found = frames.to_arrays(near.select("at", "key", "tie"))
    if len(found["at"]) != len(wanted):
        raise changed_input()
    keys.flat[found["at"]], ties.flat[found["at"]] = found["key"], found["tie"]
    return keys, ties


def _celled(keyed: DataFrame, counts: Ints, *more: str) -> tuple[DataFrame, str]:
    """The units with their `cell`, and SQL for the part of that which comes from the key."""
    # No key has a density above 1, not even log(E / w), so no cell is crowded. Nor does any reach 2^11.
    cells = int(np.clip(counts.max() // _CELL_UNITS, _FEWEST_CELLS, _MOST_CELLS))
    step = f"floor(key * {cells}) + {1 << 27}"
    return keyed.selectExpr(f"shiftleft(bigint(group), 28) + {step} AS cell", "key", "tie", *more), step


def _in_cells(celled: DataFrame, step: str, cells: Ints) -> DataFrame:
    if len(steps := np.unique(cells % (1 << 28))) < _FEWEST_CELLS:  # Spark tries this before any join for `g`
        celled = celled.where(f"{step} IN ({', '.join(map(str, steps.tolist()))})")
    return celled.join(frames.from_arrays(celled.sparkSession, cell=np.unique(cells)), "cell", "left_semi")
