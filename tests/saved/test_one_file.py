"""A local output with an extension of data is one file, which other tools read as its name says."""

import gzip
import os

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pyarrow import feather, orc

from reservoir_spark import OutputError, open_sample, sample
from reservoir_spark.files import shards
from reservoir_spark.formats import outputs
from reservoir_spark.saved.one_file import OneFile
from tests.helpers import manifest, numbers_csv, write

READERS = {
    "s.csv": [pd.read_csv, pl.read_csv],
    "S.CSV.GZ": [pd.read_csv],
    "s.csv.gz": [pd.read_csv, pl.read_csv, lambda path: duckdb.read_csv(str(path)).df()],
    "s.tsv": [pd.read_table],
    "s.jsonl.gz": [lambda path: pd.read_json(path, lines=True), pl.read_ndjson],
    "s.ndjson.zst": [pl.read_ndjson, lambda path: duckdb.read_json(str(path)).df()],
    "s.parquet": [pd.read_parquet, pl.read_parquet],
    "s.orc": [lambda path: orc.read_table(path).to_pandas()],
    "s.feather": [feather.read_feather],
}


@pytest.fixture
def source(tmp_path):
    return numbers_csv(tmp_path / "in/a.csv", range(500))


def numbers_in(frame):
    return [int(number) for number in frame["n"]]


@pytest.mark.parametrize("name", READERS)
def test_the_name_gives_the_format_even_of_a_file_that_is_written_in_parts(cli, tmp_path, source, monkeypatch, name):
    monkeypatch.setattr(outputs, "FILE_BYTES", 1000)
    monkeypatch.setattr(outputs, "ONE_FILE_ROWS", 10)
    cli("sample", source, "-k", 300, "--seed", 1, "-o", path := tmp_path / "new" / name)
    expected = numbers_in(sample(source, 300, seed=1).to_pandas())
    assert [numbers_in(read(path)) for read in READERS[name]] == [expected] * len(READERS[name])
    assert os.listdir(path.parent) == [name]


def test_python_and_merge_write_one_too_and_merge_prints(cli, tmp_path, source):
    sample(source, 9).write(tmp_path / "s.csv")
    sample(source, 9).write(tmp_path / "a")
    sample(numbers_csv(tmp_path / "b.csv", range(500, 600)), 9).write(tmp_path / "b")
    merging = "merge", tmp_path / "a", tmp_path / "b", "--seed", 1
    cli(*merging, "-o", tmp_path / "both.csv")
    assert (len(pd.read_csv(tmp_path / "s.csv")), manifest(tmp_path / "a")["output"]["format"]) == (9, "parquet")
    assert cli(*merging).out == cli(*merging, "-o", "-").out == (tmp_path / "both.csv").read_text()


@pytest.mark.long
@pytest.mark.parametrize("name", ["s.csv", "s.jsonl.gz", "s.parquet", "s.orc"])
def test_a_frame_of_many_partitions_becomes_one_file(spark, tmp_path, monkeypatch, name):
    monkeypatch.setattr(outputs, "FILE_BYTES", 1000)
    with sample(spark.range(0, 5000, 1, 4).toDF("n"), 2000, seed=1) as drawn:
        drawn.write(tmp_path / name)
        assert numbers_in(READERS[name][0](tmp_path / name)) == numbers_in(drawn.to_pandas())
    assert os.listdir(tmp_path) == [name]


def test_a_last_slash_a_saved_sample_and_shards_stay_folders_in_the_format_of_their_name(cli, tmp_path, source):
    cli("sample", source, "-k", 2, "-o", f"{tmp_path}/s.parquet/")
    cli("sample", source, "-k", 3, "-o", tmp_path / "s.parquet", "--mode", "overwrite")
    cli("sample", source, "-k", 4, "-o", tmp_path / "s.jsonl.gz", "--shards", 2)
    cli("update", source, "-k", 5, "-o", tmp_path / "u.parquet")
    assert [len(open_sample(tmp_path / name)) for name in ("s.parquet", "s.jsonl.gz", "u.parquet")] == [3, 4, 5]
    assert [len(pd.read_parquet(tmp_path / name)) for name in ("s.parquet", "u.parquet")] == [3, 5]
    assert [gzip.decompress(part.read_bytes()).count(b"{") for part in tmp_path.glob("s.jsonl.gz/part-*")] == [2, 2]


def test_the_modes(cli, tmp_path, source):
    path = write(tmp_path / "s.csv", "an earlier file\n")
    path.chmod(0o600)
    assert "exists" in cli("sample", source, "-k", 1, "-o", path, status=1).err
    cli("sample", source, "-k", 1, "-o", path, "--mode", "ignore")
    empty = numbers_csv(tmp_path / "empty.csv", [])
    assert "no rows now" in cli("sample", empty, "-k", 1, "-o", path, "--mode", "overwrite", status=1).err
    assert path.read_text() == "an earlier file\n"
    cli("sample", source, "-k", 1, "-o", path, "--mode", "overwrite")
    assert (len(pd.read_csv(path)), path.stat().st_mode & 0o777) == (1, 0o600)


def test_no_input_is_overwritten(cli, tmp_path, source):
    before = source.read_bytes()
    (tmp_path / "link.csv").symlink_to(source)
    for given, output in ((source, source), (source.parent, source), (source, tmp_path / "link.csv")):
        assert "the input" in cli("sample", given, "-k", 1, "-o", output, "--mode", "overwrite", status=1).err
    assert source.read_bytes() == before


def test_a_failure_leaves_the_earlier_file_and_nothing_else(cli, tmp_path, source, monkeypatch):
    path = write(tmp_path / "out/s.parquet", "earlier")
    monkeypatch.setattr(shards, "MOST_BYTES", 1000)
    told = cli("sample", source, "-k", 500, "-o", path, "--mode", "overwrite", status=1).err
    assert "End the output's name with /" in told
    assert (path.read_text(), os.listdir(path.parent)) == ("earlier", ["s.parquet"])


def test_a_file_that_appears_meanwhile_is_kept(tmp_path, monkeypatch):
    staging = OneFile.staging
    monkeypatch.setattr(OneFile, "staging", lambda file: write(tmp_path / "s.csv", "theirs") and staging(file))
    with pytest.raises(OutputError, match="exists"):
        sample(pa.table({"n": [1]}), 1).write(tmp_path / "s.csv")
    assert (tmp_path / "s.csv").read_text() == "theirs"


@pytest.mark.parametrize(
    "flags",
    [
        "s.csv.bz2",
        "s.parquet.gz",
        "s.psv",
        "s.csv --output-format json",
        "s.csv --compression gzip",
        "s.csv.gz --compression none",
    ],
)
def test_a_name_that_would_mislead_is_refused_and_the_advice_works(cli, tmp_path, source, flags):
    name, *more = flags.split()
    assert "end it with /" in cli("sample", source, "-k", 1, "-o", tmp_path / name, *more, status=2).err
    cli("sample", source, "-k", 1, "-o", f"{tmp_path / name}/", *more)
    assert len(open_sample(tmp_path / name)) == 1


def test_a_txt_file_gets_what_would_be_printed(cli, tmp_path, source):
    pd.read_csv(source).to_parquet(columnar := tmp_path / "a.parquet")
    for number, given in enumerate(
        [source, columnar, write(tmp_path / "a.log", "x\ny\n"), write(tmp_path / "a.json", "{}")]
    ):
        cli("sample", given, "-k", 2, "--seed", 1, "-o", by_command := tmp_path / f"command{number}.txt")
        sample(given, 2, seed=1).write(by_python := tmp_path / f"python{number}.txt")
        assert by_command.read_text() == by_python.read_text() == cli("sample", given, "-k", 2, "--seed", 1).out
