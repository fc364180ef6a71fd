"""A sample of a DataFrame stays the same from action to action, whatever the server keeps."""

import pytest
from pyspark.errors import PySparkException

from reservoir_spark import UsageError, sample
from reservoir_spark.frames import reservoirs
from reservoir_spark.spark import holding

COLUMNS = "id", "id % 2 `a.b`", "uuid() u", "map('k', array(id)) m", "timestamp_seconds(id) t", "NULL nothing"


@pytest.fixture
def df(spark):
    return spark.range(0, 1000, 1, 3).selectExpr(*COLUMNS)


@pytest.mark.parametrize("design", [{}, {"by": "a.b"}])
def test_a_small_sample_is_held_on_the_client(df, design):
    drawn = sample(df, 10, seed=0, **design)
    assert (drawn.df.collect(), drawn.df.dtypes, drawn.population) == (drawn.df.collect(), df.dtypes, 1000)
    assert len({row["id"] for row in drawn.df.collect()}) == 10


@pytest.mark.matrix
def test_a_server_that_keeps_frames_gives_the_same_rows(df, strict, monkeypatch):
    expected = sample(df, 10, seed=0).to_arrow()["id"]
    strict()
    monkeypatch.setattr(holding, "_servers", {})
    assert (sample(df, 10, seed=0).to_arrow()["id"], holding.keeps_frames(df.sparkSession)) == (expected, True)


@pytest.mark.parametrize("fewer", ["id = 999", "id > 665"])
def test_a_frame_whose_counts_change_between_the_passes_is_read_once(df, fewer, monkeypatch):
    counts, earlier = (
        reservoirs.partition_counts,
        [df.where(f"NOT ({fewer})").selectExpr("monotonically_increasing_id() id")],
    )
    monkeypatch.setattr(reservoirs, "partition_counts", lambda frame: counts(earlier.pop() if earlier else frame))
    assert sample(df, 10, seed=0).population == 1000


def test_a_large_sample_is_staged_until_it_is_released(df, tmp_path, monkeypatch):
    expected = sample(df, 300, seed=0).to_arrow()["id"].to_pylist()
    monkeypatch.setattr(holding, "CLIENT_BYTES", 5000)
    with pytest.raises(UsageError, match="RESERVOIR_SPARK_STAGING"):
        sample(df, 300, seed=0)
    monkeypatch.setenv("RESERVOIR_SPARK_STAGING", str(tmp_path))
    with sample(df, 300, seed=0) as drawn:
        held = drawn.df
        assert held.collect() == held.collect()
        assert [row["id"] for row in held.collect()] == expected
        assert list(tmp_path.iterdir())
    assert not list(tmp_path.iterdir())
    with pytest.raises(PySparkException):
        held.collect()
