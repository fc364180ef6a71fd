"""One suite for both roads. Each group of a stratified sample is a trial, so one run tests a design's exact law."""

import json
from collections import Counter, defaultdict

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from reservoir_spark import InputError, UsageError
from reservoir_spark.core.deal import Parts
from reservoir_spark.core.design import Design
from reservoir_spark.core.request import Request
from reservoir_spark.designs import strata, weighted
from reservoir_spark.engines.engine import Engine
from reservoir_spark.engines.spark_engine import SparkEngine
from reservoir_spark.formats.settings import ReadSettings
from reservoir_spark.runtime.failures import short_errors
from reservoir_spark.sampling.execute import draw_inputs
from tests.helpers import fits, is_uniform, on_spark, successive_law

WEIGHTS = [1, 2, 0, 3, 6]


@pytest.fixture(params=["files", on_spark("frames", tier=pytest.mark.long)])
def engine(request):
    return Engine() if request.param == "files" else SparkEngine.of(request.getfixturevalue("spark"))


@pytest.fixture
def draw(engine, tmp_path):
    """From columns and a design to the rows of each part, and the first one's record."""

    def run(columns, k=None, parts=None, **rules):
        table, design = pa.table(columns), Design.of(k, rules)
        for name, some in {"a": table[: len(table) // 7], "b": table[len(table) // 7 :]}.items():
            pq.write_table(some, tmp_path / f"{name}.parquet", row_group_size=4000)
        parts = parts and Parts.of(parts)
        request = Request(parts.whole(design) if parts else design, 1, parts)
        reader = "spark" if isinstance(engine, SparkEngine) else "native"
        samples = draw_inputs(
            engine, engine.find([tmp_path], ReadSettings(reader=reader.replace("native", "auto"))), request
        )
        assert samples[0].record.reader == reader
        lines = (sample.rows.lines(sample.record, "json", False) for sample in samples)
        return *([tuple(json.loads(line).values()) for line in part] for part in lines), samples[0].record

    return run


def trials(scale=1.0):
    """3,000 populations of five rows, each spread over the files."""
    t, i = np.tile(np.arange(3000), 5), np.repeat(np.arange(5), 3000)
    return {"t": t, "i": i, "w": np.array(WEIGHTS)[i] * scale}


def by_trial(rows):
    found = defaultdict(list)
    for t, i, *_ in rows:
        found[t].append(i)
    return [tuple(sorted(chosen)) for chosen in found.values()]


def test_a_plain_sample_is_uniform(draw):
    rows, _ = draw(trials(), fraction=0.4)
    assert len(set(rows)) == 6000
    assert is_uniform((chosen for chosen in by_trial(rows) if len(chosen) == 2), range(5), 2)


def test_groups_are_uniform_within(draw):
    assert is_uniform(by_trial(draw(trials(), 2, by="t", allocation="each")[0]), range(5), 2)


def test_so_they_are_if_the_bound_on_the_keys_was_too_low(draw, monkeypatch):
    expected, _ = draw(trials(), 50, by="i")
    monkeypatch.setattr(strata, "uniform_bound", lambda needed, counts: np.full(len(needed), 1e-3))
    assert draw(trials(), 50, by="i")[0] == expected


@pytest.mark.parametrize("scale", [1e-300, 1e300])
def test_weights_give_successive_draws_and_unbiased_totals(draw, scale):
    rows, _ = draw(trials(scale), 2, by="t", allocation="each", weight="w", add_weight="stands")
    assert fits(by_trial(rows), successive_law(WEIGHTS, 2))
    assert sum(row[3] for row in rows) == pytest.approx(12_000, rel=0.1)


def test_that_test_rejects_keys_that_multiply_a_uniform_by_the_weight(draw, monkeypatch):
    monkeypatch.setattr(weighted, "_key_of", lambda uniform, w, log: -log(uniform) - log(w))
    assert not fits(by_trial(draw(trials(), 2, by="t", allocation="each", weight="w")[0]), successive_law(WEIGHTS, 2))


@pytest.mark.parametrize("weight", [None, "w"])
def test_replacement_gives_independent_draws(draw, weight):
    p = [w / 12 for w in WEIGHTS] if weight else [0.2] * 5
    law = {(a, b): p[a] * p[b] * (1 + (a != b)) for a in range(5) for b in range(a, 5) if p[a] * p[b]}
    assert fits(by_trial(draw(trials(), 2, by="t", allocation="each", replace=True, weight=weight)[0]), law)


def test_weights_without_groups(draw):
    rows, _ = draw(trials(1e307), 20_000, weight="w", replace=True)  # their sum overflows
    assert fits((row[1] for row in rows), {at: w / 12 for at, w in enumerate(WEIGHTS) if w})
    rows, _ = draw(trials(), 3000, weight="w", add_weight="stands")
    assert len(set(rows)) == 3000
    assert sum(w * stands for _, _, w, stands in rows) == pytest.approx(36_000, rel=0.03)


@pytest.mark.parametrize(("bad", "shown"), [(-1, "-1.0"), (None, "null"), (np.nan, "NaN"), (np.inf, "Infinity")])
def test_a_bad_weight_names_its_column(draw, bad, shown):
    with (
        pytest.raises(InputError, match=f"column 'my w' has the value {shown}. Its values must be finite"),
        short_errors(),
    ):
        draw({"my w": [1.0, 1.0, bad, 1.0]}, 2, weight="my w")


def test_too_few_weights_above_zero_get_a_note(draw):
    rows, record = draw({"w": [0, 2, 0]}, 2, weight="w", add_weight="stands")
    assert (rows, record.notes) == ([(2, 1.0)], ["only 1 row had a weight above zero"])
    with pytest.raises(InputError, match="nothing to draw"):
        draw({"w": [0, 0]}, 2, weight="w", replace=True)


@pytest.mark.parametrize(("rules", "reason"), [({"by": "l"}, "is nested"), ({"weight": "b"}, "does not hold numbers")])
def test_a_column_of_the_wrong_type_is_refused(draw, rules, reason):
    with pytest.raises(UsageError, match=reason):
        draw({"l": [[1]], "b": [True]}, 1, **rules)


def test_null_is_a_group_and_small_groups_give_all(draw):
    rows, record = draw({"g": [None] * 2 + ["null"] * 18 + ["b"] * 80}, 10, by="g", min_per_group=3, add_weight="w")
    assert Counter(rows) == {(None, 1.0): 2, ("null", 6.0): 3, ("b", 16.0): 5}
    assert "1 of 3 groups have fewer than 3 rows" in record.notes[0]


def test_quotas_name_groups_of_several_columns(draw):
    rows, _ = draw({"a": ["x", "y", None] * 20, "b": [1, 2] * 30}, by=["a", "b"], quota={"x/1": 3, "null/2": 99})
    assert Counter(rows) == {("x", 1): 3, (None, 2): 10}


def test_the_parts_of_a_split_share_each_group(draw):
    train, test, _ = draw({"n": range(100), "g": [n < 20 for n in range(100)]}, 0, {"train": 40, "test": 10}, by="g")
    assert [Counter(g for _, g in part) for part in (train, test)] == [{True: 8, False: 32}, {True: 2, False: 8}]
    assert not set(train) & set(test)


@pytest.mark.parametrize("rules", [{"by": "g"}, {"weight": "g"}, {"by": "g", "weight": "g"}])
def test_no_rows_give_no_rows(draw, rules):
    assert draw({"g": pa.array([], pa.int8())}, 3, **rules)[0] == []
