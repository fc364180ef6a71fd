"""Stable splits, quotas and budgets. As in test_designs, a group or a key is one trial."""

import json
from collections import Counter, defaultdict
from decimal import Decimal
from itertools import product

import numpy as np
import pyarrow as pa
import pytest

from reservoir_spark import InputError, MergeError, merge_samples, open_sample, sample, split, update
from reservoir_spark.frames import units
from tests.helpers import (
    budget_law,
    column,
    fits,
    is_uniform,
    manifest,
    rows,
    write,
)
from tests.sampling.test_designs import WEIGHTS, by_trial, frame, trials  # noqa: F401

long = pytest.mark.long
SHARES = {"train": 0.5, "test": 0.3}


@pytest.fixture(params=["listed", "large"])
def route(request):
    if request.param == "large":
        request.getfixturevalue("large")
    return request.param


def in_order(drawn):
    found = defaultdict(tuple)
    for t, i, *_ in rows(drawn):
        found[t] += (i,)
    return found.values()


def as_sets(law):
    found = Counter()
    for order, chance in law.items():
        found[tuple(sorted(order))] += chance
    return found


def test_a_budget_has_its_exact_law_and_unbiased_totals(trials, route):
    drawn, law = (
        sample(trials, budget={"w": 4}, by="t", allocation="each", add_weight="n", seed=1),
        budget_law(WEIGHTS, 4),
    )
    assert fits(in_order(drawn), law) if route == "listed" else fits(by_trial(drawn), as_sets(law))
    assert not fits(by_trial(drawn), as_sets(budget_law(WEIGHTS, 3)))
    assert sum(w * n for _, _, w, n in rows(drawn)) == pytest.approx(36_000, rel=0.05)


@long
def test_that_test_rejects_keys_that_follow_the_cost(spark, monkeypatch):
    trials = spark.range(15_000).selectExpr("id % 3000 t", "int(id / 3000) i", f"array{(*WEIGHTS,)}[int(id / 3000)] w")
    fair = units.uniform_key
    monkeypatch.setattr(units, "uniform_key", lambda stream: f"{fair(stream)} / (1 + c1 / 12D)")
    assert not fits(
        in_order(sample(trials, budget={"w": 4}, by="t", allocation="each", seed=1)), budget_law(WEIGHTS, 4)
    )


def test_a_budget_ends_at_the_row_that_reaches_it_and_a_smaller_one_is_its_start(trials, monkeypatch):
    small, big = (rows(sample(trials, budget={"w": amount}, seed=2, add_weight="n")) for amount in (50.5, 9000))
    assert sum(row[2] for row in big[:-1]) < 9000 <= sum(row[2] for row in big)
    assert sum(row[2] for row in small[:-1]) < 50.5 <= sum(row[2] for row in small)
    assert [row[:3] for row in big[: len(small)]] == [row[:3] for row in small]
    monkeypatch.setattr("reservoir_spark.protocol.limits.MOST_LISTED", 0)
    assert rows(sample(trials, budget={"w": 9000}, seed=2, add_weight="n")) == big


@pytest.mark.parametrize("by", [None, "g"])
def test_a_budget_takes_the_same_rows_however_far_its_first_guess_falls_short(monkeypatch, by):
    n = np.arange(20_000)
    table = pa.table({"n": n, "g": n % 3, "w": np.where(n % 500, n % 2, 1000)})

    def drawn():
        return sample(table, budget={"w": 9000}, by=by, seed=3, add_weight="weight").to_arrow()

    at_once = drawn()
    monkeypatch.setattr("reservoir_spark.designs.budget._FIRST_ROWS", 3)
    assert drawn() == at_once
    monkeypatch.setattr("reservoir_spark.protocol.limits.SMALL_QUOTA", 0)  # so that only the search can find them
    assert drawn() == at_once


@pytest.mark.parametrize(("cost", "amount", "size"), [(0.1, 1, 10), (1e300, 1e-9, 1), (1, 0, 0), (3, 1e18, 20)])
def test_sums_at_the_edges(frame, cost, amount, size):
    drawn = sample(frame(w=[cost] * 20), budget={"w": amount}, add_weight="n")
    assert column(drawn, "n") == [20 / max(1, size)] * size
    assert drawn.notes == [f"the input has only 60 of {10**18:,} in w, and gave all it has"] * (size == 20)


@pytest.mark.parametrize("bad", [-1, None])
def test_a_bad_cost_is_an_error_even_in_a_row_that_is_not_drawn(frame, bad):
    with pytest.raises(InputError, match="--budget: the column 'w' has the value"):
        sample(frame(w=[1, 1, 1, bad] + [1] * 9995), budget={"w": 1}, seed=1)


def test_a_mixture_shares_the_budget(trials):
    def spent(**design):
        found = Counter()
        for _, i, w in rows(sample(trials, by="i", **design)):
            found[i] += w
        return found

    assert spent(budget={"w": 1000}, quota={1: 0.7, 4: 0.3}) == {1: 700, 4: 300}
    assert spent(budget={"w": 119}) == {0: 10, 1: 20, 3: 30, 4: 60}


def test_quotas_are_exact_and_uniform_and_other_groups_give_nothing(trials, route):
    drawn = sample(trials, by="t", quota={t: 1 + t % 2 for t in range(2000)}, seed=3)
    assert Counter(column(drawn, "t")) == {t: 1 + t % 2 for t in range(2000)}
    for k in (1, 2):
        assert is_uniform([chosen for chosen in by_trial(drawn) if len(chosen) == k], range(5), k)
    assert not is_uniform([(min(chosen),) for chosen in by_trial(drawn)], range(5), 1)


def write_days(folder, *days):
    """Day 0 has three rows of de; the others have only en and fr."""
    for day in days:
        langs = ["de"] * 3 * (not day) + ["en", "fr"] * 20
        lines = (json.dumps({"n": 100 * day + at, "lang": lang, "w": 1 + at % 4}) for at, lang in enumerate(langs))
        write(folder / f"{day}.json", "\n".join(lines))
    return folder


def test_shares_short_groups_and_unknown_names(cli, tmp_path):
    arguments = "sample", write_days(tmp_path / "in", 0), "--by", "lang", "--quota"
    found = cli(*arguments, "en=0.6,de=0.4", "-k", 10)
    assert Counter(json.loads(line)["lang"] for line in found.out.splitlines()) == {"en": 6, "de": 3}
    assert "the group 'de' has only 3 of 4 rows, and gave all it has" in found.err
    assert (
        "'de' has only 6 of 9 in w. Nothing"
        in cli(*arguments, "de=1", "--budget", "w=9", "--require-full", status=1).err
    )
    assert "no group 'ed'. The groups are: de, en, fr" in cli(*arguments, "ed=1", status=1).err


@pytest.mark.parametrize(
    "design", [{"quota": {"en": 5, "de": 2}}, {"quota": {"en": 0.9, "de": 0.1}, "budget": {"w": 20}}]
)
def test_updates_keep_quotas_and_budgets_though_a_day_lacks_a_group(tmp_path, design):
    def check(population):
        saved = update(tmp_path / "in", output=tmp_path / "out", by="lang", follow=True, seed=1, **design)
        assert saved.population == population
        assert not any("only" in note for note in saved.notes)
        for lang, amount in {"en": 18, "de": 2}.items() if "budget" in design else design["quota"].items():
            costs = [
                row["w"] if "budget" in design else 1 for row in saved.to_arrow().to_pylist() if row["lang"] == lang
            ]
            assert sum(costs[:-1]) < amount <= sum(costs)
        return column(saved, "n")

    write_days(tmp_path / "in", 0)
    first = check(43)
    write_days(tmp_path / "in", 1, 2)
    assert {n for n in check(123) if n < 100} < set(first)
    assert manifest(tmp_path / "out")["route"] == "merge"
    (tmp_path / "in/1.json").unlink()
    assert not any(100 <= n < 200 for n in check(83))


def test_merges_take_the_smallest_budget_and_refuse_other_designs(tmp_path, route):
    for day, design in enumerate([{"budget": {"w": 30}}, {"budget": {"w": 20}}, {"k": 5}]):
        sample(write_days(tmp_path / f"in{day}", day), **design).write(tmp_path / str(day), "json")
    costs = column(merge_samples([tmp_path / "0", tmp_path / "1"]), "w")
    assert sum(costs[:-1]) < 20 <= sum(costs)
    with pytest.raises(MergeError, match="differ in --budget"):
        merge_samples([tmp_path / "0", tmp_path / "2"])
    with pytest.raises(MergeError, match="--budget decides how many rows"):
        merge_samples([tmp_path / "0", tmp_path / "1"], 3)


def sides(df, shares=SHARES, **more):
    parts = split(df, shares, key="k", stable=True, **more)
    assert all(part.size == len(rows(part)) for part in parts.values())
    pairs = {(int(float(key)), name) for name, part in parts.items() for key in column(part, "k")}
    assert len(dict(pairs)) == len(pairs)
    return dict(pairs)


def test_keys_fall_independently_by_the_fractions_and_never_change_sides(frame, route):
    found = sides(frame(k=np.arange(12_000) % 6000))
    chances = SHARES | {None: 0.2}
    law = {(a, b): chances[a] * chances[b] for a, b in product(chances, repeat=2)}
    assert fits(((found.get(key), found.get(key + 1)) for key in range(0, 6000, 2)), law)
    assert not fits(((found.get(key), found.get(key + (key % 10 > 0))) for key in range(0, 6000, 2)), law)
    other = sides(frame(k=np.arange(3000, 9000).astype(str)), dict(reversed(SHARES.items())))
    assert [other.get(key) for key in range(3000, 6000)] == [found.get(key) for key in range(3000, 6000)]


def test_a_key_keeps_its_side_when_pandas_turns_it_into_a_fraction(frame):
    forms = int, float, "{}.0".format, lambda key: Decimal(f"{key}.00")
    found = [sides(frame(k=[form(key) for key in range(10**7 - 20, 10**7 + 20)])) for form in forms]
    assert found[1:] == found[:-1]


def test_another_seed_gives_independent_sides(frame):
    one, other = (sides(frame(k=range(2000)), {"a": 0.5, "b": 0.5}, seed=seed) for seed in (1, 2))
    assert fits(((one[key], other[key]) for key in range(2000)), dict.fromkeys(product("ab", repeat=2), 0.25))


def test_stable_parts_of_two_days_merge_into_those_of_both(cli, tmp_path):
    write_days(tmp_path / "in", 1, 2)
    arguments = "--into", "a=0.5,b=0.5", "--key", "lang,w", "--add-weight", "stands"
    assert "--stable keeps" in cli("split", tmp_path / "in", *arguments, "-o", tmp_path / "exact").err
    for out, path in {"1": "in/1.json", "2": "in/2.json", "both": "in"}.items():
        assert "approximate" in cli("split", tmp_path / path, *arguments, "--stable", "-o", tmp_path / out).err
    cli("merge", tmp_path / "[12]/a", "-o", tmp_path / "merged")
    merged, whole = (open_sample(tmp_path / name) for name in ("merged", "both/a"))
    assert rows(merged) == rows(whole) != []
    assert merged.estimates().equals(whole.estimates())
    assert "their part" in cli("merge", tmp_path / "1/a", tmp_path / "2/b", "-o", tmp_path / "no", status=1).err
    assert "--stable split" in cli("update", tmp_path / "in", "-k", 1, "-o", tmp_path / "both/a", status=1).err
