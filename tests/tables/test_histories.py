"""The rows and types are the connector's, by path and by name, with either reader."""

import json
import os
import shutil
import subprocess
from functools import partial
from pathlib import Path
from uuid import uuid4

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from reservoir_spark import InputError, SamplingError, sample_files
from reservoir_spark.files.columnar import ColumnarPopulation
from reservoir_spark.frames.tables import connectors
from reservoir_spark.report.command import repeating_command
from tests.helpers import ROOT, column, rows
from tests.tables.histories import KINDS, assert_is_all_of, by_name, create, new_rows, texts, with_history, with_id


@pytest.mark.parametrize(
    ("seed", "kind"),
    [pytest.param(seed, kind, marks=[pytest.mark.matrix] * (seed % 2)) for seed, kind in enumerate(KINDS)],
)
def test_a_random_history_gives_the_connectors_rows(spark, compare, kind, seed, monkeypatch):
    table, folder = with_history(spark, kind, seed)
    whole = spark.table(table)
    drawn = by_name(spark, table)
    assert_is_all_of(whole, drawn)
    assert (drawn._record.reader, drawn._record.fallback_reason) == ("native", None)
    reason = compare(folder, "-k", 50)
    assert reason is None or (kind, "deltalake cannot" in reason) == ("delta_by_id", True)
    if kind not in ("delta", "iceberg_3"):
        return assert_is_all_of(whole, sample_files(spark, folder, 999, reader="spark"))
    for design in ({}, {"by": "p", "where": "w > 1 AND t >= '2026-01-01 12:00:00Z'"}):
        chosen = by_name(spark, table, 9, seed=1, **design)
        assert texts(sample_files(spark, folder, 9, seed=1, **design).df) == texts(chosen.df)
        assert sample_files(spark, folder, 9, reader="spark", **design).population == chosen.population
        matching = texts(whole.where(design.get("where", "true")))
        assert (chosen.population, len(set(texts(chosen.df)) & set(matching))) == (len(matching), 9)
    # The default install has a Spark that neither connector fits.
    command = [ROOT / ".venv/bin/python", "-m", "reservoir_spark", "sample", folder, "-k", "9", "--seed", "1"]
    env = {"PATH": os.environ["PATH"], "SPARK_LOCAL_IP": "127.0.0.1"}
    printed = subprocess.run([*command, "--output-format", "json"], capture_output=True, check=True, env=env).stdout
    assert [json.loads(line)["id"] for line in printed.splitlines()] == column(by_name(spark, table, 9, seed=1), "id")


def test_the_published_delta_tables(spark, compare, data, tmp_path):
    for table in sorted((data / "delta").iterdir()):
        folder = str(shutil.copytree(table, tmp_path / table.name))
        assert_is_all_of(spark.read.format("delta").load(folder), sample_files(spark, folder, 999))
        assert compare(folder, "-k", 5) is None


@pytest.mark.parametrize("kind", ["delta", "iceberg"])
def test_time_travel_and_a_commit_during_the_run(spark, kind, monkeypatch):
    table, folder = create(spark, kind, f"travel_{kind}", "id BIGINT, w INT")
    spark.sql(f"INSERT INTO {table} {new_rows(spark, table, 0, 6)}")
    spark.sql(f"DELETE FROM {table} WHERE id = 2")
    between, fetch = spark.sql("SELECT string(now())").first()[0], ColumnarPopulation.fetch

    def commit_and_fetch(*arguments):
        spark.sql(f"DELETE FROM {table} WHERE id = 4")
        return fetch(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(ColumnarPopulation, "fetch", commit_and_fetch)
        drawn = by_name(spark, table)
    assert drawn._record.fallback_reason is None
    version = drawn._record.source["version"]
    assert column(drawn, "id") == [0, 1, 3, 4, 5]
    assert f"--option versionAsOf={version} " in repeating_command(drawn._record, "")
    assert column(sample_files(spark, folder, 9), "id") == [0, 1, 3, 5]
    for options in ({"versionAsOf": version}, {"timestampAsOf": between}):
        for earlier in (by_name(spark, table, options=options), sample_files(spark, folder, 9, options=options)):
            assert (column(earlier, "id"), earlier._record.source["version"]) == ([0, 1, 3, 4, 5], version)
    for options in ({"versionAsOf": 77}, {"timestampAsOf": "2001-01-01"}):
        with pytest.raises(SamplingError, match=r"(?i)version|snapshot"):
            sample_files(spark, folder, 9, options=options)
    monkeypatch.setattr(connectors.plans, "bare_table", lambda frame: None)
    assert sorted(column(by_name(spark, table, options={"versionAsOf": version}), "id")) == [0, 1, 3, 4, 5]
    assert by_name(spark, table)._record.source["version"] != version


def delete_by_value(spark, table, folder, ids, partition):
    """As Flink does. Spark writes no equality deletes."""
    iceberg, path = spark._jvm.org.apache.iceberg, f"{folder}/equal-{len(ids)}.parquet"
    pq.write_table(pa.table([ids], pa.schema([with_id("id", pa.int64(), 1)])), path)
    target = iceberg.spark.Spark3Util.loadIcebergTable(spark._jsparkSession, table)
    fields = spark.sparkContext._gateway.new_array(spark._jvm.int, 1)
    fields[0] = 1
    file = iceberg.FileMetadata.deleteFileBuilder(target.spec()).ofEqualityDeletes(fields).withPartitionPath(partition)
    file = file.withPath(path).withRecordCount(len(ids)).withFileSizeInBytes(os.path.getsize(path)).build()
    target.newRowDelta().addDeletes(file).commit()


def test_equality_deletes_reach_older_rows_of_their_own_partition(spark):
    table, folder = create(spark, "iceberg", "equal", "id BIGINT, p STRING", "PARTITIONED BY (p)")
    spark.sql(f"INSERT INTO {table} VALUES (1, 'a'), (2, 'a'), (3, 'a'), (4, 'a'), (NULL, 'a'), (1, 'b')")
    spark.sql(f"DELETE FROM {table} WHERE id = 2")
    delete_by_value(spark, table, folder, [1, 2, 3, None], "p=a")
    spark.sql(f"INSERT INTO {table} VALUES (3, 'a')")
    for drawn in (by_name(spark, table), sample_files(spark, folder, 9)):
        assert_is_all_of(spark.table(table), drawn)
        assert (sorted(column(drawn, "id")), drawn._record.reader) == ([1, 3, 4], "native")


def test_a_branch_a_tag_and_a_folder_that_only_its_catalog_can_open(spark):
    table, folder = create(spark, "iceberg", "branched", "id BIGINT, w INT")
    assert_is_all_of(spark.table(table), sample_files(spark, folder, 9))
    spark.sql(f"INSERT INTO {table} VALUES (1, 1)")
    for change in ("CREATE TAG first", "CREATE BRANCH side", "RENAME COLUMN w TO v"):
        spark.sql(f"ALTER TABLE {table} {change}")
    spark.sql(f"INSERT INTO {table}.branch_side VALUES (2, 2)")
    for option, name in (("tag", "first"), ("branch", "side")):
        expected = spark.sql(f"SELECT * FROM {table} VERSION AS OF '{name}'")
        assert_is_all_of(expected, sample_files(spark, folder, 9, options={option: name}))
        assert_is_all_of(expected, by_name(spark, f"{table}.{option}_{name}"))
    hint = Path(folder, "metadata/version-hint.text")
    newest = hint.with_name(f"v{hint.read_text()}.metadata.json")
    hint.unlink()
    assert_is_all_of(spark.read.format("iceberg").load(folder), sample_files(spark, folder, 9))
    for file in hint.parent.glob("v*.metadata.json"):  # as other catalogs name them
        named = file.rename(file.with_name(f"{int(file.name[1:].partition('.')[0]):05}-{uuid4()}.metadata.json"))
        newest = named if file == newest else newest
    with pytest.raises(InputError, match=r"only its catalog knows.*--format table.*metadata\.json"):
        sample_files(spark, folder, 9)
    assert column(sample_files(spark, newest, 9, format="iceberg"), "v") == [1]


@pytest.mark.parametrize("kind", ["iceberg", "iceberg_3"])
def test_a_copy_of_an_iceberg_folder_has_its_own_rows_and_deletes(spark, kind, tmp_path):
    table, folder = create(spark, kind, f"copied_{kind}", "id BIGINT, w INT")
    spark.sql(f"INSERT INTO {table} {new_rows(spark, table, 0, 6)}")
    spark.sql(f"DELETE FROM {table} WHERE id IN (1, 4)")
    moved = shutil.move(folder, tmp_path / "moved")
    for reader in ("auto", "spark"):
        assert column(sample_files(spark, moved, 9, reader=reader), "id") == [0, 2, 3, 5]
    with pytest.raises(InputError, match=r"is a copy of.*Sample the original"):
        sample_files(spark, moved, 9, options={"split-size": 999})


def test_an_empty_partition_value_of_delta_is_null_on_every_route(spark, compare, tmp_path):
    import deltalake  # the environment of Spark 3.5, which borrows other tests from here, lacks it

    folder = tmp_path / "t"
    deltalake.write_deltalake(folder, pa.table({"id": [1, 2, 3], "p": ["", None, "a"]}), partition_by=["p"])
    spark.sql(f"CREATE TABLE blank USING delta LOCATION '{folder}'")
    by_connector = {"options": {"ignoreMissingFiles": "false"}}
    for keywords in ({}, {"reader": "spark"}, by_connector):
        for draw in (partial(sample_files, spark, folder, 9), partial(by_name, spark, "blank")):
            assert sorted(rows(draw(**keywords))) == [(1, None), (2, None), (3, "a")]
            assert draw(where="p IS NULL", **keywords).population == 2
    assert compare(folder, "-k", 9) is None


def test_what_the_metadata_cannot_give_goes_through_the_connector(spark):
    table, folder = create(spark, "delta", "guarded", "id BIGINT, v VARIANT")
    spark.sql(f"INSERT INTO {table} SELECT id, parse_json('1') FROM range(4)")
    spark.sql(f"CREATE VIEW masked AS SELECT id * 0 AS id FROM {table} WHERE id > 1")
    spark.sql("CREATE TABLE lake.orc USING iceberg TBLPROPERTIES ('write.format.default' = 'orc') AS SELECT 7L id")
    for drawn, ids, reason in (
        (sample_files(spark, folder, 9), [0, 1, 2, 3], "variant"),
        (by_name(spark, "masked"), [0, 0], "a view"),
        (by_name(spark, "lake.orc"), [7], "files in ORC"),
    ):
        assert (sorted(column(drawn, "id")), reason in drawn._record.fallback_reason) == (ids, True)


@pytest.mark.parametrize("format", ["parquet", "orc"])
def test_a_hive_table_has_the_catalogs_partitions_and_schema(spark, tmp_path, format):
    table = f"hive_{format}"
    spark.sql(f"CREATE TABLE {table} (id BIGINT) PARTITIONED BY (day DATE) STORED AS {format} LOCATION '{tmp_path}/t'")
    spark.sql(f"INSERT INTO {table} PARTITION (day = '2026-01-01') SELECT * FROM range(5)")
    for place in ("t/day=2026-01-03", "elsewhere"):
        spark.range(5, 9).write.save(f"{tmp_path}/{place}", format)
    spark.sql(f"ALTER TABLE {table} ADD PARTITION (day = '2026-01-02') LOCATION '{tmp_path}/elsewhere'")
    spark.sql(f"ALTER TABLE {table} ADD COLUMNS (later STRING)")
    spark.range(9, 12).write.save(f"{tmp_path}/t/day=2026-01-01/backup", format)
    assert_is_all_of(spark.table(table), drawn := by_name(spark, table))
    assert (drawn.population, drawn._record.fallback_reason) == (9, None)
    assert_is_all_of(
        spark.table(table).where("id > 4"), by_name(spark, table, where="day > '2026-01-01'", reader="spark")
    )


def test_files_that_iceberg_took_in_are_read_natively(spark, tmp_path):
    columns = "id BIGINT, w INT, t TIMESTAMP, s STRUCT<a: INT, l: ARRAY<STRUCT<u: STRING>>>, p STRING"
    table, folder = create(spark, "iceberg", "taken_in", columns, "PARTITIONED BY (p)")
    old = spark.sql(new_rows(spark, table, 0, 60)).where("p IS NOT NULL")
    old.write.option("parquet.block.row.count.limit", 4).parquet(f"{tmp_path}/old", partitionBy="p")
    spark.sql(f"CALL lake.system.add_files('{table}', '`parquet`.`{tmp_path}/old`')")
    for change in (
        "RENAME COLUMN s.a TO b",
        "RENAME COLUMN w TO v",
        "SET TBLPROPERTIES ('read.split.target-size' = 99)",
    ):
        spark.sql(f"ALTER TABLE {table} {change}")
    spark.sql(f"INSERT INTO {table} {new_rows(spark, table, 100, 120)}")
    spark.sql(f"DELETE FROM {table} WHERE id % 5 = 1")
    for drawn in (by_name(spark, table, 99), sample_files(spark, folder, 99)):
        assert_is_all_of(spark.table(table), drawn)
        assert drawn._record.reader == "native"
    assert rows(by_name(spark, table, 9, where="v > 0", seed=1)) == rows(
        sample_files(spark, folder, 9, where="v > 0", seed=1)
    )


def test_a_char_column_of_delta_keeps_its_padding(spark):
    import deltalake

    table, folder = create(spark, "delta", "padded", "code CHAR(4), name VARCHAR(9)", "")
    deltalake.write_deltalake(folder, pa.table({"code": ["ab"], "name": ["cd"]}), mode="append")  # it does not pad
    spark.catalog.refreshTable(table)
    assert rows(sample_files(spark, folder, 1)) == rows(by_name(spark, table, 1)) == [("ab  ", "cd")]
