"""`--exclude`: a sample of the rows, or the entities, that earlier samples do not hold."""

import json
import os
import shutil
import sys
from collections import Counter
from itertools import combinations

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import reservoir_spark as rs
from reservoir_spark.core.exclusion import Exclusion
from tests.helpers import (
    fits,
    is_uniform,
    make_every_draw_large,
    manifest,
    repeating_words,
    stored_text,
    successive_law,
    write,
)

pytestmark = pytest.mark.usefixtures("alone")


def numbers(sample):
    return [int(n) for n in sample.to_arrow()["n"].to_pylist()]


def write_days(folder, days, format="csv"):
    """Thirty rows in each day's folder. A row's group, weight and user follow from its number."""
    for day in days:
        frame = pd.DataFrame({"n": (n := np.arange(30) + 30 * day), "g": n % 3, "w": n % 4 + 1, "user": n % 20})
        path = write(folder / f"day={day}/a.{format}", "")
        frame.to_json(path, orient="records", lines=True) if format == "json" else getattr(frame, f"to_{format}")(
            path, index=False
        )
    return folder


def after_growth(tmp_path, seeds, **design):
    """For each seed: the one of four rows that was drawn first, and the two drawn next once a fifth had been added."""
    old, new = (tmp_path / f"{name}.parquet" for name in ("old", "new"))
    pq.write_table(pa.table({"n": range(4)}), old)
    pq.write_table(pa.table({"n": [4]}), new)
    for seed in range(seeds):
        first = rs.sample(old, 2, seed=seed, **design)
        yield *numbers(first), *numbers(rs.sample([old, new], 1, seed=seed, exclude=first, **design))


GROWTH_LAW = {(*first, later): 1 / 18 for first in combinations(range(4), 2) for later in {0, 1, 2, 3, 4} - {*first}}


@pytest.mark.long
@pytest.mark.parametrize("design", [{}, {"key": "n"}], ids=str)
def test_two_batches_with_one_seed_have_their_exact_joint_law_after_a_file_was_added(tmp_path, design):
    assert fits(after_growth(tmp_path, 200, **design), GROWTH_LAW)


@pytest.mark.long
def test_that_test_rejects_using_the_same_hash_of_the_keys_again(tmp_path, monkeypatch):
    monkeypatch.setattr(Exclusion, "digest", "")
    assert not fits(after_growth(tmp_path, 200, key="n"), GROWTH_LAW)


@pytest.mark.parametrize("weight", [None, "w"])
def test_each_group_has_its_exact_law_over_the_rows_that_are_left(tmp_path, weight):
    t, i = np.tile(np.arange(3000), 5), np.repeat(np.arange(5), 3000)
    pq.write_table(pa.table({"t": t, "i": i, "w": i + 1}), path := tmp_path / "a.parquet")
    design = {"by": "t", "allocation": "each", "weight": weight, "seed": 1}
    first = rs.sample(path, 1, **design)
    second = rs.sample(path, 2, exclude=first, add_weight="stands", **design).to_pandas()
    taken = first.to_pandas().set_index("t")["i"]
    pairs = second[second["t"].map(taken) == 4].groupby("t")["i"].agg(tuple)
    assert fits(pairs, successive_law([1, 2, 3, 4], 2)) if weight else is_uniform(pairs, range(4), 2)
    assert second["stands"].sum() == pytest.approx(12_000, rel=0.05)


@pytest.mark.parametrize("is_large", [False, True])
@pytest.mark.parametrize(
    "design",
    [
        {"fraction": 1},
        {"k": 99, "where": "n % 2 = 0 AND day > 0"},
        {"k": 99, "by": "g", "weight": "w"},
        {"by": "g", "fraction": {0: 1, "*": 1}},
        {"by": "g", "budget": {"w": 999}, "allocation": "each"},
    ],
    ids=str,
)
def test_every_design_has_just_the_rows_that_are_left(tmp_path, monkeypatch, design, is_large):
    data = write_days(tmp_path / "data", range(3))
    earlier = [rs.sample(data, 25, seed=1, shuffle=True), rs.sample(data, 99, where="g = 0 AND day > 0")]
    earlier += [
        rs.sample(data, 40, replace=True, where="day = 0 AND g = 0", seed=1),
        rs.sample(data, 99, where="g = 0"),
    ]
    for at, one in enumerate(earlier):
        one.write(tmp_path / f"batches/{at}")
    every, gone = set(numbers(rs.sample(data, **design))), {n for one in earlier for n in numbers(one)}
    if is_large:
        make_every_draw_large(monkeypatch)
    rs.sample(data, exclude=tmp_path / "batches/*", **design).write(tmp_path / "next")
    found = rs.open_sample(tmp_path / "next")
    assert sorted(numbers(found)) == sorted(every - gone)
    assert (found._record.excluded["rows"], found.population) == (len(every & gone), len(every - gone))


def test_batches_use_up_the_input_and_equal_rows_stay_distinct(cli, tmp_path):
    data, earlier = write(tmp_path / "a.csv", "v,n\n" + "same,1\n" * 10), []
    for at, expected in enumerate(["Sampled 4 of 10", "4 rows excluded, 6 left", "Sampled 2 of 2", "Sampled 0 of 0"]):
        assert expected in cli("sample", data, "-k", 4, "--seed", 1, "-o", tmp_path / f"{at}", *earlier).err
        earlier += ["--exclude", tmp_path / f"{at}"]
    job = write(tmp_path / "job.toml", f"exclude = '{tmp_path}/0'")
    summary = json.loads(cli("sample", data, "-k", 4, "--config", job, "-o", tmp_path / "job", "--json").out)
    assert (summary["excluded"], summary["left"]) == (4, 6)
    assert "the earlier samples" in cli("sample", data, "-k", 4, "--config", job, "--explain").out


def test_whole_entities_stay_out_of_a_rewritten_input(tmp_path):
    data = write_days(tmp_path / "data", range(3))
    rs.sample(data, 12, seed=1).write(first := tmp_path / "first", "json")
    users = {int(user) for user in rs.open_sample(first).to_pandas()["user"]}
    frame = rs.sample(data, 99).to_pandas().astype({"user": float}).sample(frac=1, random_state=1)
    frame.to_parquet(tmp_path / "new.parquet")
    for rewritten in (tmp_path / "new.parquet", frame):
        found = rs.sample(rewritten, 99, key="user", exclude=first)
        assert set(found.to_pandas()["user"]) == set(range(20)) - users
        assert found._record.excluded | {"samples": []} == {
            "samples": [],
            "entities": len(users),
            "rows": 90 - found.size,
        }
    parts = rs.split(frame, {"a": 0.5, "b": 0.5}, key="user", stable=True, exclude=first)
    sides = rs.split(frame, {"a": 0.5, "b": 0.5}, key="user", stable=True)
    assert all(set(parts[p].to_pandas()["user"]) == set(sides[p].to_pandas()["user"]) - users for p in "ab")


def test_null_is_an_entity_that_can_be_excluded():
    rows = pa.table({"n": range(4), "k": [None, "a", None, "b"]})
    assert numbers(rs.sample(rows, 9, key="k", exclude=rs.sample(rows, 1, where="n = 0"))) == [1, 3]


CHANGES = {
    "has changed since": lambda file: (
        file.write_text(file.read_text().replace("\n1", "\n7")) and os.utime(file, (1, 1))
    ),
    "moved or removed": lambda file: file.rename(file.with_name("compacted.csv")),
}


@pytest.mark.parametrize("message", CHANGES)
def test_a_changed_file_is_refused_only_if_it_gave_a_row_and_key_works(tmp_path, message):
    data = write_days(tmp_path / "data", range(3))
    first = rs.sample(data, 5, where="n < 30")
    CHANGES[message](data / "day=2/a.csv")
    assert rs.sample(data, 99, exclude=first).size == 85
    CHANGES[message](data / "day=0/a.csv")
    with pytest.raises(rs.InputError, match=f"{message}.*add --key"):
        rs.sample(data, 99, exclude=first)
    assert rs.sample(data, 99, key="n", exclude=first)._record.excluded["rows"] > 0


def test_other_doubts_about_positions_are_refused_or_noted(tmp_path):
    data = write_days(tmp_path / "data", range(2))
    first = rs.sample(data / "day=0", 5)
    (tmp_path / "link").symlink_to(data)
    assert rs.sample(tmp_path / "link", 99, exclude=first).size == 55
    both = [first, rs.sample(data / "day=1", 1)]
    assert "5 rows from files that are not in this input" in rs.sample(data / "day=1", 99, exclude=both).notes[0]
    with pytest.raises(rs.InputError, match="nothing would be left out"):
        rs.sample(data / "day=1", 99, exclude=first)
    with pytest.raises(rs.UsageError, match="--exclude need the full count"):
        rs.sample(data, 1, where="n > 0", estimate_population=True, exclude=first)
    with pytest.raises(rs.InputError, match="seems to be a copy"):
        rs.sample(shutil.copytree(data, tmp_path / "copy"), 9, exclude=first)
    for reading in ({"options": {"header": False}}, {"skip_below_header": 1}):
        with pytest.raises(rs.InputError, match="other flags for reading"):
            rs.sample(data, 9, exclude=first, **reading)
    frame = first.to_pandas()
    for untraced in (rs.sample(frame, 1), rs.split(data, {"a": 1})):
        with pytest.raises(rs.InputError, match=r"does not record where its rows came from.*--key"):
            rs.sample(data, 9, exclude=untraced)
    with pytest.raises(rs.UsageError, match=r"this input shows neither.*--key"):
        rs.sample(frame, 9, exclude=first)


def test_updated_and_merged_samples_can_be_excluded(tmp_path):
    for day in range(3):
        rs.update(data := write_days(tmp_path / "data", [day]), 20, output=tmp_path / "current")
        rs.sample(data / f"day={day}", 9).write(tmp_path / f"days/{day}")
    for earlier in (rs.open_sample(tmp_path / "current"), rs.merge_samples(tmp_path / "days/*")):
        assert sorted(numbers(earlier) + numbers(rs.sample(data, 99, exclude=earlier))) == list(range(90))


def test_a_table_may_gain_rows_but_not_be_compacted(tmp_path):
    from deltalake import DeltaTable, write_deltalake

    def append(first):
        rows = pa.table({"n": range(first, first + 10), "p": ["a"] * 10})
        write_deltalake(tmp_path / "t", rows, mode="append", partition_by="p")

    for first in (0, 10, 20):
        append(first)
    rs.sample(tmp_path / "t", 4, where="n >= 10 AND n < 20").write(tmp_path / "first")
    assert len(manifest(tmp_path / "first")["origin_files"]) == 1
    append(30)
    rest = rs.sample(tmp_path / "t", 99, exclude=tmp_path / "first")
    assert sorted(numbers(rest) + numbers(rs.open_sample(tmp_path / "first"))) == list(range(40))
    assert rs.sample(tmp_path / "t", 9, where="p = 'b'", exclude=tmp_path / "first").size == 0
    DeltaTable(tmp_path / "t").optimize.compact()
    with pytest.raises(rs.InputError, match="not among the live files"):
        rs.sample(tmp_path / "t", 99, exclude=tmp_path / "first")


@pytest.mark.skipif(sys.version_info < (3, 11), reason="deltalake shows no deletion vectors there")
def test_batches_of_a_table_with_deleted_rows_use_up_its_live_ones(data, tmp_path):
    table = shutil.copytree(data / "delta/dv-partitioned-with-checkpoint", tmp_path / "t")
    every, batches = rs.sample(table, 999), []
    while (batch := rs.sample(table, 8, seed=1, exclude=batches)).size:
        batches.append(batch)
    assert len(batches) > 2
    assert sorted(str(row) for one in batches for row in one.to_arrow().to_pylist()) == sorted(
        map(str, every.to_arrow().to_pylist())
    )


def test_other_commands_do_not_take_the_rest_for_the_whole(cli, tmp_path):
    data, first, second = write_days(tmp_path / "data", range(2)), tmp_path / "first", tmp_path / "second"
    cli("sample", data, "-k", 9, "-o", first)
    cli("sample", data, "-k", 9, "-o", second, "--exclude", first)
    cli(*repeating_words(second), tmp_path / "again")
    assert stored_text(tmp_path / "again") == stored_text(second)
    cli("report", second, "-o", tmp_path / "r.html")
    assert "left after 9 were excluded" in (tmp_path / "r.html").read_text()
    for words in (
        ["report", second, "--compare", "-o", tmp_path / "r.html"],
        ["merge", second, "-o", tmp_path / "m"],
        ["update", data, "-k", 9, "-o", second],
    ):
        assert "--exclude" in cli(*words, status=1).err
    assert "no --exclude" in cli("update", data, "-k", 9, "-o", second, "--exclude", first, status=2).err
    over = "sample", data, "-k", 9, "--exclude", first, "-o", first, "--mode", "overwrite"
    assert "is or contains the input" in cli(*over, status=1).err
    assert Counter(numbers(rs.sample([first, second], 99))).most_common(1)[0][1] == 1


@pytest.mark.matrix
@pytest.mark.parametrize(
    ("format", "flags"),
    [
        ("csv", "-k 9 --where n>20"),
        ("parquet", "-k 9 --where n>20"),
        ("parquet", "--by g --fraction 0=1,*=0.2 --weight w"),
        ("json", "-k 9 --by g"),
        ("json", "-k 3 --key user"),
    ],
)
def test_spark_leaves_out_the_same_rows(compare, cli, tmp_path, format, flags):
    data = write_days(tmp_path / "data", range(2), format)
    cli("sample", data, "-k", 15, "--seed", 1, "-o", tmp_path / "first")
    assert compare(data, "--exclude", tmp_path / "first", *flags.split()) is None
