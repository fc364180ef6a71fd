"""Spark takes the subset that a run without it does, by each of its ways."""

import pytest

import reservoir_spark as rs
from tests.cli.engines import ON_SPARK
from tests.helpers import configured, manifest, stored_text
from tests.subsets.lakes import Lake, check, job_file, link, make_keys_spill, places, shop

SHOP = shop()
THREE = Lake("customers", {name: SHOP.rows[name] for name in ("customers", "orders", "items")}, SHOP.links[1:4])


def test_both_engines_write_the_same_tables(spark, cli, alone, tmp_path, monkeypatch):
    monkeypatch.setattr("reservoir_spark.engines.spark_engine.DRIVER_BYTES", 4000)  # some go to tasks
    tables = SHOP.written(tmp_path, ["parquet", "csv", "parquet", "jsonl", "parquet", "orc"])
    words = "subset", "--config", job_file(tmp_path / "job.toml", "customers", tables, SHOP.links), "-k", 5, "--seed", 1
    assert "on Spark" not in cli(*words, "-o", tmp_path / "here").err
    assert "on Spark" in cli(*words, "-o", tmp_path / "there", *ON_SPARK).err
    for name in tables:
        here, there = (tmp_path / side / name for side in ("here", "there"))
        assert rs.open_sample(here).to_arrow() == rs.open_sample(there).to_arrow()
        assert manifest(here)["subset"] == manifest(there)["subset"]


@pytest.mark.long
def test_keys_that_outgrow_the_driver_are_joined_on_the_executors(spark, tmp_path, monkeypatch):
    make_keys_spill(monkeypatch)
    monkeypatch.setattr("reservoir_spark.executors.sorting._SORTED_BYTES", 800)
    rows = {name: [row | {"half": row["n"] % 2} for row in SHOP.rows[name]] for name in ("orders", "items")}
    lake = Lake("orders", rows, [link("items", "order_id half", "orders", "id half")])
    check(lake, lake.written(tmp_path, ["parquet", "csv"]), 70)


@pytest.mark.long
def test_dataframes_go_with_paths_and_pandas(spark, tmp_path):
    import pandas as pd

    tables = THREE.written(tmp_path, ["parquet"] * 3)
    scanned = spark.read.parquet(tables["customers"]["input"])
    tables["items"] = pd.DataFrame(THREE.rows["items"])
    for customers in (scanned, scanned.selectExpr("*", "rand() AS noise")):
        found = check(THREE, tables | {"customers": customers}, 5)
    with pytest.raises(rs.UsageError, match="must read the root twice"):
        check(THREE, tables | {"customers": customers}, 5, where="n > 40")
    late = rs.subset(tables | {"customers": scanned}, THREE.links, 9, root="customers", seed=1, where="n > 40")
    expected = THREE.closure(places(rs.sample(scanned, 9, seed=1, where="n > 40")))["customers"]
    assert places(late["customers"]) == sorted(expected, key=lambda n: (n <= 40, n))  # the matches come first
    assert min(expected) <= 40
    assert found["orders"].df.count() == found["orders"].size
    with configured(spark, {"spark.sql.session.timeZone": "Asia/Tokyo"}):
        found.write(tmp_path / "out", "csv")
    assert stored_text(tmp_path / "out/orders").count("\n") == found["orders"].size + 1


@pytest.mark.long
def test_a_view_gives_the_roots_of_sample_and_the_rows_outside_their_filter(spark, tmp_path):
    spark.read.parquet(THREE.written(tmp_path, ["parquet"])["customers"]["input"]).createOrReplaceTempView("people")
    lake = Lake("customers", {"customers": SHOP.rows["customers"]}, SHOP.links[1:2])
    table, more = {"input": "people", "format": "table"}, {"seed": 1, "where": "n > 40"}
    found = rs.subset({"customers": table}, lake.links, 9, root="customers", **more)["customers"]
    expected = lake.closure(places(rs.sample("people", 9, format="table", **more)))["customers"]
    assert sorted(places(found)) == sorted(expected)
    assert min(expected) <= 40
