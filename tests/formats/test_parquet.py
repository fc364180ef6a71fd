"""Fast is never different: each way of fetching Parquet natively gives what Spark's reader gives."""

import json
import struct

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from reservoir_spark import sample_files
from reservoir_spark.formats.parquet import decoder
from tests.formats.test_readers import shown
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


@pytest.fixture(scope="module")
def by_spark():
    return {}


def both(spark, by_spark, path, k, **settings):
    with configured(spark, {"spark.sql.session.timeZone": "Asia/Kathmandu"}):
        native, key = sample_files(spark, path, k, seed=1, **settings), (path, k, str(settings))
        if key not in by_spark:
            by_spark[key] = exactly(sample_files(spark, path, k, seed=1, reader="spark", **settings).df)
        assert exactly(native.df) == by_spark[key], path
    return native._record.fallback_reason


def exactly(df):
    """Times at the ends of the range cannot be shown in a time zone."""
    return (
        df.schema,
        shown(df.selectExpr("xxhash64(unix_micros(remote))") if "remote" in df.columns else df.limit(0)),
        shown(df.drop("remote")),
    )


@pytest.mark.parametrize("name", ["spark", "arrow", "geo", "grown"])
def test_generated_schemas_stay_native(spark, by_spark, folders, way, name):
    assert both(spark, by_spark, folders / name, 200) is None


@pytest.mark.parametrize(("name", "columns"), [("spark", ["M", "t", "s", "words"]), ("grown", ["more"])])
def test_some_columns_alone(spark, by_spark, folders, way, name, columns):
    assert both(spark, by_spark, folders / name, 200, columns=columns) is None


def test_published_files(spark, by_spark, data, way):
    paths = [path for path in sorted((data / "parquet").iterdir()) if not path.name.startswith("float16")]
    assert {path.name: reason for path in paths if (reason := both(spark, by_spark, path, 6))} == {}


def test_a_native_failure_goes_to_sparks_reader(spark, by_spark, folders, monkeypatch):
    monkeypatch.setattr(decoder, "DECODER", decoder.DECODER._replace(decode=lambda *arguments: 1 / 0))
    assert "division by zero" in both(spark, by_spark, folders / "grown", 200)
