"""Fields of structs in --by, --key, --weight, --budget and --columns."""

import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyspark.sql import functions as F

from reservoir_spark import UsageError, sample, update
from tests.cli.engines import ON_SPARK
from tests.helpers import column, manifest, on_spark, rows, stored_text, write

long = pytest.mark.long
RECORDS = [{"n": n, "meta": {"source": "abc"[n % 3], "size": {"tokens": n % 5}, "text": "x" * 99}} for n in range(60)]
RECORDS.append({"n": 60, "meta": None})


def written(folder, format, records=RECORDS):
    if format == "json":
        return write(folder / "in.json", "".join(json.dumps(record) + "\n" for record in records))
    pq.write_table(pa.Table.from_pylist(records), folder / "in.parquet")
    return folder / "in.parquet"


@pytest.mark.parametrize("more", [(), ("--where", "n >= 0"), on_spark(ON_SPARK, tier=long)])
def test_only_the_named_leaves_are_read(cli, alone, tmp_path, more):
    path = written(tmp_path, "parquet")
    unread, data = pq.read_metadata(path).row_group(0).column(3), bytearray(path.read_bytes())
    start = unread.dictionary_page_offset
    data[start : start + unread.total_compressed_size] = b"\xff" * unread.total_compressed_size
    arguments = write(path, bytes(data)), "-k", 1, "--by", "Meta.SOURCE", "--allocation", "each", *more
    told = cli("sample", *arguments, "--columns", "meta.source,n")
    header, *lines = told.out.split()
    assert (header, sorted(line.partition(",")[0] for line in lines)) == ("meta.source,n", ["", "a", "b", "c"])
    assert ("on Spark" not in told.err) == (more != ON_SPARK)


@pytest.mark.parametrize("format", ["parquet", "json"])
@pytest.mark.parametrize(
    "design",
    [
        lambda source, tokens: {"k": 9, "by": source, "weight": tokens},
        lambda source, tokens: {"k": 2, "key": [source, tokens]},
        lambda source, tokens: {"budget": {tokens: 1000}, "by": source, "quota": {"a": 1}},
    ],
)
def test_a_field_is_as_good_as_a_column(tmp_path, format, design):
    both = [r | {"source": r["meta"]["source"], "tokens": r["meta"]["size"]["tokens"]} for r in RECORDS[:60]]
    path = written(tmp_path, format, both)
    for where in (None, "meta.size.tokens > 0"):
        flat = sample(path, seed=1, where=where, columns=["n", "source"], **design("source", "tokens"))
        nested = design("meta.source", "meta.size.tokens")
        assert rows(sample(path, seed=1, where=where, columns=["n", "meta.source"], **nested)) == rows(flat)
        assert flat.size


@pytest.mark.matrix
def test_the_engines_agree_on_files_and_tables(compare, tmp_path):
    from deltalake import write_deltalake

    write_deltalake(tmp_path / "delta", pa.Table.from_pylist(RECORDS))
    for path in (written(tmp_path, "parquet"), tmp_path / "delta"):
        assert compare(path, "-k", 9, "--by", "meta.source", "--columns", "meta.size,meta.source") is None
    assert compare(written(tmp_path, "json"), "-k", 99, "--columns", "meta.size.tokens", printed=[()]) is None


def test_a_columns_own_name_wins_and_errors_name_the_fields(spark):
    df = spark.range(1).select(
        F.lit("own").alias("a.b"), F.struct(F.lit("inner").alias("b"), F.lit(1).alias("c.${x}")).alias("a")
    )
    assert sample(df, 1, by=["a.b", "a.c.${x}"])._record.groups[0]["label"] == '["own","1"]'
    with pytest.raises(UsageError, match=r"'a' is nested.*such as 'a\.b'"):
        sample(df, 1, by="a")
    with pytest.raises(UsageError, match=r"no column 'a\.c\.x'\. Did you mean 'a\.c"):
        sample(df, 1, key="a.c.x")


def test_json_keeps_its_text_through_updates(session, tmp_path):
    for day, text in enumerate(['{"m": {"v": 1.50, "w": 0}, "n": 1}', '{"n": 2}', '{"n": 3, "m": {"v": 2}}']):
        write(tmp_path / f"in/{day}.json", text)
        drawn = update(session, tmp_path / "in", 9, output=tmp_path / "out", columns=["n", "m.v"])
    assert stored_text(tmp_path / "out") == '{"n": 1,"m.v":1.50}\n{"n": 2}\n{"n": 3,"m.v":2}\n'
    assert (column(drawn, "m.v"), manifest(tmp_path / "out")["merges"]) == ([1.5, None, 2.0], 2)
