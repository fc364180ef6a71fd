"""Samples published as tables."""

import json

import pytest

from reservoir_spark import OutputError, SamplingError, sample, sample_files
from reservoir_spark.engines.output_table import OutputTable
from reservoir_spark.frames.tables.named import properties_of
from tests.tables.histories import by_name, create, new_rows


@pytest.mark.parametrize(("kind", "history"), [("delta", "DESCRIBE HISTORY {}"), ("iceberg", "TABLE {}.snapshots")])
def test_a_sample_is_replaced_in_one_commit(spark, kind, history):
    table, _ = create(spark, kind, f"source_{kind}", "id BIGINT, w INT")
    spark.sql(f"INSERT INTO {table} {new_rows(spark, table, 0, 20)}")
    out = f"{table}_sample"
    by_name(spark, table, 5, seed=1).write_table(out)
    drawn = by_name(spark, table, 3, seed=2, by="w")
    drawn.write_table(out, "overwrite")
    assert sorted(spark.table(out).collect()) == sorted(drawn.df.collect())
    atomic = kind == "iceberg" or not spark.version.startswith("3.")
    assert (spark.sql(history.format(out)).count(), "for a moment" in str(drawn.notes)) == (1 + atomic, not atomic)
    facts = {name.removeprefix("reservoir-spark."): value for name, value in properties_of(spark, out).items()}
    assert [facts[name] for name in ("k", "population", "seed")] == ["3", "20", "2"]
    assert (json.loads(facts["design"])["by"], int(facts["source-version"])) == (["w"], drawn._record.source["version"])
    folder = f"{spark.conf.get('spark.sql.warehouse.dir')}/{out.removeprefix('lake.')}"
    for again in (by_name(spark, out, 1), sample_files(spark, folder, 1), sample(spark.table(out), 1)):
        with pytest.raises(OutputError, match="is the input"):
            again.write_table(out, "overwrite")
    with pytest.raises(OutputError, match="not an earlier sample"):
        sample(spark.range(3), 1).write_table(table, "overwrite")
    assert (spark.table(table).count(), spark.table(out).count()) == (20, 3)


def test_a_catalog_that_cannot_rename_loses_no_sample(spark):
    name = "lake.a.b.`s${x}`"
    for size, format in ((2, "iceberg"), (3, "parquet")):
        sample(spark.range(9), size).write_table(name, "overwrite", format=format)
    with pytest.raises(SamplingError):
        sample(spark.range(9), 4).write_table(name, "overwrite", format="delta")
    assert (by_name(spark, name).size, [table.name for table in spark.catalog.listTables("lake.a.b")]) == (3, ["s${x}"])


def test_a_table_that_is_renamed_into_place_keeps_its_namespace(spark, monkeypatch):
    spark.sql("CREATE NAMESPACE renaming.a.b")
    monkeypatch.setattr(OutputTable, "_replaced", lambda *arguments: False)
    for name in ("renaming.a.b.s", "lake.c.s"):
        sample(spark.range(9), 2).write_table(name)
    sample(spark.range(9), 3).write_table("renaming.a.b.s", "overwrite")
    with pytest.raises(OutputError, match="left as it is"):
        sample(spark.range(9), 3).write_table("lake.c.s", "overwrite")
    for namespace, size in (("renaming.a.b", 3), ("lake.c", 2)):
        assert [row.tableName for row in spark.sql(f"SHOW TABLES IN {namespace}").collect()] == ["s"]
        assert spark.table(f"{namespace}.s").count() == size


def test_an_input_behind_a_view_is_not_replaced(spark):
    sample(spark.range(9), 5).write_table("lake.viewed")
    spark.sql("CREATE VIEW onto AS SELECT * FROM lake.viewed WHERE id >= 0")
    with pytest.raises(OutputError, match="is the input"):
        by_name(spark, "onto").write_table("lake.viewed", "overwrite")


def test_delta_takes_any_name_of_a_column_and_a_clone_is_no_sample(spark):
    for names in (["id"], ["First Name"], ["id"]):
        sample(spark.range(9).toDF(*names), 2).write_table("people", "overwrite")
        assert (spark.table("people").columns, by_name(spark, "people").size) == (names, 2)
    spark.sql("CREATE DATABASE elsewhere")
    spark.sql("CREATE TABLE elsewhere.people SHALLOW CLONE people")
    with pytest.raises(OutputError, match="not an earlier sample"):
        sample(spark.range(9), 1).write_table("elsewhere.people", "overwrite")
