"""k uniform Python objects of an RDD: a Reservoir in each partition, and a tree of merges."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import partial
from typing import TYPE_CHECKING, TypeVar

from reservoir_spark.core.checks import known_keywords, whole_number
from reservoir_spark.core.merge import merge
from reservoir_spark.core.reservoir import Reservoir
from reservoir_spark.core.seeds import derive, resolve_seed
from reservoir_spark.spark.shipping import ship_package

if TYPE_CHECKING:
    from pyspark import RDD

T = TypeVar("T")

_FAN_IN = 16


@known_keywords()
def sample_rdd(rdd: RDD[T], k: int, *, seed: int | None = None) -> Reservoir[T]:
    """Return a reservoir of min(k, N) items, every subset equally likely. Only that one reaches the driver."""
    k, seed = whole_number(k, "k"), resolve_seed(seed)
    ship_package(rdd.context)
    width = rdd.getNumPartitions()
    level = rdd.mapPartitionsWithIndex(partial(_fill, k, seed))
    while width > 1:
        width = -(-width // _FAN_IN)
        grouped = level.map(lambda pair: (pair[0] // _FAN_IN, pair)).partitionBy(width, int)
        level = grouped.values().mapPartitionsWithIndex(partial(_join, k, seed))
    whole = next((reservoir for _, reservoir in level.collect()), Reservoir(k))
    return Reservoir.from_sample(whole.items, whole.count, k=k, seed=seed)


def _fill(k: int, seed: int, index: int, items: Iterable[T]) -> Iterator[tuple[int, Reservoir[T]]]:
    reservoir: Reservoir[T] = Reservoir(k, seed=derive(seed, "partition", index))
    reservoir.extend(items)
    yield index, reservoir


def _join(
    k: int, seed: int, index: int, pairs: Iterable[tuple[int, Reservoir[T]]]
) -> Iterator[tuple[int, Reservoir[T]]]:
    # A shuffle delivers in any order, and the seed must give one result.
    yield index, merge([reservoir for _, reservoir in sorted(pairs, key=lambda pair: pair[0])], k, seed=seed)
