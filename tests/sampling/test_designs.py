"""Designs on DataFrames. Each group or entity is one trial, as in tests/designs, which has those of both engines."""

from collections import Counter, defaultdict

import pytest
from pyspark.sql import functions as F

from reservoir_spark import InputError, UsageError, sample, sample_files, split
from tests.helpers import column, is_uniform, rows

WEIGHTS = [1, 2, 0, 3, 6]


@pytest.fixture(scope="module")
def trials(spark):
    """3,000 populations of five rows, each spread over unequal partitions."""
    ids = spark.range(0, 2000, 1, 1).union(spark.range(2000, 15_000, 1, 2))
    return ids.selectExpr("id % 3000 t", "int(id / 3000) i", f"array({', '.join(map(str, WEIGHTS))})[int(id / 3000)] w")


def by_trial(drawn):
    found = defaultdict(list)
    for t, i, *_ in rows(drawn):
        found[t].append(i)
    return [tuple(sorted(chosen)) for chosen in found.values()]


def test_null_is_a_group_and_small_groups_give_all(spark):
    df = spark.range(100).selectExpr("CASE WHEN id < 2 THEN NULL WHEN id < 20 THEN 'null' ELSE 'b' END g")
    drawn = sample(df, 10, by="g", min_per_group=3, add_weight="w")
    assert Counter(rows(drawn)) == {(None, 1.0): 2, ("null", 6.0): 3, ("b", 16.0): 5}
    assert "1 of 3 groups have fewer than 3 rows" in drawn.notes[0]


def test_entities_are_uniform_whole_and_the_same_in_any_table(spark, trials):
    drawn = sample(trials.union(trials), 6000, key=["t", "i"], seed=5)
    assert set(Counter(rows(drawn)).values()) == {2}
    assert is_uniform((c[::2] for c in by_trial(drawn) if len(c) == 4), range(5), 2)
    other = trials.selectExpr("string(t) t", "bigint(i) i").repartition(3)
    assert {(int(t), i) for t, i in rows(sample(other, 6000, key=["t", "i"], seed=5))} == {r[:2] for r in rows(drawn)}


def test_fraction_replace_and_shuffle_on_a_changing_frame(spark):
    df = spark.range(0, 25, 1, 3).where(F.rand() < 2)
    assert len(set(rows(sample(df, fraction=0.3)))) == 8
    assert len(rows(sample(df, 60, replace=True))) == 60
    shuffled = sample(df, 25, shuffle=True, add_weight="w", seed=1)
    assert sorted(rows(shuffled)) == [(n, 1.0) for n in range(25)] != rows(shuffled)


def test_splits_are_disjoint_and_exact(spark):
    df = spark.range(0, 100, 1, 3).selectExpr("id", "id < 20 g", "id % 10 user")
    parts = split(df, {"train": 40, "test": 10}, by="g", seed=1)
    assert [Counter(column(part, "g")) for part in parts.values()] == [{True: 8, False: 32}, {True: 2, False: 8}]
    assert not set(rows(parts["train"])) & set(rows(parts["test"]))
    a, b = (Counter(column(part, "user")) for part in split(df, {"a": 0.7, "b": 0.3}, key="user").values())
    assert (len(a), len(b), a + b) == (7, 3, dict.fromkeys(range(10), 10))
    with pytest.raises(InputError, match="need 101 rows"):
        split(df, {"a": 100, "b": 1})


@pytest.mark.parametrize(
    "design", [{"by": "state"}, {"weight": "latitude", "where": "latitude > 40"}, {"key": "state"}]
)
def test_both_readers_give_the_same_rows_in_any_design(spark, data, design):
    native, plain = (
        sample_files(spark, data / "real/zipcodes.csv", 5, seed=1, reader=r, **design) for r in ("auto", "spark")
    )
    assert rows(native) == rows(plain)
    assert native.size >= 5


@pytest.mark.parametrize(
    "rules", [{"key": "a", "by": "b"}, {"key": "a", "replace": True}, {"fraction": 0.5}, {"allocation": "each"}]
)
def test_senseless_combinations_are_refused_before_spark_is_used(rules):
    with pytest.raises(UsageError, match="--"):
        sample(None, 3, **rules)
