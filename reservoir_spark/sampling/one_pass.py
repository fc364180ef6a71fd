"""k uniform rows of any DataFrame, in one pass and inside the JVM.

Guarantee: every subset of min(k, N) rows is equally likely, even if the input differs on each evaluation.

Reservoir: row i of a partition draws a slot j uniformly from [0, i] and is admitted if j < k; the first k
rows take their own slots. A slot's last arrival wins. This is Algorithm R. The admitted rows, about
k(1 + ln(n/k)), go to a log on disk, in which the others leave only their ids, so no width of row is too much.
Merge: the driver turns the counts into slots. Emit: those slots' winners.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from reservoir_spark.core.draws import Ints, choose_slots, joined
from reservoir_spark.core.seeds import derive
from reservoir_spark.runtime import frames, jvm, workers
from reservoir_spark.runtime.counted import partition_counts
from reservoir_spark.runtime.failures import rows_lost
from reservoir_spark.runtime.ids import all_ids, only
from reservoir_spark.runtime.order import hold_in_order
from reservoir_spark.runtime.rows import Rows

_INDEX = f"(id & {(1 << frames.INDEX_BITS) - 1})"


class Winners(NamedTuple):
    """The sorted ids of the sample, and the numbers of the partitions that had rows."""

    ids: Ints
    partitions: Ints
    counts: Ints
    quotas: Ints


def slot_of(k: int, stream: str) -> str:
    """SQL for the slot that the row `id` draws. Reducing 64 bits modulo i + 1 < 2^33 is uniform within 2^-31."""
    return f"if({_INDEX} < {k}, {_INDEX}, pmod(xxhash64({stream}, id), {_INDEX} + 1))"


def sample_once(rows: Rows, k: int, stream: int) -> tuple[Rows, Winners]:
    """Sample rows in any frame. They keep their `id`, and come back held and in the order of the frame."""
    k = min(k, 1 << 62)
    numbered = rows.frame.selectExpr("monotonically_increasing_id() AS id", "id AS origin", *rows.payload)
    entry = f"if({_slot(k, stream)} < {k}, struct({', '.join(['origin', *rows.payload])}), NULL) AS entry"
    log = jvm.cached(frames.of_one_attempt(numbered.selectExpr("id", entry)))
    try:
        few = log.coalesce(16 * workers.cores(log.sparkSession))  # a task costs more than reading a small block
        found = winners(log.sparkSession, *partition_counts(few), k, stream)
        held = _emitted(few if len(found.ids) <= frames.ONE_TASK_ROWS else log, found)
        return rows.on(held.selectExpr("entry.origin AS id", *(f"entry.{name}" for name in rows.payload))), found
    finally:
        log.unpersist()


def winners(spark: SparkSession, partitions: Ints, counts: Ints, k: int, stream: int) -> Winners:
    """Merge the reservoirs of partitions with these counts. Their choices depend on ids alone, so no row is read."""
    slots = choose_slots(np.minimum(counts, k).tolist(), counts.tolist(), k, stream)
    starts, quotas = partitions << frames.INDEX_BITS, np.array([len(chosen) for chosen in slots], np.int64)
    ids = joined([chosen + start for start, chosen in zip(starts, slots, strict=True)])
    if (crowded := (counts > k) & (quotas > 0)).any():
        later = all_ids(spark, starts[crowded] + k, counts[crowded] - k)
        admitted = later.selectExpr("id", f"{_slot(k, stream)} AS slot").where(f"slot < {k}")
        arrivals = only(admitted.selectExpr("id", f"id - {_INDEX} + slot AS place"), ids, "place")
        latest = frames.to_arrays(arrivals.groupBy("place").agg(F.max("id").alias("id")))
        ids[np.searchsorted(ids, latest["place"])] = latest["id"]
    return Winners(np.sort(ids), partitions, counts, quotas)


def _slot(k: int, stream: int) -> str:
    # A bare number would be written into the generated code, and each seed would have to warm the JIT anew.
    return slot_of(k, f"array({derive(stream, 'admit')}L)[CAST(shiftrightunsigned(id, 63) AS INT)]")


def _emitted(log: DataFrame, found: Winners) -> DataFrame:
    """A lost block of the log is made anew, perhaps of other rows. Its winners are a true sample if it has as many.

    So the task that takes them also looks for the last id, which must be there, and for the next, which must not.
    """
    ends = ((found.partitions << frames.INDEX_BITS) + found.counts)[found.quotas > 0]
    lasts = np.setdiff1d(ends - 1, found.ids, assume_unique=True)
    probes = joined([lasts, ends])
    marks = frames.from_arrays(log.sparkSession, id=probes, beyond=np.repeat([0, 1], [len(lasts), len(ends)]))
    taken = only(log, np.sort(joined([found.ids, probes]))).join(marks, "id", "left")
    held = hold_in_order(taken, len(found.ids), in_order=not frames.speculates(log.sparkSession))
    size, beyond = held.selectExpr("count(1)", "max(beyond)").collect()[0]
    if size != len(found.ids) + len(lasts) or beyond:
        jvm.release(held)
        raise rows_lost()
    return held.where("beyond IS NULL")
