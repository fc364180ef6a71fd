"""Our readers and Spark's each give the rows that the files have."""

import datetime
import decimal
import shutil
from contextlib import nullcontext

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from reservoir_spark import InputError, UsageError, sample_files
from reservoir_spark.formats.parquet.pages import PageReader
from reservoir_spark.sampling import draw
from tests.formats.test_parquet import assert_as_spark_reads
from tests.formats.test_text import CASES, REFUSED, read
from tests.helpers import (
    EACH_READER,
    column,
    configured,
    manifest,
    numbers_csv,
    on_spark,
    rows,
    stored_text,
    types_of,
    write,
)


def shown(df):
    return df.schema.simpleString(), df._jdf.showString(10**6, 0, False)


@pytest.mark.long
@pytest.mark.parametrize("name", CASES)
def test_sparks_reader_gives_the_input(spark, tmp_path, name):
    content, options, expected = CASES[name]
    drawn = sample_files(spark, write(tmp_path / name, content), 10**6, reader="spark", options=options)
    assert [drawn.to_arrow().column_names, *map(list, rows(drawn))] == expected
    assert drawn.population == len(expected) - 1


@pytest.mark.long
@pytest.mark.parametrize("name", [name for name in REFUSED if name != "open.csv"])
def test_sparks_reader_refuses_the_same_files(spark, tmp_path, name):
    with pytest.raises(InputError, match=name):
        sample_files(spark, write(tmp_path / name, REFUSED[name][0]), 10**6, reader="spark")


@EACH_READER
def test_published_text_files(session, data, reader):
    nrw = {"skip_rows": 6, "options": {"header": False}}
    for path in [*(data / "real").iterdir(), *(data / "csv-spectrum/csvs").iterdir()]:
        settings = nrw if path.name.startswith("nrw") else {}
        drawn = sample_files(session, path, 10**6, reader=reader, **settings)
        assert list(map(list, rows(drawn))) == read(path, 10**6, **settings)[1:]


@pytest.mark.parametrize("reader", [on_spark("auto", tier=pytest.mark.long), on_spark("spark")])
def test_published_columnar_files(spark, data, reader):
    for path in [*(data / "parquet").iterdir(), *((data / "orc").iterdir() if reader == "auto" else [])]:
        try:
            expected = shown(spark.read.format(path.suffix[1:]).load(str(path)))
        except Exception:
            assert "float16" in path.name
            if reader == "auto":
                assert repr(column(sample_files(spark, path, 99), "x")) == repr(pq.read_table(path)["x"].to_pylist())
        else:
            assert shown(sample_files(spark, path, 10**6, reader=reader).df) == expected, path


@pytest.fixture(scope="module")
def flat(tmp_path_factory):
    n = np.arange(60_000)
    table = pa.table(
        {
            "n": n,
            "s.s": pa.array([None if i % 7 == 0 else f"é{i % 5000}" for i in n]),
            "d": pa.array([decimal.Decimal(int(i)).scaleb(-2) for i in n], pa.decimal128(20, 2)),
            "day": pa.array([datetime.date(1500, 1, 1) + datetime.timedelta(int(i)) for i in n]),
            "at": pa.array(n * 10**9, pa.timestamp("us", "UTC")),
            "local": pa.array(n, pa.timestamp("ms")),
            "b": pa.array([bytes([i % 256]) for i in n]),
            "f": pa.array(n / 3, pa.float32()),
            "tiny": pa.array(n % 100, pa.int8()),
        }
    )
    path = tmp_path_factory.mktemp("flat") / "a b%é" / "t.parquet"
    path.parent.mkdir()
    pq.write_table(table, path, row_group_size=25_000, data_page_size=2000, write_page_index=True)
    shutil.copy(path, path.with_name("same+size.parquet"))
    return path


@pytest.mark.long
@pytest.mark.parametrize("k", [20, 2000])
def test_native_parquet_equals_sparks_when_sparse_and_when_dense(spark, flat, k):
    assert_as_spark_reads(spark, flat.parent, k)


def test_pages_fetched_alone_hold_the_right_values(flat):
    data, wanted = flat.read_bytes(), np.array([0, 1, 9_000, 24_999])
    columns = (
        PageReader(lambda at, length: data[at : at + length], len(data))
        .take(1, wanted, range(len(pq.read_schema(flat))))
        .values()
    )
    assert [c.to_pylist() for c in columns] == [
        c.to_pylist() for c in pq.read_table(flat).take(wanted + 25_000).columns
    ]


def test_spark_takes_over_and_says_why(spark, tmp_path):
    pq.write_table(pa.table({"u": ["1"], "s": [{"a.b": 1, "a": {"b": 2}}]}), tmp_path / "a.parquet")
    pq.write_table(pa.table({"extra": [1]}), tmp_path / "b.parquet")
    drawn = sample_files(spark, tmp_path, 5)
    drawn.write(tmp_path / "out")
    assert rows(drawn) == [("1", {"a.b": 1, "a": {"b": 2}}, None), (None, None, 1)]
    assert "no distinct names" in manifest(tmp_path / "out")["fallback_reason"]
    write(tmp_path / "c.parquet", (tmp_path / "b.parquet").read_bytes()[:-9])
    with pytest.raises(InputError, match=r"c\.parquet"):
        sample_files(spark, tmp_path, 5)


def test_a_seed_names_the_sample(session, tmp_path):
    for at in range(3):
        numbers_csv(tmp_path / f"{at}.csv", range(at * 1000, at * 1000 + 400 * at + 1))
    with configured(session, {"spark.sql.files.maxPartitionBytes": "999"}) if session else nullcontext():
        drawn = sample_files(session, tmp_path, 6, seed=42)
    assert column(drawn, "n") == ["1028", "1096", "1147", "1180", "1227", "2558"]


@EACH_READER
def test_a_file_that_changes_after_counting_is_an_error(session, tmp_path, monkeypatch, reader):
    path, method_of = numbers_csv(tmp_path / "a.csv", range(100)), draw.method_of
    monkeypatch.setattr(draw, "method_of", lambda *args: numbers_csv(path, range(1, 101)) and method_of(*args))
    with pytest.raises(InputError, match=r"a\.csv changed"):
        sample_files(session, path, fraction=0.1, reader=reader)


def test_types_are_given_only_where_nothing_is_lost(session, tmp_path):
    path = write(tmp_path / "t.csv", "zip,n,x,price,day,odd\n00501,1,1.5,1.50,2026-01-31,NA\n12345,,2,2.25,,7\n")
    inferred = types_of(sample_files(session, path, 1, infer_types=True))
    assert [*inferred.values()] == ["string", "int64", "double", "decimal128(38, 2)", "date32[day]", "string"]
    assert column(sample_files(session, path, 9, schema="odd INT", options={"nullValue": "NA"}), "odd") == [None, 7]
    for schema in ("odd INT", "price DECIMAL(3,1)"):
        with pytest.raises(InputError, match=rf"t\.csv.*column '{schema.split()[0]}'"):
            sample_files(session, path, 9, schema=schema)


@pytest.mark.parametrize(
    ("where", "kept"),
    [("n > 5", ["5.5", "10"]), ("n LIKE '0%' OR (n) * 2 IN (20)", ["05", "10"]), ("n > `m m`", ["10"])],
)
def test_a_text_column_of_numbers_compares_as_numbers(session, tmp_path, where, kept):
    path = write(tmp_path / "t.csv", "n,m m\n05,9\n5.5,9\nNA,9\n10,9\n")
    assert column(sample_files(session, path, 9, where=where), "n") == kept


def test_a_filter_on_folders_prunes_files_and_keeps_the_fast_route(session, tmp_path):
    numbers_csv(tmp_path / "day=01/a.csv", [1, 2])
    write(tmp_path / "day=02/a.csv", '"broken')
    drawn = sample_files(session, tmp_path, 9, where="day < 2", columns=["day", "n"])
    assert (rows(drawn), drawn._record.route) == ([("01", "1"), ("01", "2")], "count-then-fetch")
    assert rows(sample_files(session, tmp_path, 9, where="day = '01' AND n > 1")) == [("2", "4", "01")]
    with pytest.raises(UsageError, match="no column 'nn'"):
        sample_files(session, tmp_path / "day=01", 9, where="nn > 1")


@EACH_READER
def test_json_in_json_out_keeps_each_record(session, tmp_path, reader):
    kept = ['{"a":null,"n":123456789012345678901234567890123456789012}', '{"n": "x", "N": [1.10, {}]}', "{}"]
    write(tmp_path / "in/a.jsonl", "\n".join(kept[:2]))
    write(tmp_path / "in/b.json", f"[\n{kept[2]}\n]")
    sample_files(session, tmp_path / "in", 9, reader=reader).write(tmp_path / "out", "json")
    assert stored_text(tmp_path / "out").splitlines() == kept


def test_json_columns_weights_and_schemas(session, tmp_path):
    path = write(tmp_path / "a.jsonl", '{"a": 1.10, "b": {"c": "}"}}\n{"z": 1}\n')
    sample_files(session, path, 9, columns="a", add_weight="w").write(tmp_path / "out", "json")
    assert stored_text(tmp_path / "out") == '{"a": 1.10,"w":1.0}\n{"w":1.0}\n'
    assert rows(sample_files(session, path, 9, schema="z INT")) == [(None,), (1,)]
    with pytest.raises(InputError, match="does not fit --schema"):
        sample_files(session, path, 9, schema="a INT")


@pytest.mark.long
def test_sparks_reader_refuses_line_ends_that_it_would_take_for_data(spark, tmp_path):
    with pytest.raises(InputError, match="mixes line ends"):
        sample_files(spark, write(tmp_path / "a.csv", "n,s\n1,a\n2,b\r\n"), 9, reader="spark")
