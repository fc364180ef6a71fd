"""Every design and filter gives the same sample with no JVM as on Spark, on each format and at any size."""

import datetime
import json
import shlex
import shutil

import pyarrow as pa
import pytest

from reservoir_spark import open_sample, sample
from tests.cli.test_engines import AS_IS, grouped_table, write_as
from tests.helpers import stored_text, write
from tests.released import calls

pytestmark = pytest.mark.long

MIXED = ["4", "4.0", '"4.0"', "4e0", "-0", "1.50", '"é\\n"', "true", "[1.0, 2]", '{"a": 1e3}', "null", "NaN"]


def events(folder, suffix):
    def table(numbers):
        columns = {"n": numbers, "user": [[f"u{n % 13}", None, "é" * (n % 40)][n % 3] for n in numbers]}
        return pa.table(columns | {"kind": ["abc"[n * n % 3] for n in numbers], "cost": [n % 7 / 4 for n in numbers]})

    for day, numbers in ((1, range(50)), (2, range(50, 130)), (3, range(130, 150))):
        write_as(folder / f"day={day}/a.{suffix}", table(numbers))
    return folder


def run(compare, path, words):
    command, *arguments = shlex.split(words)
    return compare(path, *arguments, command=command)


@pytest.mark.parametrize(
    ("suffix", "words"),
    [
        ("csv", "sample -k 20 --by kind,day --weight cost --add-weight w"),
        ("csv", 'sample --budget cost=9 --by kind --quota a=0.5,b=0.5 --where "n % 2 = 0 AND day < 3"'),
        ("csv", "split --into a=0.7,b=0.3 --key user --stable --columns n"),
        ("json.gz", "sample -k 4 --key user,day --add-weight w"),
        ("json.gz", "sample -k 3 --by kind --allocation each --where \"user LIKE 'u1%' OR cost > 1\" --columns n,day"),
        ("json.gz", "sample --budget n=900 --output-format parquet"),
        ("orc", "split --into a=20,b=9 --by kind --where 'n > 9'"),
        ("parquet", "sample -k 9 --where 'day = 7'"),
        ("parquet", "sample -k 9 --where 'day >= 2 AND n BETWEEN 60 AND 135' --output-format orc"),
        ("parquet", "split --into a=0.5,b=0.5 --key user --shuffle --output-format json"),
    ],
)
def test_designs_and_filters_on_each_format(compare, tmp_path, suffix, words):
    assert run(compare, events(tmp_path, suffix), words) is None


@pytest.mark.parametrize(
    ("suffix", "words"),
    [
        ("csv", "split --into a=0.8,b=0.2 --add-weight w"),
        ("csv", "sample -k 9 --key user --where 'n > 9' --shuffle"),
        ("json.gz", "sample -k 40 --by kind --add-weight w --columns n"),
        ("parquet", "sample --budget cost=30 --by kind --add-weight w"),
        ("parquet", "split --into a=0.6,b=0.4 --key user --stable"),
        ("orc", "sample --fraction 0.5 --shuffle"),
    ],
)
def test_samples_that_are_too_large_to_list(compare, large, tmp_path, suffix, words):
    assert run(compare, events(tmp_path, suffix), words) is None


@pytest.mark.parametrize("design", ["sample -k 9", "split --into a=0.5,b=0.5 --stable"])
def test_keys_of_every_type(compare, tmp_path, design):
    write_as(tmp_path / "a.parquet", table := grouped_table(range(70)))
    assert run(compare, tmp_path, f"{design} --key {','.join(table.column_names[1:])}") is None


def test_a_search_for_matches(compare, tmp_path):
    write_as(tmp_path / "a.csv", pa.table({"n": range(9000)}))
    assert compare(tmp_path, "-k", 9, "--where", "n % 2 = 0", "--estimate-population") is None


@pytest.mark.parametrize(
    "words", ["sample -k 99 --by v --output-format csv", "sample -k 3 --key V --where \"v != '4.0' OR m.x > 5\""]
)
def test_a_json_member_of_mixed_types(compare, tmp_path, words):
    lines = (f'{{"v": {value}, "m": {{"x": {at}}}}}\n' for at, value in enumerate(MIXED))
    assert run(compare, write(tmp_path / "a.json", "".join(lines)), f"{words} --columns v,m.x") is None


def test_json_in_other_formats(compare, tmp_path):
    records = [{"a": 1, "s": {"l": [{"x": 1.5}, None], "t": True}, "big": 10**25}, {"a": 2.5, "s": None, "e": []}, {}]
    path = write(tmp_path / "a.json", "".join(f" {json.dumps(record)}\n" for record in records))
    for format in ("parquet", "orc", "arrow"):
        assert compare(path, "-k", 3, "--output-format", format) is None


def test_a_files_own_column_before_its_folders(compare, tmp_path):
    for suffix, days in (("parquet", [1, 1]), ("csv", [1, 2])):
        for day, own in zip((1, 2), days, strict=True):
            write_as(tmp_path / f"{suffix}/day={day}/a.{suffix}", pa.table({"n": [day], "day": [own]}))
        assert compare(tmp_path / suffix, "-k", 9, "--where", "day = 1") is None


def test_tables_are_pruned_and_may_be_empty(compare, data, tmp_path):
    folder = shutil.copytree(data / "delta/dv-partitioned-with-checkpoint", tmp_path / "t")
    assert run(compare, folder, "sample -k 3 --key col2 --where 'part < 5 AND col1 > 9'") is None
    assert run(compare, folder, "sample -k 3 --where 'part = 99'") is None
    assert run(compare, folder, "sample -k 3 --by col2 --where 'part = 99'") is None
    assert run(compare, calls.HERE / "inputs/iceberg", "sample -k 3 --where \"g != 'a' AND n > 5\"") is None


CELLS = {
    "INT": [" 7 ", "+3", "-0", None, "2147483647"],
    "BIGINT": ["9223372036854775807", "007", "", "-1", "1"],
    "DOUBLE": ["1e3", ".5", "5.", "-inf", "NaN"],
    "FLOAT": ["0.1", "16777217", "1e-50", "+Infinity", "3"],
    "DECIMAL(9, 2)": ["1.5", "1e2", "-.25", "1.500", "+0"],
    "BOOLEAN": ["T", " no", "1", "false", None],
    "DATE": ["2026-1-5", "2024-02-29 00:00:00", "0001-01-01", "2026-01-02T00:00:00Z", None],
    "TIMESTAMP": ["2026-01-05", "2026-01-05 1:02", "2026-01-05T01:02:03.1234567+05:30", "1969-12-31 23:59:59.5Z", None],
    "TIMESTAMP_NTZ": ["2026-01-05 01:02:03.5", "2026-01-05T01:02:03+00:00", None, None, "9999-12-31"],
}


def test_a_schema_for_csv(compare, tmp_path):
    write_as(path := tmp_path / "a.csv", pa.table({f"c{at}": cells for at, cells in enumerate(CELLS.values())}))
    schema = ", ".join(f"C{at} {kind}" for at, kind in enumerate(CELLS))
    assert compare(path, "-k", 9, "--schema", schema, printed=[AS_IS]) is None
    write(path, "d;t;x\n05.Jan.26;05/01/2026 1:02:03.5 +0100;1.234,5\nNA;NA;7\n")
    options = ["dateFormat=dd.MMM.yy", "timestampFormat=dd/MM/yyyy H:mm:ss.SSS Z", "decimal=,", "nullValue=NA"]
    more = [word for option in options for word in ("--option", option)]
    assert compare(path, "-k", 9, "--schema", "d date, t timestamp, x decimal(6,1)", "--by", "d", *more) is None


def test_a_schema_for_json(compare, tmp_path):
    lines = [
        '{"i": 1, "f": "NaN", "d": 1.005, "day": "2026-01-05", "t": 1700000000, "s": 1e2, "m": {"k": [1]}}',
        '{"f": 0.1, "d": 7, "s": {"a": [null]}, "m": {}, "n": {"t": "2026-01-05T01:02:03+01:00", "other": 1}}',
    ]
    schema = "i tinyint, f float, d decimal(5,2), day date, t timestamp, s string, m map<string, array<int>>, "
    schema += "n struct<t: timestamp>, `no ne` boolean"
    path = write(tmp_path / "day=1/a.json", "\n".join(lines))
    assert compare(path.parents[1], "-k", 9, "--schema", schema, "--where", "d > 1", printed=[AS_IS]) is None


def test_inferred_types(compare, tmp_path):
    columns = [
        *(["1", "-9223372036854775808"], ["1", "9223372036854775808"], ["01", "1"], ["-0", "1"], ["true", None]),
        *(["1.5", "2.0"], ["1.50", "2.25"], ["1.50", "2.5"], ["0.1234567890123456", "1.0"], ["1", ""], [None, None]),
        *(
            ["2026-01-05", None],
            ["2026-02-30", None],
            ["2026-01-05 01:02:03.5", None],
            ["2026-01-05 01:02:03.50", None],
        ),
    ]
    write_as(
        tmp_path / "a.csv", pa.table({f"c{at}": pa.array(cells[:1], "string") for at, cells in enumerate(columns)})
    )
    write_as(
        tmp_path / "b.csv", pa.table({f"c{at}": pa.array(cells[1:], "string") for at, cells in enumerate(columns)})
    )
    assert compare(tmp_path, "-k", 9, "--infer-types", "--option", "header=true", "--output-format", "parquet") is None


def test_many_rows_are_spelt_as_a_few_are(compare, tmp_path, monkeypatch):
    monkeypatch.setattr("reservoir_spark.files.lines._FEW_ROWS", 0)
    write_as(tmp_path / "a.parquet", grouped_table(range(70)).drop_columns("bytes"))
    assert compare(tmp_path, "-k", 99, "--output-format", "csv", "--escape-formulas", printed=[AS_IS]) is None
    assert compare(tmp_path, "-k", 99, "--output-format", "tsv", "--columns", "text") is None


@pytest.mark.parametrize(
    ("suffix", "design"),
    [
        ("csv", "-k 9 --infer-types --add-weight w --escape-formulas"),
        ("json.gz", "-k 3 --by kind --allocation each --where 'n % 2 = 0' --add-weight w"),
        ("json.gz", "-k 9 --output-format parquet"),
        ("parquet", "-k 9 --weight n --where 'day > 0'"),
    ],
)
@pytest.mark.matrix
def test_updates_and_merges(compare, tmp_path, suffix, design):
    def day(number, extra, folder="in"):
        numbers = range(20 * number, 20 * number + 20)
        table = pa.table({"n": numbers, "kind": ["a=b"[n % 3] for n in numbers], "x": [extra] * 20})
        write_as(tmp_path / f"{folder}/day={number}/a.{suffix}", table)

    arguments = shlex.split(design)
    for change in (lambda: day(1, 1), lambda: day(2, 1.5), lambda: (shutil.rmtree(tmp_path / "in/day=1"), day(3, 2))):
        change()
        assert compare(tmp_path / "in", *arguments, "--follow", command="update", within=tmp_path) is None
    day(4, 7, "more")
    assert compare(tmp_path / "more", *arguments, within=tmp_path / "last") is None
    assert compare(tmp_path / "there", tmp_path / "last/here", command="merge") is None


def test_a_report_is_the_same_page(spark, cli, alone, tmp_path):
    numbers = range(200)
    more = {"code": [f"{n % 9:02}" for n in numbers], "amount": [["NA", f"{n}.5"][n % 2] for n in numbers]}
    more |= {"nested": [{"l": [n % 2, None], "d": datetime.date(2026, 1, 1)} for n in numbers]}
    write_as(
        tmp_path / "a.parquet", pa.table(dict(zip((t := grouped_table(numbers)).column_names, t, strict=True)) | more)
    )
    cli("sample", tmp_path / "a.parquet", "--by", "kind", "--quota", "a=20,b=30", "--seed", 1, "-o", tmp_path / "out")
    assert "Spark" not in cli("report", tmp_path / "out", "--compare", "-o", tmp_path / "here.html").err
    cli("report", tmp_path / "out", "--compare", "-o", tmp_path / "there.html", "--master", "local[2]")
    assert (tmp_path / "here.html").read_text().splitlines() == (tmp_path / "there.html").read_text().splitlines()


@pytest.mark.parametrize("odd", ["", '9,5" long,b\n', "9\n8,a,b\n"])
def test_many_csv_records_are_copied_and_keep_their_values(cli, tmp_path, monkeypatch, odd):
    text = "n,a,b\r\n" + "".join(f'{n},"x",""\r\n\r\n{n},"y,\n""z""",\r\n' for n in range(300)) + odd
    expected = open_sample(_written(cli, write(tmp_path / "a.csv", text), tmp_path / "parsed")).to_arrow()
    monkeypatch.setattr("reservoir_spark.formats.outputs.ONE_FILE_ROWS", 9)
    copied = _written(cli, tmp_path / "a.csv", tmp_path / "copied")
    assert ('"x"' in stored_text(copied)) == (not odd)
    assert open_sample(copied).to_arrow() == sample(tmp_path / "a.csv", 999).to_arrow() == expected
    write(tmp_path / "a.csv", text + "1,2\n1,2,3,4\n")
    assert "more fields than its header" in cli("sample", tmp_path / "a.csv", "-k", 999, status=1).err


def _written(cli, path, out):
    cli("sample", path, "-k", 999, "-o", out)
    return out
