"""The two promises: a seed keeps its rows, and a stored sample opens. rows.json is what the releases gave."""

import json
import re
import shutil

import pytest

from reservoir_spark import InputError, merge_samples, open_sample, sample, split, update
from tests.helpers import column, on_spark, write
from tests.released import calls, record

RELEASED = json.loads(record.ROWS.read_text())
STORED = [name.removeprefix("stored ") for name in RELEASED if name.startswith("stored ") and name != "stored avro"]
OF_FILES = [name for name, call in calls.CALLS.items() if not calls.needs_spark(call)]
RELEASES = ["", "2/", "2/0.3.0/", "3/0.4.0/"]


@pytest.fixture(autouse=True)
def in_place():
    with calls.inputs_in_place():
        yield


@pytest.fixture
def copy_of(tmp_path):
    """A stored sample without its files' tags. Those are the inodes' times, which no copy of the inputs can have."""

    def copied(name):
        path = shutil.copytree(record.place_of(name), tmp_path / "out") / "_MANIFEST"
        path.write_text(re.sub(r', "tag": "\d+"', "", path.read_text()))
        return path.parent

    return copied


@pytest.mark.parametrize("name", OF_FILES)
def test_a_seed_keeps_its_rows_of_files(session, name):
    assert calls.outcome(calls.CALLS[name], session) == RELEASED[name]


@pytest.mark.long
@pytest.mark.parametrize("name", [name for name in calls.CALLS if name not in OF_FILES])
def test_a_seed_keeps_its_rows_on_spark(spark, name):
    assert calls.outcome(calls.CALLS[name], spark) == RELEASED[name]


@pytest.mark.long
@pytest.mark.parametrize("words", calls.COMMANDS)
def test_a_seed_keeps_its_printed_rows(words):
    assert record.run(f"sample {words}") == RELEASED[f"command {words}"]


@pytest.mark.parametrize("session", ["local", on_spark("spark", tier=pytest.mark.long)], indirect=True)
@pytest.mark.parametrize("name", STORED)
def test_a_stored_sample_opens_whole(session, name):
    saved = open_sample(session, record.place_of(name))
    assert calls.described(saved) == RELEASED[f"stored {name}"]
    assert session is None or saved.df.schema.simpleString() == RELEASED[f"stored {name}"][1]


@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.parametrize("name", calls.MERGEABLE)
def test_a_stored_sample_merges_with_a_new_one(session, tmp_path, release, name):
    other = shutil.copytree(calls.PLACE / "parquet/day=1", tmp_path / "in/day=3", copy_function=shutil.copy).parent
    calls.files(other, session, **calls.DESIGNS[name]).write(tmp_path / "new")
    merged = merge_samples(session, [record.place_of(release + name), tmp_path / "new"])
    assert (merged.population, merged.size) == (120 + 37, len(RELEASED[f"stored {name}"][2]))


@pytest.mark.parametrize("name", ["first-day", "2/first-day", "2/0.3.0/updated-files", "3/0.4.0/updated-files"])
def test_a_stored_sample_is_updated(session, copy_of, name):
    out, days = copy_of(name), [calls.PLACE / f"csv/day={day}" for day in "12"]
    assert calls.described(update(session, days, 5, output=out, seed=1)) == RELEASED["update"]
    assert update(session, days, 5, output=out).population == 120


def test_so_is_one_whose_labels_are_now_hidden(session, copy_of):
    design = calls.DESIGNS["each"] | {"columns": "n", "output": copy_of("2/0.3.0/updated-groups")}
    saved = update(session, [calls.PLACE / f"csv/day={day}" for day in "12"], **design)
    assert sorted((group["count"], group["quota"]) for group in saved._record.groups) == [(18, 2), (34, 2), (68, 2)]


@pytest.mark.parametrize("release", RELEASES[1:])
@pytest.mark.parametrize("name", calls.MERGEABLE)
def test_a_stored_sample_since_version_2_is_followed(session, copy_of, release, name):
    day, out = calls.PLACE / "parquet/day=1", copy_of(release + name)
    saved = update(session, day, output=out, follow=True, **calls.DESIGNS[name])
    assert (saved.population, saved._record.route) == (37, "follow")


@pytest.mark.parametrize(
    ("name", "table"),
    [("2/followed-table", "delta"), ("2/0.3.0/updated-delta", "delta"), ("2/0.3.0/updated-iceberg", "iceberg")],
)
def test_a_stored_sample_of_a_table_is_still_current(session, copy_of, name, table):
    saved = update(session, calls.PLACE / table, 5, output=copy_of(name))
    assert calls.described(saved) == RELEASED[f"stored {name}"]


def test_a_stored_sample_is_excluded():
    drawn = sample(calls.PLACE / "parquet", seed=1, exclude=record.place_of("2/0.3.0/plain"), **calls.DESIGNS["plain"])
    assert calls.described(drawn) == RELEASED["stored 2/0.3.0/excluding"]


def test_so_are_its_entities():
    earlier = record.place_of("2/0.3.0/key")
    rest = sample(calls.PLACE / "parquet", 99, key="user", exclude=earlier)
    assert sorted(column(rest, "n") + column(open_sample(earlier), "n")) == list(range(120))


def test_a_split_after_a_stored_one_has_its_sides():
    earlier, shares = record.place_of("2/0.3.0/stable-after"), {"train": 0.4, "dev": 0.1, "test": 0.2}
    for name, part in split(calls.PLACE / "parquet", shares, key="user", stable=True, after=earlier).items():
        assert column(part, "n") == column(open_sample(earlier / name), "n")


def test_a_position_under_the_old_count_is_not_taken_for_another_row():
    with pytest.raises(InputError, match="had other rows then"):
        sample(calls.PLACE / "untidy/rows.csv", 9, exclude=record.place_of("2/untidy-rows"))


def test_a_sample_whose_encoding_was_guessed_is_updated_once_that_is_given(copy_of, tmp_path):
    files = [calls.PLACE / "untidy/latin.csv", write(tmp_path / "b.csv", "id,name\n3,é\n".encode("cp1252"))]
    saved = update(files, 2, output=copy_of("2/untidy-latin"), options={"encoding": "windows-1252"})
    assert saved.population == 3
    assert set(column(saved, "name")) < {"Zoë Müller", "François Café", "é"}


def test_stored_groups_that_are_one_today_merge_into_one():
    merged = merge_samples([record.place_of("2/untidy-labels")])
    assert [(group["label"], group["count"]) for group in merged._record.groups] == [('["4"]', 4), ('["x"]', 1)]
