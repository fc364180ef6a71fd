"""The file road cuts columns out of text while it counts, and writes many rows without holding them."""

import gzip
import json

import pandas as pd
import pytest

from reservoir_spark import InputError, open_sample, sample
from reservoir_spark.executors import spool
from reservoir_spark.files import writer
from reservoir_spark.filesystems import requests
from reservoir_spark.formats import text_files
from reservoir_spark.formats.text import cut_out, index
from tests.helpers import numbers_csv, stored_text, write

ROWS = [{"n": n, "Kind": ["a", "b,\nc", 'd"\n1,"e'][n * n % 7 % 3], "note": "x\n" * (n % 3)} for n in range(400)]
CSV = pd.DataFrame(ROWS).to_csv(index=False)
# name: (the files, and how to read them)
INPUTS = {
    "line breaks that mislead a range": ({"a.csv": CSV}, {"options": {"quote": '"'}}),
    "a footer": ({"a.csv": CSV + "400,a,total\n"}, {"skip_footer": 1}),
    "another order and an empty file": (
        {"a.csv": CSV, "b.csv": "n,Kind,note\n", "c.csv": "Kind,note,n\n" + "a,,500\n" * 40},
        {},
    ),
    "gzip": ({"a.csv.gz": gzip.compress(CSV.encode())}, {}),
    "a schema": ({"a.csv": CSV}, {"schema": "n INT, Kind STRING, note STRING"}),
    "JSON Lines": ({"a.json": "".join(json.dumps(row) + "\n" for row in ROWS)}, {}),
    "a JSON array": ({"a.json": json.dumps(ROWS)}, {}),
}


@pytest.fixture
def scans(monkeypatch):
    """The pieces of files that are read for their cells. Files are counted in many small ranges."""
    pieces, read = [], text_files._cell_batches
    monkeypatch.setattr(index, "RANGE_BYTES", (700, 700))
    monkeypatch.setattr(requests, "CHUNK_BYTES", 300)
    monkeypatch.setattr(spool, "MEMORY_BYTES", 0)
    monkeypatch.setattr(cut_out, "_TABLE_ROWS", 20)

    def noted(access, names, piece):
        pieces.extend([piece] if isinstance(piece.numbers, range) else [])
        return read(access, names, piece)

    monkeypatch.setattr(text_files, "_cell_batches", noted)
    return pieces


@pytest.mark.parametrize("design", [{"where": "Kind <> 'a' AND n % 2 = 1"}, {"by": "Kind", "weight": "n"}])
@pytest.mark.parametrize("name", INPUTS)
def test_columns_are_cut_out_while_the_files_are_counted(tmp_path, monkeypatch, scans, name, design):
    files, reading = INPUTS[name]
    for file, content in files.items():
        write(tmp_path / file, content)
    at_once = sample(tmp_path, 30, seed=1, **design, **reading)
    assert not scans
    monkeypatch.setattr(cut_out, "MOST_BYTES", 0)
    in_two_passes = sample(tmp_path, 30, seed=1, **design, **reading)
    assert scans
    assert (at_once.population, at_once.to_arrow()) == (in_two_passes.population, in_two_passes.to_arrow())
    assert at_once.size == 30


def test_a_wrong_record_is_named_unless_it_is_a_footer(tmp_path, scans):
    path = write(tmp_path / "a.csv", "n,m\n" + "1,2\n" * 500 + "1,2,3\n")
    assert sample(path, 3, where="n = 1", skip_footer=1).population == 500
    with pytest.raises(InputError, match=r"a\.csv .*more fields.*1,2,3"):
        sample(path, 3, where="n = 7")


@pytest.fixture
def many(monkeypatch):
    monkeypatch.setattr("reservoir_spark.formats.outputs.ONE_FILE_ROWS", 9)


def test_the_command_holds_no_rows_of_a_large_split(cli, tmp_path, monkeypatch, many):
    monkeypatch.setattr(spool.Spool, "keep", None)
    cli("split", numbers_csv(tmp_path / "a.csv", range(100)), "--into", "a=0.8,b=0.2", "-o", tmp_path / "out")
    parts = [pd.concat(map(pd.read_csv, (tmp_path / "out" / name).glob("part-*"))).n.tolist() for name in "ab"]
    assert (list(map(len, parts)), sorted(parts[0] + parts[1])) == ([80, 20], list(range(100)))


def test_an_input_that_changes_while_its_rows_are_streamed_fails_the_run(cli, tmp_path, monkeypatch, many):
    path, write_parts = numbers_csv(tmp_path / "a.csv", range(100)), writer.write_parts

    def after_a_change(*arguments):
        numbers_csv(path, [1, 0, *range(2, 101)])
        return write_parts(*arguments)

    monkeypatch.setattr(writer, "write_parts", after_a_change)
    assert "changed" in cli("sample", path, "-k", 50, "-o", tmp_path / "out", status=1).err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("route", ["many", "large"])
@pytest.mark.parametrize("more", ["", "--shuffle", "--add-weight w", "--columns b", "--output-format parquet"])
def test_copied_lines_are_parsed_for_whatever_needs_their_values(cli, tmp_path, request, route, more):
    request.getfixturevalue(route)
    path = write(tmp_path / "a.csv", "a,b\n" + "".join(f'"x",{n}\n' for n in range(100)))
    cli("sample", path, "-k", 100, *more.split(), "-o", tmp_path / "out")
    assert sorted(map(int, open_sample(tmp_path / "out").to_pandas().b)) == list(range(100))
    if "parquet" not in more:
        assert ('"x"' in stored_text(tmp_path / "out")) == (more in ("", "--shuffle"))


@pytest.mark.parametrize(("odd", "values"), [("", []), ('5" long,x\n', [['5" long', "x"]]), ("9\n", [["9", None]])])
def test_a_split_copies_records_unchecked_only_if_the_count_found_all_well_formed(
    cli, tmp_path, monkeypatch, many, scans, odd, values
):
    checked, check = [], text_files._line_batches
    monkeypatch.setattr(text_files, "_line_batches", lambda *arguments: checked.append(1) or check(*arguments))
    half = '"a,\r\nb",""\r\n\r\n' * 200
    cli("split", write(tmp_path / "a.csv", f"a,b\r\n{half}{odd}{half}"), "--into", "all=1.0", "-o", tmp_path / "out")
    found = [list(row.values()) for row in open_sample(tmp_path / "out/all").to_arrow().to_pylist()]
    assert found == [["a,\r\nb", ""]] * 200 + values + [["a,\r\nb", ""]] * 200
    assert bool(checked) == bool(odd)
