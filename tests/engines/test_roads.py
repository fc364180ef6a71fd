"""Which road an input takes, and what happens where its road cannot go on."""

import datetime

import pandas as pd
import pytest

from reservoir_spark import InputError, sample_files
from reservoir_spark.executors.spark_workers import SparkWorkers
from tests.helpers import column, configured, numbers_csv, rows, use_tasks, write

pytestmark = pytest.mark.long
OLD_CALENDAR = {"spark.sql.parquet.datetimeRebaseModeInWrite": "LEGACY"}


@pytest.fixture
def bare(spark, monkeypatch):
    """The executors lack our libraries, and no input is so small that the driver reads it for that reason alone."""
    use_tasks(monkeypatch)
    monkeypatch.setattr(SparkWorkers, "why_unready", lambda *arguments: "the executors lack numpy")


def test_bare_executors_get_sparks_reader_with_the_detected_options(spark, bare, tmp_path):
    write(tmp_path / "day=01/a.csv", 'n;text\r\n1;"a;\r\nb"\r\n2;""\r\n3;\r\n')
    drawn = sample_files(spark, tmp_path, 9, schema="n INT", where="n < 9")
    assert rows(drawn) == [(1, "a;\r\nb", "01"), (2, "", "01"), (3, None, "01")]
    assert (drawn._record.route, drawn._record.fallback_reason) == ("one-pass", "the executors lack numpy")


def test_the_driver_reads_what_sparks_reader_has_no_options_for(spark, bare, tmp_path):
    drawn = sample_files(spark, write(tmp_path / "a.csv", "n,text\n1,é\n".encode("utf-16")), 9)
    assert (rows(drawn), drawn._record.reader) == ([("1", "é")], "native")
    assert "the driver read the files itself" in drawn.notes[0]


def test_a_job_that_needs_positions_stays_on_the_file_road(spark, request, tmp_path):
    path = numbers_csv(tmp_path / "a.csv", range(9))
    first = sample_files(spark, path, 4)
    request.getfixturevalue("bare")
    rest = sample_files(spark, path, 9, exclude=first)
    assert sorted(column(rest, "n") + column(first, "n")) == list("012345678")
    with pytest.raises(InputError, match="--key"):
        sample_files(None, path, 9, exclude=sample_files(spark, path, 4))


@pytest.mark.parametrize(("day", "is_the_same_in_both"), [("1583-01-01", True), ("1500-01-01", False)])
def test_a_date_that_the_old_calendar_moves_is_an_error_whose_advice_works(spark, tmp_path, day, is_the_same_in_both):
    with configured(spark, OLD_CALENDAR):
        spark.sql(f"SELECT date'{day}' day").write.parquet(path := str(tmp_path / "t"))
    expected = [datetime.date.fromisoformat(day)]
    assert column(sample_files(spark, path, 1, reader="spark"), "day") == expected
    if is_the_same_in_both:
        assert column(sample_files(None, path, 1), "day") == expected
    else:
        with pytest.raises(InputError, match=r"old calendar, and has 1500.*--reader spark"):
            sample_files(None, path, 1)


def test_sparks_reader_drops_no_object_that_shares_a_line(spark, tmp_path):
    first = 2 * '{"n":[{"a":1},{"a":"}{"}]}\n'
    assert sample_files(spark, write(tmp_path / "a.json", first), 9, reader="spark").size == 2
    with pytest.raises(InputError, match="not a valid JSON object"):
        sample_files(spark, write(tmp_path / "a.json", first + '{"n":[]} {"n":[]}\n'), 9, reader="spark")


@pytest.mark.parametrize("name", ["a.csv", "a.json"])
def test_sparks_reader_plans_a_file_of_many_columns(spark, tmp_path, name):
    frame = pd.DataFrame([range(60)], columns=[f"x{at}" for at in range(60)])
    frame.to_csv(tmp_path / "a.csv", index=False)
    frame.to_json(tmp_path / "a.json", orient="records", lines=True)
    schema = ", ".join(f"{name} INT" for name in frame)
    drawn = sample_files(spark, tmp_path / name, 1, reader="spark", schema=schema, where="x1 > 0", by="x2")
    assert rows(drawn) == [tuple(range(60))]
