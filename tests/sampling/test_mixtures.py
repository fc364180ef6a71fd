"""`--source`, `--shards` and `--compression`."""

import gzip
import json
from collections import Counter, defaultdict
from itertools import permutations

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import reservoir_spark as rs
from reservoir_spark import OutputError
from tests.helpers import (
    EACH_READER,
    column,
    fits,
    make_memory_scarce,
    manifest,
    numbers_csv,
    on_spark,
    repeating_words,
    rows,
    stored_text,
    use_tasks,
    write,
    write_parquet,
)

MIXTURE = ["--derive", "size=length(coalesce(text, body))", "--by", "source", "--quota", "web=0.8,chat=0.2"]


@pytest.fixture
def sources(tmp_path):
    web = "".join(f'{{"id": {n}, "text": "{"w" * (1 + n % 9)}\\n"}}\n' for n in range(500))
    write(tmp_path / "web" / "a.jsonl.gz", gzip.compress(web.encode()))
    write(tmp_path / "chat" / "a.jsonl", "".join(f'{{"body": "héllo", "turn": {n}.50}}\n' for n in range(8)))
    return ["--source", f"web={tmp_path / 'web'}", "--source", f"chat={tmp_path / 'chat'}"]


def lines_by_part(folder):
    return [pa.input_stream(part).read().decode().splitlines() for part in sorted(folder.glob("part-*"))]


def test_a_mixture_with_repeats_in_shards(cli, sources, tmp_path):
    more = ["--budget", "size=550", "--repeat", "--shards", 4, "--compression", "gzip", "--seed", 1]
    said = cli("sample", *sources, *MIXTURE, *more, "-o", out := tmp_path / "mix").err
    parts = lines_by_part(out)
    lines = [line for part in parts for line in part]
    assert [part.name[-8:] for part in out.glob("part-*")] == [".json.gz"] * 4
    assert max(map(len, parts)) - min(map(len, parts)) <= 1
    chat = Counter(line for line in lines if "body" in line)
    assert chat.keys() == {f'{{"body": "héllo", "turn": {n}.50,"source":"chat","size":5}}' for n in range(8)}
    assert sorted(chat.values()) == [2, 2, 3, 3, 3, 3, 3, 3]
    assert 440 <= sum(json.loads(line)["size"] for line in lines if "text" in line) < 450
    assert "epochs: chat 2.75, web 0.1" in said
    assert column(rs.open_sample(out), "size") == [json.loads(line)["size"] for line in lines]
    cli(*repeating_words(out), tmp_path / "again")
    assert stored_text(tmp_path / "again").splitlines() == lines
    cli("report", out, "--compare", "-o", tmp_path / "mix.html")


@EACH_READER
@pytest.mark.parametrize("format", ["csv", "json", "parquet"])
def test_sources_may_differ_in_their_columns(session, reader, format, tmp_path):
    writer = {"csv": pl.DataFrame.write_csv, "json": pl.DataFrame.write_ndjson, "parquet": pl.DataFrame.write_parquet}
    paths = {name: tmp_path / f"{name}.{format}" for name in ("a", "b")}
    writer[format](pl.DataFrame({"text": ["x", "y"], "id": ["1", "2"]}), paths["a"])
    writer[format](pl.DataFrame({"id": ["3"], "body": ["z"]}), paths["b"])
    reading = {"reader": reader, "columns": ["source", "id", "text", "body"]}
    drawn = rs.sample_files(session, paths, 2, by="source", allocation="each", **reading)
    assert sorted(rows(drawn)) == [("a", "1", "x", None), ("a", "2", "y", None), ("b", "3", None, "z")]
    assert column(rs.sample_files(session, paths, 2, where="source = 'b'", reader=reader), "id") == ["3"]


def orders_are_uniform(records):
    orders = defaultdict(list)
    for record in records:
        orders[record["t"]].append(record["i"])
    return fits(map(tuple, orders.values()), dict.fromkeys(permutations(range(3)), 1 / 6))


@pytest.mark.parametrize("place", ["listed", "large", on_spark("tasks", tier=pytest.mark.long)])
def test_a_mixture_is_in_one_uniformly_random_order_across_its_shards(request, monkeypatch, place, tmp_path):
    """Each trial has two rows of one source and one of another, and their order among all the rows is looked at."""
    paths = {"a": write_parquet(tmp_path / "a.parquet", t=[*range(600)] * 2, i=[0] * 600 + [1] * 600)}
    paths["b"] = write_parquet(tmp_path / "b.parquet", t=range(600), i=[2] * 600)
    if place != "listed":
        monkeypatch.setattr("reservoir_spark.protocol.limits.MOST_LISTED", 0)
        monkeypatch.setattr("reservoir_spark.executors.sorting._SORTED_BYTES", 5000)
        monkeypatch.setattr("reservoir_spark.executors.sorting._MARK_BYTES", 500)
        monkeypatch.setattr("reservoir_spark.formats.outputs.ONE_FILE_ROWS", 0)
    use_tasks(monkeypatch) if place == "tasks" else None
    drawn = rs.sample(paths, budget={"i": 10**6}, by="source", allocation="each", seed=1)
    drawn.write(tmp_path / "out", "json", shards=7, compression="zstd")
    parts = lines_by_part(tmp_path / "out")
    records = [json.loads(line) for part in parts for line in part]
    assert list(map(len, parts)) == [258] + [257] * 6
    assert records == drawn.to_arrow().to_pylist()
    assert orders_are_uniform(records)
    shuffled_within_sources = sorted(records, key=lambda record: record["source"])
    assert not orders_are_uniform(shuffled_within_sources)


@pytest.mark.parametrize("compression", ["gzip", "zstd", "none"])
@pytest.mark.parametrize("format", ["csv", "json", "parquet"])
def test_other_tools_read_compressed_shards(format, compression, monkeypatch, tmp_path):
    make_memory_scarce(monkeypatch)
    drawn = rs.sample(pa.table({"n": range(50)}), 50, shuffle=True)
    drawn.write(tmp_path / "out", format, shards=3, compression=compression)
    parts, expected = sorted(map(str, tmp_path.glob("out/part-*"))), column(drawn, "n")
    assert [n for (n,) in duckdb.sql(f"FROM read_{format}({parts})").fetchall()] == expected
    assert pl.concat(map(getattr(pl, f"read_{format.replace('json', 'ndjson')}"), parts))["n"].to_list() == expected
    assert column(rs.open_sample(tmp_path / "out"), "n") == expected
    if format == "parquet":
        ((codec,),) = duckdb.sql(f"SELECT DISTINCT compression FROM parquet_metadata({parts})").fetchall()
        assert codec == compression.upper().replace("NONE", "UNCOMPRESSED")


@pytest.mark.parametrize(("format", "compression"), [("orc", "gzip"), ("arrow", "zstd"), ("text", "gzip")])
def test_shards_beyond_the_rows_are_empty(format, compression, tmp_path):
    rs.sample(pa.table({"value": ["a", "b"]}), 2).write(tmp_path / "out", format, shards=3, compression=compression)
    assert len(list(tmp_path.glob("out/part-*"))) == 3
    assert column(rs.open_sample(tmp_path / "out"), "value") == ["a", "b"]


def test_a_spark_frame_is_sharded_and_spark_reads_it(spark, tmp_path):
    drawn = rs.sample(spark.range(100), 10, shuffle=True)
    drawn.write(tmp_path / "out", "csv", shards=3, compression="gzip")
    assert [len(part) - 1 for part in lines_by_part(tmp_path / "out")] == [4, 3, 3]
    assert [int(line) for part in lines_by_part(tmp_path / "out") for line in part[1:]] == column(drawn, "id")
    assert spark.read.csv(str(tmp_path / "out"), header=True).count() == 10


def test_each_shard_has_its_own_labels_of_a_pandas_index(tmp_path):
    pd.DataFrame({"n": range(9)}, pd.RangeIndex(10, 19)).to_parquet(tmp_path / "a.parquet")
    rs.sample(tmp_path / "a.parquet", 9).write(tmp_path / "out", shards=2)
    assert pd.read_parquet(tmp_path / "out")["n"].to_dict() == {10 + n: n for n in range(9)}


def test_an_update_keeps_its_sources_and_its_layout(cli, tmp_path):
    numbers_csv(tmp_path / "a" / "1.csv", range(3))
    write(tmp_path / "b" / "1.csv", "n,cube\n3,27\n")
    job = write(tmp_path / "job.toml", f'k = 9\n[source]\na = "{tmp_path / "a"}"\nb = "{tmp_path / "b"}"\n')
    cli("update", "--config", job, "--shards", 2, "--compression", "zstd", "-o", out := tmp_path / "out")
    write(tmp_path / "b" / "2.csv", "n,cube\n4,64\n")
    cli("update", "--config", job, "-o", out)
    assert [file["name"][-8:] for file in manifest(out)["output"]["files"]] == [".csv.zst"] * 2
    assert sorted(rows(rs.open_sample(out)))[2:] == [
        ("2", "4", None, "a"),
        ("3", None, "27", "b"),
        ("4", None, "64", "b"),
    ]


def test_a_shard_that_would_not_fit_in_memory_is_refused(monkeypatch, tmp_path):
    monkeypatch.setattr("reservoir_spark.files.shards.MOST_BYTES", 400)
    with pytest.raises(OutputError, match=r"Give --shards (\d) or more") as refusal:
        (drawn := rs.sample(pa.table({"n": range(100)}), 100)).write(tmp_path / "out", shards=2)
    drawn.write(tmp_path / "out", shards=int(str(refusal.value).split()[-3]))


@pytest.mark.parametrize(
    ("name", "content", "flags", "error"),
    [
        ("c.jsonl", '{"source": "x"}\n', [], "already has a column 'source'"),
        ("source=x/c.jsonl", '{"a": 1}\n', [], "already has a column 'source'"),
        ("c.csv", "a,b\n1,2\n", [], "web is json, chat is json, c is csv. Convert one"),
        ("c.jsonl", "", ["--by", "source", "--quota", "c=1", "--repeat"], "the source 'c' is empty"),
        ("c.jsonl", "{}", ["--by", "source", "--quota", "wbe=1"], "no group 'wbe'. Did you mean 'web'"),
        ("c.jsonl", "{}", ["--derive", "source=1"], "give --derive another name"),
        ("c.jsonl", "{}", ["other.jsonl"], "every input needs a name"),
        ("../chat/b.jsonl", "{}", ["--source", "d=chat/b.jsonl"], "is in both chat and d"),
        ("c.jsonl", "{}", ["--shards", 2], "add -o"),
        ("c.jsonl", "{}", ["--shards", 0, "-o", "out"], "between 1 and"),
        (
            "c.jsonl",
            "{}",
            ["--compression", "gzip", "--output-format", "arrow", "-o", "out"],
            "Give --compression zstd",
        ),
    ],
)
def test_bad_input_is_refused_before_any_row_is_read(cli, sources, monkeypatch, tmp_path, name, content, flags, error):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delattr("reservoir_spark.files.road.FileRoad.count")
    write(tmp_path / "c" / "z.jsonl" if name.startswith("..") else tmp_path / "c" / name, content)
    write(tmp_path / "c" / name, content)
    status = 1 if "--quota" in flags else 2
    assert error in cli("sample", *sources, "--source", "c=c", "-k", 1, *flags, status=status).err
