"""Seeded histories of a tiny lake, with the steps that the designs take. Each is one trial."""

import numpy as np
import pytest

from reservoir_spark.core.draws import distinct_below, uniforms
from reservoir_spark.core.seeds import derive
from reservoir_spark.designs.uniform import Grouped, keeping
from reservoir_spark.designs.weighted import Keyed, beyond, in_key_order
from tests.helpers import fits, is_uniform, successive_law

HISTORIES = {
    "expiry": [range(6), range(2, 8), range(4, 9)],
    "a rewrite, then deletes": [range(7), [0, 1, 2, 3, 10, 11, 12], [0, 2, 3, 10, 12]],
    "fewer than k, and back": [range(5), [1, 4], [1, 4, 5, 6, 7, 8], [4, 5, 6, 7, 8]],
}


def followed(history, k, seed, top_up_from_new=False):
    before, sample = set(), np.empty(0, np.int64)
    for step, rows in enumerate(map(np.array, history)):
        fresh, held = rows[distinct_below(len(rows), k, derive(seed, step))], sample[np.isin(sample, rows)]
        if top_up_from_new:
            new = np.setdiff1d(rows, list(before))
            sample = np.append(held, new[distinct_below(len(new), k - len(held), derive(seed, step))])
        else:
            old = np.isin(fresh, list(before))
            sample = keeping(Grouped(held, 0 * held), Grouped(fresh, 0 * fresh), old, derive(seed, step, "keep")).ids
            assert np.isin(sample, held).sum() == min(len(held), old.sum())
        before = set(rows.tolist())
    return sample.tolist()


@pytest.mark.parametrize("name", HISTORIES)
def test_a_followed_sample_is_uniform(name):
    assert is_uniform((followed(HISTORIES[name], 3, seed) for seed in range(1500)), HISTORIES[name][-1], 3)


def test_the_test_rejects_a_top_up_from_the_new_rows_alone():
    samples = (followed([range(6), range(2, 9)], 3, seed, top_up_from_new=True) for seed in range(1500))
    assert not is_uniform(samples, range(2, 9), 3)


@pytest.mark.parametrize(("shifted", "exact"), [(True, True), (False, False)])
def test_a_followed_weighted_sample_is_successive_draws(shifted, exact):
    w = np.array([5.0, 4, 1, 2, 3, 1, 2])

    def keyed(ids, *stream):
        return Keyed(np.array(ids), np.log(-np.log1p(-uniforms(derive(*stream), len(ids))) / w[ids]), w[ids])

    def trial(seed):
        first = in_key_order(keyed([0, 1, 2, 3, 4], seed, "first")).take(np.arange(2))
        held = first.take(first.ids >= 2)
        others = beyond(keyed([2, 3, 4], seed, "old"), held.ids, first.keys.max() if shifted else -np.inf)
        return tuple(sorted(in_key_order(held, others, keyed([5, 6], seed, "new")).ids[:2].tolist()))

    assert fits(map(trial, range(4000)), successive_law([0, 0, *w[2:]], 2)) == exact
