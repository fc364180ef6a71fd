"""The local engine's passes give what NumPy gives for all the rows at once, however they come in batches."""

import json
from collections import Counter

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from reservoir_spark import InputError
from reservoir_spark.core.design import Design
from reservoir_spark.core.types import Field
from reservoir_spark.engines.local import units
from reservoir_spark.engines.local.units import LocalUnits, find_groups

SCHEMA, DESIGN = (Field("a", "string"), Field("b", "long")), Design(0, by=("a", "b"))
ROWS = st.lists(st.tuples(st.sampled_from(["", "x", "null", None]), st.sampled_from([1, 10, 2, None])), max_size=60)


def scan_of(rows, step):
    def scan(places, batch_rows, consume):
        for first in range(0, len(rows) + 1, step):
            some = rows[first : first + step]
            texts = pa.array([a for a, _ in some], pa.string()).dictionary_encode()
            consume(np.arange(len(some)) + first, [texts, pa.array([b for _, b in some], pa.int64())])

    return scan


@settings(max_examples=60)
@given(ROWS, st.integers(1, 9), st.integers(0, 3))
def test_groups_and_their_smallest_keys(rows, step, quota):
    with pytest.MonkeyPatch.context() as patch:  # so that what waits is merged and trimmed many times
        patch.setattr(units, "_BATCH_ROWS", 1)
        patch.setattr(units, "_MOST_BATCH_ROWS", 1)
        groups = find_groups(scan_of(rows, step), SCHEMA, DESIGN, {})
        keyed = LocalUnits.of(scan_of(rows, step), SCHEMA, DESIGN, 1, groups)
        found = keyed.smallest(np.full(len(groups.labels), quota), groups.counts, "id")["id"]
    labels = [json.dumps([a, None if b is None else str(b)], separators=(",", ":")) for a, b in rows]
    assert list(zip(groups.labels, groups.counts, strict=True)) == sorted(Counter(labels).items())
    every = keyed.collect("id", "key", "group")
    assert [groups.labels[at] for at in every["group"]] == labels
    by_key = np.argsort(every["key"]).tolist()
    assert sorted(found) == sorted(n for one in groups.labels for n in [n for n in by_key if labels[n] == one][:quota])


def test_a_group_that_the_first_pass_did_not_see_is_an_error():
    groups = find_groups(scan_of([("x", 1)], 1), SCHEMA, DESIGN, {})
    with pytest.raises(InputError, match="changed while"):
        LocalUnits.of(scan_of([("x", 2)], 1), SCHEMA, DESIGN, 1, groups).collect("id")
