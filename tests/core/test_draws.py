"""The merge by numbers, and proof that the chi-square test rejects each well-known mistake."""

import random
from functools import cache
from itertools import combinations, permutations, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from reservoir_spark.core.allocation import allocate, largest_remainder
from reservoir_spark.core.deal import deal, deal_counts
from reservoir_spark.core.design import Design
from reservoir_spark.core.draws import (
    choose_slots,
    distinct_below,
    distinct_in_parts,
    integers_below,
    permutation,
    uniforms,
    words,
)
from reservoir_spark.core.seeds import derive
from reservoir_spark.designs.weighted import multiplicities
from reservoir_spark.errors import UsageError
from tests.helpers import fits, is_uniform

PARTS, K, TRIALS = [[0], [], [1, 2, 3], [4, 5, 6]], 2, range(4000)


@cache
def slots_of(seed):
    return choose_slots([len(part[:K]) for part in PARTS], [len(part) for part in PARTS], K, seed)


def pipeline(seed, mistake=None):
    source = random.Random(seed)
    reservoirs = []
    for p, part in enumerate(PARTS):
        own = random.Random(derive(seed, 0 if mistake == "one seed everywhere" else p))
        kept = part[:K]
        for i in range(K, len(part)):
            if (slot := own.randrange(i + (mistake != "slot from [0, i)"))) < K:
                kept[slot] = part[i]
        reservoirs.append(kept)
    counts = [len(part) for part in PARTS]
    slots = slots_of(seed)
    if mistake == "pool and weigh":
        keys = {x: source.expovariate(n / len(kept)) for kept, n in zip(reservoirs, counts, strict=True) for x in kept}
        return sorted(keys, key=keys.get)[:K]
    if mistake in ("fixed quotas", "binomial quotas"):
        quotas = [0, 0, 1, 1]
        while mistake == "binomial quotas":
            drawn = source.choices(range(4), counts, k=K)
            if (quotas := [drawn.count(p) for p in range(4)])[0] <= 1:
                break
        slots = [source.sample(range(len(kept)), quota) for kept, quota in zip(reservoirs, quotas, strict=True)]
    if mistake == "first slots":
        slots = [range(len(chosen)) for chosen in slots]
    return [kept[slot] for kept, chosen in zip(reservoirs, slots, strict=True) for slot in chosen]


def test_the_merge_by_numbers_is_uniform():
    assert is_uniform(map(pipeline, TRIALS), range(7), K)


@pytest.mark.parametrize(
    "mistake",
    ["slot from [0, i)", "pool and weigh", "fixed quotas", "binomial quotas", "first slots", "one seed everywhere"],
)
def test_the_same_test_rejects_each_biased_sampler(mistake):
    assert not is_uniform((pipeline(seed, mistake) for seed in range(12_000)), range(7), K)


@pytest.mark.parametrize(("stream", "independent"), [(derive, True), (lambda seed, part: seed + part, False)])
def test_neighbouring_seeds_and_partitions_do_not_share_a_stream(stream, independent):
    pairs = (tuple(integers_below(3, 1, stream(2 * s + a, 1 - a))[0] for a in (0, 1)) for s in range(1000))
    assert fits(pairs, dict.fromkeys(product(range(3), repeat=2), 1 / 9)) == independent


def test_quotas_work_where_numpy_refuses():
    with pytest.raises(ValueError, match="less than"):
        np.random.default_rng(0).multivariate_hypergeometric([3 * 10**17, 10**17], 1)
    firsts = (len(choose_slots([1, 1], [3 * 10**17, 10**17], 1, seed)[0]) for seed in range(2000))
    assert fits(firsts, {1: 0.75, 0: 0.25})


@pytest.mark.parametrize("k", [2, 3, 4])
def test_distinct_numbers_are_uniform_when_sparse_and_when_dense(k):
    assert is_uniform((distinct_below(6, k, seed).tolist() for seed in range(2000)), range(6), k)


def test_the_subsets_of_many_parts_are_uniform_and_independent():
    def drawn(seed, leaning=0):
        found = distinct_in_parts(np.array([4, 0, 1, 3, 2]), np.array([2, 0, 1, 2, 0]), seed)
        return tuple(found) if found[0] == 0 or not leaning else drawn(seed + 10**6, leaning - 1)

    law = {(*a, 4, *b): 1 / 18 for a in combinations(range(4), 2) for b in combinations(range(5, 8), 2)}
    assert fits(map(drawn, range(2000)), law)
    assert not fits((drawn(seed, leaning=1) for seed in range(2000)), law)


def test_a_part_of_nearly_any_size_favours_none_of_its_rows():
    count = 3 << 61  # folding 64 bits into it, with no rejection, would favour the first two thirds
    thirds = (distinct_in_parts(np.array([count]), np.array([1]), seed)[0] >> 61 for seed in range(2000))
    assert fits(thirds, dict.fromkeys(range(3), 1 / 3))


def test_the_generator_is_splitmix64():
    assert words(1234567, 2).tolist() == [6457827717110365317, 3203168211198807973]  # its published test vector


def test_draws_with_replacement_and_shuffles_are_uniform():
    assert fits(
        (tuple(integers_below(3, 2, s)) for s in range(2000)), dict.fromkeys(product(range(3), repeat=2), 1 / 9)
    )
    assert fits((tuple(permutation(4, s)) for s in range(2000)), dict.fromkeys(permutations(range(4)), 1 / 24))


@pytest.mark.parametrize("kept_bits", [64, 12, 9])
def test_a_permutation_is_the_order_of_its_words_even_where_only_their_low_bits_differ(monkeypatch, kept_bits):
    keys = np.random.default_rng(1).permutation(np.unique(words(1, 300) >> np.uint64(64 - kept_bits)))
    monkeypatch.setattr("reservoir_spark.core.draws.words", lambda subseed, size: keys[:size])
    for size in (0, 1, 2, len(keys)):
        assert permutation(size, 1).tolist() == np.argsort(keys[:size]).tolist()


def test_repeats_turn_successive_draws_into_independent_ones():
    shares = np.array([0.5, 0.3, 0.2])

    def draw(seed):
        order = np.argsort(-np.log(uniforms(derive(seed, "keys"), 3)) / shares)[:2]
        return tuple(sorted(np.repeat(order, multiplicities(shares[order], uniforms(derive(seed), 2)))))

    law = {(a, b): shares[a] * shares[b] * (1 + (a != b)) for a in range(3) for b in range(a, 3)}
    assert fits(map(draw, TRIALS), law)


def test_every_deal_is_equally_likely():
    deals = (tuple(deal(np.zeros(4, np.int64), [2, 1, 1], seed)) for seed in range(2000))
    assert fits(deals, dict.fromkeys(set(permutations([0, 0, 1, 2])), 1 / 12))


@pytest.mark.parametrize(
    ("rules", "quotas"),
    [
        ({"k": 10}, [9, 1, 0]),
        ({"k": 10, "min_per_group": 3}, [5, 3, 2]),
        ({"k": 5, "allocation": "each"}, [5, 5, 2]),
        ({"k": 5, "allocation": "each", "replace": True}, [5, 5, 5]),
        ({"k": 5000}, [900, 98, 2]),
        ({"fraction": 0.1}, [90, 10, 0]),
    ],
)
def test_allocation(rules, quotas):
    assert allocate(Design(by=("g",), **rules), np.array([900, 98, 2]), 0).tolist() == quotas


def test_a_minimum_that_cannot_be_met_is_refused():
    with pytest.raises(UsageError, match="needs 8 rows"):
        allocate(Design(7, by=("g",), min_per_group=3), np.array([900, 98, 2]), 0)


@given(st.lists(st.integers(0, 9), min_size=1, max_size=6), st.lists(st.integers(0, 5), min_size=1), st.integers(0, 99))
def test_dealing_by_counts_gives_the_counts_of_dealing(counts, shares, seed):
    groups = np.repeat(np.arange(len(counts)), counts)
    sizes = largest_remainder(len(groups), [*shares, 1], seed)
    dealt = deal(groups, sizes, seed)
    expected = [np.bincount(groups[dealt == at], minlength=len(counts)).tolist() for at in range(len(sizes))]
    assert deal_counts(np.array(counts), sizes, seed).tolist() == expected


@pytest.mark.parametrize("sizes", [[2, 2], [2, 1, 1]])
def test_every_deal_of_groups_of_one_unit_is_equally_likely(sizes, monkeypatch):
    law = set(permutations(np.repeat(np.arange(len(sizes)), sizes).tolist()))

    def is_fair():
        deals = (tuple(deal(np.arange(4), sizes, seed)) for seed in range(1000))
        return fits(deals, dict.fromkeys(law, 1 / len(law)))

    assert is_fair()
    monkeypatch.setattr("reservoir_spark.core.deal._order_of_groups", lambda count, subseed: np.arange(count))
    assert not is_fair()


def test_dealing_by_counts_does_not_overflow():
    dealt = deal_counts(np.array([10**18, 4 * 10**18]), [10**18, 4 * 10**18], 1)
    assert dealt.tolist() == [[2 * 10**17, 8 * 10**17], [8 * 10**17, 32 * 10**17]]
