"""Tables that need no connector. tests/tables has those that do."""

import json
import shutil
from collections import Counter

import deltalake
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from reservoir_spark import open_sample, update
from reservoir_spark.engines.output_table import OutputTable
from tests.catalog.test_table_metadata import delete_inline
from tests.helpers import column, fits, numbers_csv, types_of, write

LONG = pytest.mark.long


def test_a_table_is_followed_through_its_commits(session, cli, tmp_path):
    table, out = tmp_path / "t", tmp_path / "out"

    def run(status=0):
        result = cli("update", table, "-k", 60, "--seed", 1, "-o", out, "--json", status=status)
        return (json.loads(result.out), column(open_sample(session, out), "n")) if not status else result.err

    def numbers(*span, **more):
        return pa.table({"n": range(*span)} | {name: [value] * len(range(*span)) for name, value in more.items()})

    deltalake.write_deltalake(table, numbers(300))
    first = run()[1]
    assert run()[0]["status"] == "unchanged"
    deltalake.write_deltalake(table, numbers(300, 400), mode="append")
    facts, second = run()
    assert (facts["files_read"], facts["version"], facts["kept"]) == (1, 1, len({*first} & {*second}))
    deltalake.write_deltalake(table, numbers(400, 410, s="x"), mode="append", schema_mode="merge")
    facts, third = run()
    assert facts["kept"] == len({*second} & {*third}) > 50
    assert [*types_of(open_sample(session, out))] == ["n", "s"]
    deltalake.DeltaTable(table).delete("n >= 300 AND n % 2 = 0")
    deltalake.DeltaTable(table).vacuum(0, dry_run=False, enforce_retention_duration=False)
    facts, fourth = run()
    assert (facts["population"], [n for n in fourth if n >= 300 and n % 2 == 0]) == (355, [])
    assert facts["kept"] > 30
    deltalake.DeltaTable(table).delete()
    assert "no rows now" in run(status=1)
    shutil.rmtree(table)
    deltalake.write_deltalake(table, numbers(1000, 1100))
    facts, last = run()
    assert ("dropped and made again" in facts["notes"][0], min(last) >= 1000) == (True, True)


def test_deleted_rows_leave_the_others_stay_and_restored_ones_come_back(tmp_path):
    table = tmp_path / "t"

    def run():
        return set(column(update(table, 300, output=tmp_path / "out", seed=1), "n"))

    deltalake.write_deltalake(table, pa.table({"n": range(3000)}))
    first = run()
    delete_inline(table, range(0, 3000, 3))
    second = run()
    assert {n for n in first if n % 3} < second and len(second) == 300 and all(n % 3 for n in second)
    log = table / "_delta_log"
    added = [json.loads(line)["add"] for v in (0, 1) for line in (log / f"{v:020}.json").open() if '"add"' in line[:9]]
    write(log / f"{2:020}.json", f"{json.dumps({'remove': added[1]})}\n{json.dumps({'add': added[0]})}")
    assert fits((n % 3 for n in run()), dict.fromkeys(range(3), 1 / 3))


@LONG
def test_a_rerun_mends_a_table_that_a_crash_left_behind(spark, cli, tmp_path, monkeypatch):
    words = "update", tmp_path / "in", "-k", 9, "--follow", "-o", tmp_path / "out", "--output-table", "followed"
    numbers_csv(tmp_path / "in/a.csv", range(3))
    cli(*words)
    numbers_csv(tmp_path / "in/a.csv", [5])
    with monkeypatch.context() as patch:
        patch.setattr(OutputTable, "publish", None)
        cli(*words, status=1)
    assert Counter(row.n for row in spark.table("followed").collect()) == Counter("012")
    assert "Nothing is new" in cli(*words).err
    assert [row.n for row in spark.table("followed").collect()] == ["5"]
    monkeypatch.setattr(OutputTable, "publish", None)
    cli(*words)


@LONG
def test_a_catalog_table_is_followed_past_the_sessions_memory_of_it(spark, tmp_path):
    spark.range(0, 6, 1, 2).write.option("path", str(tmp_path / "t")).saveAsTable("remembered")
    assert update(spark, "remembered", 9, output=tmp_path / "out", format="table").size == 6
    pq.write_table(pa.table({"id": [9]}), tmp_path / "t/new.parquet")
    next((tmp_path / "t").glob("part-00000*")).unlink()
    assert column(update(spark, "remembered", 9, output=tmp_path / "out", format="table"), "id") == [9, 3, 4, 5]
