"""A stable split after another, of another's part, and over another."""

import pytest

from reservoir_spark import InputError, MergeError, UsageError, merge_samples, sample, split
from tests.helpers import column, manifest, numbers_csv, stored_text
from tests.released import record

TWO, THREE = {"train": 0.8, "test": 0.2}, {"train": 0.7, "dev": 0.1, "test": 0.2}
STABLE = "--key", "n", "--stable"


@pytest.fixture
def run(spark, cli, tmp_path):
    def run(source, into, out, *more, status=0):
        into = ",".join(f"{name}={size}" for name, size in into.items())
        return cli("split", tmp_path / source, "--into", into, *STABLE, "-o", tmp_path / out, *more, status=status).err

    numbers_csv(tmp_path / "a.csv", range(600))
    return run


def keys(folder):
    return set(stored_text(folder).split()[1:])


def test_after_keeps_the_test_part_and_takes_dev_out_of_train(run, tmp_path):
    assert "note" not in run("a.csv", TWO, "out", "--seed", 5)
    train, test = keys(tmp_path / "out/train"), keys(tmp_path / "out/test")
    told = run("a.csv", THREE, "out", "--after", tmp_path / "out", "--mode", "overwrite")
    assert told.count("10% of the keys are in another part") == 1
    assert keys(tmp_path / "out/test") == test
    assert keys(tmp_path / "out/train") | keys(tmp_path / "out/dev") == train
    assert 30 < len(keys(tmp_path / "out/dev")) < 90
    assert manifest(tmp_path / "out/dev")["part"]["ranges"].keys() == THREE.keys()
    assert "the seed 5" in run("a.csv", THREE, "other", "--after", tmp_path / "out", "--seed", 0, status=2)


@pytest.mark.long
def test_overwriting_says_how_many_keys_move(run):
    run("a.csv", TWO, "out")
    assert "note" not in run("a.csv", TWO, "out", "--mode", "overwrite")
    told = run("a.csv", THREE, "out", "--mode", "overwrite")
    assert "20% of the keys" in told
    assert "With --after it would be 10%" in told
    assert "46% of the keys" in run("a.csv", THREE, "out", "--mode", "overwrite", "--seed", 1)


@pytest.mark.long
def test_overwriting_tables_says_so_too(spark, cli, tmp_path):
    arguments = numbers_csv(tmp_path / "a.csv", range(50)), *STABLE, "--output-table", "moved", "--mode", "overwrite"
    assert "% of the keys" not in cli("split", *arguments, "--into", "a=0.5,b=0.5").err
    assert "25% of the keys" in cli("split", *arguments, "--into", "a=0.75,b=0.25").err


@pytest.mark.long
def test_a_part_is_not_split_by_the_same_hash(spark, run, tmp_path):
    run("a.csv", TWO, "out")
    assert "Give another --seed, such as 1" in run("out/train", TWO, "again", status=2)
    with pytest.raises(UsageError, match="same key and seed"):
        split(spark.read.csv(str(tmp_path / "out/train"), header=True), TWO, key="n", stable=True)
    assert "note" not in run("out/train", TWO, "again", "--seed", 1)
    assert "note" not in run("out", TWO, "whole")


def test_where_no_manifest_shows_that_an_empty_part_gets_a_note(spark):
    parts = split(spark.range(300), TWO, key="id", stable=True)
    again = split(parts["train"].df, TWO, key="id", stable=True)
    assert parts["test"].notes == []
    assert "'test' has 0 of" in again["test"].notes[0]
    assert again["test"].notes[0].endswith("Give another --seed")


@pytest.mark.long
def test_after_takes_a_split_in_memory_or_one_of_release_0_2(spark, tmp_path):
    df = spark.range(300).toDF("user")
    before = split(df, TWO, key="user", stable=True, seed=3)
    after = split(df, THREE, key="user", stable=True, after=before)
    assert column(after["test"], "user") == column(before["test"], "user")
    released = split(df, {"a": 0.2, "b": 0.1}, key="user", stable=True, seed=1)
    grown = split(df, {"a": 0.5, "b": 0.1}, key="user", stable=True, after=record.place_of("2/stable"))
    assert column(grown["b"], "user") == column(released["b"], "user")
    assert set(column(released["a"], "user")) < set(column(grown["a"], "user"))
    after.write(tmp_path / "after")
    split(df.selectExpr("user + 300 user"), THREE, key="user", stable=True, seed=3).write(tmp_path / "plain")
    with pytest.raises(MergeError, match="differ in --after"):
        merge_samples(spark, tmp_path / "*/test")
    with pytest.raises(InputError, match="no stable split"):
        split(df, THREE, key="user", stable=True, after=record.place_of("2/plain"))


def test_null_keys_are_one_entity_with_a_note(spark):
    df = spark.range(100).selectExpr("if(id < 40, NULL, id) k")
    parts = split(df, TWO, key="k", stable=True)
    assert sorted(column(part, "k").count(None) for part in parts.values()) == [0, 40]
    assert "'k' is null in 40 rows" in parts["test"].notes[0]
    assert sample(df, 1, key="k").notes == parts["test"].notes
