"""A run with no JVM gives the rows, types and manifest of the run on Spark."""

import datetime
import decimal
import gzip
import json
import math
import shutil
import time

import duckdb
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pyarrow import feather, orc

from reservoir_spark import merge_samples, open_sample, update
from reservoir_spark.formats.text.json_schema import JsonShape
from tests.cli.engines import ON_SPARK
from tests.formats.test_orc import EVERY_TYPE
from tests.formats.test_parquet import assert_as_spark_reads
from tests.helpers import column, configured, manifest, numbers_csv, on_spark, stored_text, write
from tests.released import calls

long = pytest.mark.long
AS_IS, AS_JSON = (), ("--output-format", "json")
SHUFFLED = ["--fraction", 0.5, "--shuffle", "--add-weight", "w"]
REPEATED = ["-k", 90, "--replace", "--columns", "day,N"]
TEXTS = ["plain", "", None, 'a "b", c', "two\nlines", " é\t", "=1+1", "\x1f\\u00e9", "NA"]


def table_of(numbers):
    return pa.table(
        {"n": numbers, "text": [TEXTS[n % len(TEXTS)] for n in numbers], "x": [n / 7 or -math.inf for n in numbers]}
    )


def write_as(path, table):
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix in (".parquet", ".orc"):
        return (pq if path.suffix == ".parquet" else orc).write_table(table, path)
    if path.suffix == ".arrow":
        return feather.write_feather(table, path)
    if path.suffix == ".csv":
        return table.to_pandas().to_csv(path, index=False)
    return write(path, gzip.compress("".join(json.dumps(row) + "\n" for row in table.to_pylist()).encode()))


@pytest.mark.parametrize(
    ("suffix", "design"),
    [(suffix, ["-k", 7]) for suffix in ("parquet", "csv", "json.gz")]
    + [
        pytest.param(suffix, design, marks=long)
        for suffix, designs in {
            "parquet": [REPEATED, ["-k", 0]],
            "csv": [SHUFFLED],
            "json.gz": [SHUFFLED, REPEATED, ["-k", 0]],
            "orc": [SHUFFLED],
        }.items()
        for design in designs
    ],
)
def test_plain_designs_on_each_format(compare, tmp_path, suffix, design):
    for day, numbers in (("1", range(20)), ("__HIVE_DEFAULT_PARTITION__", range(20, 45))):
        write_as(tmp_path / f"day={day}/a.{suffix}", table_of(numbers))
    assert compare(tmp_path, *design, printed=[AS_IS]) is None


@long
@pytest.mark.parametrize(
    ("name", "more"),
    [
        ("a.csv", ["--option", "nullValue=NA", "--escape-formulas"]),
        ("a.csv", ["--output-format", "parquet"]),
        ("a.csv", ["--output-format", "json"]),
        ("a.csv", ["--columns", "text"]),
        ("a.csv", ["--format", "text"]),
        ("a.csv", ["--format", "text", "--add-weight", "w"]),
        ("a.parquet", ["--output-format", "tsv", "--escape-formulas"]),
    ],
)
def test_options_and_other_output_formats(compare, tmp_path, name, more):
    write_as(tmp_path / name, table_of(range(20)))
    assert compare(tmp_path / name, "-k", 99, *more) is None


@long
@pytest.mark.parametrize("content", ["", "a,b\n"])
@pytest.mark.parametrize("format", ["csv", "text"])
def test_inputs_with_no_rows(compare, tmp_path, content, format):
    assert compare(write(tmp_path / "a", content), "--format", format, "-k", 3, printed=[AS_IS]) is None


@long
@pytest.mark.parametrize("format", ["parquet", "orc"])
def test_every_type_that_spark_writes(spark, compare, tmp_path, format):
    first = 1 if format == "orc" else -9000
    df = spark.range(0, 30_000, 1, 2).selectExpr("id", f"timestamp_micros((id + {first}) * 70000000001) t")
    df.selectExpr(f"struct({EVERY_TYPE}) r").select("r.*").write.save(path := str(tmp_path / "t"), format)
    assert compare(path, "-k", 3, printed=[AS_IS]) is None
    assert compare(path, "-k", 300, "--shuffle", printed=[AS_IS]) is None
    assert compare(path, "-k", 300, "--columns", "b,i8,f,d,day,t,local", printed=[AS_IS]) is None
    assert compare(path, "-k", 300, "--columns", "t,s", printed=[AS_JSON]) is None
    assert compare(path, "-k", 300, "--columns", "b,f,day,t,local", "--output-format", "csv") is None


@long
def test_other_readers_find_the_types_that_spark_would_have_written(spark, cli, alone, tmp_path):
    spark.sql("SELECT timestamp'1960-01-01 00:00:00.5' t, 1.5 d, array(map('k', 1Y)) m").write.parquet(f"{tmp_path}/t")
    for out, more in (("here", ()), ("there", ON_SPARK)):
        cli("sample", tmp_path / "t", "-k", 1, "-o", tmp_path / out, *more)
    here, there = (f"FROM '{tmp_path / out}/*.parquet'" for out in ("here", "there"))
    assert duckdb.sql(here).fetchall() == duckdb.sql(there).fetchall()
    assert pq.read_table(tmp_path / "here").equals(pq.read_table(tmp_path / "there"))


@long
def test_what_pandas_pyarrow_and_duckdb_write(spark, compare, tmp_path):
    moment = datetime.datetime(2026, 1, 31, 12, 0, 0, 5)
    frame = pd.DataFrame({"kind": pd.Categorical(["a", "b"]), "none": None, "tags": [[], []], "u": [2**63, 1]})
    frame["at"] = pd.Series([moment, None], dtype="datetime64[ns]")
    frame["zoned"] = frame["at"].dt.tz_localize("Asia/Tokyo")
    frame.to_parquet(tmp_path / "pandas.parquet")
    nested = {
        "s": [{"a.b": [[1.5, None]], "d": decimal.Decimal("1.50"), "t": moment}, None],
        "m": pa.array([[(1, ["x"])], []], pa.map_(pa.int32(), pa.large_list(pa.large_string()))),
        "v": pa.array([[1, 2], [3, 4]], pa.list_(pa.float32(), 2)),
    }
    pq.write_table(pa.table(nested), tmp_path / "arrow.parquet")
    pq.write_table(pa.table(nested), tmp_path / "items.parquet", use_compliant_nested_type=False)
    duckdb.sql("SELECT [{'a': 1}] l, map {'k': [now()::DATE]} m").write_parquet(f"{tmp_path}/duckdb.parquet")
    for path in tmp_path.glob("*.parquet"):
        assert compare(path, "-k", 9, printed=[AS_IS]) is None
        if path.name != "pandas.parquet":  # Spark refuses its nanoseconds
            assert_as_spark_reads(spark, path, 9)


@long
def test_files_that_gain_columns_or_types(compare, tmp_path):
    write_as(tmp_path / "gain/b.parquet", pa.table({"z": [1], "n": [1]}))
    write_as(tmp_path / "gain/a.parquet", pa.table({"n": [2], "y": ["a"]}))
    write_as(tmp_path / "blank/a.parquet", pa.table({"n": [None]}))
    write_as(tmp_path / "blank/b.parquet", pa.table({"n": ["a"]}))
    write_as(tmp_path / "deep/a.parquet", pa.table({"s": [{"a": 1}]}))
    write_as(tmp_path / "deep/b.parquet", pa.table({"s": [{"b": 1}]}))
    assert compare(tmp_path / "gain/b.parquet", tmp_path / "gain/a.parquet", "-k", 9) is None
    assert compare(tmp_path / "blank", "-k", 9) is None
    assert compare(tmp_path / "deep", "-k", 9) is None
    write_as(tmp_path / "gain/c.parquet", pa.table({"N": [3]}))
    assert "letter cases" in compare(tmp_path / "gain", "-k", 9)


@pytest.mark.matrix
def test_published_files(compare, data):
    paths = [path for kind in ("parquet", "orc") for path in sorted((data / kind).iterdir())]
    left = {path.name for path in paths if compare(path, "-k", 6)}
    assert left == {"TestOrcFile.testDate1900.orc"}  # times before 1970


@long
def test_orc_times_that_pyarrow_would_wrap_around(spark, compare, tmp_path):
    spark.sql("SELECT explode(array(timestamp'2600-01-01', timestamp'9999-12-31')) t").write.orc(f"{tmp_path}/t")
    assert compare(tmp_path / "t", "-k", 2, printed=[AS_IS]) is None
    assert_as_spark_reads(spark, tmp_path / "t", 2)


@long
def test_times_are_printed_in_the_machines_zone(spark, compare, tmp_path, monkeypatch):
    spark.sql("SELECT explode(array(timestamp'2026-01-31', timestamp'2026-07-31')) t").write.parquet(f"{tmp_path}/t")
    with monkeypatch.context() as patch, configured(spark, {"spark.sql.session.timeZone": "America/St_Johns"}):
        patch.setenv("TZ", "America/St_Johns")
        time.tzset()
        try:
            assert compare(tmp_path / "t", "-k", 2, printed=[AS_IS, AS_JSON]) is None
        finally:
            patch.undo()
            time.tzset()


@long
def test_a_delta_table(compare, tmp_path):
    from deltalake import DeltaTable, write_deltalake  # tests/compat imports this module without that extra

    parts = {
        "day": [datetime.date(2026, 1, 1 + n % 2) for n in range(30)],
        "odd": [[None, True][n % 2] for n in range(30)],
    }
    table = pa.table(table_of(range(30)).to_pydict() | parts | {"s": [{"a": [n]} for n in range(30)]})
    write_deltalake(tmp_path, table, partition_by=list(parts))
    DeltaTable(tmp_path).delete("n < 5")
    assert compare(tmp_path, "-k", 9, "--shuffle", printed=[AS_IS]) is None
    assert compare(tmp_path, "-k", 99, "--columns", "odd,n", "--option", "versionAsOf=0") is None


NAMES = st.sampled_from(["a", "A", "b", "", "é", "\U0001f600", "\uff21"])
LEAVES = st.sampled_from(
    [None, True, 1, 1.5, "", "x", 9 * 10**15 - 1, 9 * 10**15, 2**63, -(2**63), 10**25, 10**40, float("nan")]
)
VALUES = st.recursive(LEAVES, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(NAMES, inner), max_leaves=5)


@settings(max_examples=80)
@given(st.lists(st.dictionaries(NAMES, VALUES, max_size=4), min_size=1, max_size=4))
@example([{"a": 2**63}, {"a": 1, "b": [{}]}, {"b": [{"a": []}]}])
def test_a_json_schema_does_not_depend_on_which_parser_finds_it(objects):
    records = [json.dumps(one) for one in objects]
    at_once, after_many = JsonShape(), JsonShape()
    at_once.add([record.encode() for record in records])
    for record in [*records[:1] * 40, *records]:  # so that msgspec is asked whether each adds anything
        after_many.add([record.encode()])
    assert at_once.schema() == after_many.schema()


def test_json_that_is_not_valid_is_refused_and_a_repeated_member_is_kept(cli, tmp_path):
    single_quotes = write(tmp_path / "a.json", "{}\n{'a': 1}\n")
    assert "not a valid JSON object" in cli("sample", single_quotes, "-k", 2, status=1).err
    twice = write(tmp_path / "b.json", '{"a":1,"a":2}\n')
    assert cli("sample", twice, "-k", 1).out == twice.read_text()


def test_a_sample_in_several_files_keeps_its_order(spark, cli, alone, tmp_path, monkeypatch):
    monkeypatch.setattr("reservoir_spark.formats.outputs.FILE_BYTES", 500)
    arguments = numbers_csv(tmp_path / "a.csv", range(300)), "-k", 200, "--shuffle", "--seed", 1, "--columns", "n"
    cli("sample", *arguments, "-o", tmp_path / "out")
    assert len(manifest(tmp_path / "out")["output"]["files"]) > 2
    assert column(open_sample(spark, tmp_path / "out"), "n") == cli("sample", *arguments).out.split()[1:]


@long
@pytest.mark.parametrize("suffix", ["csv", *map(on_spark, ["parquet", "orc", "json.gz"])])
def test_either_engines_sample_merges_and_updates_alike(spark, cli, alone, tmp_path, suffix):
    days, found = [tmp_path / f"{day}.{suffix}" for day in "abc"], []
    for at, day in enumerate(days):
        write_as(day, table_of(range(20 * at, 20 * at + 20)))
    cli("sample", days[2], "-k", 9, "-o", tmp_path / "last", *ON_SPARK)
    for out, more in ((tmp_path / "here", ()), (tmp_path / "there", ON_SPARK)):
        cli("sample", days[0], "-k", 9, "--seed", 1, "-o", out, *more)
        updated = update(spark, days[:2], 9, output=out, seed=2)
        merged = merge_samples(spark, [out, tmp_path / "last"], seed=3)
        found.append([column(updated, "n"), column(merged, "n"), merged.population])
    assert found[0] == found[1]
    assert found[0][2] == 60


@long
def test_a_split_is_the_same_too(spark, cli, alone, tmp_path):
    arguments = numbers_csv(tmp_path / "a.csv", range(30)), "--into", "a=0.8,b=0.2", "--seed", 1, "--add-weight", "w"
    assert "on Spark" not in cli("split", *arguments, "-o", tmp_path / "here").err
    cli("split", *arguments, "-o", tmp_path / "there", *ON_SPARK)
    for part in "ab":
        assert stored_text(tmp_path / "here" / part) == stored_text(tmp_path / "there" / part)


def grouped_table(numbers):
    def cycle(values, kind=None):
        return pa.array([values[n % len(values)] for n in numbers], kind)

    moments = [datetime.datetime(2026, 1, 31, 12, 0, 0, 500), datetime.datetime(1999, 1, 1), None]
    columns = {
        "n": numbers,
        "text": cycle(TEXTS),
        "kind": cycle(["b", "a", None]).dictionary_encode(),
        "x": cycle([0.0, -0.0, math.nan, -math.nan, 1e7, 0.1, None]),
        "f": cycle([0.1, 3.0, 1e-5], pa.float32()),
        "u": cycle([2**64 - 1, 7], pa.uint64()),
        "price": cycle(
            [decimal.Decimal(text) for text in ("0.07", "19.99", "0.00", "1234567.89")], pa.decimal128(15, 2)
        ),
        "flag": cycle([True, False, None]),
        "bytes": cycle([b"\xff\x00", b"", None]),
        "date": cycle(moments, pa.timestamp("us")).cast(pa.date32()),
        "local": cycle(moments, pa.timestamp("ns")),
        "instant": cycle(moments, pa.timestamp("ms", "Asia/Tokyo")),
    }
    return pa.table(columns)


@pytest.mark.parametrize(
    "design",
    [
        "-k 30 --by text,day --weight price --add-weight w",
        *(
            pytest.param(design, marks=pytest.mark.matrix)
            for design in (
                "-k 40 --by x,FLAG --min-per-group 1 --shuffle",
                "-k 2 --by date,local,instant,bytes --allocation each --columns n",
                "--fraction 0.5 --by f,u,price,kind --add-weight w",
                "--by kind --quota a=3,null=999",
                "-k 9 --weight f --add-weight w",
                "-k 9 --weight u",
                "-k 99 --weight n --replace --add-weight w",
                "-k 20 --by day --replace --add-weight w",
                "-k 0 --by day",
            )
        ),
    ],
)
@pytest.mark.long
def test_groups_and_weights_of_every_type_in_parquet(compare, tmp_path, design):
    write_as(tmp_path / "day=1/a.parquet", grouped_table(range(70)))
    write_as(tmp_path / "day=__HIVE_DEFAULT_PARTITION__/a.parquet", grouped_table(range(70, 200)))
    assert compare(tmp_path, *design.split()) is None


@long
def test_groups_in_the_files_of_each_writer(spark, compare, tmp_path):
    query = "SELECT id n, concat('g', id % 7) g, CAST(id % 9 / 4 AS DECIMAL(9, 2)) w FROM range(9000)"
    spark.sql(query).selectExpr("*", "timestamp_seconds(n % 3) t").write.parquet(f"{tmp_path}/spark")
    duckdb.sql(f"{query} r(id)").write_parquet(f"{tmp_path}/duckdb.parquet")
    duckdb.sql(f"{query} r(id)").df().to_parquet(tmp_path / "pandas.parquet")
    write_as(tmp_path / "gain/a.parquet", pa.table({"w": [1, 2]}))
    write_as(tmp_path / "gain/b.parquet", pa.table({"w": [3, 4], "g": ["a", None]}))
    for path in tmp_path.iterdir():
        assert compare(path, "-k", 20, "--by", "g,t" if path.name == "spark" else "g", "--weight", "w") is None


@long
def test_groups_of_a_table_leave_out_its_deleted_rows(compare, data, tmp_path):
    folder = shutil.copytree(data / "delta/dv-partitioned-with-checkpoint", tmp_path / "t")
    assert compare(folder, "-k", 9, "--by", "part,col2", "--weight", "col1") is None
    assert compare(calls.HERE / "inputs/delta", "-k", 9, "--by", "g") is None


@long
def test_weights_in_text(compare, tmp_path):
    write_as(tmp_path / "a.parquet", pa.table({"w": ["1", "2.5", "1e3"]}))
    assert compare(tmp_path, "-k", 2, "--weight", "w") is None
