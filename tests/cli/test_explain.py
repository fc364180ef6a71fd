"""`--explain` says what a run would do, with no Java and no row read."""

import json
import os
import shlex

import deltalake
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyarrow import orc

from reservoir_spark.cli.session import Session
from reservoir_spark.filesystems.locations import NativeLocations
from tests.cli.test_command import without_java
from tests.helpers import ROOT, manifest, numbers_csv, write

TABLE = pa.table({"n": range(9), "square": [n * n for n in range(9)]})
JOBS = {
    "Any design": [
        *("sample -k 2", "sample --fraction 1 --replace", "split --into a=1 --by n", "sample --by n --quota 1=1"),
        *("sample -k 1 --weight n", "split --into a=0.5 --key n --stable", "sample --budget n=1"),
    ],
    "A usual term": ["sample -k 1 --where n>0"],
    "Any other term": ["sample -k 1 --where sqrt(n)>0"],
    "`update`": ["update -k 1"],
}


@pytest.fixture
def explain(cli, alone, monkeypatch):
    monkeypatch.setattr(Session, "get", None)
    return lambda *arguments: json.loads(cli(*arguments, "--explain", "--json").out)


def reads(plan):
    return [(one["reads"], one["columns"]) for one in plan["passes"]]


def test_which_inputs_and_jobs_need_spark(explain, tmp_path):
    pq.write_table(TABLE, tmp_path / "a.parquet")
    orc.write_table(TABLE, tmp_path / "a.orc")
    TABLE.to_pandas().to_feather(tmp_path / "a.feather")
    deltalake.write_deltalake(tmp_path / "delta", TABLE)
    inputs = {
        "Delta and Iceberg, by path": [[tmp_path / "delta"], [ROOT / "tests/released/inputs/iceberg"]],
        "Parquet, Arrow, ORC, CSV, JSON and text": [
            [tmp_path / "a.parquet"],
            [tmp_path / "a.feather"],
            [tmp_path / "a.orc"],
            [numbers_csv(tmp_path / "a.csv", range(9))],
            [write(tmp_path / "a.json", '{"n":1}')],
            [write(tmp_path / "a.txt", "1")],
        ],
        "Avro": [[write(tmp_path / "a.avro", b"Obj\x01")]],
        "Any of these on HDFS or another Hadoop store": [["hdfs://127.0.0.1:1/a.parquet"]],
        "A catalog's table or view": [["db.events", "--format", "table"]],
    }

    def engines(sources, jobs):
        runs = ((*shlex.split(job), *source, "-o", tmp_path / "out") for job in jobs for source in sources)
        return " or ".join(sorted({explain(*words)["engine"].title() for words in runs}))

    planned = [[engines(sources, jobs) for jobs in JOBS.values()] for sources in inputs.values()]
    assert planned == [["Local", "Local", "Spark", "Local"]] * 2 + [["Spark"] * 4] * 3


def test_a_plan_needs_no_java_and_neither_reads_rows_nor_writes(tmp_path):
    pq.write_table(TABLE, path := tmp_path / "a.parquet")
    write(path, b"PAR1" + b"\xff" * 99 + path.read_bytes()[103:])  # its pages are gone, and its footer is whole
    arguments = "sample", path, "-k", 2, "--by", "n", "--columns", "square", "-o", tmp_path / "out"
    assert without_java(*arguments, "--explain", text=True).stdout.splitlines() == [
        "engine  local, as nothing needs Spark",
        "route   count-then-fetch: the rows are chosen by their positions, and only those are fetched",
        f"files   1 of parquet, {path.stat().st_size:,} bytes, 9 rows",
        f"        {path}",
        "passes  1. the footers: count the rows",
        "        2. n of every row: count the groups",
        "        3. n of every row: keep the smallest keys of each group",
        "        4. square of the chosen rows: fetch the rows",
    ]
    assert b"the term 'sqrt(n) > 1'" in without_java(*arguments, "--where", "n > 0 AND sqrt(n) > 1", "--explain").stdout
    assert b"or try --reader spark" in without_java(*arguments).stderr
    assert os.listdir(tmp_path) == ["a.parquet"]


@pytest.mark.parametrize(
    ("words", "reason", "route", "passes"),
    [
        ("-k 2", None, "count-then-fetch", [("bytes", []), ("chosen rows", None)]),
        ("-k 2 --output-format avro", "write Avro", "count-then-fetch", [("bytes", []), ("chosen rows", None)]),
        ("-k 2 --by n", None, "count-then-fetch", [("bytes", ["n"]), ("chosen rows", None)]),
        ("-k 2 --where day=1", None, "count-then-fetch", [("bytes", []), ("chosen rows", None)]),
        (
            "-k 2 --where 'day = 1 AND square > 1' --weight n --columns n",
            None,
            "count-then-fetch",
            [("bytes", ["day", "square", "n"]), ("chosen rows", ["n"])],
        ),
        ("-k 2 --where n>1 --estimate-population", None, "search", [("bytes", []), ("chosen rows", None)]),
    ],
)
def test_the_reasons_and_the_passes(explain, tmp_path, words, reason, route, passes):
    path = numbers_csv(tmp_path / "in/day=1/a.csv", range(9))
    plan = explain("sample", tmp_path / "in", *shlex.split(words), "-o", tmp_path / "out")
    assert (plan["route"], reads(plan), plan["paths"]) == (route, passes, [str(path)])
    assert reason in plan["engine_reason"] if reason else plan["engine_reason"] is None


def test_a_split_too_large_to_list_is_planned_as_a_filter(explain, tmp_path, monkeypatch):
    pq.write_table(TABLE, tmp_path / "a.parquet")
    monkeypatch.setattr("reservoir_spark.protocol.limits.MOST_LISTED", 5)
    small, large = (explain("split", tmp_path, "--into", f"a={size},b=1") for size in (4, 5))
    assert [(plan["engine"], plan["route"]) for plan in (small, large)] == [
        ("local", "count-then-fetch"),
        ("local", "filter"),
    ]
    assert reads(large) == [("footers", []), ("columns", None), ("columns", None)]


def test_a_pipe_is_not_read(explain):
    assert explain("sample", "-", "-k", 2)["route"] == "one-pass"
    assert explain("sample", "-", "-k", 2, "--format", "csv")["route"] is None


def test_a_store_that_only_sparks_settings_lead_to_is_not_listed(explain, monkeypatch):
    monkeypatch.setattr(NativeLocations, "resolve", None)
    plan = explain("sample", "s3a://data/in", "-k", 1, "--conf", "spark.hadoop.fs.s3a.endpoint=http://127.0.0.1:1")
    assert (plan["engine_reason"], plan["files"], plan["route"]) == ("--conf was given", None, None)


def test_a_slip_is_refused_as_in_a_run(cli, tmp_path):
    pq.write_table(TABLE, tmp_path / "a.parquet")
    assert "Did you mean 'square'" in cli("sample", tmp_path, "-k", 1, "--by", "squar", "--explain", status=2).err
    assert "cannot keep" in cli("update", tmp_path, "-k", 1, "--key", "n", "-o", "out", "--explain", status=2).err


def test_an_update_takes_the_route_that_was_planned(cli, tmp_path):
    arguments, out = ("update", tmp_path / "in", "-k", 3, "--follow", "-o", tmp_path / "out"), tmp_path / "out"

    def planned_and_taken():
        plan = json.loads(cli(*arguments, "--explain", "--json").out)
        status = json.loads(cli(*arguments, "--json").out)["status"]
        return plan["route"], manifest(out)["route"] if status == "written" else status, plan.get("new_files")

    numbers_csv(tmp_path / "in/a.csv", range(9))
    assert planned_and_taken() == ("count-then-fetch", "count-then-fetch", None)
    assert planned_and_taken() == ("unchanged", "unchanged", 0)
    numbers_csv(tmp_path / "in/b.csv", range(9, 20))
    assert planned_and_taken() == ("merge", "merge", 1)
    (tmp_path / "in/a.csv").unlink()
    assert planned_and_taken() == ("follow", "follow", 0)


def test_an_update_whose_filter_only_spark_can_try_has_no_route_yet(explain, cli, tmp_path):
    numbers_csv(tmp_path / "in/day=1/a.csv", range(9))
    cli("sample", tmp_path / "in", "-k", 3, "-o", tmp_path / "out")
    plan = explain("update", tmp_path / "in", "-k", 3, "--follow", "--where", "sqrt(day) = 1", "-o", tmp_path / "out")
    assert (plan["route"], plan["files"]) == (None, 1)
    assert "only Spark can evaluate" in plan["route_reason"]
