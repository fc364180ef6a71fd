"""Files that were replaced by others of the same size and time, and files that were moved."""

import os
import shutil

import pytest

from reservoir_spark import InputError, MergeError, merge_samples, sample, subset, update
from reservoir_spark.files.road import FileRoad
from tests.helpers import column, manifest, numbers_csv, write

pytestmark = pytest.mark.usefixtures("alone")


def replace_unseen(path, old, new):
    """Change some bytes in the middle of a file, and give it back its time."""
    before = path.stat()
    while path.stat().st_ctime_ns == before.st_ctime_ns:  # the file system's clock ticks slowly
        path.write_text(path.read_text().replace(old, new))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert path.stat().st_size == before.st_size


@pytest.fixture
def data(tmp_path):
    return numbers_csv(tmp_path / "in/a.csv", range(5000))


def test_exclude_and_compare_refuse_it(cli, data, tmp_path):
    sample(data, 5000).write(tmp_path / "out")
    replace_unseen(data, "\n2500,", "\n9999,")
    with pytest.raises(InputError, match="has changed since"):
        sample(data, 5, exclude=tmp_path / "out")
    assert "has changed since" in cli("report", tmp_path / "out", "-o", tmp_path / "a.html", "--compare", status=1).err


def test_update_reads_it_again(data, tmp_path):
    update(data.parent, 5000, output=tmp_path / "out")
    replace_unseen(data, "\n2500,", "\n9999,")
    numbers = column(update(data.parent, 5000, output=tmp_path / "out"), "n")
    assert ("2500" in numbers, "9999" in numbers, len(numbers)) == (False, True, 5000)


@pytest.mark.parametrize("draw", [lambda data: sample(data, 5), lambda data: subset({"a": data}, [], 5, root="a")])
def test_a_run_during_which_it_is_replaced_fails(data, monkeypatch, draw):
    def count(road, count=FileRoad.count):
        counted = count(road)
        replace_unseen(data, "\n2500,", "\n9999,")
        return counted

    monkeypatch.setattr(FileRoad, "count", count)
    with pytest.raises(InputError, match="changed while it was being sampled"):
        draw(data)


@pytest.mark.parametrize("move", [shutil.move, lambda old, new: shutil.copy(old, new) and numbers_csv(old, range(3))])
def test_a_merge_knows_a_file_that_was_moved_between_two_samples(data, tmp_path, move):
    sample(data, 5).write(tmp_path / "first")
    move(data, numbers_csv(tmp_path / "done/b.csv", ()))
    numbers_csv(tmp_path / "done/c.csv", range(9))
    sample(tmp_path / "done", 5).write(tmp_path / "second")
    with pytest.raises(MergeError, match=r"a\.csv, which is the same file as .*b\.csv"):
        merge_samples([tmp_path / "first", tmp_path / "second"])


def test_it_does_so_by_the_time_if_an_earlier_release_stored_no_digest(data, tmp_path):
    sample(data, 5).write(first := tmp_path / "first")
    digest = manifest(first)["inputs"][0]["digest"]
    write(first / "_MANIFEST", (first / "_MANIFEST").read_text().replace(f', "digest": "{digest}"', ""))
    sample(data.rename(tmp_path / "b.csv"), 5).write(tmp_path / "second")
    with pytest.raises(MergeError, match="the same file"):
        merge_samples([first, tmp_path / "second"])


def test_copies_that_both_exist_are_two_files_and_so_are_others_of_one_size_and_time(tmp_path):
    for name, numbers in {"a": range(10, 20), "copy": range(10, 20), "b": range(20, 30)}.items():
        os.utime(path := numbers_csv(tmp_path / f"{name}.csv", numbers), (0, 0))
        sample(path, 5).write(tmp_path / name)
    assert merge_samples([tmp_path / "a", tmp_path / "copy"]).population == 20
    (tmp_path / "a.csv").unlink()
    assert merge_samples([tmp_path / "a", tmp_path / "b"]).population == 20
