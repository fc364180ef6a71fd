"""The Python functions with no session: on paths, on frames of pandas and Polars, and on Arrow tables and streams."""

import datetime
import subprocess
import sys
import textwrap

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import reservoir_spark as rs
from tests.cli.test_command import NO_JAVA
from tests.helpers import ROOT, is_uniform, manifest, numbers_csv, rows, write

pytestmark = pytest.mark.usefixtures("alone")
TABLE = pa.table({"n": range(60), "country": ["de", "fr", None] * 20, "amount": [-1.5, 2.0, 3.0, 0.0] * 15})


def stream(table, size):
    return pa.RecordBatchReader.from_batches(table.schema, iter(table.to_batches(size)))


def numbers(drawn):
    return drawn.to_arrow()["n"].to_pylist()


def test_nothing_needs_java_pyspark_or_polars(tmp_path):
    pq.write_table(TABLE, write(tmp_path / "events/1.parquet", ""))
    write(tmp_path / "corpus.jsonl", "".join(f'{{"user": {n % 9}}}\n' for n in range(90)))
    program = """
        import shutil, sys
        sys.modules["pyspark"] = sys.modules["polars"] = None
        import reservoir_spark as rs
        s = rs.sample("events/", 9, by="country", where="amount > 0", seed=1)
        s.write("kept")
        assert s.to_pandas().equals(rs.open_sample("kept").to_pandas()) and (s.size, s.population) == (9, 30)
        assert s.estimates().query("column == 'amount' and statistic == 'mean'")["estimate"].item() > 2
        parts = rs.split("corpus.jsonl", {"a": 0.9, "b": 0.1}, key="user", stable=True)
        assert parts["a"].size + parts["b"].size == 90
        rs.update("events", 5, output="current")
        shutil.copy("events/1.parquet", "events/2.parquet")
        assert rs.update(["events"], 5, output="current").population == 120
        rs.sample(s, 5).write("other")
        assert rs.merge_samples(["current", "other"]).population == 129
        s.to_polars()
    """
    run = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(program)], cwd=tmp_path, env=NO_JAVA, capture_output=True
    )
    assert run.stderr.decode().endswith("to_polars needs Polars. Install it with pip\n")


def test_without_java_the_error_says_what_needs_it(tmp_path):
    program = "import reservoir_spark as rs; rs.sample('a.csv', 1, where='sqrt(n) > 1')"
    numbers_csv(tmp_path / "a.csv", [1])
    run = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, env=NO_JAVA, capture_output=True)
    assert b"Spark is needed because only Spark can evaluate the term 'sqrt(n) > 1'" in run.stderr


@pytest.mark.parametrize("design", [{"k": 9, "by": "country"}, {"k": 2, "key": "country"}, {"budget": {"n": 99}}])
def test_all_data_in_memory_gives_the_same_rows(design):
    kinds = [TABLE, TABLE.to_batches()[0], TABLE.to_pandas(), pl.from_arrow(TABLE), stream(TABLE, 7)]
    connection = duckdb.connect()
    kinds.append(connection.from_arrow(TABLE))
    found = [numbers(rs.sample(data, seed=1, where="amount > 0", columns="n", **design)) for data in kinds]
    assert found == found[:1] * len(kinds)
    assert found[0] and all(n % 4 in (1, 2) for n in found[0])


def test_a_stream_is_uniform_whatever_its_batches_and_the_test_rejects_a_bias(monkeypatch):
    def draws(count):
        return (numbers(rs.sample(stream(TABLE[:5].select([0]), 1 + seed % 3), 2, seed=seed)) for seed in range(count))

    assert is_uniform(draws(400), range(5), 2)
    assert len({tuple(numbers(rs.sample(stream(TABLE, size), 3, seed=1, where="n > 9"))) for size in (1, 7, 99)}) == 1
    keys = rs.files.in_memory.uniform_keys
    monkeypatch.setattr("reservoir_spark.files.in_memory.uniform_keys", lambda s, ids: keys(s, ids) ** (1 + ids))
    assert not is_uniform(draws(400), range(5), 2)


def test_a_stream_is_not_held():
    def batches():
        for _ in range(200):
            yield pa.record_batch({"n": pa.array(range(50_000))})
            held.append(pa.total_allocated_bytes() - before)

    held, before = [], pa.total_allocated_bytes()
    drawn = rs.sample(pa.RecordBatchReader.from_batches(pa.schema({"n": pa.int64()}), batches()), 100)
    assert (drawn.size, drawn.population) == (100, 10_000_000)
    assert max(held) < 3_000_000


@pytest.mark.parametrize("k", [0, 9, 99])
@pytest.mark.parametrize("index", [pd.RangeIndex(20), pd.RangeIndex(5, 45, 2, name="id"), pd.Index(list("ab" * 10))])
def test_a_pandas_frame_keeps_its_dtypes_and_labels(index, k):
    frame = pd.DataFrame({"n": np.arange(20, dtype="uint8"), "x": pd.array([1, None] * 10, "Int32")}, index=index)
    frame["kind"] = pd.Categorical(["b", "a"] * 10, ["b", "c", "a"], ordered=True)
    frame["at"], frame["for"] = pd.Timestamp("2026-01-31", tz="Asia/Tokyo"), pd.Timedelta(3, "ms")
    found = rs.sample(frame, k, shuffle=True).to_pandas()
    assert len(found) == min(k, 20)
    pd.testing.assert_frame_equal(found, frame.iloc[found["n"]], check_index_type=False)


def test_rows_of_a_pandas_frame_that_are_too_many_to_list_keep_their_labels(large):
    found = rs.sample(pd.DataFrame({"n": range(20)}), 9, shuffle=True, seed=1).to_pandas()
    assert (list(found), found.index.tolist()) == (["n"], found["n"].tolist())


def test_a_polars_frame_keeps_its_types_and_any_sample_can_be_queried(tmp_path):
    columns = {"n": [1, 2, 3], "s": ["a", None, "c"], "l": [["x"], [], None], "t": [datetime.time(1, 2)] * 3}
    frame = pl.DataFrame(columns).with_columns(pl.col("s").cast(pl.Categorical).alias("kind"))
    drawn = rs.sample(frame, 3)
    assert drawn.to_polars().equals(frame) and pl.DataFrame(drawn).schema == frame.schema
    assert duckdb.sql("SELECT sum(n) FROM drawn").fetchall() == [(6,)]
    drawn.write(tmp_path / "out")
    assert pl.read_parquet(tmp_path / "out/*.parquet").equals(frame)


def test_a_sample_of_files_outlives_them(tmp_path):
    drawn = rs.sample(path := numbers_csv(tmp_path / "a.csv", range(9)), 9, infer_types=True)
    path.unlink()
    assert numbers(drawn) == list(range(9))
    assert "<td>64</td>" in drawn._repr_html_()


def test_a_stable_split_has_the_same_sides_in_memory_and_in_files(tmp_path):
    TABLE.to_pandas().to_csv(tmp_path / "a.csv", index=False)
    parts = (rs.split(data, {"a": 0.5, "b": 0.5}, key="n", stable=True)["a"] for data in (TABLE, tmp_path / "a.csv"))
    in_memory, in_files = map(numbers, parts)
    assert 9 < len(in_memory) < 51 and list(map(str, in_memory)) == in_files


@pytest.mark.parametrize(
    ("data", "keywords", "kind", "reason"),
    [
        ([1, 2], {}, rs.UsageError, "not list; see sample_rdd and Reservoir"),
        (TABLE, {"schema": "n INT"}, rs.UsageError, "takes no 'schema'"),
        (TABLE, {"where": "amont > 1"}, rs.UsageError, "Did you mean 'amount'"),
        (TABLE, {"where": "sqrt(n) > 1"}, rs.InputError, "sqrt.*Filter the rows beforehand"),
    ],
)
def test_what_cannot_be_sampled_is_refused_with_the_fix(data, keywords, kind, reason):
    with pytest.raises(kind, match=reason):
        rs.sample(data, 1, **keywords)


def test_a_local_sample_gives_a_spark_frame_and_one_of_spark_gives_arrow(spark, tmp_path):
    more = {"s": [{"a": [1]}] * 60, "at": pa.array([datetime.datetime(2026, 1, 31)] * 60)}
    local = rs.sample(pa.table(TABLE.to_pydict() | more), 9, seed=1, shuffle=True)
    assert [row[0] for row in rows(local)] == numbers(local)
    again = rs.sample(df=local.df, k=9)
    assert again.to_arrow().to_pylist() == local.to_arrow().to_pylist()
    local.write_table("of_a_local_sample", "overwrite")
    assert spark.table("of_a_local_sample").count() == 9
    again.write(tmp_path / "out")
    assert numbers(rs.open_sample(spark=spark, path=tmp_path / "out")) == numbers(rs.open_sample(path=tmp_path / "out"))


def test_what_only_spark_can_do_goes_to_it(spark, tmp_path):
    drawn = rs.sample(numbers_csv(tmp_path / "a.csv", range(9)), 9, where="sqrt(n) = 2")
    assert numbers(drawn) == ["4"]
    old = pa.table({"at": pa.array([datetime.datetime(1960, 1, 1)], pa.timestamp("us", "UTC"))})
    rs.sample(spark.createDataFrame(old.to_pandas()), 1).write(tmp_path / "out", "orc")
    assert manifest(tmp_path / "out")["size"] == spark.read.orc(str(tmp_path / "out")).where("year(at) = 1960").count()


@pytest.mark.long
def test_the_overloads_are_typed(tmp_path):
    program = """
        import polars as pl
        from pyspark.sql import SparkSession
        import reservoir_spark as rs

        def calls(spark: SparkSession) -> list[rs.Sample]:
            drawn = [rs.sample("a", 1, where="b"), rs.sample(pl.DataFrame(), 1), rs.sample(spark.range(1), 1)]
            drawn += [rs.open_sample("a"), rs.open_sample(spark, "a"), rs.merge_samples(["a"], 1)]
            drawn += [rs.update("a", 1, output="b", follow=True), rs.update(spark, "a", 1, output="b", by="c")]
            rs.open_sample(spark)
            return [*drawn, rs.update("a", 1, output="b", fallow=True)]
    """
    path = write(tmp_path / "calls.py", textwrap.dedent(program))
    found = subprocess.run([sys.executable, "-m", "mypy", path], cwd=ROOT, capture_output=True, text=True).stdout
    assert {line.split(":")[1] for line in found.splitlines() if ": error" in line} == {"10", "11"}
