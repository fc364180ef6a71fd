"""The command `subset`: its job file, its guards, and what other commands make of its output."""

import json

import pytest

import reservoir_spark as rs
from reservoir_spark.files.road import FileRoad
from reservoir_spark.saved import publish
from tests.helpers import manifest, write
from tests.subsets.lakes import job_file, link, places, shop

pytestmark = pytest.mark.usefixtures("alone")
LAKE = shop()


@pytest.fixture
def tables(tmp_path):
    return LAKE.written(tmp_path / "lake", ["parquet", "csv", "jsonl"] * 2)


@pytest.fixture
def subset(cli, tables, tmp_path):
    def run(*arguments, root="customers", links=LAKE.links, status=0, **changed):
        job = job_file(tmp_path / "shop.toml", root, tables | changed, links)
        return cli("subset", "--config", job, "-k", 8, "--seed", 1, "-o", tmp_path / "dev", *arguments, status=status)

    return run


def test_the_summary_and_each_manifest_have_the_rows_by_reason(subset, tables, tmp_path):
    result = subset("--json")
    summary, expected = json.loads(result.out), LAKE.closure(places(rs.sample(tables["customers"]["input"], 8, seed=1)))
    for name, own in expected.items():
        reasons = {reason: list(own.values()).count(reason) for reason in ("root", "down", "up", "whole")}
        assert (
            summary["tables"][name]["rows"]
            == manifest(tmp_path / "dev/items")["subset"]["tables"][name]["rows"]
            == reasons
        )
        assert places(rs.open_sample(tmp_path / "dev" / name)) == sorted(own)
    assert "countries   6 of 6 rows (6 whole)" in result.err
    assert f"Sampled {sum(map(len, expected.values()))} rows of 6 tables" in result.err


def test_explain_gives_the_passes_in_order_and_reads_no_row(subset, tmp_path, monkeypatch):
    monkeypatch.delattr(FileRoad, "count")
    passes = json.loads(subset("--explain", "--json").out)["passes"]
    steps = [(one["does"], one["table"], one["repeats"]) for one in passes if "link" in one]
    assert steps[:2] == [("down", "orders", False), ("down", "items", False)]
    assert steps.index(("up", "products", False)) < steps.index(("up", "categories", True))
    assert steps.index(("up", "customers", True)) < steps.index(("up", "countries", False))
    assert "3. down: read customer of orders, for orders(customer) -> customers(id)" in subset("--explain").out
    assert not (tmp_path / "dev").exists()


def test_max_rows_names_what_grew_the_subset_and_nothing_is_published(subset, tmp_path):
    assert "through the whole tables" in subset("--max-rows", 5, status=1).err
    assert "through the roots from customers" in subset("--max-rows", 13, status=1).err
    assert "the link orders(customer) -> customers(id), going down" in subset("--max-rows", 14, status=1).err
    assert not (tmp_path / "dev").exists()
    size = json.loads(subset("--json").out)["size"]
    subset("--max-rows", size, "--mode", "overwrite")
    assert "going up" in subset("--max-rows", size - 1, "--mode", "overwrite", status=1).err


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"root": "customer"}, "root: there is no table 'customer'. Did you mean 'customers'?"),
        ({"root": "countries"}, "cannot be whole"),
        ({"links": [*LAKE.links, link("order", "a", "items", "id")]}, "link 8: there is no table 'order'"),
        ({"links": [*LAKE.links, link("orders", "id n", "items", "id")]}, "names 2 columns of orders and 1 of items"),
        (
            {"links": [*LAKE.links, {"child": "orders", "column": "id"}]},
            "unknown key 'column'. Did you mean 'columns'?",
        ),
        ({"links": LAKE.links[:-2]}, "the table categories is in no link. Add its link, or whole = true"),
        ({"links": [*LAKE.links, link("orders", "custom", "items", "id")]}, "table orders, links: there is no column"),
        ({"links": [*LAKE.links, link("items", "id", "products", "sku")]}, "table products, links: there is no column"),
        ({"orders": {"input": "x", "seperator": ";"}}, "tables.orders: unknown key 'seperator'"),
        ({"orders": {"input": "x", "skip_rows": "two"}}, "tables.orders: skip_rows must be a whole number"),
        ({"orders": {"whole": True}}, "tables.orders has no input"),
        ({"_hidden": {"input": "x", "whole": True}}, "cannot name a folder"),
    ],
)
def test_mistakes_are_named_before_any_table_is_counted(subset, monkeypatch, changes, message):
    monkeypatch.delattr(FileRoad, "count")
    assert message in subset(status=2, **changes).err


def test_a_json_table_that_seems_to_lack_a_key_is_read_before_other_text(subset, monkeypatch):
    counted, count = [], FileRoad.count
    monkeypatch.setattr(FileRoad, "count", lambda road: counted.append(road.inputs.format) or count(road))
    error = subset(links=[*LAKE.links, link("items", "sku", "products", "id")], status=2).err
    assert "in the table items, links: there is no column 'sku'" in error
    assert [format for format in counted if format != "parquet"] == ["json"]


@pytest.mark.parametrize("flag", ["--replace", "--shuffle"])
def test_designs_that_contradict_a_subset_are_refused(subset, flag):
    assert f"Leave out {flag}" in subset(flag, status=2).err


def test_a_failure_in_the_last_table_leaves_the_earlier_subset_whole(subset, tmp_path, monkeypatch):
    subset()
    before, stage = (
        {path: path.read_bytes() for path in (tmp_path / "dev").rglob("*") if path.is_file()},
        publish._stage,
    )

    def failing(sample, *more):
        if sample.record.subset["table"] == "countries":
            raise rs.OutputError("the disk is full")
        return stage(sample, *more)

    monkeypatch.setattr(publish, "_stage", failing)
    assert "the disk is full" in subset("--mode", "overwrite", status=1).err
    assert {path: path.read_bytes() for path in (tmp_path / "dev").rglob("*") if path.is_file()} == before
    assert "exists" in subset(status=1).err
    assert "left as it is" in subset("--mode", "ignore").err


def test_the_output_may_not_hold_any_table(subset, tables, tmp_path):
    inside = write(tmp_path / "dev/countries.csv", "n,id\n0,100\n")
    assert "is or contains the input" in subset("--mode", "overwrite", countries={"input": str(inside)}, status=1).err


def test_only_the_roots_count_as_a_random_sample(subset, cli, tables, tmp_path):
    subset("--by", "country", "--allocation", "each", "--add-weight", "w")
    dev = tmp_path / "dev"
    customers = rs.open_sample(dev / "customers")
    roots = rs.sample(tables["customers"]["input"], 8, seed=1, by="country", allocation="each", add_weight="w")
    assert customers.size > roots.size
    assert customers.estimates().equals(roots.estimates())
    assert customers.to_pandas()["w"].sum() == pytest.approx(60)
    cli("report", dev / "customers", "-o", tmp_path / "page.html", "--compare")
    assert f"<h1>{roots.size} of 60 rows" in (tmp_path / "page.html").read_text()
    assert "not a random sample" in cli("report", dev / "orders", "-o", tmp_path / "other.html", status=1).err
    for name in ("customers", "orders", "countries"):
        assert "not a random sample" in cli("merge", dev / name, "-o", tmp_path / "merged", status=1).err
    update = "update", tables["orders"]["input"], "-k", rs.open_sample(dev / "orders").size, "-o", dev / "orders"
    assert "a table of a subset" in cli(*update, status=1).err


def test_a_root_table_with_only_roots_is_an_ordinary_sample(subset, cli, tables, tmp_path):
    subset(links=[one for one in LAKE.links if one["columns"] != ["referrer"]])
    cli("merge", tmp_path / "dev/customers", "-k", 3, "-o", tmp_path / "merged")
    assert (manifest(tmp_path / "merged")["population"], manifest(tmp_path / "merged")["subset"]) == (60, None)
