"""With k >= N the output is the input. `read` uses no JVM; test_readers.py holds Spark's paths to the same."""

import bz2
import csv
import gzip
import io
import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

from reservoir_spark import InputError
from reservoir_spark.filesystems import requests
from reservoir_spark.formats.settings import ReadSettings
from reservoir_spark.formats.text import cells, index, records
from reservoir_spark.formats.text.blocks import cut_block
from reservoir_spark.formats.text.dialect import Dialect
from reservoir_spark.formats.text.repeated_header import DoubtError
from tests.helpers import read_alone, write

LATE = "a,b\n" + "1,2\n" * 20_000
TWO = [["1", "2"]] * 20_000

# name: (content, options, the header and then the records)
CASES = {
    "quotes.csv": ('a,b\r\n"x\r\ny","say ""hi"""\r\n\r\n5" nail,C:\\\r\n"", \r\n,NA', {}, [["a", "b"], ["x\r\ny", 'say "hi"'], ['5" nail', "C:\\"], ["", " "], [None, "NA"]]),
    "lines.csv": ('\ufeff\nTitle\n\na,b\n"x,""y""",007\n  \n3\n#1,""\n', {}, [["a", "b"], ['x,"y"', "007"], ["3", None], ["#1", ""]]),
    "spark.csv": ('a,b\n"say \\"hi\\", \\\\",x\\y\n', {}, [["a", "b"], ['say "hi", \\', "x\\y"]]),
    "semicolon.CSV": ("a;b\r1,5;2,5\r3;4", {}, [["a", "b"], ["1,5", "2,5"], ["3", "4"]]),
    "declared.csv": ("sep=|\na,b|c\n1,2|3\n", {}, [["a,b", "c"], ["1,2", "3"]]),
    "no_extension": ("a\tb\nx, y\tz\n", {}, [["a", "b"], ["x, y", "z"]]),
    "header.csv": ("a,b", {}, [["a", "b"]]),
    "empty.csv": ("", {}, [[]]),
    "names.csv": (",a,a\n1,2,3\n", {}, [["_c0", "a", "a_2"], ["1", "2", "3"]]),
    "bare.csv": ("1,2\n3,4\n", {"header": "false"}, [["_c0", "_c1"], ["1", "2"], ["3", "4"]]),
    "little.csv": ("a,b\n\u0a41\u4e00,😀\n".encode("utf-16"), {}, [["a", "b"], ["\u0a41\u4e00", "😀"]]),
    "big.csv.gz": (gzip.compress("\ufeffa,b\né,2\n".encode("utf-16-be")), {}, [["a", "b"], ["é", "2"]]),
    "gbk.csv": ("名,b\n張\\三,北京\n".encode("gbk"), {"encoding": "gbk"}, [["名", "b"], ["張\\三", "北京"]]),
    "late_1252.csv": ((LATE + "café,€5\n").encode("cp1252"), {"encoding": "cp1252"}, [["a", "b"], *TWO, ["café", "€5"]]),
    "late_break.csv": (LATE + '"x\n1,2\n",3\n', {}, [["a", "b"], *TWO, ["x\n1,2\n", "3"]]),
    "packed.csv.BZ2": (bz2.compress(b"a,b\n1,2\n"), {}, [["a", "b"], ["1", "2"]]),
    "unnamed_gzip.csv": (gzip.compress(b"a,b\n1,2\n"), {}, [["a", "b"], ["1", "2"]]),
    "log": ('[INFO] a, "b\r\n\n[2] {}\n', {}, [["value"], ['[INFO] a, "b'], [""], ["[2] {}"]]),
}  # fmt: skip

REFUSED = {
    "many.csv": ("a,b\n1,2\n3,4\n5,6,7\n", "more fields"),
    "open.csv": ('a,b\n1,"never\n2,3\n', "never closes"),
    "late_spark.csv": (LATE + '1,"a \\"b\\" c"\n', "--option escape"),
    "chinese.csv": ("a,b\n张三,北京\n李四,上海\n".encode("gbk"), "--option encoding"),
    "mixed.csv": ("a,b\né,1\n".encode() + b"caf\xe9,2\n", "--option encoding"),
    "same_line.jsonl": ('{"a": "Zoé'.encode() + b' caf\xe9"}\n', "line 1 "),
    "short_chinese.json": ('[{"name": "毫贱朵句"}]'.encode("gbk"), "--option encoding"),
    "two_rows.csv": ("Who,,Paid\nid,name,amount\n1,Ann,5\n", "--skip-rows"),
    "tie.csv": ("a,b;c\n1,2;3\n", "--option sep"),
    "title.csv": ("name\nSmith, John\nDoe, Jane\n", "--skip-rows"),
    "cut.csv.gz": (gzip.compress("".join(f"n{n},m{n}\n" for n in range(99_999)).encode())[:-999], "cannot read"),
    "cut.csv.bz2": (bz2.compress("".join(f"n{n},m{n}\n" for n in range(99_999)).encode(), 1)[:-999], "cannot read"),
    "cut.json": ('[{"a": 1}, {"a": 2}', "never closes"),
    "bad.jsonl": ('{"a": 1}\n{"a": \n{}\n', "not a valid JSON object"),
}


def read(path, k=10**9, **settings):
    names, rows, record = read_alone(path, ReadSettings(**settings), k)
    assert record.size == len(rows) == min(k, record.population)
    return [names, *rows]


@pytest.mark.parametrize("name", CASES)
def test_the_output_is_the_input(tmp_path, name):
    content, options, expected = CASES[name]
    assert read(write(tmp_path / name, content), options=options) == expected


@pytest.mark.parametrize("name", REFUSED)
def test_a_doubtful_file_is_refused_by_name(tmp_path, name):
    content, reason = REFUSED[name]
    with pytest.raises(InputError, match=f"(?=.*{name})(?=.*{reason})"):
        read(write(tmp_path / name, content))


def test_the_published_files(data):
    real = data / "real"
    assert [len(read(real / name)) - 1 for name in ("castle-solutions-3.csv", "penguins_raw.csv")] == [1321, 344]
    assert sum(row[0].startswith("0") for row in read(real / "zipcodes.csv")) == 3256
    with pytest.raises(InputError, match="--skip-rows"):
        read(real / "nrw-44211-11i_00.csv")
    table = read(real / "nrw-44211-11i_00.csv", skip_rows=6, options={"header": False})
    assert (len(table), table[1]) == (550, ["2022", "05", "Nordrhein-Westfalen", "671743", "6695", "3,3"])
    for path in (data / "csv-spectrum/csvs").iterdir():
        names, *rows = read(path)
        expected = json.loads((data / "csv-spectrum/json" / f"{path.stem}.json").read_text())
        assert [dict(zip(names, row, strict=True)) for row in rows] == expected


def test_json_records_stay_as_written(tmp_path):
    kept = ['{"a":null,"n":123456789012345678901234567890}', '{"n": "x\\n", "z": [1.10]}']
    for content in ("\n\n".join(kept), "[\n  " + ",\r\n  ".join(kept).replace('"z"', '\n"z"') + "\n]"):
        assert read(write(tmp_path / "records", content))[1:] == [[text] for text in kept]


def test_files_align_by_name_and_folders_become_columns(tmp_path):
    write(tmp_path / "day=01/a b'é.csv", "x,y\n1,2\n")
    write(tmp_path / "day=a%2Fb/b.csv", "y;x\n4;3\n")
    write(tmp_path / "day=01/_metadata.csv", "no")
    assert (
        read(tmp_path)
        == read(tmp_path / "day=*/*.{csv,tsv}")
        == [["x", "y", "day"], ["1", "2", "01"], ["3", "4", "a/b"]]
    )
    write(tmp_path / "other.csv", "x,z\n1,2\n")
    with pytest.raises(InputError, match=r"other\.csv does not fit"):
        read(tmp_path)
    write(tmp_path / "other.json", "{}")
    with pytest.raises(InputError, match="mixed formats"):
        read(tmp_path)


def test_an_endless_record_is_refused_before_its_end_is_read(monkeypatch):
    monkeypatch.setattr(records, "MAX_RECORD_BYTES", 1 << 20)
    chunks = iter([b'"', *[b"x\n" * 50_000] * 1000])
    with pytest.raises(InputError, match="1 MiB limit"):
        list(records.batches(chunks, Dialect("csv", quote='"', escape='"'), "f", cut_block))
    assert len(list(chunks)) > 980


@settings(max_examples=500)
@given(st.text('a,"\\\r\n \ufeff', max_size=14), st.sampled_from(['"', "\\", ""]), st.integers(0, 1))
def test_pyarrow_finds_the_values_that_the_grammar_does(monkeypatch, text, escape, spare):
    dialect = Dialect("csv", quote='"' * bool(escape), escape=escape, names=("a", "b"), spare_fields=spare)
    try:
        batch = records.Records(text.encode(), 0, cut_block(text.encode(), dialect, True))
        expected = [cells.csv_values(record, dialect, "f") for record in batch.texts(None, dialect)]
    except (records.BadQuoteError, InputError):
        expected = []
    assume(expected)
    monkeypatch.setattr(cells, "_FEW_RECORDS", 0)
    found = cells.cells_of(batch, np.arange(len(expected)), dialect, "f", ["b", "absent", "a"])
    assert [column.to_pylist() for column in found] == [[row.get(n) for row in expected] for n in ("b", "absent", "a")]


@settings(max_examples=1500)
@given(st.text('a,"\\\r\n ', max_size=14), st.sampled_from(['"', "\\", ""]), st.booleans(), st.integers(0, 64))
def test_the_fast_cutter_agrees_with_the_reference(text, escape, final, before):
    text = "\n" * before + text  # so that it crosses from one 64-bit word to the next
    dialect = Dialect("csv", quote='"', escape=escape, names=("a", "b")) if escape else Dialect("text")
    dialect = replace(dialect, header_forms=("a", "a,", '"\n"') * bool(escape), drops_empty_rows=bool(before % 2))

    def outcome(cutter):
        try:
            cut = cutter(text.encode(), dialect, final)
        except (records.BadQuoteError, DoubtError):
            return None
        return list(cut.starts), list(cut.ends), cut.used, cut.spanning, list(cut.dropped)

    assert outcome(cut_block) == outcome(records.cut_records)


@settings(max_examples=150)
@example([["", "00;", ""], ["", "", ";\r0"]], ";", "\n", "utf-8", 8)  # a corrected range is corrected back
@given(
    st.lists(st.lists(st.text('ab,;\t|"\\\r\n é0', max_size=9), min_size=3, max_size=3), max_size=25),
    st.sampled_from(",;\t|"),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.integers(8, 99),
)
def test_random_tables_survive_any_dialect_and_any_block_boundary(
    tmp_path, monkeypatch, table, delimiter, end, encoding, size
):
    monkeypatch.setattr(index, "RANGE_BYTES", (size, size))
    monkeypatch.setattr(index, "MARK_BYTES", size // 2)
    monkeypatch.setattr(index, "_GUESS_BYTES", 7)
    monkeypatch.setattr(requests, "CHUNK_BYTES", size // 3)
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator=end, quoting=csv.QUOTE_ALL).writerows(
        [["x", "y", "z"], *table]
    )
    path = write(tmp_path / "random.csv", text.getvalue().encode(encoding))
    assert read(path) == [["x", "y", "z"], *table]
    assert all(row in table for row in read(path, 3)[1:])


def test_a_wide_file_gives_the_columns_that_are_named(tmp_path):
    names = [f"c{at}" for at in range(20_000)]
    path = write(tmp_path / "wide.csv", f"{','.join(names)}\n{','.join(names).replace('c', 'v')}\n")
    found = read_alone(path, ReadSettings(columns=tuple(names[::-2])))
    assert found[:2] == (names[::-2], [[name.replace("c", "v") for name in names[::-2]]])
