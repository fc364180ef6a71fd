"""A filter or a schema means what it says. In the files below, ` / ` separates lines."""

import datetime
import shutil

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from reservoir_spark import InputError, UsageError, sample, sample_files, update
from reservoir_spark.core.condition import terms_of
from tests.formats.test_records import stored
from tests.helpers import EACH_READER, column, configured, rows, types_of, write_parquet

GERMAN = "id;amt / 1;1.234 / 2;3,5 / 3;999"
LONG = "id,uid,other / 1,1234567890123456789,1234567890123456790 / 2,1234567890123456790,1234567890123456789 / 3,7,NA"


def years(folder, format, files):
    for year, records in files.items():
        place = folder / f"year={year}"
        if format == "parquet":
            place.mkdir(parents=True)
            pq.write_table(
                pa.table(dict(zip(("id", "year"), zip(*records, strict=True), strict=False))), place / "a.parquet"
            )
        elif format == "csv":
            stored(place, "a.csv", " / ".join(["id,year", *(f"{n},{y}" for n, y in records)]))
        else:
            stored(place, "a.json", " / ".join(f'{{"id":{n},"year":{y}}}' for n, y in records))


@EACH_READER
@pytest.mark.parametrize("format", ["csv", "parquet", "json"])
def test_a_files_own_column_comes_before_its_folders(session, tmp_path, format, reader):
    years(tmp_path / "in", format, {2026: [(3, 2026), (4, 2025)]})
    update(session, tmp_path / "in", 9, where="year = 2026", output=tmp_path / "out", reader=reader)
    years(tmp_path / "in", format, {2025: [(1, 2025), (2, 2026)]})
    drawn = sample_files(session, tmp_path / "in", 9, where="year = 2026", reader=reader)
    updated = update(session, tmp_path / "in", 9, where="year = 2026", output=tmp_path / "out", reader=reader)
    assert [sorted(map(int, column(found, "id"))) for found in (drawn, updated)] == [[2, 3]] * 2
    assert "own column 'year'" in drawn.notes[0]


def test_folders_still_prune_where_the_files_agree_with_them_or_lack_the_column(session, tmp_path):
    years(tmp_path, "parquet", {2025: [(1, 2025)], 2026: [(2, 2026)], 2027: [(3,)]})
    drawn = sample_files(session, tmp_path, 9, where="year > 2025")
    assert (column(drawn, "id"), drawn._record.route, drawn.notes) == ([2, 3], "count-then-fetch", [])
    shutil.rmtree(tmp_path / "year=2026")
    years(tmp_path, "parquet", {2024: [(4, 2030)]})
    assert column(sample_files(session, tmp_path, 9, where="year = 2030"), "id") == [4]


@pytest.mark.parametrize(
    ("content", "where", "options", "ids", "note"),
    [
        (LONG, "uid % 2 = 0", {}, "2", None),
        (LONG, "id > 0 AND pmod(uid, 10) BETWEEN 7 AND 9", {}, "13", None),
        (LONG, "uid < other OR uid = 7", {}, "13", None),
        ("id,x / 1,0.30000000000000004 / 2,0.3", "x = 0.30000000000000004", {}, "1", None),
        ("id,amt / 1,5 / 2,10 / 3,100 / 4,7", "amt > '6'", {}, "234", None),
        ("id,day / 1,2026-01-02 / 2,2025-01-02", "day > '2026-01-01' -- new", {}, "1", None),
        ("id,kind / 1,id / 2,x", 'kind = "id"', {}, "1", "backticks"),
        ("id,kind / 1,id / 2,x", "kind = 'id' OR kind = \"y\"", {}, "1", None),
        (GERMAN, "amt > 1000", {"decimal": ","}, "1", None),
        ("id;amt / 1;1.234,5 / 2;3,5", "round(amt) = 4 OR amt > 1234", {}, "12", None),
        ("id;amt / 1;1.234 / 2;3.5", "amt < 2", {}, "1", None),
        ('id,amt / 1,"1,234.5" / 2,1.234', "amt > 1000", {"decimal": "."}, "1", None),
    ],
)
def test_the_filter_keeps_the_right_rows(session, tmp_path, content, where, options, ids, note):
    drawn = sample_files(session, stored(tmp_path, "a.csv", content), 9, where=where, options=options)
    assert "".join(column(drawn, "id")) == ids
    assert [note in found for found in drawn.notes] == [True] * (note is not None)


@pytest.mark.parametrize(
    ("content", "settings", "reason"),
    [
        (GERMAN, {"where": "amt > 1000"}, "'1.234'.*decimal=,"),
        (GERMAN, {"where": "amt > id"}, "'1.234'.*decimal=,"),
        (GERMAN, {"weight": "amt"}, "1.234.*decimal=,"),
        (GERMAN, {"schema": "amt DOUBLE"}, "'1.234'.*decimal=,"),
        ("id;amt / 1;1.5", {"where": "amt > 1", "options": {"decimal": ","}}, "written as 1.234,5"),
        ("id,x / 1,12F", {"where": "x > 1"}, "'12F'"),
        ("id,x / 1,12F", {"weight": "x"}, "12F"),
        ("id,x / 1,12F", {"schema": "x DOUBLE"}, "'12F'"),
        ("id,x / 1,2026", {"schema": "x DATE"}, "'2026'"),
        pytest.param("id,x / 1,2026-01-01 junk", {"schema": "x DATE"}, "junk", marks=pytest.mark.spark),
        ("id,x / 1,12:00", {"schema": "x TIMESTAMP"}, "'12:00'"),
        ("id,x / 1,2026-01-01T00:00:00+09:00", {"schema": "x TIMESTAMP_NTZ"}, "09:00"),
        ("id,x / 1," + "1" * 30, {"where": "x % 2 = 0"}, "over 28 digits"),
        ('{"x":"2026"}', {"schema": "x DATE"}, "does not fit"),
        ('{"x":"2026-01-01T00:00:00+09:00"}', {"schema": "x TIMESTAMP_NTZ"}, "does not fit"),
    ],
)
def test_a_value_that_could_be_misread_is_refused(session, tmp_path, content, settings, reason):
    with pytest.raises(InputError, match=reason):
        sample_files(session, stored(tmp_path, "a.json" if "{" in content else "a.csv", content), 9, **settings)


@EACH_READER
def test_filter_weight_schema_and_estimates_read_numbers_alike(session, tmp_path, reader):
    def draw(**settings):
        return sample_files(
            session, stored(tmp_path, "a.csv", GERMAN), 9, options={"decimal": ","}, reader=reader, **settings
        )

    assert column(draw(schema="amt DOUBLE"), "amt") == column(draw(infer_types=True), "amt") == [1234, 3.5, 999]
    assert draw(weight="amt")._record.per_row["w"].tolist() == [1234, 3.5, 999]
    assert draw().estimates().query("column == 'amt' and statistic == 'total'")["estimate"].item() == 2236.5


def test_an_unclear_number_is_not_inferred(session, tmp_path):
    path = stored(tmp_path, "a.csv", "n;amt;day / 1;1.234;2026-01-31")
    assert [*types_of(sample_files(session, path, 1, infer_types=True)).values()] == ["int64", "string", "date32[day]"]


@pytest.mark.parametrize("where", ["\"status\" != 'test'", "id > 0 AND lower('status') = 'x'", '"status" > id'])
def test_a_columns_name_in_quotes_points_to_backticks(session, tmp_path, where):
    with pytest.raises(UsageError, match="`status` with backticks"):
        sample_files(session, stored(tmp_path, "a.csv", "id,status / 1,test"), 9, where=where)


def test_a_schema_goes_by_position_only_if_no_name_moves(session, tmp_path):
    path = stored(tmp_path, "a.csv", "qty,price,total_amt / 2,5,10")
    with pytest.raises(UsageError, match="no column 'total'"):
        sample_files(session, path, 9, schema="price INT, qty INT, total INT")
    renamed = sample_files(session, path, 9, schema="qty INT, price INT, total INT")
    assert (rows(renamed), "by position" in renamed.notes[0]) == ([(2, 5, 10)], True)
    assert rows(sample_files(session, stored(tmp_path, "a.json", '{"id":1}'), 9, schema="ID INT")) == [(1,)]


@pytest.mark.long
def test_times_that_lose_nothing_are_read(spark, tmp_path):
    path = stored(tmp_path, "a.csv", "d,t,gap / 2026-01-02T00:00:00Z,2026-01-02 03:04:05Z,29.03.2026 02:30")
    assert rows(sample_files(spark, path, 1, schema="d DATE, t TIMESTAMP_NTZ"))[0][:2] == (
        datetime.date(2026, 1, 2),
        datetime.datetime(2026, 1, 2, 3, 4, 5),
    )
    with configured(spark, {"spark.sql.session.timeZone": "Europe/Berlin"}):  # whose clocks skip that half hour
        drawn = sample_files(
            spark, path, 1, schema="gap TIMESTAMP_NTZ", options={"timestampFormat": "dd.MM.yyyy HH:mm"}
        )
        assert column(drawn, "gap") == [datetime.datetime(2026, 3, 29, 2, 30)]
    path = stored(tmp_path, "a.json", '{"d":"2026-01-02","t":1700000000}')
    assert sample_files(spark, path, 1, schema="d DATE, t TIMESTAMP").df.dropna().count() == 1


@pytest.mark.long
@pytest.mark.parametrize("key", ["double(id)", "CAST(id AS DECIMAL(9, 2))", "id || '.0'", "' ' || id"])
def test_a_seed_chooses_the_same_entities_whatever_their_type(spark, key):
    frame = spark.range(99).selectExpr("id", f"{key} AS u")
    assert rows(sample(frame, 5, key="u", seed=1)) == rows(sample(frame, 5, key="id", seed=1))


def test_a_condition_splits_only_at_its_outer_ands():
    parts = ["a BETWEEN 1 AND 2", "(b AND c)", "CASE WHEN d AND e THEN 'x AND y' END = `f AND g`", "NOT h"]
    assert [term.text for term in terms_of(" AND ".join(parts))] == parts
    assert len(terms_of("a AND b OR c")) == 1


def test_a_folders_value_may_be_a_columns_name(session, tmp_path):
    for kind in ("n", "other"):
        write_parquet(tmp_path / f"kind={kind}/a.parquet", n=[1, 2])
    assert rows(sample_files(session, tmp_path, 9, where="kind = 'n' OR n > 2")) == [(1, "n"), (2, "n")]
