"""Parquet as pandas, Hugging Face and GeoPandas write it."""

import json

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from reservoir_spark import InputError, open_sample, sample, sample_files, update
from tests.helpers import EACH_READER, column, configured, on_spark


def shards(folder, *tables):
    folder.mkdir(exist_ok=True)
    for number, table in enumerate(tables):
        pq.write_table(table if isinstance(table, pa.Table) else pa.table(table), folder / f"{number}.parquet")
    return folder


def times(*texts):
    stamps = pd.to_datetime(list(texts), format="ISO8601").as_unit("ns")
    return pa.Table.from_pandas(pd.DataFrame({"n": range(len(texts)), "t": stamps, "z": stamps.tz_localize("UTC")}))


@EACH_READER
def test_a_shard_of_nulls_takes_the_types_of_the_others(session, tmp_path, reader):
    blank = {"n": [1, 2], "s": [None, None], "d": [None, None], "l": [[], None], "never": [None, None]}
    typed = {"n": [3], "s": ["x"], "d": [{"a": 1.5}], "l": [[{"b": "y"}]], "never": [None]}
    drawn = sample_files(session, shards(tmp_path, blank, typed), 9, reader=reader)
    assert drawn._record.reader == "native"
    assert drawn.to_arrow().to_pylist() == [
        *pa.table(blank).to_pylist(),
        *pa.table(typed).to_pylist(),
    ]
    assert column(sample_files(session, tmp_path, 9, reader=reader, where="s IS NULL"), "n") == [1, 2]


@pytest.mark.parametrize("reader", ["auto", on_spark("spark", tier=pytest.mark.long)])
def test_shards_whose_types_conflict_are_named(spark, tmp_path, reader):
    with pytest.raises(InputError, match=r"'s' is string in .*1.parquet but double in .*2.parquet"):
        sample_files(spark, shards(tmp_path, {"s": [None]}, {"s": ["x"]}, {"s": [1.5]}), 9, reader=reader)


@pytest.mark.long
def test_nanoseconds_that_are_whole_microseconds_are_kept(spark, tmp_path):
    written = ["1969-12-31 23:59:59.999999", "2262-03-29 02:30:00.000001", None]
    with configured(spark, {"spark.sql.session.timeZone": "Europe/Berlin"}):
        drawn = sample_files(spark, shards(tmp_path, times(*written)), 9)
        assert drawn.df.selectExpr("string(t)", "unix_micros(z)").collect() == [
            (text, text and pd.Timestamp(text).as_unit("ns").value // 1000) for text in written
        ]


@pytest.mark.long
def test_finer_times_are_refused_in_a_frame_with_advice_that_works(spark, tmp_path):
    shards(tmp_path, table := times("2026-01-01 00:00:00.000000001", "2026-01-02"))
    with pytest.raises(InputError, match=r"'t' has times in nanoseconds.*--columns"):
        sample_files(spark, tmp_path, 9).df.collect()
    assert sample_files(spark, tmp_path, 9, columns="n").df.count() == 2
    with configured(spark, {"spark.sql.legacy.parquet.nanosAsLong": "true"}):
        assert column(sample_files(spark, tmp_path, 9), "z") == table["z"].cast("int64").to_pylist()


FEATURES = {"label": {"names": ["no", "yes"], "_type": "ClassLabel"}, "shape": {"dtype": "binary", "_type": "Value"}}


def described(box, **more):
    shape = {"encoding": "WKB", "geometry_types": ["Point"], "bbox": box, "crs": None}
    geo = {"version": "1.1.0", "primary_column": "shape", "columns": {"shape": shape}}
    notes = {"geo": geo, "huggingface": {"info": {"features": FEATURES}, "fingerprint": str(box)}, **more}
    return pa.table({"label": [0, 1], "shape": [b"a", b"b"]}, metadata={n: json.dumps(v) for n, v in notes.items()})


def footer_of(folder):
    notes = pq.read_schema(next(folder.glob("part-*"))).metadata
    return {name.decode(): json.loads(text) for name, text in notes.items() if not name.startswith(b"org.")}


def test_footer_metadata_that_still_holds_is_carried_and_the_rest_is_noted(session, tmp_path):
    source, out = shards(tmp_path / "in", described([0, 0, 1, 1])), tmp_path / "out"
    update(session, source, 3, output=out)
    pq.write_table(described([1, 1, 2, 2], rows=2), source / "later.parquet")
    assert "footer metadata 'rows' is not in the output" in update(session, source, 3, output=out).notes[-1]
    assert footer_of(out)["huggingface"] == {"info": {"features": FEATURES}}
    assert footer_of(out)["geo"]["columns"] == {"shape": {"encoding": "WKB", "geometry_types": [], "crs": None}}
    assert len(pq.read_table(out)) == open_sample(session, out).size == 3
    sample_files(session, source, 1, columns="label").write(out, mode="overwrite")
    assert footer_of(out) == {"huggingface": {"info": {"features": {"label": FEATURES["label"]}}}}
    drawn = sample_files(session, source, 1)
    drawn.write(out, mode="overwrite")
    assert footer_of(out).keys() == {"geo", "huggingface"}
    drawn.write(out, "json", mode="overwrite")
    assert "'geo', 'huggingface'" in drawn.notes[-1]


def test_decimals_whose_statistics_are_in_a_wrong_order(data):
    assert sample(data / "statistics/fixed_length_decimal.parquet", 9, where="value < 2").population == 1


def test_text_whose_statistics_an_old_writer_has_put_in_a_wrong_order(alone, tmp_path):
    """It compared signed bytes, and so took é for the least."""
    pq.write_table(pa.table({"s": ["Aé", "Abc"]}), path := tmp_path / "a.parquet", use_dictionary=False)
    content, writer = path.read_bytes(), pq.read_metadata(path).created_by.encode()
    rows, footer = content[: (start := -8 - int.from_bytes(content[-8:-4], "little"))], content[start:]
    footer = footer.replace(b"Abc", b"???").replace("Aé".encode(), b"Abc").replace(b"???", "Aé".encode())
    path.write_bytes(rows + footer.replace(writer, b"parquet-mr version 1.8.2".ljust(len(writer))))
    assert sample(path, 9, where="s < 'Ac'").population == 1
