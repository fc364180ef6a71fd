"""Our parsers against independent ones. The run is seeded and short; `make fuzz` runs a hundred times as many cases."""

import csv
import io
import json
import os
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from hypothesis import example, given, settings
from hypothesis import strategies as st

from reservoir_spark import InputError
from reservoir_spark.filesystems import requests
from reservoir_spark.formats.outputs import delimited
from reservoir_spark.formats.parquet.pages import PageReader
from reservoir_spark.formats.settings import ReadSettings
from reservoir_spark.formats.text import grammar, index, records
from reservoir_spark.formats.text.blocks import cut_block
from reservoir_spark.formats.text.dialect import Dialect
from tests.helpers import read_alone, write


def cases(count):
    return settings(max_examples=count * int(os.environ.get("FUZZ", 1)))


def drawn(path, monkeypatch, size, **options):
    monkeypatch.setattr(index, "RANGE_BYTES", (size, size))
    monkeypatch.setattr(requests, "CHUNK_BYTES", size // 2)
    return read_alone(path, ReadSettings(options=options))


@cases(600)
@given(st.text('a,"\r\n#', max_size=24), st.integers(1, 9), st.sampled_from(["", "#"]))
def test_records_are_those_of_the_csv_module(text, size, comment):
    dialect, data = Dialect("csv", quote='"', escape='"', names=("a",), comment=comment), text.encode()
    lines, expected = io.StringIO(text, newline=""), []
    try:
        while first := lines.readline():  # a comment is one only where a record would start
            if not (comment and first.startswith(comment)):
                lines.seek(lines.tell() - len(first))
                expected += filter(None, [next(csv.reader(iter(lines.readline, ""), strict=True))])
    except csv.Error:
        expected = None
    for cutter in (cut_block, records.cut_records):
        batches = records.batches((data[at : at + size] for at in range(0, len(data), size)), dialect, "f", cutter)
        try:
            texts = [data.decode() for b in batches for data in (b.data[s:e] for s, e in zip(*b.cut[:2], strict=True))]
            found = [[cell or "" for cell in grammar.field_reader(dialect)(record)] for record in texts]
        except InputError:
            found = None
        assert found == expected


WORDS = st.sampled_from(
    ["ann", "New York", "a, b", "x;y", "p|q", 'say "hi"', "two\nlines", "#7", "é", "", "NA", "C:\\"]
)
NUMBERS = st.sampled_from(["1", "-20", "3.5", "4,5", "1.234", "2026", "2026-01-31", ""])
NAMES = st.sampled_from(["id", "name", "Unit price", "a,b", "x;y", "#n", "größe", "w (kg)", "Total"])


@st.composite
def tables(draw):
    names = draw(st.lists(NAMES, min_size=2, max_size=4, unique=True))
    row = st.tuples(*(draw(st.sampled_from([WORDS, NUMBERS])) for _ in names)).map(list)
    return [names, *draw(st.lists(row, min_size=1, max_size=8))]


@cases(300)
@given(
    tables(),
    st.sampled_from(",;\t|"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.sampled_from(["\n", "\r\n"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.integers(16, 200),
)
def test_a_table_from_the_csv_module_is_detected_or_refused_but_never_misread(
    tmp_path, monkeypatch, table, delimiter, quoting, end, encoding, size
):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator=end).writerows(table)
    path = write(tmp_path / "a.csv", text.getvalue().encode(encoding))
    try:
        names, found, _ = drawn(path, monkeypatch, size)
    except InputError as error:  # then its advice must settle the matter
        assert "--option" in str(error) or "--skip-" in str(error)
        stated = ReadSettings(options={"sep": delimiter, "header": True, "quote": '"', "escape": '"'}, skip_rows=0)
        names, found, _ = read_alone(path, replace(stated, skip_below_header=0, skip_footer=0))
    filled = [
        row for row in table if quoting == csv.QUOTE_ALL or "".join(row).strip(" " if delimiter == "\t" else " \t")
    ]
    assert [names, *([cell or "" for cell in row] for row in found)] == filled


VALUES = st.recursive(
    st.none() | st.integers() | st.floats(allow_nan=False) | st.text('a}{" \\\n,[é', max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text('a}{"', max_size=2), inner, max_size=3),
    max_leaves=6,
)
OBJECTS = st.dictionaries(st.sampled_from("abc"), VALUES, max_size=3)


@cases(150)
@given(
    st.lists(
        st.tuples(OBJECTS, st.sampled_from(["\n", "\r\n", "", " ", "\n\n"]), st.sampled_from([None, None, 1])),
        min_size=1,
        max_size=6,
    ),
    st.integers(16, 200),
)
def test_json_objects_are_those_of_the_json_module_however_they_are_laid_out(tmp_path, monkeypatch, laid_out, size):
    objects = [value for value, _, _ in laid_out]
    loose = "".join(json.dumps(value, indent=indent) + gap for value, gap, indent in laid_out)
    wrapped = json.dumps({"n": 1.5e300, "rows": objects, "more": objects}, indent=laid_out[0][2])
    for text, options in (
        (loose, {"records": ""}),
        (json.dumps(objects), {"records": ""}),
        (wrapped, {"records": "rows"}),
    ):
        found = drawn(write(tmp_path / "a.json", text), monkeypatch, size, **options)[1]
        assert [json.loads(record) for (record,) in found] == objects


TYPES = [pa.bool_(), pa.int8(), pa.int64(), pa.float32(), pa.string(), pa.binary(), pa.decimal128(25, 2), pa.date32()]


@cases(60)
@given(
    st.lists(st.sampled_from(TYPES), min_size=1, max_size=3),
    st.integers(1, 3000),
    st.fixed_dictionaries(
        {
            "compression": st.sampled_from(["none", "snappy", "zstd", "gzip", "lz4"]),
            "data_page_version": st.sampled_from(["1.0", "2.0"]),
            "use_dictionary": st.booleans(),
            "dictionary_pagesize_limit": st.sampled_from([64, 1 << 20]),
            "data_page_size": st.sampled_from([1, 500]),
            "write_batch_size": st.sampled_from([7, 200]),
            "row_group_size": st.sampled_from([1000, 5000]),
            "write_page_checksum": st.booleans(),
        }
    ),
    st.sampled_from([0, 0.3, 1]),
    st.integers(0, 999),
)
def test_pages_hold_what_pyarrow_reads(types, count, options, nulls, seed):
    random = np.random.default_rng(seed)
    numbers = [pa.array(random.integers(0, 99, count), pa.int32(), random.random(count) < nulls) for _ in types]
    columns = [
        (n.cast(pa.string()) if kind == pa.binary() else n).cast(kind) for n, kind in zip(numbers, types, strict=True)
    ]
    sink = io.BytesIO()
    pq.write_table(pa.table(columns, [f"c{at}" for at in range(len(types))]), sink, write_page_index=True, **options)
    data, file = sink.getvalue(), pq.ParquetFile(sink)
    group = int(random.integers(file.num_row_groups))
    wanted = np.unique(random.integers(0, file.metadata.row_group(group).num_rows, 4))
    found = (
        PageReader(lambda at, length: data[at : at + length], len(data)).take(group, wanted, range(len(types))).values()
    )
    assert [c.to_pylist() for c in found] == [c.to_pylist() for c in file.read_row_group(group).take(wanted).columns]


CELLS = st.none() | st.text('a,;"\\\r\n\t #=\ufeff', max_size=4) | st.sampled_from(["#id", "1"])


@cases(200)
@given(
    st.lists(CELLS.filter(lambda name: name and name.strip(" \t\ufeff")), min_size=1, max_size=2, unique=True),
    st.lists(st.lists(CELLS, min_size=2, max_size=2), max_size=3),
)
@example(["a", "b"], [["x,y", None]])
def test_csv_that_is_written_with_no_jvm_is_read_back_as_a_saved_sample_is(tmp_path, names, pairs):
    table = [pair[: len(names)] for pair in pairs]
    path = write(tmp_path / "a.csv", "".join(line + "\n" for line in delimited(names, table, ",", escape=False)))
    options = {"sep": ",", "quote": '"', "escape": '"', "header": "true", "encoding": "utf-8"}
    found = read_alone(path, ReadSettings("csv", options, skip_rows=0), is_sample=True)[1]
    assert found == [[""] if row == [None] else row for row in table]
