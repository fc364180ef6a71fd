"""k uniform rows of any DataFrame, in one pass and inside the JVM.

Guarantee: every subset of min(k, N) rows is equally likely, even if the input differs on each evaluation.

Reservoir: row i of a partition draws a slot j uniformly from [0, i] and is admitted if j < k; the first k
rows take their own slots. A slot's last arrival wins. This is Algorithm R, and only the admitted rows, about
k(1 + ln(n/k)), are kept. Merge: the driver turns the counts into slots. Emit: those slots' winners.

For a small k the admitted rows are packed with their count, and for a large one logged. Neither guesses at the
width of a row.
"""

from __future__ import annotations

import numpy as np
from pyspark.sql import DataFrame, SparkSession, Window
from pyspark.sql import functions as F

from reservoir_spark.core.as_spark import id_hashes
from reservoir_spark.core.draws import Ints, are_among, choose_slots, joined
from reservoir_spark.core.seeds import derive
from reservoir_spark.frames.ids import all_ids, only
from reservoir_spark.frames.order import hold_chosen
from reservoir_spark.frames.population import partition_counts
from reservoir_spark.frames.rows import SparkRows
from reservoir_spark.frames.sizes import is_measurable, row_bytes
from reservoir_spark.protocol.row_source import Shares
from reservoir_spark.runtime.failures import rows_lost
from reservoir_spark.runtime.workers import cores, in_threads
from reservoir_spark.spark import frames, jvm
from reservoir_spark.spark.sessions import task_slots

PACKED_BYTES = 8 << 20  # k rows of a pack have no more
DRIVER_ROWS = 100_000_000  # the driver works out the slots of so many in about a second
_AT_ONCE = 1 << 16
_LIKELY_BYTES = 24  # for a value. It decides only which way is quicker
_PARTITION = f"shiftright(id, {frames.INDEX_BITS})"
_INDEX = f"(id & {(1 << frames.INDEX_BITS) - 1})"


def slot_of(k: int, subseed: str) -> str:
    """SQL for the slot that the row `id` draws. Reducing 64 bits modulo i + 1 < 2^33 is uniform within 2^-31."""
    return f"if({_INDEX} < {k}, {_INDEX}, pmod(xxhash64({subseed}, id), {_INDEX} + 1))"


def sample_once(rows: SparkRows, k: int, subseed: int) -> tuple[SparkRows, Shares]:
    """Sample rows in any frame. They keep their `id`, and come back held and in the order of the frame."""
    k = min(k, 1 << 62)
    numbered = rows.frame.selectExpr("monotonically_increasing_id() AS id", "id AS origin", *rows.payload)
    numbered = numbered.selectExpr("*", f"{_slot(k, subseed)} < {k} AS admitted")
    entry = f"struct({', '.join(['origin', *rows.payload])})"
    entries = numbered.selectExpr("id", f"if(admitted, {entry}, NULL) AS entry")
    if twice := not frames.is_cheap_to_hold(rows.frame.sparkSession) and _read_twice(entries, k, subseed):
        held, found = twice
    elif is_measurable(rows) and k * _LIKELY_BYTES * (1 + len(rows.payload)) <= PACKED_BYTES:
        wide = f"admitted AND {row_bytes(rows)} > {PACKED_BYTES // max(1, k)}"
        arrival = f"if(admitted, struct(id, {entry} AS entry), NULL) AS arrival"
        held, found = _packed(numbered.selectExpr(f"{_PARTITION} AS p", _apart(wide), arrival), k, subseed)
    else:
        held, found = _logged(entries, k, subseed)
    return rows.on(held.selectExpr("entry.origin AS id", *(f"entry.{name}" for name in rows.payload))), found


def winners(spark: SparkSession, partitions: Ints, counts: Ints, k: int, subseed: int) -> tuple[Ints, Shares]:
    """The sorted ids of the sample, for partitions with these counts. They depend on no value, so no row is read."""
    ids, found = _places(partitions, counts, k, subseed)
    if (crowded := (counts > k) & (found.quotas > 0)).any():
        later = (partitions[crowded] << frames.INDEX_BITS) + k, counts[crowded] - k
        if later[1].sum() <= DRIVER_ROWS:
            places, latest = _latest_here(*later, ids, k, subseed)
        else:
            arrivals = _arrivals(all_ids(spark, *later), ids, k, subseed)
            places, latest = frames.to_arrays(arrivals.groupBy("place").agg(F.max("id"))).values()
        ids[np.searchsorted(ids, places)] = latest
    return np.sort(ids), found


def _latest_here(starts: Ints, counts: Ints, places: Ints, k: int, subseed: int) -> tuple[Ints, Ints]:
    """Those places that some runs of ids draw, each with its last arrival. This is `slot_of` past the first k rows."""
    admit = derive(subseed, "admit")

    def arrivals(run: range) -> tuple[Ints, Ints]:
        ids, first = np.arange(run.start, run.stop), run.start >> frames.INDEX_BITS << frames.INDEX_BITS
        slots = id_hashes(admit, ids).view(np.int64) % (ids - (first - 1))
        admitted = np.flatnonzero(slots < k)
        drawn = slots[admitted] + first
        is_wanted = are_among(drawn, places)
        return drawn[is_wanted], ids[admitted[is_wanted]]

    whole = map(range, starts.tolist(), (starts + counts).tolist())
    runs = [run[at : at + _AT_ONCE] for run in whole for at in range(0, len(run), _AT_ONCE)]
    drawn, ids = (joined(arrays)[::-1] for arrays in zip(*in_threads(arrivals, runs, cores()), strict=True))
    found, lasts = np.unique(drawn, return_index=True)
    return found, ids[lasts]


def _places(partitions: Ints, counts: Ints, k: int, subseed: int) -> tuple[Ints, Shares]:
    """The merge. A slot's place is the id of its first row."""
    slots = choose_slots(np.minimum(counts, k).tolist(), counts.tolist(), k, subseed)
    places = joined([chosen + (p << frames.INDEX_BITS) for p, chosen in zip(partitions, slots, strict=True)])
    return places, Shares(partitions, counts, np.array([len(chosen) for chosen in slots], np.int64))


def _arrivals(frame: DataFrame, places: Ints, k: int, subseed: int) -> DataFrame:
    """The rows that drew these places."""
    admitted = frame.selectExpr("*", f"{_slot(k, subseed)} AS slot").where(f"slot < {k}")
    return only(admitted.selectExpr("*", f"id - {_INDEX} + slot AS place"), places, "place")


def _slot(k: int, subseed: int) -> str:
    # A bare number would be written into the generated code, and each seed would have to warm the JIT anew.
    return slot_of(k, f"array({derive(subseed, 'admit')}L)[CAST(shiftrightunsigned(id, 63) AS INT)]")


def _apart(wide: str) -> str:
    """SQL for a key that gives each wide row a pack of its own, which Spark can spill.

    It spells the row's index in lengths of lists of nulls, and Spark's hash passes over those. So all packs of a
    partition go to one task, and come from the same attempt at it as its count does.
    """
    digits = (f"array_repeat(int(NULL), int(shiftright({_INDEX}, {at}) & 31))" for at in range(0, frames.INDEX_BITS, 5))
    return f"if({wide}, array({', '.join(digits)}), NULL) AS apart"


def _packed(arrivals: DataFrame, k: int, subseed: int) -> tuple[DataFrame, Shares]:
    totals = F.count("*").alias("n"), F.collect_list("arrival").alias("pack")
    packs = frames.hold(arrivals.groupBy("p", "apart").agg(*totals))
    try:
        counted = frames.to_arrays(packs.select("p", "n"))
        partitions, numbers = np.unique(counted["p"], return_inverse=True)
        counts = np.zeros(len(partitions), np.int64)
        np.add.at(counts, numbers, counted["n"])
        places, found = _places(partitions, counts, k, subseed)
        rivals = _arrivals(packs.selectExpr("inline(pack)"), places, k, subseed).repartition(1)
        latest = rivals.withColumn("turn", F.row_number().over(Window.partitionBy("place").orderBy(F.desc("id"))))
        return hold_chosen(latest.where("turn = 1").select("id", "entry"), len(places)), found
    finally:
        jvm.release(packs)


def _read_twice(entries: DataFrame, k: int, subseed: int) -> tuple[DataFrame, Shares] | None:
    """Count in one pass and take the winners in another, for a server that keeps no reservoirs.

    The winners depend on the counts alone. So they are a true sample of the second pass if that has the same counts,
    which the first and last ids of its partitions show. If it has not, there is no result.
    """
    spark = entries.sparkSession
    ids, found = winners(spark, *partition_counts(entries), k, subseed)
    firsts = found.partitions << frames.INDEX_BITS
    expected, beyond = np.unique(joined([ids, firsts, firsts + found.counts - 1])), firsts + found.counts
    probes = joined([expected, beyond])
    marks = frames.from_arrays(spark, id=probes, wins=np.isin(probes, ids).astype(np.int64))
    taken = entries.join(marks, "id", "left").where(f"wins IS NOT NULL OR {_INDEX} = 0")
    taken = taken.selectExpr("id", "wins", "if(wins = 1, entry, NULL) AS entry").select("id", "wins", "entry.*")
    held = hold_chosen(taken, len(expected), exact=False)
    if np.array_equal(frames.to_arrays(held.select("id"))["id"], expected):
        return held.where("wins = 1").select(F.struct(*held.columns[2:]).alias("entry")), found
    jvm.release(held)
    return None


def _logged(entries: DataFrame, k: int, subseed: int) -> tuple[DataFrame, Shares]:
    """Fill reservoirs through a log on the executors' disks, where a row that is not admitted leaves only its id."""
    spark, log = entries.sparkSession, jvm.cached(frames.of_one_attempt(entries))
    try:
        few = log.coalesce(16 * task_slots(spark))  # a task costs more than reading a small block
        ids, found = winners(spark, *partition_counts(few), k, subseed)
        return _emitted(few if len(ids) <= frames.ONE_TASK_ROWS else log, ids, found), found
    finally:
        log.unpersist()


def _emitted(log: DataFrame, ids: Ints, found: Shares) -> DataFrame:
    """The winners' rows from the log.

    A lost block of the log is made anew, perhaps of other rows. Its winners are a true sample if it has as many.
    So the task that takes them also looks for the last id, which must be there, and for the next, which must not.
    """
    ends = ((found.partitions << frames.INDEX_BITS) + found.counts)[found.quotas > 0]
    lasts = np.setdiff1d(ends - 1, ids, assume_unique=True)
    probes = joined([lasts, ends])
    marks = frames.from_arrays(log.sparkSession, id=probes, beyond=np.repeat([0, 1], [len(lasts), len(ends)]))
    taken = only(log, np.sort(joined([ids, probes]))).join(marks, "id", "left")
    held = hold_chosen(taken, len(ids), in_order=not frames.speculates(log.sparkSession), exact=False)
    size, beyond = held.selectExpr("count(1)", "max(beyond)").collect()[0]
    if size != len(ids) + len(lasts) or beyond:
        jvm.release(held)
        raise rows_lost()
    return held.where("beyond IS NULL")
