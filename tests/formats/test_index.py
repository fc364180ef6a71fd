"""`--index` spares later draws the counting, and never changes their rows."""

import datetime
import gzip
import json
import os
import shutil
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pyarrow as pa
import pytest

from reservoir_spark import UsageError, sample, sample_files, split, update
from reservoir_spark.filesystems.access import Access
from reservoir_spark.formats import index_folder
from reservoir_spark.formats.text import bookmarks, index
from tests.cli.test_engines import write_as
from tests.formats.test_text import CASES
from tests.helpers import manifest, numbers_csv, write

pytestmark = pytest.mark.usefixtures("alone")


@pytest.fixture
def opened(monkeypatch):
    """The names of the files that the readers have opened."""
    names, real = set(), Access.open
    monkeypatch.setattr(Access, "open", lambda self, path, *more: names.add(path) or real(self, path, *more))
    monkeypatch.setattr(pa, "memory_map", lambda path, real=pa.memory_map: names.add(path) or real(path))
    return names


@pytest.fixture
def counted(monkeypatch):
    """The names of the text files that have been counted."""
    names, real = set(), index._count_range

    def noted(stream, dialect, part, *more):
        names.add(part.file.name)
        return real(stream, dialect, part, *more)

    monkeypatch.setattr(index, "_count_range", noted)
    return names


def days(folder, suffix, count=6):
    for day in range(count):
        numbers = range(50 * day, 50 * day + 50)
        table = pa.table({"n": numbers, "g": ["ab"[n % 2] for n in numbers], "secret": ["a value of a row"] * 50})
        write_as(folder / f"day={day}/{day}.{suffix}", table)
    return folder


def all_of(drawn):
    return drawn.population, drawn.notes, drawn.to_arrow().to_pylist()


@pytest.mark.parametrize("suffix", ["csv", "json.gz", "parquet", "orc", "arrow"])
def test_a_second_draw_opens_only_the_files_of_its_rows(tmp_path, opened, suffix):
    data, kept = days(tmp_path / "in", suffix), tmp_path / "index"
    assert all_of(sample(data, 9, seed=1, index=kept)) == all_of(sample(data, 9, seed=1))
    (shard,) = kept.iterdir()
    assert b"a value of a row" not in gzip.decompress(shard.read_bytes())
    expected, before = all_of(sample(data, 2, seed=2)), shard.stat()
    opened.clear()
    assert all_of(sample(data, 2, seed=2, index=kept)) == expected
    assert opened == {f"{data}/day={row['day']}/{row['day']}.{suffix}" for row in expected[2]}
    assert shard.stat().st_mtime_ns == before.st_mtime_ns


@pytest.mark.parametrize("name", CASES)
def test_any_dialect_is_recalled(tmp_path, counted, name):
    content, options, _ = CASES[name]
    path, keywords = write(tmp_path / "in" / name, content), {"options": options, "index": tmp_path / "index"}
    first = all_of(sample(path, 10**6, **keywords))
    counted.clear()
    assert (all_of(sample(path, 10**6, **keywords)), counted) == (first, set())


@pytest.mark.parametrize("most", [10**6, 3])
def test_marks_lead_to_the_same_rows_however_they_are_thinned(tmp_path, monkeypatch, most):
    monkeypatch.setattr(index, "MARK_BYTES", 100)
    monkeypatch.setattr(bookmarks, "MOST_MARKS", most)
    path, kept = numbers_csv(tmp_path / "in/a.csv", range(2000)), tmp_path / "index"
    for seed in range(3):
        assert all_of(sample(path, 9, seed=seed, index=kept)) == all_of(sample(path, 9, seed=seed))
    offsets, _ = json.loads(gzip.decompress(next(kept.iterdir()).read_bytes()))["values"][1]
    assert len(offsets) > 200 if most > 3 else len(offsets) < 9


def test_columns_that_spark_lacks_are_recalled_and_categories_are_not_kept(tmp_path):
    frame = pd.DataFrame({"t": [datetime.time(1, 2)], "for": pd.Timedelta(3, "ms"), "none": None})
    for name, table in {"a": frame, "b": frame.assign(kind=pd.Categorical(["a value of a row"]))}.items():
        (tmp_path / name).mkdir()
        table.to_parquet(tmp_path / name / "a.parquet")
        for _ in range(2):
            pd.testing.assert_frame_equal(sample(tmp_path / name, 1, index=tmp_path / "index").to_pandas(), table)
    assert [b"a value" in gzip.decompress(shard.read_bytes()) for shard in (tmp_path / "index").iterdir()] == [False]


@pytest.mark.parametrize(
    "design",
    [{"k": 9, "by": "g"}, {"k": 9, "weight": "n"}, {"k": 2, "key": "n"}, {"fraction": 0.3, "where": "day > 2"}],
)
@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_every_design_has_the_same_rows_with_it(tmp_path, suffix, design):
    data = days(tmp_path / "in", suffix)
    for _ in range(2):
        assert all_of(sample(data, seed=1, index=tmp_path / "i", **design)) == all_of(sample(data, seed=1, **design))


def test_only_new_and_changed_files_are_counted(tmp_path, counted):
    data, kept = days(tmp_path / "in", "csv"), tmp_path / "index"
    update(data, 9, output=tmp_path / "out", index=kept)
    days(tmp_path / "more", "csv", 7)
    shutil.move(tmp_path / "more/day=6", data)
    changed = data / "day=0/0.csv"  # it keeps its size and its time, and has one more row
    before = changed.stat()
    write(changed, changed.read_text().replace("a value of a row", "x\n9,b,as long as", 1))
    os.utime(changed, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert changed.stat().st_size == before.st_size
    counted.clear()
    parts = split(data, {"a": 0.5, "b": 0.5}, index=kept)
    assert (counted, parts["a"].population) == ({"0.csv", "6.csv"}, 351)
    counted.clear()
    assert update(data, 9, output=tmp_path / "out", rebuild=True, index=kept).population == 351
    assert [name for name in counted if not name.startswith("part-")] == []
    assert "index" not in manifest(tmp_path / "out")["source"]


@pytest.mark.parametrize("settings", [{"skip_footer": 1}, {"options": {"header": False}}, {"format": "text"}])
def test_an_entry_is_tied_to_the_reading_settings(tmp_path, settings):
    path = numbers_csv(tmp_path / "in/a.csv", range(9))
    for given in ({}, settings, {}, settings):
        assert all_of(sample(path, 99, index=tmp_path / "index", **given)) == all_of(sample(path, 99, **given))


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[:-9],
        lambda data: data[:-20] + bytes([data[-20] ^ 1]) + data[-19:],
        lambda data: gzip.compress(b"[]"),
        lambda data: gzip.compress(gzip.decompress(data).replace(index_folder.VERSION.encode(), b"0")),
    ],
)
def test_a_damaged_or_foreign_shard_is_rebuilt(tmp_path, counted, damage):
    path, kept = numbers_csv(tmp_path / "in/a.csv", range(9)), tmp_path / "index"
    sample(path, 3, index=kept)
    (shard,) = kept.iterdir()
    shard.write_bytes(damage(shard.read_bytes()))
    for expected in ({"a.csv"}, set()):
        counted.clear()
        assert (sample(path, 3, index=kept).population, counted) == (9, expected)


def test_runs_share_a_folder_and_keep_each_others_entries(tmp_path, counted):
    data, kept = days(tmp_path / "in", "csv"), tmp_path / "index"
    with ThreadPoolExecutor(6) as pool:
        assert {drawn.population for drawn in pool.map(lambda day: sample(day, 3, index=kept), data.iterdir())} == {50}
    for day in data.iterdir():
        sample(day, 3, index=kept)
    counted.clear()
    assert (sample(data, 3, index=kept).population, counted) == (300, set())


def test_it_is_never_written_among_the_input_or_the_output(cli, tmp_path):
    data = days(tmp_path / "in", "csv", 1)
    for source, folder in ((data, data / "index"), (data / "day=0/0.csv", data / "day=0")):
        with pytest.raises(UsageError, match="Name another folder"):
            sample(source, 1, index=folder)
    words = "sample", data, "-k", 1, "-o", tmp_path / "out", "--index"
    assert "Name another folder" in cli(*words, tmp_path / "out/index", status=2).err
    assert "is a file" in cli(*words, write(tmp_path / "file", ""), status=2).err
    assert "a pipe" in cli("sample", "-", "-k", 1, "--index", tmp_path / "index", status=2).err
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["0.csv", "day=0", "file", "in"]


def test_explaining_writes_nothing(cli, tmp_path):
    words = "sample", days(tmp_path / "in", "parquet", 1), "-k", 1, "--index", tmp_path / "index"
    assert json.loads(cli(*words, "--explain", "--json").out)["rows"] == 50
    assert not (tmp_path / "index").exists()


def test_an_index_that_cannot_be_written_costs_only_a_note(tmp_path):
    (tmp_path / "index").symlink_to(tmp_path / "nowhere/at/all")
    drawn = sample(numbers_csv(tmp_path / "in/a.csv", range(9)), 3, index=tmp_path / "index")
    assert (drawn.size, ["could not be written" in note for note in drawn.notes]) == (3, [True])


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_the_engines_share_an_index(spark, tmp_path, counted, suffix):
    data, kept = days(tmp_path / "in", suffix, 2), tmp_path / "index"
    on_spark = all_of(sample_files(spark, data, 9, seed=1, index=kept))
    (shard,) = kept.iterdir()
    written = shard.stat().st_mtime_ns
    counted.clear()
    assert (all_of(sample(data, 9, seed=1, index=kept)), counted) == (on_spark, set())
    assert all_of(sample_files(spark, data, 9, seed=1, index=kept)) == on_spark
    assert shard.stat().st_mtime_ns == written
