"""Fast is never different: each way of fetching Parquet natively gives what Spark's reader gives."""

import json
import re
import struct

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyspark.sql import functions as F

from reservoir_spark import sample_files
from reservoir_spark.formats.parquet import decoder
from tests.helpers import configured

pytestmark = pytest.mark.long

ROWS = 24_000
NESTED = """
    id, if(id % 7 = 0, NULL, named_struct('a.b', id, 'in', if(id % 5 = 0, NULL, named_struct('t', t, 'z', 1.5)))) s,
    if(id % 3 = 0, NULL, transform(sequence(1, id % 4), i -> if(i = 2, NULL, array(string(i), NULL)))) words,
    if(id % 4 = 0, NULL, if(id % 4 = 1, map(), map('k', array(named_struct('x', id, 'm', map(1, t))), 'l', NULL))) m,
    t, timestamp_micros(array(-9223372036854775807L, -250000000000000001L, 9089380393200000000L)[int(id % 3)]) remote
"""


@pytest.fixture(params=["duckdb", "pages", "row groups"])
def way(request, monkeypatch):
    """Executors get the function that the driver sends them, so it sets the way up there."""

    def steered(*arguments, way=request.param):
        from reservoir_spark.formats.parquet import decoder

        before = decoder._SPARSE, decoder._SPARSE_FOR_PAGES, decoder.is_local
        decoder._SPARSE = decoder._SPARSE_FOR_PAGES = 10**9 * (way == "row groups")
        decoder.is_local = lambda path: way != "pages"
        try:
            yield from decoder.decode(*arguments)
        finally:
            decoder._SPARSE, decoder._SPARSE_FOR_PAGES, decoder.is_local = before

    for name in ("_SPARSE", "_SPARSE_FOR_PAGES", "is_local"):  # one thread may put back what another has set
        monkeypatch.setattr(decoder, name, getattr(decoder, name))
    monkeypatch.setattr(decoder, "DECODER", decoder.DECODER._replace(decode=steered))


@pytest.fixture(scope="module")
def folders(spark, tmp_path_factory):
    root, n = tmp_path_factory.mktemp("parquet"), np.arange(ROWS)
    df = spark.range(0, ROWS, 1, 1).selectExpr("id", "timestamp_micros((id - 20000) * 3000000000001) t")
    writer = df.selectExpr(f"struct({NESTED}) r").select("r.*").write.option("parquet.page.row.count.limit", 999)
    with configured(spark, {"spark.sql.parquet.int96RebaseModeInWrite": "CORRECTED"}):  # as in Spark 4
        writer.parquet(str(root / "spark"))
    text = pa.array([f"é{i}" for i in n])
    columns = {
        f"u{bits}": pa.array([2**bits - 1 - i % 9 for i in range(ROWS)], f"uint{bits}") for bits in (8, 16, 32, 64)
    }
    columns |= {
        "view": text.cast(pa.string_view()),
        "large": text.cast(pa.large_string()),
        "kinds": text.dictionary_encode(),
    }
    columns["vector"] = pa.FixedSizeListArray.from_arrays(pa.array(np.arange(2 * ROWS), pa.float32()), 2)
    columns["hash"] = pa.array([b"%04x" % i for i in n], pa.binary(4))
    columns["geometry"] = pa.array([struct.pack(">BIdd", 0, 1, i, 2.0) for i in n])
    geo = {
        "version": "1.1.0",
        "primary_column": "geometry",
        "columns": {"geometry": {"encoding": "WKB", "geometry_types": []}},
    }
    tables = {
        "arrow/a": pa.table(columns).drop_columns("geometry"),
        "geo/a": pa.table(columns, metadata={"geo": json.dumps(geo)}).select(["geometry"]),
        "grown/a": pa.table({"n": n, "s": [{"a": i} for i in n]}),
        "grown/b": pa.table({"more": text, "s": [{"b": [i], "a": None if i % 2 else i} for i in n]}),
    }
    for name, table in tables.items():
        (root / name).parent.mkdir(exist_ok=True)
        pq.write_table(table, root / f"{name}.parquet", row_group_size=9000, data_page_size=4000, write_page_index=True)
    return root


def assert_as_spark_reads(spark, path, k, **settings):
    """A sample of our readers has the types that Spark finds in the files, and its values at the same positions."""
    with configured(spark, {"spark.sql.session.timeZone": "Asia/Kathmandu"}):
        drawn = sample_files(spark, path, k, seed=1, **settings)
        whole = spark.read.load(
            str(path), drawn._record.source["format"], mergeSchema=True, datetimeRebaseMode="CORRECTED"
        )
        whole = whole.orderBy("_metadata.file_path", "_metadata.file_block_start", F.monotonically_increasing_id())
        whole = whole.select([f"`{name}`" for name in drawn.df.columns])
        ours, theirs = (sorted(re.split("[<>,]", df.schema.simpleString())) for df in (drawn.df, whole))
        assert (drawn._record.reader, ours) == ("native", theirs), path  # Spark merges fields in any order
        every = as_texts(whole.to(drawn.df.schema))
        assert as_texts(drawn.df) == [every[at] for at in drawn._record.per_row["origin"]], path


def as_texts(df):
    """Times at the ends of the range cannot be shown in a time zone."""
    df = df.withColumn("remote", F.unix_micros("remote")) if "remote" in df.columns else df
    return df.select(F.hex(F.struct("*").cast("string"))).collect()


@pytest.mark.parametrize("name", ["spark", "arrow", "geo", "grown"])
def test_generated_schemas_stay_native(spark, folders, way, name):
    assert_as_spark_reads(spark, folders / name, 200)


@pytest.mark.parametrize(("name", "columns"), [("spark", ["M", "t", "s", "words"]), ("grown", ["more"])])
def test_some_columns_alone(spark, folders, way, name, columns):
    assert_as_spark_reads(spark, folders / name, 200, columns=columns)


def test_published_files(spark, data, way):
    for path in (path for path in (data / "parquet").iterdir() if not path.name.startswith("float16")):
        assert_as_spark_reads(spark, path, 6)
