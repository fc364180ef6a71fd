"""A sample of all the rows, read by pandas, Polars or DuckDB, is the source as the same tool reads it."""

import datetime as dt
import json
import uuid
from decimal import Decimal

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import polars.testing
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyarrow import dataset, feather

from reservoir_spark import MergeError, merge_samples, open_sample, sample, sample_files, update
from tests.cli.engines import ON_SPARK
from tests.formats.test_other_writers import shards
from tests.helpers import EACH_READER, column, make_every_draw_large, manifest, on_spark, rows, use_tasks

long = pytest.mark.long
IDS = [uuid.UUID(int=n * 2**100) for n in range(3)]


def by_pandas(path):
    moments = pd.Series([dt.datetime(9999, 12, 31, 1, 2, 3, 4), None, dt.datetime(1969, 1, 1)], dtype="datetime64[us]")
    frame = pd.DataFrame(
        {
            "utc": moments.dt.tz_localize("UTC"),
            "tokyo": pd.to_datetime([0, 1, None], unit="s", utc=True).tz_convert("Asia/Tokyo").as_unit("ns"),
            "local": moments.astype("datetime64[ms]"),
            "wait": pd.to_timedelta([90, None, -1], unit="s").as_unit("s"),
            "time": [dt.time(1, 2, 3, 400), None, dt.time()],
            "half": np.array([0.1, np.nan, 65504], "float16"),
            "byte": np.array([0, 1, 255], "uint8"),
            "huge": np.array([0, 1, 2**64 - 1], "uint64"),
            "count": pd.array([1, None, 2**60 + 1], "Int64"),
            "grade": pd.Categorical(["low", "high", None], ["low", "mid", "high"], ordered=True),
            "month": pd.period_range("2026-01", periods=3, freq="M"),
            "text": ["a", None, ""],
            "none": None,
        }
    )
    frame.set_axis(pd.RangeIndex(501, 504, name="row")).to_parquet(path)


def by_polars(path):
    columns = {
        "time": [dt.time(23, 59, 59, 999999), None, dt.time(12)],
        "wait": [dt.timedelta(days=1), None, dt.timedelta(microseconds=1)],
        "size": pl.Series(["s", "l", None], dtype=pl.Enum(["s", "m", "l"])),
        "kind": pl.Series(["b", "a", "b"], dtype=pl.Categorical),
        "vector": pl.Series([[1, 2], [3, 4], [5, 6]], dtype=pl.Array(pl.Float32, 2)),
        "deep": [{"times": [dt.time(1), None], "n": 1}, None, {"times": [], "n": None}],
        "small": pl.Series([1, 2, None], dtype=pl.UInt32),
        "price": [Decimal("1.50"), None, Decimal("-2.00")],
    }
    pl.DataFrame(columns).write_parquet(path)


def by_duckdb(path):
    columns = """
        md5(n::TEXT)::UUID id, [md5(n::TEXT)::UUID, NULL] ids, TIME '01:02:03.5' + INTERVAL (n) HOUR t, n::UTINYINT u,
        TIMESTAMPTZ '9999-01-01 00:00:00+00' utc, TIMESTAMP_MS '2026-01-01 00:00:00.5' ms, json_object('n', n) j,
        map {'k': TIME '10:00:00'} m
    """
    duckdb.sql(f"SELECT {columns} FROM range(3) r(n)").write_parquet(str(path))


def by_arrow(path):
    point = pa.struct([pa.field("x", pa.uint16(), nullable=False), ("at", pa.time32("ms"))])
    columns = {
        "id": pa.array([IDS[0].bytes, None, IDS[2].bytes], pa.uuid()),
        "point": pa.array([None, {"x": 1, "at": dt.time(1)}, {"x": 2}], point),
        "digest": pa.array([b"a" * 16, None, b"\0" * 16], pa.binary(16)),
        "view": pa.array(["a", None, "b"], pa.string_view()),
        "fine": pa.array([1, None, 86_399_999_999_999], pa.time64("ns")),
    }
    pq.write_table(pa.table(columns), path)


def assert_read_alike(source, out, **leniency):
    (part,) = out.glob("part-*")
    pl.testing.assert_frame_equal(pl.read_parquet(part), pl.read_parquet(source))
    ours, theirs = (duckdb.read_parquet(str(path)) for path in (part, source))
    assert (ours.types, ours.select("COLUMNS(*)::TEXT").fetchall()) == (
        theirs.types,
        theirs.select("COLUMNS(*)::TEXT").fetchall(),
    )
    beyond_pandas = {"fine", "ids"}  # it has no nanoseconds in a time of day, and no lists of UUIDs
    names = [name for name in ours.columns if name not in beyond_pandas]
    pd.testing.assert_frame_equal(*(pd.read_parquet(path, columns=names) for path in (part, source)), **leniency)


@pytest.mark.parametrize("writer", [by_pandas, by_polars, by_duckdb, by_arrow])
def test_each_writers_types_come_back_with_no_jvm(cli, tmp_path, writer):
    writer(source := tmp_path / "in.parquet")
    assert "on Spark" not in cli("sample", source, "-k", 9, "-o", tmp_path / "out").err
    assert pq.read_schema(next(tmp_path.glob("out/part-*"))).types == pq.read_schema(source).types
    assert_read_alike(source, tmp_path / "out")


@long
@pytest.mark.parametrize("writer", [by_pandas, by_polars, by_duckdb, by_arrow])
def test_and_from_spark_and_from_a_saved_sample(spark, compare, tmp_path, writer):
    writer(source := tmp_path / "in.parquet")
    drawn = sample_files(spark, source, 9, where="true")
    drawn.write(tmp_path / "out")
    assert_read_alike(source, tmp_path / "out")
    open_sample(spark, tmp_path / "out").write(tmp_path / "again")
    assert_read_alike(source, tmp_path / "again", check_categorical=False)  # unordered categories come sorted
    assert open_sample(spark, tmp_path / "again").df.dtypes == drawn.df.dtypes
    assert compare(source, "-k", 2, printed=[("--output-format", "json")]) is None


@long
@pytest.mark.parametrize("engine", [(), ON_SPARK])
@pytest.mark.parametrize(
    "more", ["1 n", "timestamp_ntz'2026-01-01 01:00:00' local, array(timestamp_ntz'9999-01-01') l"]
)
def test_sparks_own_files_keep_their_int96(spark, cli, alone, tmp_path, engine, more):
    spark.sql(f"SELECT timestamp'1960-01-01 00:00:00.5' t, {more}").write.parquet(str(tmp_path / "in"))
    cli("sample", tmp_path / "in", "-k", 1, "-o", tmp_path / "out", *engine)
    assert_read_alike(next(tmp_path.glob("in/part-*")), tmp_path / "out")
    assert open_sample(spark, tmp_path / "out").df.collect() == spark.read.parquet(f"{tmp_path}/in").collect()


def test_the_instants_of_a_frame_keep_their_zone(spark, tmp_path):
    sample(spark.sql("SELECT timestamp'9999-12-31 00:00:00Z' t"), 1).write(tmp_path / "out")
    assert pd.read_parquet(tmp_path / "out")["t"][0].isoformat() == "9999-12-31T00:00:00+00:00"


def pandas_shards(folder):
    frame = pd.DataFrame({"n": range(501, 561)}, pd.RangeIndex(501, 561, name="row"))
    folder.mkdir()
    for name, some in (("a", frame[:25]), ("b", frame[25:])):
        some.to_parquet(folder / f"{name}.parquet")
    return folder


def test_chosen_rows_keep_their_labels(cli, tmp_path):
    source = pandas_shards(tmp_path / "in")
    cli("split", source, "--into", "a=20,b=9", "--shuffle", "-o", tmp_path / "out")
    found = pd.read_parquet(tmp_path / "out/a")
    assert (found.index.name, list(found.index), list(found)) == ("row", list(found["n"]), ["n"])
    assert "pandas index" in cli("sample", source, "-k", 5, "--output-format", "csv", "-o", tmp_path / "csv").err


@pytest.mark.parametrize("engine", [(), on_spark(ON_SPARK, tier=long)])
def test_and_so_in_a_sample_that_fills_several_files(cli, alone, tmp_path, monkeypatch, engine):
    monkeypatch.setattr("reservoir_spark.spark.frames.ONE_TASK_ROWS", 9)
    monkeypatch.setattr("reservoir_spark.formats.outputs.FILE_BYTES", 200)
    source = pandas_shards(tmp_path / "in")
    for k, names in ((50, ["n", "row"]), (60, ["n"])):
        cli("sample", source, "-k", k, "--seed", 1, "-o", out := tmp_path / str(k), *engine)
        assert list(pd.read_parquet(out).index) == list(pd.read_parquet(out)["n"])
        assert (pq.read_table(out).column_names, len(list(out.glob("part-*"))) > 1) == (names, k == 50)


def test_and_so_through_filters_and_updates(session, tmp_path):
    source, out = pandas_shards(tmp_path / "in"), tmp_path / "out"
    for paths in (source / "a.parquet", source, source / "b.parquet"):
        assert update(session, paths, 9, output=out, where="n % 2 = 0", follow=True).size == 9
        assert list(pd.read_parquet(out).index) == list(pd.read_parquet(out)["n"])


@EACH_READER
def test_durations_get_the_finest_unit(session, tmp_path, reader):
    source = shards(tmp_path / "in", *({"d": pa.array([n], pa.duration(u))} for n, u in ((90, "s"), (90_000, "ms"))))
    drawn = sample_files(session, source, 9, reader=reader, by="d")
    drawn.write(tmp_path / "out")
    assert rows(drawn) == [(dt.timedelta(seconds=90),)] * 2
    assert len(manifest(tmp_path / "out")["groups"]) == 1
    assert "'d' is duration[ms]" in drawn.notes[-1]
    assert list(pd.read_parquet(tmp_path / "out")["d"]) == [pd.Timedelta(seconds=90)] * 2


def test_samples_of_durations_never_mix_their_units(session, tmp_path):
    days, out = (
        [{"d": pa.array([dt.timedelta(seconds=90)], pa.duration(u))} for u in ("s", "ms", "s")],
        tmp_path / "out",
    )
    notes = [update(session, shards(tmp_path / "in", *days[:1]), 9, output=out).notes]
    for number in (1, 2):
        pq.write_table(pa.table(days[number]), tmp_path / f"in/{number}.parquet")
        notes.append(update(session, tmp_path / "in", 9, output=out).notes)
    assert [any("afresh" in note for note in some) for some in notes] == [False, True, False]
    assert list(pd.read_parquet(out)["d"]) == [pd.Timedelta(seconds=90)] * 3
    sample_files(session, shards(tmp_path / "other", days[0]), 1).write(tmp_path / "seconds")
    with pytest.raises(MergeError, match="durations of 'd' in different units"):
        merge_samples(session, [out, tmp_path / "seconds"])


@long
def test_a_uuid_is_the_key_that_its_text_is(spark, cli, tmp_path):
    ids = [uuid.UUID(int=n**25) for n in range(30)]
    source = shards(tmp_path / "in", {"id": pa.array([id.bytes for id in ids], pa.uuid()), "n": range(30)})
    texts = spark.createDataFrame([(str(id), n) for n, id in enumerate(ids)], "id string, n long")
    assert (
        sample_files(spark, source, 5, key="id", seed=1).df.collect() == sample(texts, 5, key="id", seed=1).df.collect()
    )
    assert column(sample_files(spark, source, 5, where=f"id = '{ids[7]}'"), "n") == [7]
    assert "Spark has no type for the column 'id'" in sample_files(spark, source, 5, reader="spark").notes[0]


BEYOND_SPARK = {
    "n": [0, 1, 2],
    "nanos": pa.array([1, None, 2**62 + 1], pa.timestamp("ns", "Asia/Tokyo")),
    "deep": pa.array([[1, None], None, []], pa.list_(pa.timestamp("ns"))),
    "wide": pa.array([Decimal("9" * 48 + ".25"), None, Decimal("-0.01")], pa.decimal256(50, 2)),
    "tensor": pa.FixedShapeTensorArray.from_numpy_ndarray(np.arange(12, dtype="uint8").reshape(3, 2, 2)),
}
ONLY_IN_ARROW = {
    "span": pa.array([(1, -2, 3), None, (0, 0, 2**62)], pa.month_day_nano_interval()),
    "either": pa.UnionArray.from_sparse(pa.array([0, 1, 0], "int8"), [pa.array([1, 2, 3]), pa.array(list("abc"))]),
}


@pytest.mark.parametrize("engine", [(), on_spark(ON_SPARK, tier=long)])
@pytest.mark.parametrize("format", ["parquet", "arrow"])
def test_types_beyond_sparks_come_back_unchanged_at_any_size(cli, alone, tmp_path, monkeypatch, engine, format):
    table, source = pa.table(BEYOND_SPARK | (ONLY_IN_ARROW if format == "arrow" else {})), tmp_path / f"a.{format}"
    (pq.write_table if format == "parquet" else feather.write_feather)(table, source)
    expected = dataset.dataset(source, format=format).to_table()

    def stored(*words):
        cli(*words, "-o", out := tmp_path / words[0], "--mode", "overwrite", *engine)
        found = dataset.dataset(out, format=format).to_table()
        return found.take(np.argsort(found["n"]))

    if engine:
        use_tasks(monkeypatch)
    assert stored("sample", source, "-k", 9, "--where", "n >= 0").equals(expected)
    assert stored("merge", tmp_path / "sample").equals(expected)
    make_every_draw_large(monkeypatch)
    monkeypatch.setattr("reservoir_spark.formats.outputs.ONE_FILE_ROWS", 0)
    assert stored("sample", source, "-k", 9, "--shuffle").equals(expected)


def test_and_from_memory_and_where_their_values_are_read(cli, tmp_path):
    table = pa.table(BEYOND_SPARK | ONLY_IN_ARROW)
    assert sample(table, 9).to_arrow().equals(table)
    assert sample(table.to_reader(), 9).to_arrow().equals(table)
    feather.write_feather(table, source := tmp_path / "a.arrow")
    first = json.loads(cli("sample", source, "-k", 9, "--columns", "wide,span").out.splitlines()[0])
    assert first == {"wide": "9" * 48 + ".25", "span": {"months": 1, "days": -2, "nanoseconds": 3}}
    for name, cause in {"nanos": "has times in nanoseconds", "either": "is of type sparse_union"}.items():
        assert f"'{name}' {cause}" in cli("sample", source, "-k", 9, "--columns", name, status=1).err
    as_parquet = "--columns", "span", "--output-format", "parquet", "-o", tmp_path / "out"
    assert "whole milliseconds" in cli("sample", source, "-k", 9, *as_parquet, status=1).err


def test_duckdbs_intervals_come_back(cli, tmp_path):
    spans = "to_months(n::INT - 1) + to_days(2) + to_milliseconds(1500) span, [INTERVAL 1 DAY, NULL] spans"
    duckdb.sql(f"SELECT n, {spans} FROM range(1, 900) r(n)").write_parquet(source := str(tmp_path / "in.parquet"))
    cli("sample", source, "-k", 5, "-o", tmp_path / "out")
    drawn = duckdb.read_parquet(f"{tmp_path}/out/part-*")
    assert (drawn.types, len(drawn.intersect(duckdb.read_parquet(source)))) == (duckdb.read_parquet(source).types, 5)


@pytest.mark.parametrize("engine", [(), on_spark(ON_SPARK), on_spark(("--reader", "spark"), tier=long)])
def test_numbers_are_widened_where_no_value_changes(cli, alone, tmp_path, engine):
    whole = {"n": [4, 2**53], "s": [{"a": pa.scalar(1, pa.int32()), "l": [1]}] * 2}
    source = shards(tmp_path / "in", whole, {"n": [4.0, None], "s": [{"a": 2**40, "l": [0.5], "b": "x"}] * 2})
    told = cli("sample", source, "-k", 9, "--by", "n", "-o", tmp_path / "out", *engine).err
    assert ("on Spark" not in told) == (not engine)
    assert pq.read_table(tmp_path / "out").to_pydict() == {
        "n": [4.0, 2.0**53, 4.0, None],
        "s": [{"a": 1, "l": [1.0], "b": None}] * 2 + [{"a": 2**40, "l": [0.5], "b": "x"}] * 2,
    }
    assert sorted(group["count"] for group in manifest(tmp_path / "out")["groups"]) == [1, 1, 2]
    shards(source, whole | {"n": [4, 2**53 + 1]})
    assert "'n' is bigint in one file but double" in cli("sample", source, "-k", 9, *engine, status=1).err


def test_a_stable_key_is_not_widened_from_floats(cli, tmp_path):
    source = shards(tmp_path / "in", {"k": pa.array([0.1], pa.float32())}, {"k": [0.5]})
    told = cli("split", source, "--into", "a=0.5,b=0.5", "--key", "k", "--stable", "-o", tmp_path / "out", status=1)
    assert "'k' is a float in only some of the files" in told.err


@long
def test_a_delta_column_of_only_nulls(spark, cli, compare, tmp_path):
    from deltalake import write_deltalake

    write_deltalake(source := tmp_path / "in", pa.table({"none": [None, None], "n": [1, 2]}))
    assert compare(source, "-k", 9, printed=[()]) is None
    assert compare(source, "-k", 9, "--by", "none") is None
    for out, engine in (("here", ()), ("there", ON_SPARK)):
        cli("sample", source, "-k", 9, "-o", tmp_path / out, *engine)
        assert pq.read_table(tmp_path / out).equals(pa.table({"none": [None, None], "n": [1, 2]}))
