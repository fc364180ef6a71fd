"""Text that a filter reads as dates, times and numbers. In the files below, ` / ` separates lines."""

import pytest

from reservoir_spark import InputError, sample, sample_files
from tests.formats.test_records import stored
from tests.helpers import EACH_READER, column, write

JANUARY_AND_MARCH = [
    ("25.01.2026", "05.03.2026"),
    ("2026/01/15", "2026/03/05"),
    ("2026-1-15", "2026-3-5"),
    ("25-Jan-2026", "5-MAR-2026"),
    ("January 25, 2026", "5 Mar 2026"),
    ("20260115", "20260305"),
    ("25/01/2026", "3/25/2026"),
    ("2026-01-31T23:59:59", "2026/03/05 08:00"),
]


def kept(session, reader, tmp_path, values, where, **keywords):
    """The places of the values of a column x that meet a filter."""
    path = write(tmp_path / "a.csv", "n,x\n" + "".join(f'{n},"{value}"\n' for n, value in enumerate(values)))
    return list(map(int, column(sample_files(session, path, 99, where=where, reader=reader, **keywords), "n")))


@EACH_READER
@pytest.mark.parametrize("where", ["x >= '2026-02-01'", "x BETWEEN date'2026-02-01' AND date'2026-12-31'"])
def test_a_date_of_one_meaning_is_read_however_it_is_spelt(session, reader, tmp_path, where):
    days = [day for pair in JANUARY_AND_MARCH for day in pair]
    assert kept(session, reader, tmp_path, [*days, "", "NA"], where) == list(range(1, len(days), 2))


@EACH_READER
def test_times_are_compared_as_times(session, reader, tmp_path):
    times = ["2026-02-01T08:00:00", "2026-02-01T12:00:00", "2026-02-01 9:30", "2026-02-02"]
    assert kept(session, reader, tmp_path, times, "x >= '2026-02-01 12:00:00'") == [1, 3]


@EACH_READER
def test_a_date_of_two_meanings_is_an_error_whose_advice_works(session, reader, tmp_path):
    days, where = ["3/4/2026", "4/3/2026"], "x >= '2026-04-01'"
    with pytest.raises(InputError, match=r"3/4/2026.*dateFormat"):
        kept(session, reader, tmp_path, days, where)
    assert kept(session, reader, tmp_path, days, where, options={"dateFormat": "d/M/yyyy"}) == [0]
    assert kept(session, reader, tmp_path, days, where, options={"dateFormat": "M/d/yyyy"}) == [1]


def test_so_does_that_advice_for_a_date_in_a_folders_name(tmp_path):
    for n, day in enumerate(["3-4-2026", "4-3-2026"]):
        stored(tmp_path / f"day={day}", "a.csv", f"n / {n}")
    with pytest.raises(InputError, match="dateFormat"):
        sample(tmp_path, 9, where="day >= '2026-04-01'")
    assert column(sample(tmp_path, 9, where="day >= '2026-04-01'", options={"dateFormat": "d-M-yyyy"}), "n") == ["0"]


@EACH_READER
def test_a_number_in_quotes_orders_as_a_number_and_equals_as_text(session, reader, tmp_path):
    assert kept(session, reader, tmp_path, [4, 10, 6], "x > '5'") == [1, 2]
    assert kept(session, reader, tmp_path, ["007", 7], "x = '007'") == [0]


@pytest.mark.parametrize(
    ("name", "content"),
    [("a.tsv", "n\tx / 1\t246.000 / 2\t3,5"), ("a.csv", "n;x / " + "2;7 / " * 60 + "1;1,234")],
)
def test_a_number_of_two_meanings_is_an_error_whose_advice_works(tmp_path, name, content):
    path = stored(tmp_path, name, content)
    with pytest.raises(InputError, match="decimal"):
        sample(path, 9, where="x > 1000")
    assert column(sample(path, 9, where="x > 1000", options={"decimal": "," if name == "a.tsv" else "."}), "n") == ["1"]


def test_our_copy_of_a_file_with_decimal_commas_is_never_misread(tmp_path):
    path = stored(tmp_path, "a.csv", "n;x / 1;246.000 / 2;3,5")
    sample(path, 9, options={"decimal": ","}).write(tmp_path / "out", "csv")
    with pytest.raises(InputError, match="decimal=,"):
        sample(tmp_path / "out", 9, where="x > 1000")
    assert column(sample(tmp_path / "out", 9, where="x > 1000", options={"decimal": ","}), "n") == ["1"]


def test_printed_csv_has_an_instants_offset_as_written_csv_does(cli, tmp_path):
    arguments = ("sample", stored(tmp_path, "a.csv", "at / 2026-02-01T08:00:00Z"), "-k", 1, "--schema", "at TIMESTAMP")
    cli(*arguments, "-o", tmp_path / "out")
    assert cli(*arguments).out == next((tmp_path / "out").glob("part-*")).read_text()
