import pickle
import random
import tracemalloc

import pytest
from hypothesis import given
from hypothesis import strategies as st

from reservoir_spark import MergeError, Reservoir, UsageError, merge
from tests.helpers import fits, is_uniform

TRIALS = range(6000)


def filled(items, k, seed):
    reservoir = Reservoir(k, seed=seed)
    reservoir.extend(items)
    return reservoir


@pytest.mark.parametrize(("n", "k"), [(2, 1), (7, 3), (12, 2)])
def test_every_subset_is_equally_likely(n, k):
    assert is_uniform((filled(range(n), k, seed).items for seed in TRIALS), range(n), k)


@given(st.integers(0, 40), st.integers(0, 40_000), st.integers(0, 50), st.integers())
def test_add_and_each_kind_of_extend_agree(k, n, head, seed):
    stepped, jumped = filled((i for i in range(n)), k, seed), Reservoir(k, seed=seed)
    rest = iter(list(range(n)))
    for _ in range(min(head, n)):
        jumped.add(next(rest))
    jumped.extend(rest)
    assert (stepped.items, stepped.count) == (jumped.items, jumped.count)
    assert (stepped.count, len(stepped.items), list(rest)) == (n, min(k, n), [])


def test_extend_draws_few_random_numbers(monkeypatch):
    draws = []
    real = random.Random.random
    monkeypatch.setattr(random.Random, "random", lambda self: draws.append(1) or real(self))
    assert filled(iter(range(10**9)), 10, 1).count == 10**9
    assert 100 < len(draws) < 1000


def test_a_k_that_is_never_reached_costs_nothing():
    tracemalloc.start()
    assert filled("abc", 10**15, 0).items == ["a", "b", "c"]
    assert tracemalloc.get_traced_memory()[1] < 100_000
    tracemalloc.stop()


@pytest.mark.parametrize("k", [-1, 1.5, "3", True, None])
def test_a_bad_k_is_refused(k):
    with pytest.raises(UsageError, match="k must be"):
        Reservoir(k)


def parts(seed):
    return [filled(items, 2, f * 10**6 + seed) for f, items in enumerate([[0], [], [1, 2, 3, 4], [5, 6]])]


def test_a_merge_of_unequal_and_empty_parts_is_uniform():
    assert is_uniform((merge(parts(seed), seed=seed).items for seed in TRIALS), range(7), 2)


def test_a_merge_can_be_merged_again_and_take_more_items():
    def chain(seed):
        a, b, c, d = parts(seed)
        whole = pickle.loads(pickle.dumps(merge([merge([a, c], seed=seed), merge([b, d], k=2, seed=seed)], seed=seed)))
        whole.extend([7, 8])
        return whole.items

    assert is_uniform(map(chain, TRIALS), range(9), 2)


def test_counts_near_two_to_the_63_merge_exactly():
    def winner(seed):
        huge = [Reservoir.from_sample([name], n) for name, n in (("a", 2**63 - 1), ("b", 2**63 - 1), ("c", 2**62))]
        merged = merge(huge, seed=seed)
        merged.add("late")
        return merged.items[0]

    assert fits(map(winner, TRIALS), {"a": 0.4, "b": 0.4, "c": 0.2})


def test_a_merge_refuses_a_k_that_the_parts_cannot_support():
    small, whole = filled(range(100), 5, 1), filled("ab", 2, 2)
    assert merge([small, whole]).k == 5
    with pytest.raises(MergeError, match="k=5 or less"):
        merge([small, whole], 6)
    with pytest.raises(UsageError):
        Reservoir.from_sample([1, 2, 3], 2)
