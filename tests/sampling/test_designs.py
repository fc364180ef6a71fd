"""Designs on frames. Each group or entity is one trial, as in tests/designs, which has those of both roads."""

from collections import Counter, defaultdict
from itertools import product

import numpy as np
import pyarrow as pa
import pytest
from pyspark.sql import functions as F

from reservoir_spark import InputError, UsageError, sample, split
from tests.helpers import column, fits, is_uniform, on_spark, rows

WEIGHTS = [1, 2, 0, 3, 6]


@pytest.fixture(params=["arrow", on_spark("spark", tier=pytest.mark.long)])
def frame(request):
    """A function from columns to an Arrow table, or to a Spark DataFrame of three partitions."""
    if request.param == "arrow":
        return lambda **columns: pa.table(columns)
    spark = request.getfixturevalue("spark")
    return lambda **columns: spark.createDataFrame(pa.table(columns).to_pandas().replace({np.nan: None})).coalesce(3)


@pytest.fixture
def trials(frame):
    """3,000 populations of five rows."""
    members = np.arange(15_000) // 3000
    return frame(t=np.arange(15_000) % 3000, i=members, w=np.array(WEIGHTS)[members])


def by_trial(drawn):
    found = defaultdict(list)
    for t, i, *_ in rows(drawn):
        found[t].append(i)
    return [tuple(sorted(chosen)) for chosen in found.values()]


def test_null_is_a_group_and_small_groups_give_all(frame):
    df = frame(g=[None] * 2 + ["null"] * 18 + ["b"] * 80)
    drawn = sample(df, 10, by="g", min_per_group=3, add_weight="w")
    assert Counter(rows(drawn)) == {(None, 1.0): 2, ("null", 6.0): 3, ("b", 16.0): 5}
    assert "1 of 3 groups have fewer than 3 rows" in drawn.notes[0]


def test_entities_are_uniform_whole_and_the_same_in_any_table(frame):
    t, i = np.arange(15_000) % 3000, np.arange(15_000) // 3000
    drawn = sample(frame(t=np.tile(t, 2), i=np.tile(i, 2)), 6000, key=["t", "i"], seed=5)
    assert set(Counter(rows(drawn)).values()) == {2}
    assert is_uniform((c[::2] for c in by_trial(drawn) if len(c) == 4), range(5), 2)
    other = frame(t=t[::-1].astype(str), i=i[::-1].astype(np.int32))
    assert {(int(t), i) for t, i in rows(sample(other, 6000, key=["t", "i"], seed=5))} == {r[:2] for r in rows(drawn)}


def test_fraction_replace_and_shuffle_on_a_changing_frame(spark):
    df = spark.range(0, 25, 1, 3).where(F.rand() < 2)
    assert len(set(rows(sample(df, fraction=0.3)))) == 8
    assert len(rows(sample(df, 60, replace=True))) == 60
    shuffled = sample(df, 25, shuffle=True, add_weight="w", seed=1)
    assert sorted(rows(shuffled)) == [(n, 1.0) for n in range(25)] != rows(shuffled)


def test_splits_are_disjoint_and_exact(frame):
    df = frame(id=range(100), g=np.arange(100) < 20, user=np.arange(100) % 10)
    parts = split(df, {"train": 40, "test": 10}, by="g", seed=1)
    assert [Counter(column(part, "g")) for part in parts.values()] == [{True: 8, False: 32}, {True: 2, False: 8}]
    assert not set(rows(parts["train"])) & set(rows(parts["test"]))
    a, b = (Counter(column(part, "user")) for part in split(df, {"a": 0.7, "b": 0.3}, key="user").values())
    assert (len(a), len(b), a + b) == (7, 3, dict.fromkeys(range(10), 10))
    with pytest.raises(InputError, match="need 101 rows"):
        split(df, {"a": 100, "b": 1})


def test_groups_of_one_row_are_split_with_each_pair_together_as_often_as_chance_says(monkeypatch):
    def neighbours():
        parts = split(pa.table({"x": range(4000)}), {"a": 0.5, "b": 0.5}, by="x", seed=1)
        first = set(column(parts["a"], "x"))
        return [(x in first, x + 1 in first) for x in range(0, 4000, 2)]

    law = dict.fromkeys(product([True, False], repeat=2), 0.25)
    assert fits(neighbours(), law)
    monkeypatch.setattr("reservoir_spark.core.deal._order_of_groups", lambda count, subseed: np.arange(count))
    assert not fits(neighbours(), law)


@pytest.mark.parametrize(
    "rules", [{"key": "a", "repeat": True}, {"key": "a", "replace": True}, {"fraction": 0.5}, {"allocation": "each"}]
)
def test_senseless_combinations_are_refused_before_spark_is_used(rules):
    with pytest.raises(UsageError, match="--"):
        sample(None, 3, **rules)
