"""`--derive` on each format, road and kind of data."""

import json
from collections import Counter

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import reservoir_spark as rs
from reservoir_spark import InputError, MergeError, UsageError
from tests.helpers import EACH_READER, column, manifest, repeating_words, rows, stored_text, write, write_parquet

PEOPLE = {"id": list(range(60)), "age": [20 + n % 30 for n in range(60)], "name": [f"p{n}" for n in range(60)]}
DECADE = {"decade": "floor(age / 10)"}
WRITERS = {"csv": pl.DataFrame.write_csv, "json": pl.DataFrame.write_ndjson, "parquet": pl.DataFrame.write_parquet}


@pytest.fixture(params=WRITERS)
def people(request, tmp_path):
    WRITERS[request.param](pl.DataFrame(PEOPLE), path := tmp_path / f"people.{request.param}")
    return path


@EACH_READER
def test_every_flag_can_name_a_derived_column(session, reader, people):
    derive = {"twice": "decade * 2", **DECADE, "NAME": "upper(name)", "pair": "floor(id / 2)"}

    def draw(k=None, **more):
        return rs.sample_files(session, people, k, derive=derive, reader=reader, seed=1, **more)

    assert sorted(column(draw(1, by="decade", allocation="each"), "twice")) == [4, 6, 8]
    assert rows(draw(9, where="twice = 8 AND id < 22", columns=["name", "decade"])) == [("P20", 4), ("P21", 4)]
    assert sorted(Counter(column(draw(2, key="pair"), "pair")).values()) == [2, 2]
    assert 30 <= sum(column(draw(budget={"twice": 30}), "twice")) < 38
    assert 0 not in column(draw(58, weight="pair"), "pair")


def test_a_sample_too_large_to_list_gets_its_columns(people, large):
    drawn = rs.sample(people, fraction=0.5, by="decade", derive=DECADE, shuffle=True, seed=1)
    assert [int(age) // 10 for age in column(drawn, "age")] == column(drawn, "decade")
    assert drawn.size == 30


def test_a_column_is_worked_out_only_where_it_is_needed(people):
    derive = {"ratio": "10 / (age - 20)"}
    assert rs.sample(people, 5, derive=derive, where="id = 5").size == 1
    assert rs.sample(people, 60, derive=derive, columns="id").size == 60
    assert rs.sample(people, 5, derive=derive, where="ratio > 0 AND age != 20", weight="ratio").population == 58
    with pytest.raises(InputError, match="--derive ratio divides by zero"):
        rs.sample(people, 1, derive=derive, weight="ratio")


def test_a_replaced_column_is_not_pruned_by_its_stored_values(tmp_path):
    for day in (1, 2):
        write_parquet(tmp_path / f"day={day}" / "a.parquet", n=[day])
    derive = {"n": "n + 10", "day": "CAST(day AS INT) + 1"}
    assert rows(rs.sample(tmp_path, 9, derive=derive, where="n > 10 AND day = 2")) == [(11, 2)]


def test_json_records_keep_their_text(cli, tmp_path):
    path = write(tmp_path / "a.jsonl", '{"a": 1.50, "Text": "x y", "z": [1, 2]}\n{"a": 2}\n')
    printed = cli("sample", path, "-k", 2, "--derive", "words=split(text, ' ')", "--derive", "text=upper(text)").out
    assert printed == '{"a": 1.50,"Text":"X Y","z": [1, 2],"words":["X","Y"]}\n{"a": 2,"words":null}\n'


def test_long_numbers_in_text_keep_their_digits(tmp_path):
    path = write(tmp_path / "a.csv", "id,n\n1234567890123456789,1\n12,2\n")
    assert column(rs.sample(path, 2, derive={"last": "id % 10"}), "last") == [9, 2]


def test_a_replaced_category_loses_its_type_and_its_values(tmp_path):
    sizes = pd.Categorical(["small", "large"], ["small", "large"], ordered=True)
    pd.DataFrame({"size": sizes, "n": [1, 2]}).to_parquet(path := tmp_path / "a.parquet")
    rs.sample(path, 2, derive={"size": "length(size) + n"}).write(tmp_path / "out")
    assert pd.read_parquet(tmp_path / "out").to_dict("list") == {"size": [6, 7], "n": [1, 2]}
    assert "small" not in json.dumps(manifest(tmp_path / "out"))


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame, pa.table, lambda data: pa.table(data).to_reader(7)])
def test_data_in_memory(kind):
    derive = DECADE | {"name": "upper(name)"}
    drawn = rs.sample(kind(PEOPLE), 9, derive=derive, where="decade = 4 AND id < 22", add_weight="w")
    assert drawn.to_pandas().to_numpy().tolist() == [[20, 40, "P20", 4, 1.0], [21, 41, "P21", 4, 1.0]]
    parts = rs.split(kind(PEOPLE), {"a": 3, "b": 3}, by="decade", derive=DECADE, columns="decade")
    assert [sorted(column(part, "decade")) for part in parts.values()] == [[2, 3, 4]] * 2


def test_a_spark_frame_and_sql_that_only_spark_knows(spark, tmp_path):
    drawn = rs.sample(spark.range(30), 1, by="ten", allocation="each", derive={"ten": "id DIV 10"})
    assert column(drawn, "ten") == [0, 1, 2]
    path = write(tmp_path / "a.csv", "n,s\n9,ab\n")
    assert rows(rs.sample(path, 1, derive={"root": "sqrt(n)", "s": "reverse(s)"})) == [("9", "ba", 3.0)]
    for sql in ("explode(array(1, 2))", "sum(n)", "n +"):
        with pytest.raises(UsageError, match="--derive x is not a valid SQL expression"):
            rs.sample(path, 1, derive={"x": sql})


def test_update_and_merge_hold_to_the_sql(cli, tmp_path):
    flags = ["-k", 1, "--by", "decade", "--allocation", "each", "--derive", "decade=floor(age / 10)"]
    for day, age in enumerate((25, 35)):
        write(tmp_path / "in" / f"{day}.csv", f"age,day\n{age},{day}\n")
        cli("update", tmp_path / "in", *flags, "-o", tmp_path / "out")
    assert stored_text(tmp_path / "out") == "age,day,decade\n25,0,2\n35,1,3\n"
    write(tmp_path / "in" / "0.csv", "age,day\n45,00\n")
    cli("update", tmp_path / "in", *flags, "--follow", "-o", tmp_path / "out")
    assert stored_text(tmp_path / "out") == "age,day,decade\n45,00,4\n35,1,3\n"
    other = [*flags[:-1], "decade=floor(age / 20)"]
    assert (
        "drawn with --derive 'decade=floor(age / 10)'"
        in cli("update", tmp_path / "in", *other, "-o", tmp_path / "out", status=1).err
    )
    cli("sample", write(tmp_path / "b.csv", "age,day\n1,1\n"), *other, "-o", tmp_path / "other")
    with pytest.raises(MergeError, match="differ in --derive"):
        rs.merge_samples([tmp_path / "out", tmp_path / "other"])
    assert (
        "other values on each run"
        in cli("update", tmp_path / "in", "-k", 1, "--derive", "t=now()", "-o", tmp_path / "t", status=2).err
    )


def test_a_job_file_and_the_report(cli, people, tmp_path):
    job = write(tmp_path / "job.toml", 'k = 30\nby = "decade"\n[derive]\ndecade = "floor(age / 10)"\n')
    cli("sample", people, "--config", job, "--output-format", "parquet", "-o", tmp_path / "out")
    assert "looks like the whole" in cli("report", tmp_path / "out", "--compare", "-o", tmp_path / "a.html").err
    cli(*repeating_words(tmp_path / "out"), tmp_path / "again", "--output-format", "parquet")
    assert pq.read_table(tmp_path / "again") == pq.read_table(tmp_path / "out")


@pytest.mark.parametrize(
    ("flags", "error"),
    [
        (["--derive", "x=agee + 1"], "--derive x: there is no column 'agee'. Did you mean 'age'"),
        (["--derive", "x=x + 1"], "--derive x: there is no column 'x'"),
        (["--derive", "x=age", "--by", "y"], "--by: there is no column 'y'"),
        (["--derive", "a=b", "--derive", "b=c", "--derive", "c=a"], "circle: a reads b reads c reads a"),
        (["--derive", "a=1", "--derive", "A=2"], "twice"),
        (["--derive", "a="], "needs both a name and SQL"),
        (["--derive", "w=1", "--add-weight", "w"], "already has a column 'w'"),
    ],
)
def test_bad_input_gets_a_short_error(cli, people, flags, error):
    assert error in cli("sample", people, "-k", 1, *flags, status=2).err
