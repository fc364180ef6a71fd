"""Which rows a subset has."""

import sqlite3
from collections import Counter
from datetime import datetime, timezone
from decimal import Decimal

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import reservoir_spark as rs
from reservoir_spark.files import key_columns
from reservoir_spark.subsets import closure
from tests.helpers import make_every_draw_large, manifest, write
from tests.subsets.lakes import FORMATS, Lake, check, link, make_keys_spill, places, random_lake, shop

pytestmark = pytest.mark.usefixtures("alone")


@pytest.mark.parametrize("seed", range(60))
def test_a_random_schema_gives_the_closure_that_python_finds(tmp_path, monkeypatch, seed):
    if seed % 3 == 1:
        make_keys_spill(monkeypatch)
    if seed % 3 == 2:
        monkeypatch.setattr(closure, "FEWEST_SCANS", 0)
    lake = random_lake(seed)
    check(lake, lake.written(tmp_path, (FORMATS * 2)[seed % 5 :]))


def test_the_random_schemas_have_every_reason_and_dangling_references():
    lakes = [(lake := random_lake(seed), lake.closure([0, 1, 2])) for seed in range(60)]
    reasons = Counter(reason for _, taken in lakes for own in taken.values() for reason in set(own.values()))
    assert min(reasons[name] for name in ("root", "down", "up", "whole")) >= 15
    assert sum(any(lake.dangling(one, taken) for one in lake.links) for lake, taken in lakes) >= 30


@pytest.mark.parametrize("is_large", [False, True])
@pytest.mark.parametrize(
    "design",
    [
        {"k": None, "fraction": 0.1},
        {"where": "n >= 40 AND spend > 1"},
        {"k": 8, "by": "country", "add_weight": "w"},
        {"weight": "spend"},
        {"k": 1, "key": "spend"},
        {"k": None, "budget": {"spend": 20}},
        {"k": 0},
    ],
    ids=str,
)
def test_the_roots_are_those_of_sample_under_every_design(tmp_path, monkeypatch, design, is_large):
    if is_large:
        make_every_draw_large(monkeypatch)
    found = check(lake := shop(), lake.written(tmp_path, ["parquet"] * 6), **design)
    found.write(tmp_path / "out")
    assert places(rs.open_sample(tmp_path / "out/customers")) == places(found["customers"])


def test_a_row_that_is_referred_to_comes_from_a_folder_that_the_filter_leaves_out(tmp_path):
    write(tmp_path / "people/year=1/a.csv", "n,boss\n0,\n1,0\n")
    write(tmp_path / "people/year=2/a.csv", "n,boss\n2,\n3,1\n")
    links, people = [link("people", "boss", "people", "n")], tmp_path / "people"
    found = rs.subset({"people": people}, links, 9, root="people", where="year = 2")
    assert (places(found["people"]), found["people"].population) == ([0, 1, 2, 3], 2)
    own_filter = rs.subset({"people": {"input": people, "where": "n > 0"}}, links, 9, root="people", where="year = 2")
    assert places(own_filter["people"]) == [1, 2, 3]
    assert "no parent for 1 row by the link people(boss) -> people(n)" in own_filter["people"].notes[-1]


def test_a_subset_loads_into_a_database_that_enforces_its_foreign_keys(tmp_path):
    lake = shop()
    tables = lake.written(tmp_path, ["parquet", "csv", "jsonl", "parquet", "csv", "jsonl"])

    def load(folder):
        database = sqlite3.connect(":memory:")
        database.execute("PRAGMA foreign_keys = ON")
        for name, rows in lake.rows.items():
            keys = [
                f"FOREIGN KEY ({one['columns'][0]}) REFERENCES {one['parent']} (id) DEFERRABLE INITIALLY DEFERRED"
                for one in lake.links
                if one["child"] == name
            ]
            database.execute(
                f"CREATE TABLE {name} ({', '.join([*(f'{c} INT' for c in rows[0]), 'UNIQUE (id)', *keys])})"
            )
        with database:
            for name, rows in lake.rows.items():
                found = duckdb.sql(f"FROM '{next((folder / name).glob('part-*'))}'").fetchall()
                assert 0 < len(found) < len(rows) or name == "countries"
                database.executemany(f"INSERT INTO {name} VALUES ({', '.join('?' * len(rows[0]))})", found)

    rs.subset(tables, lake.links, 5, root="customers", seed=1).write(tmp_path / "dev")
    load(tmp_path / "dev")
    assert [manifest(tmp_path / "dev" / name)["output"]["format"] for name in lake.rows] == [
        "parquet",
        "csv",
        "json",
    ] * 2
    rs.sample(tables["orders"]["input"], 10, seed=1).write(tmp_path / "dev/orders", "csv", "overwrite")
    with pytest.raises(sqlite3.IntegrityError):
        load(tmp_path / "dev")


def test_a_chain_of_a_thousand_references_takes_a_few_scans(tmp_path, monkeypatch):
    rows = [{"n": n, "before": n - 1 if 0 < n <= 1000 else None} for n in range(5000)]
    lake, passes, as_texts = Lake("t", {"t": rows}, [link("t", "before", "t", "n")]), [], key_columns.as_texts
    monkeypatch.setattr(key_columns, "as_texts", lambda *given: passes.append(1) or as_texts(*given))
    found = rs.subset(lake.written(tmp_path, ["csv"]), lake.links, 1, root="t", where="n = 1000")
    assert places(found["t"]) == list(range(1001))
    assert 1 <= len(passes) <= 4


@pytest.mark.parametrize(
    ("keys", "texts", "matched"),
    [
        (
            [7, -7, 2**63 - 1, 0],
            ["7.0", "07", "+7", " 7", "-7", str(2**63 - 1), str(2**63), "x"],
            [0, 1, 2, 3, 4, 5],
        ),
        ([7.0, 7.5, -0.0], ["7", "7.5", "0", "8"], [0, 1, 2]),
        ([Decimal("7.00"), Decimal("7.25")], ["7", "7.25", "7.2"], [0, 1]),
        ([datetime(2020, 1, 2).date()], ["2020-01-02", "2020-01-03"], [0]),
        (["é", "", "a,b"], ["É", "é", "", "a,b", None], [1, 2, 3]),
    ],
)
def test_keys_match_across_types_in_both_directions(keys, texts, matched):
    tables = {"typed": pa.table({"k": keys}), "text": pa.table({"n": range(len(texts)), "k": texts})}
    links = [link("text", "k", "typed", "k")]
    assert places(rs.subset(tables, links, 9, root="typed")["text"]) == matched
    assert rs.subset(tables, links, 9, root="text")["typed"].size == min(len(matched), 3)  # each of the sevens is one


def test_an_instant_is_linked_to_any_text_that_spells_it(tmp_path):
    pq.write_table(pa.table({"at": [datetime(2020, 1, 2, tzinfo=timezone.utc)]}), tmp_path / "a.parquet")
    times = ["2020-01-02T00:00:00Z", "2020-01-02 01:00:00+01:00", "2020-01-02T00:00:01Z"]
    children = write(tmp_path / "b.csv", "n,at\n" + "".join(f"{n},{at}\n" for n, at in enumerate(times)))
    found = rs.subset({"a": tmp_path / "a.parquet", "b": children}, [link("b", "at", "a", "at")], 1, root="a")
    assert places(found["b"]) == [0, 1]


def test_a_table_takes_its_own_options_columns_and_nested_keys(tmp_path):
    users = write(tmp_path / "users.txt", "1;ann\n2;bob\n")
    events = write(tmp_path / "events.jsonl", "".join(f'{{"n": {n}, "by": {{"id": {n % 3}}}}}\n' for n in range(6)))
    tables = {
        "users": {"input": users, "format": "csv", "options": {"sep": ";", "header": False}, "columns": "_c1"},
        "events": {"input": events, "columns": ["n"]},
    }
    found = rs.subset(tables, [link("events", "by.id", "users", "_c0")], 1, root="users", where="_c1 = 'bob'")
    assert [one.to_arrow().to_pydict() for one in found.values()] == [{"_c1": ["bob"]}, {"n": [2, 5]}]


@pytest.mark.parametrize("root", [pd.DataFrame, pl.DataFrame, pa.Table.from_pylist])
def test_frames_and_paths_go_together(tmp_path, root):
    lake = shop()
    tables = lake.written(tmp_path, FORMATS * 2) | {"customers": root(lake.rows["customers"])}
    tables |= {
        "orders": pd.DataFrame(lake.rows["orders"]),
        "items": pa.Table.from_pylist(lake.rows["items"]).to_reader(),
    }
    found = check(lake, tables, 5, where="spend > 2")
    assert list(found["orders"].to_pandas().index) == places(found["orders"])


def test_the_roots_can_leave_out_those_of_an_earlier_subset(tmp_path):
    tables = (lake := shop()).written(tmp_path, FORMATS * 2)
    first = check(lake, tables, 20)["customers"]
    assert check(lake, tables, 99, exclude=first)["customers"]._record.reasons["root"] == 60 - first.size


def test_a_stream_gives_the_roots_of_its_reservoir():
    rows = pa.Table.from_pylist(shop().rows["orders"])
    found = rs.subset({"orders": rows.to_reader()}, [], 5, root="orders", seed=1)
    assert places(found["orders"]) == places(rs.sample(rows.to_reader(), 5, seed=1))


def test_empty_tables_and_links_that_find_nothing_get_notes(tmp_path):
    tables = {
        name: write(tmp_path / f"{name}.csv", text)
        for name, text in zip("abcd", ["id\n1\n", "id\nx\n", "id\n1\n", "id\n"], strict=True)
    }
    links = [link("b", "id", "a", "id"), link("c", "id", "a", "id", down=False), link("d", "id", "a", "id")]
    found = rs.subset(
        {name: {"input": path, "options": {"header": True}} for name, path in tables.items()}, links, 1, root="a"
    )
    assert [one.size for one in found.values()] == [1, 0, 0, 0]
    assert "Check that the link b(id) -> a(id) is right" in found["b"].notes[-1]
    assert "no link leads to this table" in found["c"].notes[-1]
    found.write(tmp_path / "out")


def test_a_delta_table_gives_its_live_rows_and_its_version(tmp_path):
    from deltalake import DeltaTable, write_deltalake

    lake = shop()
    tables = lake.written(tmp_path, FORMATS * 2)
    for name in ("customers", "items"):
        write_deltalake(
            tmp_path / f"delta-{name}", pa.Table.from_pylist([*lake.rows[name], lake.rows[name][1] | {"n": -1}])
        )
        DeltaTable(tmp_path / f"delta-{name}").delete("n < 0")
        tables[name] = tmp_path / f"delta-{name}"
    check(lake, tables, 9).write(tmp_path / "out")
    versions = {name: one["version"] for name, one in manifest(tmp_path / "out/orders")["subset"]["tables"].items()}
    assert versions == dict.fromkeys(lake.rows) | {"customers": 1, "items": 1}
