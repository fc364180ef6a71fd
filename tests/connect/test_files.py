"""Files and folders through Spark Connect. A run without Spark says which rows a seed has."""

import json
import os
import shutil
from datetime import datetime, timezone

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest

from reservoir_spark import InputError, UsageError, open_sample, sample, sample_files, split, subset
from reservoir_spark.errors import SamplingWarning
from reservoir_spark.filesystems.disk import Disk
from reservoir_spark.filesystems.file_system import Entry
from reservoir_spark.spark import holding, jvm
from tests.filesystems.web_server import WebServer, serving
from tests.helpers import manifest, rows, stored_text, use_tasks, write

MATRIX = pytest.mark.matrix


@pytest.fixture(scope="module")
def lake(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lake")
    for day in (1, 2):
        rows = [{"n": n, "g": f"g{n % 3}", "w": n % 5 + 0.5} for n in range(day * 1000, day * 1000 + 200)]
        write(folder / f"json/day={day}/a.json", "".join(json.dumps(row) + "\n" for row in rows))
        pyarrow.csv.write_csv(pa.Table.from_pylist(rows), write(folder / f"csv/day={day}/a.csv", ""))
        nested = {"t": datetime(2026, 1, day, tzinfo=timezone.utc), "s": {"a": [1, None]}}
        pq.write_table(
            pa.Table.from_pylist([row | nested for row in rows]), write(folder / f"parquet/é {day}.parquet", "")
        )
    return folder


def as_locally(spark, path, out, *size, **keywords):
    """A sample through Connect, whose rows and files are checked against a run without Spark."""
    remote, local = sample_files(spark, path, *size, seed=1, **keywords), sample(path, *size, seed=1, **keywords)
    assert (type(remote._engine).__name__, type(local._engine).__name__) == ("SparkEngine", "Engine")
    assert (remote.to_arrow(), remote.population) == (local.to_arrow(), local.population)
    for name, drawn in {"remote": remote, "local": local}.items():
        drawn.write(out / name, path.name)
    saved = [open_sample(session, out / name) for session, name in ((spark, "remote"), (None, "local"))]
    assert saved[0].to_arrow() == saved[1].to_arrow()
    assert path.name == "parquet" or stored_text(out / "remote") == stored_text(out / "local")
    assert {name: list(v) for name, v in saved[0]._record.per_row.items()} == {
        name: list(v) for name, v in saved[1]._record.per_row.items()
    }
    assert [row["n"] for row in saved[0].df.collect()] == local.to_arrow()["n"].to_pylist()
    return remote


@pytest.mark.parametrize(
    ("format", "keywords"),
    [
        ("parquet", {"where": "n % 7 > 1", "shuffle": True}),
        ("csv", {"by": "g", "add_weight": "x"}),
        pytest.param("json", {"where": "w > 1", "columns": ["n", "day"]}, marks=MATRIX),
    ],
)
def test_the_native_readers_run_on_the_server(spark, lake, tmp_path, monkeypatch, format, keywords):
    use_tasks(monkeypatch)
    assert as_locally(spark, lake / format, tmp_path, 9, **keywords)._record.reader == "native"


@pytest.mark.parametrize("keeps_frames", [True, False])
def test_the_servers_tasks_make_the_passes(spark, lake, tmp_path, strict, monkeypatch, keeps_frames):
    if keeps_frames:
        strict()
    monkeypatch.setattr(holding, "_servers", {})
    use_tasks(monkeypatch)
    assert sample_files(spark, lake / "csv", 9, where="g RLIKE '1'").population == 133
    as_locally(spark, lake / "parquet", tmp_path, 2, where="hour(t) = 0 AND n > 1100", key="w")


@pytest.mark.parametrize("format", ["parquet", pytest.param("json", marks=MATRIX)])
def test_sparks_readers_serve_where_no_python_runs(spark, lake, tmp_path, no_python, monkeypatch, format):
    use_tasks(monkeypatch)
    drawn = sample_files(spark, lake / format, 999)
    assert "Python does not run" in drawn._record.fallback_reason
    drawn.write(tmp_path / "out", format)
    assert sorted(rows(open_sample(tmp_path / "out")), key=str) == sorted(rows(sample(lake / format, 999)), key=str)


@MATRIX
def test_sparks_reader_cuts_records_that_span_lines(spark, tmp_path):
    path = write(tmp_path / "a.csv", 'n,text\n1,"a\nb"\n2,c\n')
    assert sample_files(spark, path, 9, reader="spark").to_arrow()["text"].to_pylist() == ["a\nb", "c"]


@MATRIX
def test_a_sample_too_large_to_list(spark, lake, tmp_path, monkeypatch):
    monkeypatch.setattr("reservoir_spark.protocol.limits.MOST_LISTED", 0)
    assert as_locally(spark, lake / "parquet", tmp_path, 50, weight="w")._record.route == "filter"


@MATRIX
def test_a_split_by_key(spark, lake, monkeypatch):
    local = split(lake / "csv", {"a": 2, "b": 1}, key="g", seed=1)
    monkeypatch.setattr("reservoir_spark.api.on_demand._is_on_disk", lambda source: False)
    remote = split(lake / "csv", {"a": 2, "b": 1}, key="g", seed=1)
    assert type(remote["a"]._engine).__name__ == "SparkEngine"
    assert [part.to_arrow() for part in remote.values()] == [part.to_arrow() for part in local.values()]


def test_the_commands_update_merge_and_report(url, cli, lake, tmp_path, monkeypatch):
    monkeypatch.setattr("reservoir_spark.runtime.site.has_session", lambda: False)
    days = shutil.copytree(lake / "csv/day=1", tmp_path / "in/day=1").parent

    def on_both(*words):
        for name, remote in {"local": (), "remote": ("--remote", url)}.items():
            said = cli(*words, "--seed", 1, "-o", tmp_path / words[0] / name, *remote).err
        assert "because --remote was given" in said
        assert stored_text(tmp_path / words[0] / "remote") == stored_text(tmp_path / words[0] / "local")
        return manifest(tmp_path / words[0] / "remote")["route"]

    on_both("update", days, "-k", 9)
    shutil.copytree(lake / "csv/day=2", days / "day=2")
    assert on_both("update", days, "-k", 9) == "merge"
    shutil.rmtree(days / "day=1")
    assert on_both("update", days, "-k", 9, "--follow") == "follow"
    cli("sample", lake / "csv/day=1", "-k", 9, "-o", tmp_path / "other")
    assert on_both("merge", tmp_path / "update/remote", tmp_path / "other") == "merge"
    words = "report", tmp_path / "other", "--compare", "-o", tmp_path / "page.html"
    verdicts = [cli(*words, *remote).err.splitlines()[-2] for remote in ((), ("--remote", url))]
    assert verdicts[0] == verdicts[1]


def test_what_one_side_cannot_reach_is_named(spark, lake, monkeypatch):
    with pytest.raises(InputError, match="client of Spark Connect must reach hdfs://"):
        sample_files(spark, "hdfs://127.0.0.1:9/events", 1)
    with pytest.raises(UsageError, match="--where"):
        sample_files(spark, lake / "parquet", 1, where="none > 1")
    path = str(lake / "csv/day=1/a.csv")
    monkeypatch.setattr(
        Disk, "stat", lambda _, asked: Entry(path, False, os.path.getsize(path), 0) if asked == path else None
    )
    with pytest.raises(InputError, match="server does not see"):
        sample_files(spark, path, 1)


def test_a_subset_has_the_local_engines_rows(spark, lake, tmp_path):
    tables, links = (
        {name: lake / name for name in ("parquet", "csv")},
        [{"child": "csv", "columns": "n", "parent": "parquet"}],
    )
    links += [{"child": "csv", "columns": "g", "parent": "groups"}]
    groups = [{"g": f"g{n}"} for n in range(5)]
    remote, local = (
        subset(tables | {"groups": frame}, links, 7, root="parquet", seed=1)
        for frame in (spark.createDataFrame(groups), pa.Table.from_pylist(groups))
    )
    assert [type(found["csv"]._engine).__name__ for found in (remote, local)] == ["SparkEngine", "Engine"]
    remote.write(tmp_path / "out")
    assert [open_sample(tmp_path / "out" / name).to_arrow() for name in remote] == [
        one.to_arrow() for one in local.values()
    ]
    assert [one.size for one in remote.values()] == [7, 7, 3]


@pytest.mark.parametrize("is_private", [True, False])
def test_credentials_reach_the_server_only_over_a_private_connection(spark, cli, url, lake, monkeypatch, is_private):
    sent, execute = [], spark.client._stub.ExecutePlan
    monkeypatch.setattr(jvm, "is_private", lambda channel: is_private)
    use_tasks(monkeypatch)
    monkeypatch.setattr(
        spark.client._stub, "ExecutePlan", lambda plan, **how: sent.append(plan) or execute(plan, **how)
    )
    with serving(WebServer("127.0.0.1")) as web:
        web.put({"a.parquet": (lake / "parquet/é 1.parquet").read_bytes(), "a.csv": b"n,g\n1,a\n2,b\n"})
        for name in web.files:
            assert sample_files(spark, f"{web.url}/{name}?s3cr3t", 2, by="g", where="n > 0").size == 2
        assert any(b"s3cr3t" in plan.SerializeToString() for plan in sent) == is_private
        if not is_private:
            web.query = "needed"
            with pytest.warns(SamplingWarning, match=r"driver read the files itself.*status 403.*only under TLS"):
                assert sample_files(spark, f"{web.url}/a.csv?needed", 2).size == 2
            words = "sample", lake / "csv", "-k", 1, "--remote", url, "--conf", "spark.hadoop.fs.s3a.secret.key=s3cr3t"
            assert "in clear text" in cli(*words, status=2).err


@pytest.mark.parametrize(
    ("address", "is_private"),
    [
        *((address, True) for address in ("localhost", "127.0.0.9:1", "host/;use_ssl=true", "host/;token=t")),
        *((address, False) for address in ("host", "192.0.2.1", "localhost.example.com", "host/;use_ssl=false")),
    ],
)
def test_credentials_go_to_a_connect_server_only_under_tls_or_on_this_machine(address, is_private):
    from pyspark.sql.connect.client import core

    builder = getattr(core, "DefaultChannelBuilder", core.ChannelBuilder)
    assert jvm.is_private(builder(f"sc://{address}")) == is_private  # no channel is opened
