"""`--key` with `--by`, and folds. As in test_laws, each group is a trial."""

from collections import Counter, defaultdict

import numpy as np
import pytest

import reservoir_spark as rs
from reservoir_spark import UsageError
from tests.designs.test_laws import draw, engine  # noqa: F401
from tests.helpers import column, is_uniform, make_every_draw_large, manifest, write

ROWS = [1, 1, 2, 3, 6]  # of each entity of a trial


@pytest.fixture(params=["listed", "entities listed", "nothing listed"])
def route(request, monkeypatch):
    if request.param == "entities listed":
        monkeypatch.setattr("reservoir_spark.protocol.limits.MOST_LISTED", 10_000)
    elif request.param == "nothing listed":
        monkeypatch.setattr("reservoir_spark.protocol.limits.MOST_LISTED", 0)


def trials():
    """2,000 trials of five entities. The last has one of its rows in the next trial's group."""
    t, i = np.repeat(np.arange(2000), sum(ROWS)), np.tile(np.repeat(np.arange(5), ROWS), 2000)
    is_stray = np.arange(len(t)) % sum(ROWS) == sum(ROWS) - 1
    return {"t": t, "i": i, "g": (t + is_stray) % 2000}


def entities_by_trial(rows):
    found = defaultdict(set)
    for t, i, *_ in rows:
        found[t].add(i)
    return list(found.values())


def test_each_group_gives_a_uniform_set_of_whole_entities(draw, route):
    rows, record = draw(trials(), 2, by="g", key=["t", "i"], allocation="each", add_weight="w")
    assert is_uniform(entities_by_trial(rows), range(5), 2)
    assert all(count == ROWS[i] for (_, i), count in Counter(row[:2] for row in rows).items())
    assert record.entities == {"count": 10_000, "chosen": 4000, "mixed": 2000}
    assert {row[-1] for row in rows} == {2.5}
    assert [record.groups[at]["label"] for at in record.per_row["group"]] == [f'["{row[0]}"]' for row in rows]


def test_that_test_rejects_the_entities_of_sampled_rows(draw):
    rows, _ = draw(trials(), 2, by="t", allocation="each")
    assert not is_uniform([one for one in entities_by_trial(rows) if len(one) == 2], range(5), 2)


def test_folds_share_each_group_in_every_way_with_equal_chance(draw, route):
    *folds, record = draw(trials(), 0, {"a": 0.4, "b": 0.6}, by="g", key=["t", "i"])
    assert is_uniform(entities_by_trial(folds[0]), range(5), 2)
    assert not {row[:2] for row in folds[0]} & {row[:2] for row in folds[1]}
    assert (sum(map(len, folds)), {group["quota"] for group in record.groups}) == (26_000, {2})


@pytest.mark.parametrize("is_large", [False, True])
def test_quotas_count_entities_and_a_tie_goes_to_the_first_group(draw, monkeypatch, is_large):
    make_every_draw_large(monkeypatch) if is_large else None
    columns = {"who": list("aabbbcdde"), "g": ["y", "x", "x", "y", "y", "x", None, None, "z"]}
    rows, record = draw(columns, by="g", key="who", quota={"x": 9, "null": 1})
    assert sorted(who for who, _ in rows) == list("aacdd")
    assert record.notes == ["the group 'x' has only 2 of 9 entities, and gave all it has"]


@pytest.fixture
def visits(tmp_path):
    lines = (f"{n % 103},{'yes' if n % 103 < 20 or n > 400 else 'no'},{20 + n % 103 // 3}\n" for n in range(412))
    return write(tmp_path / "visits.csv", "patient,outcome,age\n" + "".join(lines))


def test_folds_with_no_leak_and_their_report(cli, visits, tmp_path):
    flags = ["--key", "patient", "--by", "outcome,decade", "--derive", "decade=floor(age / 10)"]
    assert "11 entities lie in several groups" in cli("split", visits, "--folds", 5, *flags, "-o", tmp_path / "f").err
    parts = [manifest(tmp_path / "f" / f"fold{number}") for number in range(5)]
    assert sorted(part["entities"]["chosen"] for part in parts) == [20, 20, 21, 21, 21]
    for entries in zip(*(part["groups"] for part in parts), strict=True):
        assert all(abs(entry["quota"] - entry["count"] / 5) < 2 for entry in entries)
    page = tmp_path / "f.html"
    assert "No key of patient is in more" in cli("report", tmp_path / "f", "-o", page).err
    assert all(text in page.read_text() for text in ("fold4", "<td>yes/2</td>", "<td>entities</td>", "21 <small>20.4%"))
    cli("report", tmp_path / "f" / "fold0", "-o", page)


def test_the_report_counts_the_keys_that_a_split_by_rows_leaks(cli, visits, tmp_path):
    cli("split", visits, "--folds", 2, "--seed", 1, "-o", tmp_path / "f")
    keys = [set(column(rs.open_sample(tmp_path / "f" / name), "patient")) for name in ("fold0", "fold1")]
    said = cli("report", tmp_path / "f", "--key", "patient", "-o", page := tmp_path / "f.html").err
    assert f"{len(keys[0] & keys[1])} keys of patient are in more than one part" in said
    assert f"<td>fold0</td><td>{len(keys[0])}</td><td>{len(keys[0] & keys[1])}</td>" in page.read_text()
    assert "give --key" in cli("report", tmp_path / "f", "-o", page).err
    assert "--compare is for one sample" in cli("report", tmp_path / "f", "--compare", "-o", page, status=2).err


def test_a_later_batch_has_other_entities_in_the_same_numbers(visits):
    design = {"k": 9, "by": "outcome", "key": "patient", "allocation": "each"}
    first = rs.sample(visits, **design)
    batches = [set(column(one, "patient")) for one in (first, rs.sample(visits, exclude=first, **design))]
    assert (len(batches[0]), len(batches[1]), len(batches[0] | batches[1])) == (18, 18, 36)


def test_estimates_weigh_each_groups_entities(visits):
    estimates = rs.sample(visits, 9, by="outcome", key="patient", allocation="each", derive={"one": "1"}).estimates()
    assert estimates.query("column == 'one' and statistic == 'total'")["estimate"].item() == pytest.approx(412)


@pytest.mark.parametrize(
    ("keywords", "reason"),
    [
        ({"folds": 1}, "between 2 and"),
        ({"folds": 2, "parts": {"a": 1}}, "not both"),
        ({}, "or give --folds"),
        ({"folds": 2, "key": "patient", "by": "outcome", "stable": True}, "--stable cannot go with --by"),
    ],
)
def test_bad_folds_are_refused(visits, keywords, reason):
    with pytest.raises(UsageError, match=reason):
        rs.split(visits, **keywords)
