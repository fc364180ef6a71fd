"""`--repeat`. As in test_laws, each group is a trial."""

import json
from collections import Counter, defaultdict

import pytest

import reservoir_spark as rs
from reservoir_spark import InputError, MergeError, UsageError
from reservoir_spark.runtime.failures import short_errors
from tests.designs.test_laws import WEIGHTS, by_trial, draw, engine, trials  # noqa: F401
from tests.helpers import budget_law, column, fits, is_uniform, numbers_csv


@pytest.fixture(params=["listed", "not listed"])
def route(request, monkeypatch):
    if request.param == "not listed":
        monkeypatch.setattr("reservoir_spark.protocol.limits.MOST_LISTED", 0)
        monkeypatch.setattr("reservoir_spark.files.unlisted._FETCHED_ROWS", 5000)


def extras(rows, epochs):
    """For each trial, what is left once every row has been taken so often."""
    whole = Counter(dict.fromkeys(range(5), epochs))
    assert all(Counter(chosen) >= whole for chosen in by_trial(rows))
    return [tuple(sorted((Counter(chosen) - whole).elements())) for chosen in by_trial(rows)]


def test_a_group_comes_whole_and_the_rest_is_a_uniform_sample(draw, route):
    rows, record = draw(trials(), 12, by="t", allocation="each", repeat=True, add_weight="stands")
    assert is_uniform(extras(rows, 2), range(5), 2)
    weights = defaultdict(float)
    for t, i, _, stands in rows:
        weights[t, i] += stands
    assert list(weights.values()) == pytest.approx([1] * 15_000)
    assert list(record.per_row["weight"]) == [row[-1] for row in rows]


def test_that_test_rejects_a_rest_that_is_drawn_with_replacement(draw):
    assert not is_uniform(by_trial(draw(trials(), 2, by="t", allocation="each", replace=True)[0]), range(5), 2)


@pytest.mark.parametrize("epochs", [0, 1])
def test_the_rest_of_a_budget_follows_a_random_order(draw, route, epochs):
    budget = {"w": epochs * sum(WEIGHTS) + 4}
    rows, record = draw(trials(), budget=budget, by="t", allocation="each", repeat=True, add_weight="stands")
    law = Counter()
    for order, chance in budget_law(WEIGHTS, 4).items():
        law[tuple(sorted(order))] += chance
    assert fits(extras(rows, epochs), law)
    assert sum(w * stands for *_, w, stands in rows) == pytest.approx(36_000, rel=0.03)
    assert record.spent == sum(row[2] for row in rows)


def test_the_copies_are_in_uniformly_random_order(draw, route):
    rows, _ = draw({"t": [*range(3000)] * 2, "i": [0] * 3000 + [1] * 3000}, fraction=2, repeat=True)
    orders = defaultdict(list)
    for t, i in rows:
        orders[t].append(i)
    places_of_ones = ([at for at, i in enumerate(order) if i] for order in orders.values())
    assert is_uniform(places_of_ones, range(4), 2)


def test_only_the_groups_that_are_too_small_are_repeated(draw, route):
    columns = {"g": ["big"] * 50 + ["small"] * 4 + ["other"], "n": range(55)}
    rows, record = draw(columns, 20, by="g", quota={"big": 0.5, "small": 0.5}, repeat=True, add_weight="w")
    assert sorted(Counter(row for row in rows if row[0] == "small").values()) == [2, 2, 3, 3]
    assert Counter((g, w) for g, _, w in set(rows) if g != "small") == {("big", 5.0): 10}
    assert record.notes == []


@pytest.mark.parametrize(
    ("rules", "reason"),
    [
        ({"budget": {"w": 5}, "by": "g", "allocation": "each"}, "the group 'a' has only zeros in w"),
        ({"k": 10**30}, "would take the input over 1,000,000 times"),
        ({"by": "g", "quota": {"c": 1}}, "there is no group 'c'"),
    ],
)
def test_what_no_repeats_can_fill_is_refused(draw, rules, reason):
    with pytest.raises(InputError, match=reason), short_errors():
        draw({"g": ["a", "b"], "w": [0, 1]}, repeat=True, **rules)


def test_the_summary_the_estimates_and_what_is_refused(cli, tmp_path):
    path = numbers_csv(tmp_path / "a.csv", range(4))
    result = cli("sample", path, "-k", 10, "--repeat", "--json", "-o", tmp_path / "out")
    assert "epochs: 2.50;" in result.err
    assert json.loads(result.out)["epochs"] == {"": 2.5}
    saved = rs.open_sample(tmp_path / "out")
    assert sorted(Counter(column(saved, "n")).values()) == [2, 2, 3, 3]
    total = saved.estimates().query("column == 'square' and statistic == 'total'")
    assert total[["estimate", "low", "high"]].to_numpy().tolist() == [pytest.approx([14] * 3)]
    with pytest.raises(MergeError, match="drawn with --repeat cannot be merged"):
        rs.merge_samples([tmp_path / "out"])
    with pytest.raises(UsageError, match="--repeat cannot go with"):
        rs.sample(path, 9, repeat=True, replace=True)
    with pytest.raises(InputError, match="the input has no rows"):
        rs.sample(path, 9, repeat=True, where="n > 9")
