"""Each value of `t` is a tiny population with one row in each file, so one history gives many trials."""

import json
import random
import shutil
from collections import defaultdict

import numpy as np
import pytest

from reservoir_spark import merge_samples, open_sample, sample, update
from reservoir_spark.core.draws import distinct_below
from reservoir_spark.designs import uniform
from reservoir_spark.designs.uniform import Grouped
from reservoir_spark.files.road import FileRoad
from reservoir_spark.filesystems.disk import Disk
from reservoir_spark.formats import text_files
from reservoir_spark.saved.changed_files import addresses
from tests.helpers import (
    ROOT,
    column,
    fits,
    is_uniform,
    manifest,
    numbers_csv,
    rows,
    types_of,
    write,
    write_parquet,
)
from tests.released import calls
from tests.saved.crashes import Killed, die_at

TRIALS = 3000


def put(folder, name, *members):
    lines = (f"{t},{i},{1 + i % 3}\n" for i in members for t in range(TRIALS))
    write(folder / f"{name}.csv", "t,i,w\n" + "".join(lines))


def history(folder, seed):
    """Adds, removes, compacts and deletes, in an order that the seed gives. It yields the members after each."""
    source, files = random.Random(seed), {"a": [0], "b": [1, 2], "c": [3], "d": [4]}
    for name, members in files.items():
        put(folder, name, *members)
    yield range(5)
    for at, step in enumerate([*source.sample(["add", "compact", "delete"], 3), "expire"]):
        name = max(files, key=lambda n: len(files[n])) if step == "delete" else source.choice(sorted(files))
        if step != "add":
            members = files.pop(name)
            (folder / f"{name}.csv").unlink()
        if step in ("add", "expire"):
            files[f"new{at}"] = [10 + at, 20 + at][: 1 if step == "add" else len(members)]
        else:
            files[f"new{at}"] = members[step == "delete" :]
        put(folder, f"new{at}", *files[f"new{at}"])
        yield [member for members in files.values() for member in members]


def by_trial(sample):
    found = defaultdict(list)
    for t, i, *_ in rows(sample):
        found[t].append(int(i))
    return found.values()


@pytest.mark.parametrize(
    ("seed", "design"),
    [
        (1, {"k": 6000}),
        (2, {"k": 6000, "shuffle": True, "add_weight": "stands", "where": "w > 0"}),
        (3, {"k": 2, "by": "t", "allocation": "each", "output_format": "json"}),
    ],
)
def test_a_random_history_ends_uniform_with_one_fixed_seed(tmp_path, seed, design):
    for members in history(tmp_path / "in", seed):
        saved = update(tmp_path / "in", output=tmp_path / "out", seed=1, follow=True, **design)
        assert (saved.population, len(set(rows(saved)))) == (TRIALS * len(members), 6000)
    assert is_uniform((pair for pair in by_trial(saved) if len(pair) == 2), members, 2)
    assert saved._record.route == "follow"


def test_the_test_rejects_a_top_up_from_the_new_files_alone(tmp_path, monkeypatch):
    def biased(held, fresh, old, stream):
        new = addresses(np.array(2), distinct_below(3 * TRIALS, 6000 - len(held.ids), stream))
        return Grouped(ids := np.append(held.ids, new), 0 * ids)

    for name, members in {"a": [0], "b": [1], "c": [2]}.items():
        put(tmp_path / "in", name, *members)
    update(tmp_path / "in", 6000, output=tmp_path / "out", seed=1)
    (tmp_path / "in/a.csv").unlink()
    put(tmp_path / "in", "d", 3, 4, 5)
    monkeypatch.setattr(uniform, "keeping", biased)
    saved = update(tmp_path / "in", 6000, output=tmp_path / "out", seed=1, follow=True)
    assert not is_uniform((pair for pair in by_trial(saved) if len(pair) == 2), range(1, 6), 2)


def test_a_weighted_sample_follows_and_reads_old_files_only_when_short(tmp_path):
    def run():
        return update(tmp_path / "in", 1500, weight="w", add_weight="s", output=tmp_path / "o", follow=True, seed=1)

    for i in range(3):
        put(tmp_path / "in", i, i)
    run()
    (tmp_path / "in/0.csv").unlink()
    put(tmp_path / "in", 5, 5)
    assert not (first := run()).notes
    (tmp_path / "in/2.csv").unlink()
    put(tmp_path / "in", 6, 6)
    last = run()
    assert "weights were read again in 2 earlier files" in last.notes[0]
    assert {row[:2] for row in rows(first) if row[1] == "1"} <= {row[:2] for row in rows(last)}
    # A row is taken if its key is below the threshold, which hardly varies among so many.
    chances = {int(i): 1 / s for _, i, _, s in rows(last)}
    assert fits(map(int, column(last, "i")), {i: chance / sum(chances.values()) for i, chance in chances.items()})
    assert (sum(column(last, "s")), last.population) == (pytest.approx(9000, rel=0.05), 9000)


def test_a_window_slides_and_reads_only_what_it_must(session, cli, tmp_path, monkeypatch):
    def run(start, job=ROOT / "conf/window.toml", status=0):
        words = "--config", job, "--set", f"start=2026-01-{start:02}", "-k", 40, "--json"
        return cli("update", tmp_path / "in", "-o", tmp_path / "out", *words, status=status)

    def add(day):
        numbers_csv(tmp_path / f"in/date=2026-01-{day:02}/a.csv", range(100 * day, 100 * day + 100))

    for day in range(1, 21):
        add(day)
    run(1)
    before = set(rows(open_sample(session, tmp_path / "out")))
    add(21)
    result = run(2)
    facts, after = json.loads(result.out), rows(open_sample(session, tmp_path / "out"))
    kept = len(before.intersection(after))
    assert [facts[name] for name in ("kept", "dropped", "added", "population")] == [kept, 40 - kept, 40 - kept, 2000]
    assert kept >= 33 and facts["files_read"] <= 6 and f"kept {kept} rows" in result.err
    assert [int(row[0]) for row in after] == sorted({int(row[0]) for row in after if int(row[0]) >= 200})
    with monkeypatch.context() as patch:
        real = Disk.open
        patch.setattr(Disk, "open", lambda self, path: "/in/" not in path and real(self, path))
        patch.setattr(FileRoad, "counted", None)
        assert json.loads(run(2).out)["status"] == "unchanged"
    stored = manifest(tmp_path / "out")
    assert "no rows now" in run(30, status=1).err
    assert "--rebuild" in run(2, job=write(tmp_path / "j.toml", 'where = "n > ${start}"\nfollow = true'), status=1).err
    assert "--follow" in cli("update", tmp_path / "in", "-o", tmp_path / "out", "-k", 40, status=1).err
    assert manifest(tmp_path / "out") == stored


@pytest.mark.parametrize(
    "design", [{}, {"where": "n % 2 = 0", "shuffle": True}, {"where": "n > 3", "weight": "n", "columns": "n"}]
)
def test_any_sample_of_files_can_be_followed_even_after_a_merge(tmp_path, design):
    for day in range(4):
        write_parquet(tmp_path / f"in/{day}/a.parquet", n=range(50 * day, 50 * day + 50), s=["x"] * 50)
    for name, days in {"a": "[02]", "b": "[13]"}.items():
        sample(tmp_path / "in" / days, 30, seed=1, **design).write(tmp_path / name)
    merged = merge_samples(tmp_path / "[ab]")
    merged.write(tmp_path / "out")
    assert merged._record.per_row["origin"].tolist() == [
        n // 50 % 2 * 100 + n // 100 * 50 + n % 50 for n in column(merged, "n")
    ]
    shutil.rmtree(tmp_path / "in/1")
    after = update(tmp_path / "in", 30, output=tmp_path / "out", follow=True, **design)
    assert {n for n in column(merged, "n") if n // 50 != 1} < set(column(after, "n"))
    assert (len(set(column(after, "n")) - set(range(50, 100))), types_of(after)) == (30, types_of(merged))


def test_bookmarks_spare_a_count(session, tmp_path, monkeypatch):
    lines = "".join(f'{n},"{"é" * (n == 99_999)}two\nlines, {n:020}"\n' for n in range(100_000))
    for name in "ab":
        write(tmp_path / f"in/{name}.csv", f"n,s\n{lines}")
    update(session, tmp_path / "in", 200, output=tmp_path / "out", seed=1)
    (tmp_path / "in/a.csv").unlink()
    real, counted = text_files.index_files, []

    def counting(workers, access, files, *more):
        counted.extend([len(files)] * (not any("/out/" in file.path for file in files)))
        return real(workers, access, files, *more)

    monkeypatch.setattr(text_files, "index_files", counting)
    saved = update(session, tmp_path / "in", 200, output=tmp_path / "out", seed=1, follow=True)
    assert counted == [0]
    assert rows(saved) == [(str(n), f"two\nlines, {n:020}") for n in saved._record.per_row["origin"]]


def test_version_1_takes_one_full_draw(tmp_path):
    out = shutil.copytree(calls.HERE / "format_v1/first-day", tmp_path / "out")
    with calls.inputs_in_place():
        days = [calls.PLACE / f"csv/day={day}" for day in "12"]
        more = write(tmp_path / "more.csv", "n,g,w,user\n")
        assert not update([*days, more], 5, output=out, follow=True).notes
        assert "sampled afresh" in update(days, 5, output=out, follow=True).notes[0]
        assert update(days[1], 5, output=out, follow=True).notes == []


@pytest.mark.spark
@pytest.mark.long
def test_a_filter_on_the_clock_is_never_taken_to_hold_still(tmp_path):
    numbers_csv(tmp_path / "in/a.csv", range(9))
    for _ in range(2):
        saved = update(tmp_path / "in", 3, output=tmp_path / "out", follow=True, where="n < year(current_date)")
    assert "other rows on each run" in saved.notes[-1]


@pytest.mark.parametrize("step", [2, 6, 10])
def test_a_killed_run_is_made_good_by_the_next(tmp_path, monkeypatch, step):
    for name, numbers in {"a": range(3), "b": range(3, 5)}.items():
        numbers_csv(tmp_path / f"in/{name}.csv", numbers)
    update(tmp_path / "in", 9, output=tmp_path / "out")
    numbers_csv(tmp_path / "in/a.csv", [7])
    with monkeypatch.context() as patch, pytest.raises(Killed):
        die_at(step, Disk(), patch)
        update(tmp_path / "in", 9, output=tmp_path / "out", follow=True)
    assert column(update(tmp_path / "in", 9, output=tmp_path / "out", follow=True), "n") == list("734")
    assert len(list((tmp_path / "out").iterdir())) == 4
