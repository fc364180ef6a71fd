"""A DataFrame that plainly scans Parquet is sampled as its files, and any other by Spark. Each keeps its own rows."""

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from reservoir_spark import InputError, sample, split, subset
from reservoir_spark.files.columnar import ColumnarPopulation
from reservoir_spark.frames import reservoirs
from tests.helpers import column, configured, make_every_draw_large, rows

LONG = pytest.mark.long
COLUMNS = (
    "id n, id % 5 w, named_struct('a', id, 'b', array(string(id))) s, timestamp_micros(id * 987654321) `t.z`, "
    "if(id % 3 = 0, NULL, date'2026-01-01' + int(id % 3)) day, concat('a b%/', id % 2) place"
)


@pytest.fixture(scope="module")
def lake(spark, tmp_path_factory):
    """Files of several row groups, in typed partition folders."""
    path = str(tmp_path_factory.mktemp("scans") / "a lake%20")
    frame = spark.sql(f"SELECT {COLUMNS} FROM range(0, 3000, 1, 1)")
    frame.write.option("parquet.block.size", 2000).partitionBy("day", "place").parquet(path)
    return path


def assert_gives_all_of(df, reader):
    """A sample that is large enough has the frame's own rows and schema, and was read in this way."""
    drawn = sample(df, 9999)
    assert (drawn._record.reader, drawn.df.schema) == (reader, df.schema)
    assert sorted(map(repr, drawn.df.collect())) == sorted(map(repr, df.collect()))


@pytest.mark.parametrize(
    "shape",
    [
        lambda df: df,
        lambda df: df.where("day IS NULL OR place LIKE '%1'").select("place", "n").alias("t"),
        lambda df: df.where("w > 1 AND day IS NOT NULL AND place > string(n)").select("place", "`t.z`"),
        pytest.param(lambda df: df.where("s.a < 9 OR day IS NULL"), marks=LONG),
        pytest.param(lambda df: df.where("n < 0"), marks=LONG),
        pytest.param(lambda df: df.where("day > '2026-01-02'").drop("day", "place"), marks=LONG),
    ],
)
def test_a_plain_scan_gives_its_own_rows_natively(spark, lake, shape):
    assert_gives_all_of(shape(spark.read.parquet(lake)), "native")


@pytest.mark.parametrize("design", [{"k": 40}, pytest.param({"fraction": 0.01, "by": "day"}, marks=LONG)])
def test_a_plain_scans_sample_does_not_depend_on_its_partitions(spark, lake, design):
    df = spark.read.parquet(lake)
    with configured(spark, {"spark.sql.files.maxPartitionBytes": "9000", "spark.sql.files.openCostInBytes": "10"}):
        finer = spark.read.parquet(lake)
        assert finer.rdd.getNumPartitions() > 6
        drawn = sample(finer, seed=1, **design)
    assert df.rdd.getNumPartitions() <= 6
    assert rows(drawn) == rows(sample(df, seed=1, **design)) != []


@LONG
def test_a_filtered_scan_is_weighed_and_grouped_among_its_matches(spark, lake, monkeypatch):
    df = spark.read.parquet(lake).where("n % 7 = 0")
    listed = column(sample(df, 20, by="day", weight="w", seed=1), "n")
    assert (len(listed), {n % 7 for n in listed}, 0 in {n % 5 for n in listed}) == (20, {0}, False)
    make_every_draw_large(monkeypatch)
    numbers = column(sample(df, fraction=0.5), "n")
    assert (len(set(numbers)), {n % 7 for n in numbers}) == (214, {0})


@LONG
def test_any_writers_files_are_a_plain_scan(spark, tmp_path):
    import polars  # the tests of Spark 3.5 import this module, and have no Polars

    table = pa.table({"n": range(900), "s": [f"v{n % 7}" for n in range(900)]})
    pq.write_table(table, tmp_path / "arrow.parquet", row_group_size=70)
    pq.write_table(table.slice(0, 0), tmp_path / "empty.parquet")
    polars.from_arrow(table).write_parquet(tmp_path / "polars.parquet", row_group_size=90)
    duckdb.from_arrow(table).write_parquet(str(tmp_path / "duckdb.parquet"))
    assert_gives_all_of(spark.read.parquet(str(tmp_path)), "native")


@LONG
@pytest.mark.parametrize(
    "frame",
    [
        lambda read, path: read.parquet(path).selectExpr("n + 1 AS n"),
        lambda read, path: read.parquet(path).selectExpr("n AS w", "w AS n"),
        lambda read, path: read.parquet(path).select("s.a"),
        lambda read, path: read.parquet(path).select("day"),
        lambda read, path: read.parquet(path).select("n", "_metadata"),
        lambda read, path: read.parquet(path).where("w > (SELECT 1)"),
        lambda read, path: read.parquet(path).where("day < '2000-01-01'"),
        lambda read, path: read.parquet(*[f"{path}/day=2026-01-02/*"] * 2),
        lambda read, path: read.schema("N long, absent string").parquet(path),
        lambda read, path: read.schema("s struct<a: long>").parquet(path),
        lambda read, path: read.option("int96RebaseMode", "LEGACY").parquet(path),
    ],
)
def test_a_frame_that_is_more_than_its_files_is_left_to_spark(spark, lake, frame):
    assert_gives_all_of(frame(spark.read, lake), "spark")


@LONG
def test_a_partition_of_a_catalog_table_is_split_natively(spark, lake):
    spark.read.parquet(lake).write.partitionBy("day").saveAsTable("scanned", mode="overwrite")
    parts = split(spark.table("scanned").where("day IS NULL"), {"a": 0.5, "b": 0.5}, seed=1)
    assert sorted(column(parts["a"], "n") + column(parts["b"], "n")) == list(range(0, 3000, 3))
    assert parts["b"]._record.reader == "native"


@LONG
@pytest.mark.parametrize("where", [None, "day IS NULL", "w > 1"])
def test_the_roots_of_a_scans_subset_are_its_sample(spark, lake, where):
    df, link = spark.read.parquet(lake), {"child": "others", "columns": ["n"], "parent": "scan", "references": ["n"]}
    taken = subset({"scan": df, "others": pa.table({"n": range(3000)})}, [link], 9, root="scan", seed=1, where=where)
    roots = column(sample(df, 9, seed=1, where=where), "n")
    assert (column(taken["scan"], "n"), column(taken["others"], "n")) == (roots, sorted(roots))


@LONG
@pytest.mark.parametrize("by_pages", [False, True])
def test_a_file_that_is_replaced_after_its_rows_were_chosen_is_an_error(spark, tmp_path, monkeypatch, by_pages):
    monkeypatch.setattr("reservoir_spark.formats.parquet.decoder._goes_by_pages", lambda *_: by_pages)
    pq.write_table(pa.table({"id": range(9)}), file := tmp_path / "a.parquet")
    fetch = ColumnarPopulation.fetch

    def replaced(*arguments):
        pq.write_table(pa.table({"id": range(100, 109)}), file)
        return fetch(*arguments)

    monkeypatch.setattr(ColumnarPopulation, "fetch", replaced)
    with pytest.raises(InputError, match="changed while"):
        sample(spark.read.parquet(str(file)), 2)


def test_the_driver_finds_the_winners_that_spark_does(spark, monkeypatch):
    given = spark, np.array([0, 2, 3]), np.array([200_000, 5, 900]), 300, 7
    here, _ = reservoirs.winners(*given)
    monkeypatch.setattr(reservoirs, "DRIVER_ROWS", 0)
    assert here.tolist() == reservoirs.winners(*given)[0].tolist()
    assert (len(set(here)), np.sort(here[here < 200_000])[-1] > 150_000) == (300, True)
