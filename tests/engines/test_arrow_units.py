"""The file road's passes give what NumPy gives for all the rows at once, however they come in batches."""

import itertools
import json
import threading
from collections import Counter

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from reservoir_spark import InputError, OutputError
from reservoir_spark.core.design import Design
from reservoir_spark.core.record import SampleRecord
from reservoir_spark.core.types import Field
from reservoir_spark.executors.local_executor import local_pieces
from reservoir_spark.executors.spool import Spool
from reservoir_spark.files.in_memory import ArrowSource
from reservoir_spark.files.rows import ArrowRows
from reservoir_spark.filesystems.locations import NativeLocations
from reservoir_spark.formats.settings import ReadSettings
from reservoir_spark.protocol.row_set import Staging
from tests.helpers import make_memory_scarce

DESIGN = Design(by=("a", "b"), budget={"cost": 1})
ROW = st.tuples(
    st.sampled_from(["", "x", "null", None]), st.sampled_from([1, 10, None]), st.sampled_from([0, 1, 5, 1e200])
)
ROWS = st.lists(ROW, max_size=60)


@pytest.fixture(autouse=True)
def scarce(monkeypatch):
    make_memory_scarce(monkeypatch)


def population_of(rows, step=9):
    types = {"a": pa.dictionary(pa.int32(), pa.string()), "b": pa.int64(), "cost": pa.float64()}
    table = pa.table({name: pa.array([row[at] for row in rows], kind) for at, (name, kind) in enumerate(types.items())})
    return ArrowSource(table.to_reader(step), DESIGN, ReadSettings(), are_in_memory=False).count()


def in_key_order(rows, step):
    """The groups, their units, and each group's ids from the smallest key up."""
    population = population_of(rows, step)
    units = population.units(DESIGN, 1, groups := population.groups(DESIGN))
    every = units.collect("id", "key", "group")
    order = np.argsort(every["key"])
    return groups, units, [every["id"][order][every["group"][order] == at].tolist() for at in range(len(groups.labels))]


@settings(max_examples=40)
@given(ROWS, st.integers(1, 9), st.integers(0, 3), st.sampled_from([0, 99]))
def test_groups_and_their_smallest_keys(rows, step, quota, small_quota):
    groups, units, ordered = in_key_order(rows, step)
    labels = [json.dumps([a, None if b is None else str(b)], separators=(",", ":")) for a, b, _ in rows]
    assert list(zip(groups.labels, groups.counts, strict=True)) == sorted(Counter(labels).items())
    assert [{labels[id] for id in ids} for ids in ordered] == [{label} for label in groups.labels]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("reservoir_spark.protocol.limits.SMALL_QUOTA", small_quota)
        found = units.smallest(np.full(len(ordered), quota), groups.counts, "id")["id"]
    assert sorted(found) == sorted(id for ids in ordered for id in ids[:quota])


@settings(max_examples=40)
@given(ROWS, st.integers(1, 9), st.integers(1, 12))
def test_ranks_and_sums_are_reached_at_the_right_unit(rows, step, amount):
    groups, units, ordered = in_key_order(rows, step)
    keys, ties = units.keys_at(np.full((1, len(ordered)), 2), groups.counts)
    assert [tie if key < np.inf else None for key, tie in zip(keys[0], ties[0], strict=True)] == [
        [*ids, None][1] for ids in ordered
    ]
    reach = units.derive(units=lambda row: row["cost"]).budget_cutoff(np.full(len(ordered), amount), groups.counts)
    taken = [[id for at, id in enumerate(ids) if sum(rows[i][2] for i in ids[:at]) < amount] for ids in ordered]
    assert list(zip(*reach[1:], strict=True)) == [(ids[-1], len(ids), sum(rows[i][2] for i in ids)) for ids in taken]


def test_a_group_that_the_first_pass_did_not_see_is_an_error():
    groups = population_of([("x", 1, 0)]).groups(DESIGN)
    with pytest.raises(InputError, match="changed while"):
        population_of([("x", 10, 0)]).units(DESIGN, 1, groups).collect("group")


@settings(max_examples=40)
@given(st.lists(st.lists(st.integers(-50, 50), min_size=1, max_size=40), max_size=6))
def test_rows_are_sorted_through_the_disk(lots):
    tables = [pa.table({"id": ids, "c0": list(map(str, ids))}) for ids in lots]
    found = [row for table in local_pieces([lambda: tables]).sorted().in_turn() for row in table.to_pylist()]
    assert found == [{"id": id, "c0": str(id)} for id in sorted(id for ids in lots for id in ids)]


def test_a_full_disk_is_named(monkeypatch):
    monkeypatch.setattr("tempfile.TemporaryFile", lambda prefix: open("/dev/full", "r+b", buffering=0))  # noqa: SIM115
    with pytest.raises(OutputError, match=r"No space left.*TMPDIR"):
        Spool().keep(pa.table({"id": [1]}))


def write_in_shares(readers, folder, patch):
    patch.setattr("reservoir_spark.formats.outputs.ONE_FILE_ROWS", 0)
    patch.setattr("reservoir_spark.executors.local_executor.cores", lambda: 2)
    rows = ArrowRows(local_pieces(readers), (Field("n", "long"),))
    rows.write(SampleRecord(DESIGN, 1, size=1), Staging(NativeLocations(), str(folder), "csv"))


def test_no_file_is_written_after_a_failure(tmp_path, monkeypatch):
    started = threading.Event()

    def failing():
        started.wait(9)
        raise InputError("a bad row")

    def endless():
        started.set()
        return itertools.repeat(pa.table({"id": [1], "c0": [1]}))

    with pytest.raises(InputError):
        write_in_shares([failing, endless], tmp_path, monkeypatch)
    written = set(tmp_path.iterdir())
    for thread in (thread for thread in threading.enumerate() if thread.name.startswith("ThreadPool")):
        thread.join(1)
    assert set(tmp_path.iterdir()) == written


def test_a_file_that_cannot_be_stored_fails_the_writing(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    with pytest.raises(NotADirectoryError):
        write_in_shares([lambda: [pa.table({"id": [1], "c0": [1]})]], tmp_path / "file/a", monkeypatch)
