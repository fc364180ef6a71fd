"""Frames of pandas and Polars, whose samples are taken from the frames themselves."""

from datetime import date, datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest

import reservoir_spark as rs


class Thing:
    pass


THINGS = [Thing(), Thing()]
COLUMNS = {
    "long": (pd.Series([2**60 + 1, None], dtype=object), [str(2**60 + 1), ""]),
    "days": (
        pd.Series([date(2026, 1, 2), datetime(2026, 1, 3, 4)]),
        ["2026-01-02T00:00:00.000000", "2026-01-03T04:00:00.000000"],
    ),
    "bins": (pd.Series(pd.cut([1, 7], [0, 5, 9])), ['"(0, 5]"', '"(5, 9]"']),
    "mixed": (pd.Series([1, "x"]), ["1", "x"]),
    "sparse": (pd.Series(pd.arrays.SparseArray([0, 3])), ["0", "3"]),
    "period": (pd.Series(pd.PeriodIndex(["2024-01", None], freq="M")), ["2024-01", ""]),
    "interval": (pd.Series(pd.interval_range(0, 2)), ['"(0, 1]"', '"(1, 2]"']),
}


def written(sample, folder):
    sample.write(folder, "csv")
    return next(folder.glob("part-*")).read_text().splitlines()


@pytest.mark.parametrize("name", COLUMNS)
def test_any_column_of_pandas_comes_back_and_is_written_as_people_read_it(name, tmp_path):
    values, texts = COLUMNS[name]
    frame = pd.DataFrame({"n": [0, 1], name: values})
    drawn = rs.sample(frame, 2, by=name)
    pd.testing.assert_frame_equal(drawn.to_pandas(), frame)
    assert drawn.to_pandas()[name].tolist()[0] == values.tolist()[0]
    assert written(drawn, tmp_path / "csv") == [f"n,{name}", *(f"{n},{text}" for n, text in enumerate(texts))]
    drawn.write(tmp_path / "parquet")
    assert pd.read_parquet(tmp_path / "parquet").shape == (2, 2)


def test_dictionaries_gain_no_keys():
    assert rs.sample(pd.DataFrame({"d": [{"a": 1}, {"b": 2}]}), 2).to_pandas()["d"].tolist() == [{"a": 1}, {"b": 2}]


def test_periods_are_periods_in_parquet_and_text_in_csv_also_as_an_index(tmp_path):
    frame = pd.DataFrame({"n": [0, 1]}, pd.PeriodIndex(["2024-01", "2024-02"], freq="M", name="month"))
    drawn = rs.sample(frame, 9, where="month = '2024-02'")
    assert written(drawn, tmp_path / "csv") == ["n,month", "1,2024-02"]
    drawn.write(tmp_path / "parquet")
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "parquet"), frame[1:])


@pytest.mark.parametrize(
    "frame", [pd.DataFrame({"n": [0, 1], "it": THINGS}), pl.DataFrame({"n": [0, 1], "it": THINGS})]
)
def test_any_object_comes_back_and_none_is_written_as_its_address(frame, tmp_path):
    drawn = rs.sample(frame, 1, where="n = 1")
    own = drawn.to_pandas() if isinstance(frame, pd.DataFrame) else drawn.to_polars()
    assert list(own["it"]) == THINGS[1:]
    with pytest.raises(rs.UsageError, match=r"cannot hold a column.*leave it out"):
        drawn.write(tmp_path / "out")
    assert written(rs.sample(frame, 2, columns="n"), tmp_path / "out") == ["n", "0", "1"]


def test_integers_of_128_bits_are_keys_and_are_written(tmp_path):
    frame = pl.DataFrame({"a": [1, 2**100], "b": [1, 2**127 - 1]}, {"a": pl.Int128, "b": pl.Int128})
    drawn = rs.sample(frame, 2, key="a")
    assert drawn.to_polars().equals(frame)
    assert written(drawn, tmp_path / "out") == ["a,b", "1,1", f"{2**100},{2**127 - 1}"]


def test_names_that_are_numbers_stay_numbers_and_can_be_given():
    frame = pd.DataFrame([["a", n] for n in range(99)] + [["b", 99]], index=range(200, 0, -2))
    found = rs.sample(frame, 1, by=0, allocation="each", columns=[1, 0], add_weight="w").to_pandas()
    assert (list(found), found[0].tolist(), found["w"].tolist()) == ([1, 0, "w"], ["a", "b"], [99, 1])
    assert found.index.tolist() == [200 - 2 * n for n in found[1]]


@pytest.mark.parametrize("library", [pd, pl])
def test_a_field_within_a_column_can_be_a_group_and_a_column(library):
    frame = library.DataFrame({"n": [0, 1, 2], "m": [{"g": 2**60 + 1}, {"g": None}, {"g": 5}]})
    drawn = rs.sample(frame, by="m.g", quota={2**60 + 1: 1, None: 1}, columns=["m.g", "n"])
    assert drawn.to_arrow().to_pydict() == {"m.g": [2**60 + 1, None], "n": [0, 1]}


@pytest.mark.parametrize("library", [pd, pl])
def test_a_series_is_a_frame_of_one_column(library):
    series = library.DataFrame({"n": [4, 5, 6]})["n"]
    assert rs.sample(series, 9, where="n > 4").to_arrow().to_pydict() == {"n": [5, 6]}


@pytest.mark.parametrize(
    "values",
    [
        [True, False, False],
        [np.nan, 1.0, 1.0],
        pd.to_datetime(["2026-01-01", "2026-01-02", "2026-01-02"]).tz_localize("Asia/Tokyo"),
        pd.to_datetime([None, "2026-01-02 03:00", "2026-01-02 03:00"]),
        pd.cut([1, 7, 7], [0, 5, 9]),
    ],
)
def test_amounts_may_be_keyed_by_a_columns_own_values(values):
    frame = pd.DataFrame({"g": values})
    rare, common = frame["g"].unique()
    assert rs.sample(frame, by="g", quota={rare: 0, common: 2}).to_pandas().index.tolist() == [1, 2]
    assert rs.sample(frame, by="g", fraction={rare: 1, "*": 0}).to_pandas().index.tolist() == [0]


def test_a_lazy_frame_is_a_stream(tmp_path):
    pl.DataFrame({"n": range(1000), "s": ["a", "b"] * 500}).write_csv(tmp_path / "a.csv")
    lazy = pl.scan_csv(tmp_path / "a.csv").with_columns(pl.col("s").cast(pl.Categorical)).filter(pl.col("n") < 600)
    plain, grouped = rs.sample(lazy, 5), rs.sample(lazy, 4, by="s", seed=1)
    assert (plain.size, plain.population, plain.to_polars().schema) == (5, 600, lazy.collect_schema())
    assert grouped.to_polars().equals(rs.sample(lazy.collect(), 4, by="s", seed=1).to_polars())


def test_the_tables_of_a_subset_and_the_parts_of_a_split_are_their_frames_own_rows():
    parents, children = pd.DataFrame({"id": [1, 2], "it": THINGS}), pd.DataFrame({"of": [2, 1, 2], "x": [1, "x", 2.5]})
    tables = {"parents": parents, "children": {"input": children, "columns": ["x"]}}
    link = {"child": "children", "columns": "of", "parent": "parents", "references": "id"}
    found = rs.subset(tables, [link], 1, root="parents", where="id = 2")
    pd.testing.assert_frame_equal(found["parents"].to_pandas(), parents[1:])
    pd.testing.assert_frame_equal(found["children"].to_pandas(), children.loc[[0, 2], ["x"]])
    parts = rs.split(children, {"a": 0.5, "b": 0.5}, key="of")
    pd.testing.assert_frame_equal(pd.concat(part.to_pandas() for part in parts.values()).sort_index(), children)


FRAME = pd.DataFrame({"amount": [1, 2]})


@pytest.mark.parametrize(
    ("keywords", "reason"),
    [
        ({"weight": FRAME["amount"]}, "by its name"),
        ({"exclude": FRAME}, "exclude takes samples"),
        ({"exclude": pl.DataFrame(FRAME)}, "exclude takes samples"),
        ({"where": FRAME["amount"] > 1}, "where"),
        ({"by": "amont"}, "--by.*Did you mean 'amount'"),
        ({"where": "x > 1"}, "The columns are: '?amount'?$"),
        ({"add_weight": "Amount"}, "already has a column"),
    ],
)
def test_what_a_frame_cannot_take_is_a_usage_error(keywords, reason):
    with pytest.raises(rs.UsageError, match=reason):
        rs.sample(FRAME, 1, **keywords)


def test_a_spark_column_is_no_name(spark):
    frame = spark.range(3)
    with pytest.raises(rs.UsageError, match="by its name"):
        rs.sample(frame, 1, by=frame.id)
