"""Samples published as tables of Spark's own catalog. tests/tables has those of Delta and Iceberg."""

import re
import subprocess
import sys
from pathlib import Path

import pyarrow.parquet as pq
import pytest

from reservoir_spark import InputError, OutputError, sample, sample_files
from reservoir_spark.engines.output_table import OutputTable
from reservoir_spark.frames.tables.named import properties_of
from reservoir_spark.frames.tables.properties import is_sample_of
from tests.conftest import SESSION
from tests.helpers import numbers_csv, write

pytestmark = pytest.mark.long


@pytest.fixture(scope="module")
def of_size(spark):
    return {size: sample(spark.range(0, size, 1, 1), size) for size in (1, 2, 3)}


def folder_in(notes):
    return Path(re.search(r"Its rows stay in (\S+)\. ", notes[-1])[1])


def test_only_a_sample_of_the_same_full_name_is_replaced(spark, of_size):
    for size, name in enumerate(("train_tokens", "default.TRAIN_TOKENS", "spark_catalog.default.train_tokens"), 1):
        of_size[size].write_table(name, "overwrite")
    assert spark.table("train_tokens").count() == 3
    inherited = ", ".join(f"'{key}' = '{value}'" for key, value in properties_of(spark, "train_tokens").items())
    spark.sql("CREATE DATABASE clones")
    spark.sql(f"CREATE TABLE clones.train_tokens USING parquet TBLPROPERTIES ({inherited}) AS TABLE train_tokens")
    with pytest.raises(OutputError, match="not an earlier sample"):
        of_size[1].write_table("clones.train_tokens", "overwrite")


@pytest.mark.parametrize(("name", "ours"), [("old", True), ("old_urls", True), ("other", False)])
def test_a_table_of_release_0_2_is_known_by_its_last_name(spark, name, ours):
    recorded = name if ours else "old_urls"
    spark.sql(f"CREATE TABLE {name} (n INT) USING parquet TBLPROPERTIES ('reservoir-spark.table' = '{recorded}')")
    assert is_sample_of(properties_of(spark, name), ["spark_catalog", "default", name]) == ours


def test_an_input_behind_a_view_is_not_replaced(spark, of_size):
    of_size[3].write_table("viewed")
    spark.sql("CREATE VIEW onto AS SELECT * FROM viewed WHERE id >= 0")
    spark.read.parquet(str(folder_in(of_size[3].notes))).createTempView("onto_files")
    for view in ("onto", "onto_files"):
        with pytest.raises(OutputError, match="is the input"):
            sample_files(spark, view, 1, format="table").write_table("viewed", "overwrite")


def test_a_rename_that_fails_brings_the_earlier_sample_back(spark, of_size, monkeypatch):
    of_size[3].write_table("steady")
    real, calls = OutputTable._rename, iter([True, False, True])
    monkeypatch.setattr(OutputTable, "_rename", lambda table, old, new: real(table, old if next(calls) else "no", new))
    with pytest.raises(OutputError, match="left as it is"):
        of_size[1].write_table("steady", "overwrite")
    assert (spark.table("steady").count(), len(spark.catalog.listTables(pattern="steady*"))) == (3, 1)


def test_a_rerun_works_when_the_catalog_has_forgotten_the_table(spark, of_size, tmp_path):
    of_size[1].write_table("passing")
    folder = folder_in(of_size[1].notes)

    def rerun(size, mode):
        if spark.catalog.tableExists("passing"):
            folder.rename(tmp_path / "aside")
            spark.sql("DROP TABLE passing")
            (tmp_path / "aside").rename(folder)
        of_size[size].write_table("passing", mode)
        return pq.read_table(folder).num_rows

    assert (rerun(2, "ignore"), spark.catalog.tableExists("passing")) == (1, False)
    with pytest.raises(OutputError, match="is the input"):
        sample_files(spark, folder, 1).write_table("passing", "overwrite")
    assert (rerun(2, "overwrite"), folder_in(of_size[2].notes)) == (2, folder)
    assert (rerun(3, "error"), pq.read_table(folder_in(of_size[3].notes)).num_rows) == (2, 3)
    (folder / "_SAMPLE_TABLE").unlink()  # now it is another program's
    assert (rerun(1, "overwrite"), spark.table("passing").count()) == (2, 1)
    of_size[3].write_table("passing", "overwrite")
    assert (pq.read_table(folder).num_rows, spark.table("passing").count()) == (2, 3)


def test_a_site_with_hive_keeps_the_table(tmp_path, monkeypatch):
    url = f"jdbc:derby:{tmp_path}/metastore;create=true"
    setting = f"<property><name>javax.jdo.option.ConnectionURL</name><value>{url}</value></property>"
    write(tmp_path / "conf/hive-site.xml", f"<configuration>{setting}</configuration>")
    write(tmp_path / "conf/spark-defaults.conf", "".join(f"{name} {value}\n" for name, value in SESSION.items()))
    monkeypatch.setenv("SPARK_CONF_DIR", str(tmp_path / "conf"))

    def run(*words):
        command = [sys.executable, "-m", "reservoir_spark", "sample", *words, "-k", "3"]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)

    assert "forgets" not in run(numbers_csv(tmp_path / "a.csv", range(9)), "--output-table", "kept").stderr
    assert len(run("kept", "--format", "table").stdout.splitlines()) == 4


def test_tables_of_different_splits_are_refused(spark, cli, tmp_path, monkeypatch):
    words = "split", numbers_csv(tmp_path / "a.csv", range(9)), "--into", "a=5,urls=4", "--output-table", "torn"
    cli(*words)
    assert sample_files(spark, "torn_urls", 9, format="table").size == 4
    assert "left as it is" in cli(*words, "--mode", "ignore").err
    real = OutputTable.publish
    monkeypatch.setattr(OutputTable, "publish", lambda table, *rest: table.name.endswith("a`") and real(table, *rest))
    cli(*words, "--mode", "overwrite")
    with pytest.raises(InputError, match="torn_urls and torn_a are parts of different splits"):
        sample_files(spark, "torn_urls", 9, format="table")
    assert "not all parts of one split" in cli(*words, "--mode", "ignore", status=1).err
