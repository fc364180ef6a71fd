"""The contract of Spark's executor: its tasks make each pass, and give the sample that this machine's cores do."""

import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

from reservoir_spark import InputError, merge_samples, open_sample, sample_files, split, subset, update
from reservoir_spark.executors import blobs, task_executor
from reservoir_spark.filesystems.disk import Disk
from tests.helpers import (
    column,
    configured,
    make_every_draw_large,
    make_memory_scarce,
    rows,
    use_tasks,
    write,
    write_parquet,
)

LONG = pytest.mark.long
COLUMNS = "id n", "concat('g', id % 3) g", "id % 5 w", "concat('u', id % 97) user", "int(id / 1500) half"
DESIGNS = {
    "filter": {"k": 40, "where": "n > 1400 AND lower(g) != 'g1'"},
    "by": {"k": 40, "by": ["g", "half"]},
    "weight": {"k": 40, "weight": "w", "add_weight": "x"},
    "key": {"k": 3, "key": "user"},
    "budget": {"budget": {"w": 90}},
    "mixture": {"budget": {"w": 90}, "by": "g", "quota": {"g0": 0.3, "g2": 0.7}},
    "replace": {"k": 40, "weight": "w", "replace": True},
    "rates": {"fraction": {"g0": 0.1, "*": 0.01}, "by": "g", "where": "w > 0"},
}


@pytest.fixture(scope="module")
def lake(spark, tmp_path_factory):
    from deltalake import write_deltalake  # the tests of Spark 3.5 import this module, and lack it

    folder, df = tmp_path_factory.mktemp("tasks"), spark.range(0, 3000, 1, 4).selectExpr(*COLUMNS)
    for format in ("csv", "json", "orc"):
        df.write.save(str(folder / format), format, partitionBy="half", **({"header": True} if format == "csv" else {}))
    more = "timestamp_seconds(1774700000 + n * 600) t", "if(n % 2 = 0, array(n), NULL) a"
    df.selectExpr("*", *more).write.parquet(str(folder / "parquet"))
    write_deltalake(folder / "delta", pq.read_table(folder / "parquet").drop_columns("t"), partition_by="half")
    return folder


@pytest.fixture
def passes(spark, alone, monkeypatch):
    """The number of tasks in each pass, which they make however small the input is."""
    found, run = [], task_executor.TaskExecutor._run

    def noted(*arguments):
        found.append((result := run(*arguments)).partitions)
        return result

    monkeypatch.setattr(task_executor.TaskExecutor, "_run", noted)
    use_tasks(monkeypatch)
    return found


@pytest.fixture
def in_tasks(passes):
    """The same, for a test in which the tasks must make some pass."""
    yield passes
    assert passes


def assert_alike(drawn, expected):
    assert (rows(drawn), drawn.population, drawn.notes) == (rows(expected), expected.population, expected.notes)
    assert (drawn._record.groups, drawn._record.entities) == (expected._record.groups, expected._record.entities)


def as_locally(spark, path, **keywords):
    drawn = sample_files(spark, path, seed=1, **keywords)
    assert_alike(drawn, sample_files(None, path, seed=1, **keywords))
    return drawn


@pytest.mark.parametrize(
    ("format", "design"),
    [
        pytest.param(format, design, marks=LONG if format == "parquet" or at < 4 else pytest.mark.matrix)
        for format in ("parquet", "csv", "json", "orc", "delta")
        for at, design in enumerate(DESIGNS)
    ],
)
def test_each_design_on_each_format(spark, lake, in_tasks, format, design):
    assert as_locally(spark, lake / format, **DESIGNS[design]).size > 9


@LONG
@pytest.mark.parametrize("design", ["by", "weight", "key", "mixture"])
def test_summaries_of_many_tasks_are_merged_in_others(spark, lake, in_tasks, monkeypatch, design):
    make_memory_scarce(monkeypatch)  # a budget is then found by histograms
    monkeypatch.setattr(task_executor.TaskExecutor, "cores", 4)
    monkeypatch.setattr(task_executor, "MERGED_ON_DRIVER", 1)
    monkeypatch.setattr(task_executor, "MERGED_IN_TASK", 3)
    as_locally(spark, lake / "parquet", **DESIGNS[design])
    assert set(in_tasks) == {4}


@LONG
@pytest.mark.parametrize(
    ("format", "keywords"),
    [
        ("csv", {"k": 9, "by": "w", "schema": "n INT, w DOUBLE"}),
        ("csv", {"k": 9, "by": "w", "infer_types": True}),
        ("json", {"k": 9, "by": "half", "schema": "n INT, w DOUBLE", "where": "w > 1"}),
        ("parquet", {"k": 9, "where": "n < 0"}),
    ],
)
def test_types_that_are_given_or_inferred_and_a_filter_with_no_match(spark, lake, in_tasks, format, keywords):
    as_locally(spark, lake / format, **keywords)


@LONG
def test_few_cached_rows_need_no_further_job(spark, lake, in_tasks, monkeypatch):
    monkeypatch.setattr(task_executor, "CACHED_ON_DRIVER_BYTES", 1 << 20)
    as_locally(spark, lake / "json", **DESIGNS["rates"])
    assert len(in_tasks) == 2  # one finds the matches, and one fetches the sample


@LONG
def test_earlier_rows_are_left_out_of_a_filters_matches(spark, lake, in_tasks):
    earlier = sample_files(None, lake / "csv", 999)
    assert as_locally(spark, lake / "csv", k=40, where="w > 0", exclude=earlier).population < 2400


@LONG
def test_a_split_by_key_shuffles_its_keys(spark, in_tasks, tmp_path):
    for half in range(2):
        write_parquet(tmp_path / f"{half}.parquet", n=range(half, 999, 2), user=[n % 97 for n in range(half, 999, 2)])
    parts, expected = (
        split(data, {"a": 0.8, "b": 0.2}, key="user", stable=True)
        for data in (spark.read.parquet(str(tmp_path)), tmp_path)
    )
    assert column(parts["b"], "n") == column(expected["b"], "n") != []


@LONG
def test_an_update_follows_its_groups(spark, lake, in_tasks, tmp_path):
    found = []
    for session, out in ((spark, tmp_path / "tasks"), (None, tmp_path / "threads")):
        for glob in ("half=*", "half=1"):
            saved = update(
                session,
                lake / "csv" / glob,
                9,
                output=out,
                by="g",
                allocation="each",
                seed=1,
                follow=True,
                options={"basePath": str(lake / "csv")},
            )
        found.append((saved.population, rows(saved)))
    assert found[0] == found[1]


@LONG
def test_a_subsets_keys_come_to_the_driver_a_task_at_a_time(spark, lake, passes):
    tables = {"parents": lake / "parquet", "children": lake / "delta"}
    links = [{"child": "children", "columns": ["n"], "parent": "parents", "references": ["n"]}]
    taken = subset(tables | {"frame": {"input": spark.range(1), "whole": True}}, links, 9, root="parents", seed=1)
    assert sorted(column(taken["children"], "n")) == sorted(column(taken["parents"], "n"))
    assert (taken["children"].size, len(passes) > 1) == (9, True)


@LONG
def test_nan_is_above_any_number(spark, in_tasks, tmp_path):
    path = write_parquet(tmp_path / "a.parquet", x=[1, float("nan"), 2])
    assert sample_files(spark, path, 9, where="x > 5").size == 1


@LONG
def test_a_member_has_one_type_in_all_tasks(spark, in_tasks, tmp_path):
    for name, values in {"a": [10, 11, 12], "b": ["7", "07", "x"]}.items():
        write(tmp_path / f"{name}.json", "".join(json.dumps({"v": value}) + "\n" for value in values))
    assert column(as_locally(spark, tmp_path, k=9, where="v = '010' OR v = '07'"), "v") == ["07"]
    assert as_locally(spark, tmp_path, k=1, by="v", allocation="each").size == 6


@LONG
def test_a_tasks_error_is_short_and_what_was_cached_is_freed(spark, in_tasks, tmp_path):
    held = set(spark.sparkContext._jsc.getPersistentRDDs().keySet().toArray())
    with pytest.raises(InputError, match=r"^--weight.*-1[^\n]*$"):
        sample_files(spark, write(tmp_path / "w.csv", "n,w\n1,1\n2,-1\n"), 1, weight="w")
    assert set(spark.sparkContext._jsc.getPersistentRDDs().keySet().toArray()) <= held


@LONG
@pytest.mark.parametrize("driver_bytes", [0, 1 << 30])
@pytest.mark.parametrize(("zone", "matches"), [("Europe/Berlin", 60), ("GMT+05:30", 63)])  # three on each of 21 days
def test_passes_follow_the_sessions_zone_and_its_ansi_setting(
    spark, lake, passes, monkeypatch, driver_bytes, zone, matches
):
    monkeypatch.setattr("reservoir_spark.engines.spark_engine.DRIVER_BYTES", driver_bytes)
    with configured(spark, {"spark.sql.session.timeZone": zone, "spark.sql.ansi.enabled": "false"}):
        drawn = sample_files(spark, lake / "parquet", 40, where="hour(t) = 2 AND size(a) = -1", by="t")
        assert drawn.df.selectExpr("hour(t)").distinct().collect() == [(2,)]
    assert (drawn.population, bool(passes)) == (matches, driver_bytes == 0)


@LONG
@pytest.mark.parametrize("driver_bytes", [0, 1 << 30])
@pytest.mark.parametrize("format", ["parquet", "json"])
def test_spark_evaluates_any_other_filter_on_the_same_rows(spark, lake, passes, monkeypatch, driver_bytes, format):
    monkeypatch.setattr("reservoir_spark.engines.spark_engine.DRIVER_BYTES", driver_bytes)
    for other in ("g RLIKE '1'", "to_json(struct(*)) LIKE '%g1%'", "exists(array(g), x -> x = 'g1')"):
        drawn = sample_files(spark, lake / format, 3000, where=other, by="w")
        assert rows(drawn) == rows(sample_files(None, lake / format, 3000, where="g = 'g1'"))
    by_chance = sample_files(spark, lake / format, 3000, where="rand() < 0.5")
    assert 1300 < len(set(column(by_chance, "n"))) == by_chance.population < 1700


@LONG
def test_what_only_the_session_knows_is_left_to_it(spark, lake):
    with configured(spark, {"spark.sql.ansi.doubleQuotedIdentifiers": "true"}):
        assert sample_files(spark, lake / "parquet", 5, where='g = "g"').population == 3000
    other = spark.newSession()
    other.conf.set("spark.sql.functionResolution.sessionOrder", "first")  # as it always is in earlier releases
    other.udf.register("quarter", lambda t: 9, "int")
    assert sample_files(other, lake / "parquet", 5, where="quarter(t) = 9").population == 3000


@LONG
@pytest.mark.parametrize(("format", "design"), [("parquet", "weight"), ("csv", "rates"), ("json", "mixture")])
def test_the_tasks_sort_and_write_a_sample_too_large_to_list(
    spark, lake, in_tasks, monkeypatch, tmp_path, format, design
):
    make_every_draw_large(monkeypatch)
    monkeypatch.setattr("reservoir_spark.formats.outputs.ONE_FILE_ROWS", 0)
    sample_files(None, lake / format, seed=1, **DESIGNS[design]).write(tmp_path / "here", format)
    written, write = [], Disk.write
    monkeypatch.setattr(Disk, "write", lambda disk, path, *chunks: written.append(path) or write(disk, path, *chunks))
    drawn = sample_files(spark, lake / format, seed=1, **DESIGNS[design])
    drawn.write(tmp_path / "there", format)
    assert [path for path in written if "/part-" in path] == []
    here, there = (open_sample(tmp_path / name) for name in ("here", "there"))
    assert (drawn._record.route, rows(there)) == ("filter", rows(here))
    assert pa.table(dict(there._record.per_row)) == pa.table(dict(here._record.per_row))


@LONG
def test_rows_in_tasks_are_merged_with_those_on_the_driver_and_then_freed(spark, lake, in_tasks, monkeypatch, tmp_path):
    held = set(spark.sparkContext._jsc.getPersistentRDDs().keySet().toArray())
    for half, k in enumerate((5, 900)):
        sample_files(None, lake / f"csv/half={half}", k, seed=1, shuffle=True).write(tmp_path / str(half), "csv")
    monkeypatch.setattr("reservoir_spark.engines.spark_engine.DRIVER_BYTES", 1000)
    with merge_samples(spark, tmp_path / "*", seed=1) as merged:
        assert merged.df.collect() == rows(merge_samples(tmp_path / "*", seed=1))
    assert set(spark.sparkContext._jsc.getPersistentRDDs().keySet().toArray()) <= held


@given(st.lists(st.tuples(st.integers(0, 3), st.binary(min_size=1, max_size=20))), st.integers(1, 9))
def test_blobs_come_back_whole_however_spark_batches_their_rows(sent, batch_rows):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(blobs, "ROW_BYTES", 4)
        batches = list(blobs.as_rows(sent))
    table = pa.Table.from_batches(batches).combine_chunks() if batches else pa.table({})
    assert list(blobs.from_rows(table.to_batches(batch_rows))) == sent
