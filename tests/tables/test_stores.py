"""Tables on S3 and HDFS, and what a sample of one asks of the store."""

import re

import deltalake
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from reservoir_spark import sample_files
from tests.helpers import column, configured
from tests.tables import connectors
from tests.tables.histories import assert_is_all_of, by_name, create, new_rows, with_id

FILES = 2000


def opened(requests):
    """The partitions whose data files were asked for."""
    return {int(found[1]) for request in requests if (found := re.search(r"/id(?:=|%3D)(\d+)/", request))}


def many_in_delta(spark, s3, folder):
    deltalake.write_deltalake(folder, pa.table({"id": range(FILES), "w": [1] * FILES}), partition_by=["id"])
    s3.upload(folder, "many")
    return "delta.`s3a://data/many`", "s3a://data/many"


def many_in_iceberg(spark, s3, folder):
    """The connector would take minutes to write so many files, so it only commits them."""
    create(spark, "iceberg", "cloud.many", "id BIGINT, w INT", "PARTITIONED BY (id)")
    iceberg = spark._jvm.org.apache.iceberg
    table = iceberg.spark.Spark3Util.loadIcebergTable(spark._jsparkSession, "cloud.many")
    append, entry = table.newFastAppend(), iceberg.DataFiles.builder(table.spec()).withRecordCount(1)
    schema = pa.schema([with_id("id", pa.int64(), 1), with_id("w", pa.int32(), 2)])
    for id in range(FILES):
        (file := folder / f"id={id}/a.parquet").parent.mkdir()
        pq.write_table(pa.table([[id], [1]], schema), file)
        entry.withPath(f"s3a://data/iceberg/many/data/id={id}/a.parquet").withPartitionPath(f"id={id}")
        append.appendFile(entry.withFileSizeInBytes(file.stat().st_size).build())
    s3.upload(folder, "iceberg/many/data")
    append.commit()
    return "cloud.many", "s3a://data/iceberg/many"


@pytest.mark.parametrize("kind", ["delta", "iceberg"])
def test_only_files_with_a_chosen_row_are_opened(spark, s3, tmp_path, kind):
    table, folder = {"delta": many_in_delta, "iceberg": many_in_iceberg}[kind](spark, s3, tmp_path)
    found = []
    for draw in (lambda: sample_files(spark, folder, 100), lambda: by_name(spark, table, 100)):
        requests = s3.meter.measure(lambda draw=draw: found.append(draw()))[1]
        chosen = set(column(found[-1], "id"))
        assert (found[-1].population, chosen - opened(requests)) == (FILES, set())
        assert len(opened(requests) - chosen) <= 1  # the plan tries our client on one file
        listings = [request for request in requests if "prefix=" in request and "max-keys=2&" not in request]
        assert [request for request in listings if not re.search("_delta_log|metadata", request)] == []
    requests = s3.meter.measure(lambda: sample_files(spark, folder, 2, where="id IN (5, 7) AND w >= 0", by="w"))[1]
    assert opened(requests) == {5, 7}


@pytest.mark.parametrize(("kind", "store"), [("delta", "s3"), ("delta", "hdfs"), ("iceberg_3", "hdfs")])
def test_deleted_rows_on_a_remote_store(spark, hdfs, kind, store):
    folder = f"{hdfs if store == 'hdfs' else 's3a://data'}/{kind}"
    with configured(spark, connectors.iceberg_catalog("cluster", hdfs)):
        name, place = (f"on_{store}", f"LOCATION '{folder}'") if kind == "delta" else (f"cluster.{kind}", "")
        table, _ = create(spark, kind, name, "id BIGINT, w INT", place=place)
        spark.sql(f"INSERT INTO {table} {new_rows(spark, table, 0, 30)}")
        spark.sql(f"DELETE FROM {table} WHERE w = 3")
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("reservoir_spark.frames.tables.connectors.connector_frame", None)
            drawn = sample_files(spark, folder, 99)
        assert_is_all_of(spark.table(table), drawn)
        assert (drawn.population, drawn._record.reader) == (26, "native")
