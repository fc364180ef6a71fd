"""How often the 95% intervals cover the truth, on 336,776 real flights. `pytest -s` prints the table.

With 600 trials, a true coverage of 94% to 96% leaves the band 0.90 to 0.99 less than once in 5,000 checks.
"""

import numpy as np
import pandas as pd
import pytest

from reservoir_spark.core.design import Design
from reservoir_spark.core.record import SampleRecord
from reservoir_spark.designs.budget import weigh
from reservoir_spark.designs.weighted import inverse_chance
from reservoir_spark.report.estimators import Survey
from tests import flights

TRIALS, K = 600, 1000


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    return pd.read_csv(flights.unpack(tmp_path_factory.mktemp("flights")))


def drawer(name, table, k):
    """A function from a generator to the rows drawn and the record's fields, independent of our own draws."""
    n, w = len(table), table.distance.to_numpy(float)
    if name in ("uniform", "half of 2,000", "k = 20"):
        return lambda rng: (rng.choice(n, k, replace=False), Design(k), {})
    if name == "replace":
        return lambda rng: (rng.integers(n, size=k), Design(k, replace=True), {})
    if name == "by":
        groups, g = list(table.groupby("origin").indices.values()), np.repeat(range(3), k // 3)
        facts = {"groups": [{"count": len(rows)} for rows in groups]}
        facts["per_row"] = {"group": g, "weight": np.array([len(rows) for rows in groups])[g] / (k // 3)}
        return lambda rng: (
            np.hstack([rng.choice(r, k // 3, replace=False) for r in groups]),
            Design(k, by=("o",)),
            facts,
        )
    planes = list(table.groupby("tailnum").indices.values())

    def by_key(rng):
        chosen = [planes[at] for at in rng.choice(len(planes), 200, replace=False)]
        entity = np.repeat(range(200), [len(rows) for rows in chosen])
        per_row = {"entity": entity, "weight": np.full(len(entity), len(planes) / 200)}
        return (
            np.hstack(chosen),
            Design(200, key=("t",)),
            {"per_row": per_row, "entities": {"count": len(planes), "chosen": 200}},
        )

    def weighted(rng):
        keys = rng.standard_exponential(n) / w
        order = np.argpartition(keys, k)
        per_row = {"weight": inverse_chance(w[order[:k]], np.log(keys[order[k]]))}
        return order[:k], Design(k, weight="w"), {"per_row": per_row}

    def stable(rng):
        chosen = [planes[at] for at in np.flatnonzero(rng.random(len(planes)) < 0.05)]
        entity = np.repeat(range(len(chosen)), [len(rows) for rows in chosen])
        facts = {"per_row": {"entity": entity, "weight": np.full(len(entity), 20.0)}, "entities": {"count": None}}
        return np.hstack(chosen), Design(fraction=0.05, key=("t",), stable=True), facts

    def budget(rng):
        order, amount = rng.choice(n, 3 * k, replace=False), 1000 * k
        at = order[: np.searchsorted(np.cumsum(w[order]), amount) + 1]
        weights = weigh(0 * at, w[at], np.array([n]), np.array([amount]))
        return at, Design(budget={"w": amount}), {"per_row": {"weight": weights}}

    return {"key": by_key, "stable": stable, "budget": budget}.get(name, weighted)


def coverage(name, table, k=K):
    air, delay, united = table.air_time.to_numpy(), table.dep_delay.to_numpy(), (table.carrier == "UA").to_numpy()
    truths = np.nanmean(air), np.nansum(air), united.mean(), np.nanmean(delay)
    draw, rng, hits = drawer(name, table, k), np.random.default_rng(1), np.zeros(4)
    for _ in range(TRIALS):
        at, design, facts = draw(rng)
        survey = Survey(SampleRecord(design, 0, len(at), len(table), **facts))
        found = survey.mean(air[at]), survey.total(air[at]), survey.share(united[at]), survey.mean(delay[at])
        hits += [estimate.low <= truth <= estimate.high for estimate, truth in zip(found, truths, strict=True)]
    print(name, "mean, total, share, heavy-tailed mean:", np.round(hits / TRIALS, 3))
    return hits / TRIALS


@pytest.mark.parametrize("name", ["uniform", "half of 2,000", "replace", "by", "weight", "key", "stable", "budget"])
def test_intervals_cover_the_truth_about_95_times_in_100(table, name):
    table = table.dropna(subset="tailnum") if name in ("key", "stable") else table[:2000] if "half" in name else table
    assert all(0.90 < rate < 0.99 for rate in coverage(name, table))


def test_a_heavy_tail_in_a_small_sample_is_covered_less_often(table):
    assert coverage("k = 20", table, 20)[3] < 0.90


def test_a_group_of_one_row_gives_no_interval():
    facts = {"groups": [{"count": 5}, {"count": 9}], "per_row": {"group": [0, 1, 1], "weight": [5, 4.5, 4.5]}}
    survey = Survey(SampleRecord(Design(3, by=("g",)), 0, 3, 14, **facts))
    assert survey.total(np.ones(3)) == (14, None, None)
    assert "only one row" in survey.no_interval
