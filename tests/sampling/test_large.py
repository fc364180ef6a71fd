"""The route of samples that are too large to list, on tiny populations: the limit is lowered to nothing."""

from collections import Counter, defaultdict
from itertools import permutations

import deltalake
import numpy as np
import pyarrow as pa
import pytest
from pyspark import TaskContext
from pyspark.sql import functions as F

from reservoir_spark import InputError, merge_samples, open_sample, sample, sample_files, split
from reservoir_spark.core.design import Design
from reservoir_spark.designs import uniform
from reservoir_spark.designs.bands import find_bands, in_band
from reservoir_spark.frames import units
from reservoir_spark.frames.rows import SparkRows
from reservoir_spark.frames.values import SqlValues
from reservoir_spark.protocol import limits
from reservoir_spark.spark import frames
from tests.catalog.test_table_metadata import delete_inline
from tests.helpers import column, fits, is_uniform, numbers_csv, rows, successive_law

LONG = pytest.mark.long
WEIGHTS = [1, 2, 0, 3, 6]


pytestmark = pytest.mark.usefixtures("large")


@pytest.fixture(scope="module")
def trials(spark):
    """3,000 populations of five rows."""
    weight = f"array({', '.join(map(str, WEIGHTS))})[int(id / 3000)] w"
    return spark.range(0, 15_000, 1, 3).selectExpr("id % 3000 t", "int(id / 3000) i", weight)


def by_trial(drawn):
    found = defaultdict(list)
    for t, i, *_ in rows(drawn):
        found[t].append(i)
    return found


def pairs(drawn):
    return [chosen for chosen in by_trial(drawn).values() if len(chosen) == 2]


def lineage(drawn):
    return drawn.df._jdf.queryExecution().toRdd().toDebugString()


def test_a_fraction_is_exact_and_uniform_and_the_test_rejects_keys_that_follow_the_id(trials, monkeypatch):
    drawn = sample(trials, fraction=0.4, seed=1)
    assert len(set(rows(drawn))) == drawn.size == 6000
    assert is_uniform(pairs(drawn), range(5), 2)
    with monkeypatch.context() as patch:
        patch.setattr(uniform, "uniform_bound", lambda *_: [0.1])  # as happens less than once in 10^15 draws
        assert rows(sample(trials, fraction=0.4, seed=1)) == rows(drawn)
    fair = units.uniform_key
    monkeypatch.setattr(units, "uniform_key", lambda stream: f"{fair(stream)} / (1 + shiftright(id, 33) / 2)")
    assert not is_uniform(pairs(sample(trials, fraction=0.4, seed=1)), range(5), 2)


@pytest.mark.parametrize("design", [{}, {"by": "t"}, pytest.param({"key": ["t", "i"]}, marks=LONG)])
@pytest.mark.long
def test_every_way_to_fill_the_parts_is_equally_likely(trials, design):
    parts = split(trials, {"a": 0.2, "b": 0.4, "c": 0.2}, seed=2, add_weight="stands", **design)
    assert [len(rows(part)) for part in parts.values()] == [part.size for part in parts.values()] == [3000, 6000, 3000]
    a, b, c = map(by_trial, parts.values())
    ways = {(p[0], frozenset(p[1:])) for p in permutations(range(5), 3)}
    filled = [t for t in range(3000) if (len(a[t]), len(b[t]), len(c[t])) == (1, 2, 1)]
    assert fits(((a[t][0], frozenset(b[t])) for t in filled), dict.fromkeys(ways, 1 / 30))
    assert len(filled) == 3000 or "by" not in design
    assert len({row[:2] for part in parts.values() for row in rows(part)}) == 12_000
    assert set(column(parts["b"], "stands")) == {2.5}
    assert not any("Shuffled" in lineage(part) or "Checkpoint" in lineage(part) for part in parts.values())


@LONG
def test_weights_within_groups_give_successive_draws(trials):
    drawn = sample(trials, 2, by="t", allocation="each", weight="w", seed=3)
    assert fits(map(tuple, pairs(drawn)), successive_law(WEIGHTS, 2))
    assert not fits(map(tuple, pairs(drawn)), successive_law([1, 2, 0, 3, 4], 2))


@pytest.mark.parametrize("design", [{"weight": "w"}, {"by": "i"}, {"by": "t", "weight": "w"}])
@LONG
def test_designs_that_rank_keys_give_the_rows_and_figures_of_the_listed_route(trials, monkeypatch, design):
    ours = sample(trials, 4000, seed=4, add_weight="stands", **design)
    monkeypatch.setattr(limits, "MOST_LISTED", 10**7)
    listed = sample(trials, 4000, seed=4, add_weight="stands", **design)
    assert np.allclose(rows(ours), rows(listed), rtol=1e-12)
    for name in ("groups", "threshold", "notes"):
        assert getattr(ours._record, name) == getattr(listed._record, name)
    assert ours._record.per_row.keys() == listed._record.per_row.keys()
    assert all(np.allclose(ours._record.per_row[name], v, rtol=1e-12) for name, v in listed._record.per_row.items())


@LONG
def test_few_entities_with_many_rows_keep_their_seeds(spark, monkeypatch):
    df, sizes = spark.range(0, 3000, 1, 3).selectExpr("id", "id % 700 user"), {"a": 300, "b": 90}
    monkeypatch.setattr(limits, "MOST_LISTED", 700)
    ours = split(df, sizes, key="user", seed=5, add_weight="w")
    monkeypatch.setattr(limits, "MOST_LISTED", 10**7)
    monkeypatch.setattr(frames, "ONE_TASK_ROWS", 10**5)
    listed = split(df, sizes, key="user", seed=5, add_weight="w")
    assert ours["a"]._drawn.source and not listed["a"]._drawn.source
    assert [rows(part) for part in ours.values()] == [rows(part) for part in listed.values()]


@LONG
@pytest.mark.parametrize("most", [0, 50, 1000])
def test_an_entity_is_whole_under_a_collation_and_nulls_keep_their_place(spark, monkeypatch, most):
    monkeypatch.setattr(limits, "MOST_LISTED", most)
    cased = spark.range(80).selectExpr("id % 20 n", "concat(if(id < 40, 'k', 'K'), id % 20) COLLATE UTF8_LCASE s")
    assert list(Counter(column(sample(cased, 15, key="s", seed=1), "n")).values()) == [4] * 15
    nulls = spark.range(80).selectExpr("if(id < 40, 1, NULL) a", "if(id < 40, NULL, 1) b")
    assert len(rows(sample(nulls, 1, key=["a", "b"], seed=1))) == 40


@LONG
@pytest.mark.parametrize("k", [5, 40])
def test_entities_that_share_a_quick_hash_take_new_ones(spark, monkeypatch, k):
    monkeypatch.setattr(limits, "MOST_LISTED", 1000)
    df, real, streams = spark.range(80).selectExpr("id % 40 user"), SqlValues.hash, []
    expected = rows(split(df, {"a": k - 2, "b": 2}, key="user", seed=1)["b"])

    def colliding(values, stream):
        streams.append(stream)
        return real(values, stream) + " % 9" * (stream == streams[0])

    monkeypatch.setattr(SqlValues, "hash", colliding)
    assert rows(split(df, {"a": k - 2, "b": 2}, key="user", seed=1)["b"]) == expected


@LONG
def test_equal_keys_are_cut_by_their_ties(spark):
    rows = SparkRows.of(spark.range(0, 40, 1, 1).selectExpr("id % 2 g", "double(id % 3) key"))
    groups = units.find_groups(rows, Design(0, by=("g",)), {}, lambda held: held)
    keyed = units.SparkUnits.of_rows(rows, None, Design(0, by=("g",)), 0, groups)
    keyed = keyed.derive(key=lambda row: row["c1"], tie=lambda row: -row["id"])
    quotas = np.array([[3, 0], [0, 9], [10, 11]])
    found, beyond = find_bands(keyed, np.array([20, 20]), quotas, beyond=True)
    parts = [in_band(keyed, band, own).collect("group", "key", "tie") for band, own in zip(found, quotas, strict=True)]
    for g in (0, 1):
        ordered = sorted((n % 3, -n) for n in range(g, 40, 2))
        taken = [sorted(zip(p["key"][p["group"] == g], p["tie"][p["group"] == g], strict=True)) for p in parts]
        assert [len(some) for some in taken] == quotas[:, g].tolist()
        assert [unit for some in taken for unit in some] == ordered[: quotas[:, g].sum()]
    assert beyond.tolist() == [2, np.inf]


@LONG
def test_a_shuffled_sample_is_in_random_order_with_its_figures(spark, trials, tmp_path):
    drawn = sample(trials.where("i < 3"), fraction=1.0, by="i", shuffle=True, seed=6)
    assert fits(map(tuple, by_trial(drawn).values()), dict.fromkeys(permutations(range(3)), 1 / 6))
    drawn.write(tmp_path / "out")
    saved = open_sample(spark, tmp_path / "out")
    assert rows(saved) == rows(drawn)
    assert saved._record.per_row["group"].tolist() == column(drawn, "i")


def test_a_changing_frame_is_copied_once_and_freed_with_its_last_part(spark):
    def held():
        return set(spark.sparkContext._jsc.getPersistentRDDs().keySet().toArray())

    before, fresh = held(), spark.range(0, 500, 1, 3).selectExpr("reflect('java.util.UUID', 'randomUUID') u")
    a, b = split(fresh.where(F.rand() < 2), {"a": 0.8, "b": 0.2}).values()
    first = rows(a)
    assert first == rows(a)
    a.release()
    assert len({*first, *rows(b)}) == 500
    b.release()
    assert not held() - before


@pytest.fixture(scope="module")
def lake(spark, tmp_path_factory):
    """Files that grow, so that Spark reads them out of order."""
    folder = tmp_path_factory.mktemp("large")
    for day in range(4):
        df = spark.range(day**2 * 100, (day + 1) ** 2 * 100, 1, 1).selectExpr("id n", "id % 3 g", "md5(string(id)) s")
        for format in ("parquet", "orc", "csv", "json"):
            df.write.option("header", True).save(f"{folder}/{format}/day={day}", format)
    return folder


@pytest.mark.parametrize(
    ("format", "keywords"),
    [
        ("parquet", {}),
        pytest.param("parquet", {"where": "n % 2 = 0", "by": "g", "columns": "n"}, marks=LONG),
        pytest.param("orc", {"key": "g"}, marks=LONG),
        pytest.param("csv", {"where": "n % 2 = 0"}, marks=LONG),
        pytest.param("json", {"weight": "n", "add_weight": "stands"}, marks=LONG),
    ],
)
def test_files_give_one_sample_in_input_order(spark, lake, tmp_path, format, keywords):
    drawn = sample_files(spark, lake / format, fraction=0.7, seed=7, **keywords)
    numbers = list(map(int, column(drawn, "n")))
    assert numbers == sorted(set(numbers))
    assert len(numbers) == drawn.size == pytest.approx(0.7 * drawn.population, abs=60 * ("key" in keywords))
    assert "Shuffled" not in lineage(drawn)
    drawn.write(tmp_path / "out", format)
    assert rows(open_sample(spark, tmp_path / "out")) == rows(drawn)


@LONG
def test_a_filter_that_varies_is_evaluated_once(spark, lake):
    drawn = sample_files(spark, lake / "parquet", fraction=0.5, where="reflect('java.lang.Math', 'random') < '0.5'")
    assert rows(drawn) == rows(drawn) == sorted(rows(drawn))
    assert len(rows(drawn)) == round(drawn.population / 2)


@LONG
def test_large_samples_merge_and_give_estimates(spark, lake, tmp_path):
    for day in "23":
        sample_files(spark, lake / f"parquet/day={day}", 300, weight="n", seed=1).write(tmp_path / day)
    merged = merge_samples(spark, tmp_path / "[23]")
    total = merged.estimates().set_index(["column", "statistic"]).estimate["n", "total"]
    assert (len(set(rows(merged))), total) == (300, pytest.approx(sum(range(400, 1600)), rel=0.1))


@LONG
def test_an_input_that_changes_before_the_write_is_refused(spark, tmp_path):
    path = numbers_csv(tmp_path / "a.csv", range(10, 50))
    spark.range(40).write.parquet(str(tmp_path / "in"))
    drawn = sample_files(spark, path, 30), sample(spark.read.parquet(str(tmp_path / "in")), fraction=0.5)
    numbers_csv(path, range(50, 10, -1))
    next((tmp_path / "in").glob("part-*")).touch()
    for one in drawn:
        with pytest.raises(InputError, match="changed while"):
            one.write(tmp_path / "out")
    assert not (tmp_path / "out").exists()


@LONG
def test_rows_that_differ_from_the_count_are_not_published(spark, tmp_path):
    drawn = sample(spark.range(40), fraction=0.5)
    object.__setattr__(drawn._drawn, "rows", drawn._drawn.rows.on(drawn._drawn.rows.frame.limit(19)))
    with pytest.raises(InputError, match="changed while"):
        drawn.write(tmp_path / "out")


@LONG
def test_a_tables_deleted_rows_stay_out_and_an_empty_part_is_written(spark, cli, tmp_path):
    deltalake.write_deltalake(tmp_path / "t", pa.table({"n": range(900), "g": [n % 3 for n in range(900)]}))
    delete_inline(tmp_path / "t", range(0, 900, 2))
    for more in ([], ["--by", "g"]):
        cli("split", tmp_path / "t", "--into", "a=400,b=0,c=50", "-o", tmp_path / "o", "--mode", "overwrite", *more)
        parts = [column(open_sample(spark, tmp_path / "o" / name), "n") for name in "abc"]
        assert (list(map(len, parts)), sorted(parts[0] + parts[2])) == ([400, 0, 50], list(range(1, 900, 2)))


@LONG
def test_a_retried_task_gives_the_same_rows(trials):
    def failing_once(partition):
        found = list(partition)
        assert TaskContext.get().attemptNumber(), "the first attempt fails after reading its rows"
        return found

    a, b = split(trials, {"a": 0.8, "b": 0.2}, by="i").values()
    assert len({*map(tuple, a.df.rdd.mapPartitions(failing_once).collect()), *rows(b)}) == 15_000
