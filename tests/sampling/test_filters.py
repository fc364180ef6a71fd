"""A filter on text reads only the columns that it names, and must find the values that whole rows have."""

import pytest

from reservoir_spark import InputError, sample_files
from tests.formats.test_records import stored
from tests.helpers import EACH_READER, column, configured, rows

CSV = 'id,a,b / 1,x,5 / 2,"x",10 / 3,"x,""y""", / 4,,"" / 5,"x\ny",7 / 6,é, / 7,x\\,1 / 8, x,2'
JSON = " / ".join(
    [
        '{"id":1,"a":"x","n":5,"s":{"t":[1,2]},"any":1,"ok":true}',
        '{"id":2,"\\u0061":"\\u0078","n":2.5e0,"any":"1","ok":false}',
        '{"id":3,"a":null,"n":NaN,"s":{"t":[]},"any":{"b": 1}}',
        '{"id":4,"a":"","n":-0.0,"s":null,"any":[1, 2],"ok":null}',
        '{"s":{"a":"x","n":9},"id":5,"big":12345678901234567890123}',
        '{ "id" : 6 , "a" : "x\\"y" , "n" : 12345678901234567890 , "big" : 1 }',
    ]
)


@pytest.mark.parametrize(
    ("name", "content", "settings", "ids"),
    [
        ("a.csv", CSV, {"where": "a = 'x'"}, [1, 2]),
        ("a.csv", CSV, {"where": "A LIKE 'x_%' AND (b IS NULL OR b > 0)"}, [3, 5, 7]),
        ("a.csv", CSV, {"where": "b = '' OR a = 'é'"}, [4, 6]),
        ("a.csv", CSV, {"where": "b > 6", "schema": "b INT"}, [2, 5]),
        ("a.csv", CSV, {"where": "a IS NULL", "options": {"nullValue": "é"}}, [4, 6]),
        ("a.csv", "id,a / 1,x / #2,x / 3,x#", {"where": "a LIKE 'x%'", "options": {"comment": "#"}}, [1, 3]),
        ("a.csv", "id;a / 1;é / 2;e".encode("cp1252"), {"where": "a = 'é'", "options": {"encoding": "cp1252"}}, [1]),
        ("a.json", JSON, {"where": "a = 'x'"}, [1, 2]),
        ("a.json", JSON, {"where": "A = '' OR A = 'x\"y'"}, [4, 6]),
        ("a.json", JSON, {"where": "n > 2 AND id != 3"}, [1, 2, 6]),
        ("a.json", JSON, {"where": "size(s.t) = 2 OR s.a = 'x'"}, [1, 5]),
        ("a.json", JSON, {"where": "`any` = '1' OR `any` LIKE '[%'"}, [1, 2, 4]),
        ("a.json", JSON, {"where": "NOT ok OR big > 1"}, [2, 5]),
        ("a.json", JSON, {"where": "a IS NULL", "schema": "id INT, a STRING"}, [3, 5]),
    ],
)
@EACH_READER
def test_each_reader_keeps_the_right_rows(session, reader, tmp_path, name, content, settings, ids):
    drawn = sample_files(session, stored(tmp_path, name, content), 9, reader=reader, **settings)
    assert [int(id) for id in column(drawn, "id")] == ids


def test_a_star_stands_for_the_files_columns(spark, tmp_path):
    drawn = sample_files(spark, stored(tmp_path, "a.csv.gz", CSV), 9, where="size(array_compact(array(*))) = 2")
    assert column(drawn, "id") == ["3", "4", "6"]


@pytest.mark.parametrize(
    ("name", "content", "reason"),
    [("a.csv", "id,a / " + "1,x / " * 999 + "2,y,z", "more fields"), ("a.json", '{"a":"x"} / {"a":"y"', "a.json")],
)
def test_a_damaged_record_is_an_error_though_it_would_not_match(session, tmp_path, name, content, reason):
    with pytest.raises(InputError, match=reason):
        sample_files(session, stored(tmp_path, name, content), 1, where="a = 'x'")


@pytest.mark.matrix
@pytest.mark.parametrize("design", [{}, {"by": "g"}, {"weight": "n"}])
@pytest.mark.parametrize("format", ["parquet", "orc"])
def test_a_seed_names_its_rows_of_filtered_columnar_files_at_any_split_size(spark, tmp_path, format, design):
    spark.range(0, 3000, 1, 5).selectExpr("id n", "id % 3 g").write.save(str(tmp_path / "in"), format)

    def draw():
        return sample_files(spark, tmp_path / "in", 9, seed=1, where="n % 7 = 3", **design)

    first = draw()
    with configured(spark, {"spark.sql.files.maxPartitionNum": "1", "spark.sql.shuffle.partitions": "3"}):
        assert rows(draw()) == rows(first)
    assert (first.population, first._record.route) == (429, "count-then-fetch")
