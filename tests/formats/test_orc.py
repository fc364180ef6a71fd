"""The native ORC reader gives what Spark's gives."""

import datetime
import zoneinfo

import pyorc
import pytest

from reservoir_spark.api.entry_points import sample_files
from reservoir_spark.errors import InputError
from tests.formats.test_parquet import assert_as_spark_reads

pytestmark = pytest.mark.long

EVERY_TYPE = """
    id, id % 2 = 0 b, tinyint(id % 99) i8, float(id / 3) f, if(id % 9 = 0, double('nan'), -0.0D) d,
    CAST(id / 7 AS DECIMAL(38, 18)) `a.b`, binary(string(id)) raw,
    date_add(date'1583-01-01', int(id)) day, t, CAST(t AS TIMESTAMP_NTZ) `local`,
    if(id % 7 = 0, NULL, named_struct('s', if(id % 5 = 0, NULL, 'é' || id), 'l', array(t, NULL))) s,
    if(id % 4 = 0, map(), map('k', array(id), 'l', NULL)) m
"""


@pytest.fixture(scope="module")
def folder(spark, tmp_path_factory):
    path = tmp_path_factory.mktemp("orc") / "t"
    df = spark.range(0, 30_000, 1, 2).selectExpr("id", "timestamp_micros((id + 1) * 70000000001) t")
    df.selectExpr(f"struct({EVERY_TYPE}) r").select("r.*").write.option("orc.stripe.size", 99_999).orc(str(path))
    spark.sql("SELECT 'new' more, named_struct('x', 1) s").write.orc(str(path), "append")
    return path


@pytest.mark.parametrize("settings", [{}, {"columns": ["more", "S"]}, {"where": "id % 3 = 0"}])
def test_every_type_is_fetched_natively(spark, folder, settings):
    assert_as_spark_reads(spark, folder, 50, **settings)


def test_many_rows_are_fetched_by_whole_stripes(spark, folder):
    assert_as_spark_reads(spark, folder, 2001)


@pytest.mark.parametrize("value", ["date'1500-01-01'", "timestamp'1969-12-31 23:59:59.5'", "interval 3 days"])
def test_values_that_java_reads_in_its_own_way_are_right_or_refused(spark, tmp_path, value):
    spark.sql(f"SELECT {value} v").write.orc(path := str(tmp_path / "t"))
    expected = spark.read.orc(path).collect()
    assert sample_files(spark, path, 1, reader="spark").df.collect() == expected
    try:
        assert sample_files(spark, path, 1).df.collect() == expected
    except InputError as error:
        assert "--reader spark" in str(error)


def test_timestamps_that_were_written_in_another_zone(spark, tmp_path):
    zone = zoneinfo.ZoneInfo("America/New_York")
    with (tmp_path / "a.orc").open("wb") as file, pyorc.Writer(file, "struct<t:timestamp>", timezone=zone) as writer:
        writer.writerows((datetime.datetime(2026, month, 8, 3, 30, 0, 5, zone),) for month in range(1, 13))
    assert_as_spark_reads(spark, tmp_path / "a.orc", 12)


def test_published_files(spark, data):
    for path in (path for path in (data / "orc").iterdir() if "Date1900" not in path.name):
        assert_as_spark_reads(spark, path, 5)
