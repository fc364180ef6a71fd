"""`update` gives the columns that `sample` gives for the same folder. ` / ` separates lines."""

from contextlib import nullcontext

import pytest

from reservoir_spark import InputError, MergeError, sample_files, update
from tests.formats.test_records import stored
from tests.helpers import rows, types_of, write_parquet


def updated(session, folder, suffix, contents, **settings):
    for day, content in enumerate(contents):
        stored(folder / "in", f"{day}.{suffix}", content)
        drawn = update(session, folder / "in", 9, output=folder / "out", output_format="parquet", **settings)
    return drawn


@pytest.mark.parametrize(
    ("content", "reason"),
    [("2,b / 3,c", "header=false"), ("x,b / y,c", "does not fit")],
)
def test_a_new_file_must_fit_the_header(session, tmp_path, content, reason):
    with pytest.raises(InputError, match=reason):
        updated(session, tmp_path, "csv", ["id,name / 1,a", content])
    with pytest.raises(InputError, match=reason):
        sample_files(session, tmp_path / "in", 9)


@pytest.mark.parametrize(
    ("suffix", "contents", "settings"),
    [
        ("csv", ["id,name / 1,a", "id / 2"], {"columns": ["name", "id"]}),
        ("csv", ["id,name / 1,a", "name,id,x / b,2,c"], {}),
        ("csv", ["a,b,c / 10,,1", "a,b,c / 10.5,3,x"], {"infer_types": True}),
        ("csv", ["a,b / 9007199254740993,1", "a,b / 0.5,1.50"], {"infer_types": True}),
        ("csv", ["a / 1", "a / 1.50"], {"infer_types": True}),
        ("json", ['{"a":9007199254740993}', '{"a":0.5}'], {}),
        (
            "json",
            [
                '{"a":10,"b":null,"c":1,"s":{"x":null,"id":1234567890123456789}}',
                '{"a":10.5,"b":3,"c":"x","s":{"x":[1.5]}}',
            ],
            {},
        ),
    ],
)
def test_update_finds_the_columns_and_types_that_sample_finds(session, tmp_path, suffix, contents, settings):
    ours, whole = (
        updated(session, tmp_path, suffix, contents, **settings),
        sample_files(session, tmp_path / "in", 9, **settings),
    )
    assert (types_of(ours), ours.to_arrow().to_pydict()) == (types_of(whole), whole.to_arrow().to_pydict())


def test_types_that_no_sample_can_have_are_refused(session, tmp_path):
    for day, value in enumerate([9007199254740993, 0.5]):
        write_parquet(tmp_path / f"in/{day}.parquet", a=[value])
        with pytest.raises(MergeError, match=r"'a' is bigint .* but double") if day else nullcontext():
            update(session, tmp_path / "in", 9, output=tmp_path / "out")


@pytest.mark.long
def test_parquet_names_match_in_any_case(spark, tmp_path):
    for day, select in enumerate(["1 id", "2 ID"]):
        spark.sql(f"SELECT {select}").write.parquet(str(tmp_path / f"in/{day}"))
        drawn = update(spark, tmp_path / "in", 9, output=tmp_path / "out")
    assert rows(drawn) == rows(sample_files(spark, tmp_path / "in", 9)) == [(1,), (2,)]
