"""A rate for each group."""

import json
from collections import Counter

import numpy as np
import pyarrow as pa
import pytest

import reservoir_spark as rs
from reservoir_spark.designs import groups
from tests.designs.test_laws import by_trial, draw, engine, trials  # noqa: F401
from tests.helpers import fits, is_uniform, make_every_draw_large, repeating_words, stored_text, successive_law, write

LABELS = pa.table({"label": ["fraud"] * 7 + ["ok"] * 250 + ["odd"] * 30 + [None] * 10 + ["*"] * 3})


def counts(**design):
    return Counter(rs.sample(LABELS, by="label", seed=1, **design).to_arrow()["label"].to_pylist())


def test_each_group_gives_a_uniform_sample_of_its_own_size(draw):
    rows, _ = draw(trials(), by="t", fraction={"*": 0.4} | dict.fromkeys(range(1000), 0.6), add_weight="stands")
    assert is_uniform(by_trial(row for row in rows if row[0] < 1000), range(5), 3)
    assert is_uniform(by_trial(row for row in rows if row[0] >= 1000), range(5), 2)
    assert Counter(row[3] for row in rows) == {5 / 3: 3000, 2.5: 4000}


@pytest.mark.parametrize("engine", ["files"], indirect=True)
def test_that_test_rejects_a_coin_for_each_row_as_sampleby_throws(draw, monkeypatch):
    monkeypatch.setattr(groups, "asked_by_rates", lambda _, labels, n: np.random.default_rng(1).binomial(n, 0.4))
    assert not is_uniform(by_trial(draw(trials(), by="t", fraction={"*": 0.4})[0]), range(5), 2)


@pytest.mark.parametrize("engine", ["files"], indirect=True)
def test_weights_apply_within_each_group(draw):
    assert fits(
        by_trial(draw(trials(), by="t", fraction={"*": 0.4}, weight="w")[0]), successive_law([1, 2, 0, 3, 6], 2)
    )


@pytest.mark.parametrize("is_large", [False, True])
def test_sizes_are_rounded_as_python_rounds_and_other_groups_need_the_star(monkeypatch, is_large):
    if is_large:
        make_every_draw_large(monkeypatch)
    assert counts(fraction={"fraud": 1, "*": 0.05}) == {"fraud": 7, "ok": 12, "odd": 2}  # 12.5, 1.5, 0.5 and 0.15
    assert counts(fraction={"fraud": 0.5, None: 1, '["*"]': 1}) == {"fraud": 4, None: 10, "*": 3}
    assert counts(fraction={"ok": 0, "*": 0.01}, min_per_group=4) == {"fraud": 4, "odd": 4, None: 4, "*": 3}
    assert counts(fraction={"fraud": 3}, replace=True) == {"fraud": 21}


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({"fraction": {"frod": 1}}, "--fraction: there is no group 'frod'. Did you mean 'fraud'"),
        ({"fraction": {"fraud": 2}}, "a rate above 1 needs --replace"),
        ({"fraction": {"fraud": -1}}, "must be a number, 0 or more"),
        ({"fraction": {}}, "at least one group"),
        ({"fraction": {"ok": 1}, "quota": {"ok": 1}}, "not both"),
        ({"fraction": {"ok": 1}, "by": None}, "add --by"),
    ],
)
def test_wrong_rates_are_refused(design, message):
    with pytest.raises(rs.SamplingError, match=message):
        rs.sample(LABELS, **{"by": "label"} | design)


def test_the_estimates_allow_for_the_rates():
    rows = pa.table({"g": ["rare"] * 50 + ["common"] * 4000, "x": [100.0] * 50 + [n % 10 + 0.5 for n in range(4000)]})

    def total(seed, **rates):
        found = rs.sample(rows, by="g", fraction=rates, seed=seed).estimates()
        return found.query("column == 'x' and statistic == 'total'").iloc[0]

    covered = [(one := total(seed, rare=1, **{"*": 0.02})).low <= 25_000 <= one.high for seed in range(100)]
    assert 86 <= sum(covered) < 100  # the false-alarm rate is 0.6%
    assert tuple(total(0, rare=0.2)[["estimate", "low", "high"]]) == (5000, 5000, 5000)
    assert np.isnan(total(0, rare=0.001, common=0.1).low)  # a group that was meant to be there gave no row


def test_the_flag_a_job_file_and_the_reports_command_agree(cli, alone, tmp_path):
    data = write(tmp_path / "a.csv", "n,g\n" + "".join(f'{n},"{["a,b", "c", "d.e"][n % 3]}"\n' for n in range(90)))
    words = "sample", data, "--by", "g", "--seed", 1, "-o"
    assert json.loads(cli(*words, tmp_path / "1", "--fraction", '"a,b"=1,*=0.1', "--json").out)["size"] == 36
    cli(*words, tmp_path / "2", "--config", write(tmp_path / "job.toml", '[fraction]\n"a,b" = 1\n"*" = 0.1'))
    cli(*repeating_words(tmp_path / "1"), tmp_path / "3")
    assert stored_text(tmp_path / "1") == stored_text(tmp_path / "2") == stored_text(tmp_path / "3")
    assert "looks like the whole" in cli("report", tmp_path / "1", "-o", tmp_path / "r.html", "--compare").err
    assert "a --fraction for each group" in cli("merge", tmp_path / "1", "-o", tmp_path / "4", status=1).err
    assert "--fraction must lie between" in cli(*words, tmp_path / "4", "--fraction", "half", status=2).err
