import uuid

import pytest
from pyspark.sql import functions as F

from reservoir_spark import InputError, SamplingError, UsageError, sample, sample_rdd
from reservoir_spark.core.draws import choose_slots
from reservoir_spark.frames import reservoirs
from reservoir_spark.spark import frames
from tests.helpers import column, is_uniform, rows

DOCUMENT = "repeat(md5(string(id)), 3200)"
EVERY_TYPE = """
    id, CAST(id AS tinyint) `a.b`, double('nan') `x``y`, -0.0D slot, CAST(1.5 AS decimal(38, 18)) entry, X'00ff' raw,
    date'0001-01-01' c0, timestamp'1500-06-01 01:02:03.456789' n, map('k', array(id, NULL)) p, NULL nothing,
    named_struct('id', id, 'a b', 'é') origin, interval 3 days place, id + 1 id
"""


@pytest.fixture(params=["packed", "logged", pytest.param("apart", marks=pytest.mark.long)])
def form(request, monkeypatch):
    monkeypatch.setattr(reservoirs, "PACKED_BYTES", 1 << 40 if request.param == "packed" else 0)
    monkeypatch.setattr(reservoirs, "_LIKELY_BYTES", int(request.param == "logged"))


def opaque(df):
    """A frame that cannot be read twice."""
    return df.where(F.rand() < 2)


@pytest.mark.parametrize(("bias", "uniform"), [(" + 1))", True), ("))", False)])
def test_the_spark_expression_gives_every_subset_equally(spark, bias, uniform):
    sizes, k, trials = [1, 0, 4, 3], 2, 3000
    ids = [(p << 33) + i for p, n in enumerate(sizes) for i in range(n)]
    slot = reservoirs.slot_of(k, "trial").replace(" + 1))", bias)
    grid = (
        spark.range(trials).toDF("trial").selectExpr("trial", f"explode(array({', '.join(f'{i}L' for i in ids)})) id")
    )
    filled = [{} for _ in range(trials)]
    for trial, row, drawn in sorted(grid.selectExpr("trial", "id", slot).collect()):
        filled[trial][row >> 33, drawn] = row
    samples = (
        [kept[p, s] for p, slots in enumerate(choose_slots([min(k, n) for n in sizes], sizes, k, t)) for s in slots]
        for t, kept in enumerate(filled)
    )
    assert is_uniform(samples, ids, k) == uniform


def test_the_whole_route_is_uniform_across_unequal_and_empty_partitions(spark, form):
    # Rows t, t + 2000, ... are a tiny population. Given that two of them are chosen, each pair is as likely.
    df = spark.range(0, 2000, 1, 1).union(spark.range(5, 5, 1, 1)).union(spark.range(2000, 10_000, 1, 1))
    chosen = set(column(sample(opaque(df), 4000, seed=1), "id"))
    found = ([j for j in range(5) if t + 2000 * j in chosen] for t in range(2000))
    assert len(chosen) == 4000
    assert is_uniform((pair for pair in found if len(pair) == 2), range(5), 2)


def test_every_type_and_name_comes_back_unchanged(spark, form):
    df = spark.sql(f"SELECT {EVERY_TYPE} FROM range(0, 5, 1, 3)")
    drawn = sample(opaque(df), 9)
    assert drawn.df.schema == df.schema
    assert drawn.df._jdf.showString(9, 0, False) == df._jdf.showString(9, 0, False)


def test_a_changing_input_is_read_once_and_the_sample_stays(spark, form):
    reads = spark.sparkContext.accumulator(0)
    fresh = spark.sparkContext.parallelize(range(200), 3).map(lambda _: (reads.add(1) or uuid.uuid4().hex,))
    drawn = sample(spark.createDataFrame(fresh, "u string"), 10)
    assert rows(drawn) == rows(drawn)
    assert (len(set(rows(drawn))), drawn.population, reads.value) == (10, 200, 200)


@pytest.mark.parametrize(("n", "k"), [(0, 5), (10, 0), (3, 10**30)])
def test_empty_input_k_zero_and_a_huge_k(spark, n, k):
    drawn = sample(opaque(spark.range(0, n, 1, 4)), k)
    assert (column(drawn, "id"), drawn.population, drawn.df.columns) == (list(range(min(n, k))), n, ["id"])


def test_a_drawn_seed_repeats_the_sample_and_zero_is_a_seed(spark):
    df = spark.range(0, 1000, 1, 3)
    first = sample(df, 5)
    assert rows(sample(df, 5, seed=first.seed)) == rows(first)
    assert sample(df, 5, seed=0).seed == 0


@pytest.mark.long
def test_the_driver_receives_numbers_not_reservoirs(spark):
    wide = spark.range(0, 120_000, 1, 100).selectExpr(
        "id", f"concat({', '.join(f'sha2(string(id + {j}D / 9), 512)' for j in range(8))}) s"
    )
    assert len(rows(sample(opaque(wide), 1000))) == 1000
    with pytest.raises(Exception, match="maxResultSize"):  # as collecting every reservoir would
        wide.collect()


@pytest.mark.matrix
def test_thousands_of_partitions(spark):
    """Over 2,000, Spark tracks the blocks of a shuffle in another way."""
    drawn = sample(opaque(spark.range(0, 20_000, 1, 2100)), 100)
    assert (len(set(rows(drawn))), drawn.population) == (100, 20_000)


def test_release_frees_the_executors(spark):
    def held():
        return set(spark.sparkContext._jsc.getPersistentRDDs().keySet().toArray())

    before = held()
    with sample(spark.range(100), 5, shuffle=True) as drawn:
        assert len(held() - before) == 1
    assert not held() - before
    with pytest.raises(UsageError, match="released"):
        drawn.df  # noqa: B018


def test_a_retried_task_with_other_rows_still_gives_a_true_sample(spark, form):
    def flaky(index, _):
        from pyspark import TaskContext

        attempt = TaskContext.get().attemptNumber()
        yield from ((index, attempt, n) for n in range(20_000 + 7 * attempt))
        assert attempt, "the first attempt fails after giving its rows"

    df = spark.createDataFrame(
        spark.sparkContext.parallelize([], 2).mapPartitionsWithIndex(flaky), "p int, a int, n int"
    )
    drawn = sample(df, 50)
    assert (len(set(rows(drawn))), drawn.population, set(column(drawn, "a"))) == (50, 40_014, {1})


@pytest.mark.parametrize("change", [-1, 0, 1])
def test_a_log_that_is_made_anew_counts_only_if_it_has_as_many_rows(spark, tmp_path, monkeypatch, change):
    flag, real = tmp_path / "lost", reservoirs.winners

    def unsteady(_):
        again = flag.exists()
        return [(again, n) for n in range(1000 + change * again)]

    def after_a_loss(*arguments):
        flag.touch()
        spark.catalog.clearCache()
        return real(*arguments)

    monkeypatch.setattr(reservoirs, "winners", after_a_loss)
    monkeypatch.setattr(reservoirs, "PACKED_BYTES", 0)
    df = spark.createDataFrame(spark.sparkContext.parallelize([], 1).mapPartitions(unsteady), "again boolean, n int")
    drawn = sample(df, 5, seed=1)  # a log with another count is given up, and the draw starts again
    assert (column(drawn, "again"), drawn.population) == ([True] * 5, 1000 + change)


@pytest.mark.long
@pytest.mark.parametrize(
    ("value", "shape"), [(DOCUMENT, lambda df: df), (DOCUMENT, opaque), (f"array(binary({DOCUMENT}))", opaque)]
)
def test_wide_rows_need_no_more_memory(spark, value, shape):
    with sample(shape(spark.range(0, 6000, 1, 2).selectExpr("id", f"{value} s")), 2000) as drawn:
        assert drawn.df.where(f"s = {value}").select("id").distinct().count() == 2000


def test_the_packs_of_wide_rows_differ_and_hash_alike(spark):
    keys = spark.range(0, 1 << 33, 7_777_777).selectExpr(reservoirs._apart("id > 0"))
    assert tuple(keys.selectExpr("count(DISTINCT apart) + 1 = count(1)", "count(DISTINCT hash(apart))").first()) == (
        True,
        1,
    )


def test_many_winners_are_those_of_few(spark, monkeypatch):
    df = opaque(spark.range(0, 5000, 1, 3))
    expected = rows(sample(df, 700, seed=1))
    monkeypatch.setattr(frames, "ONE_TASK_ROWS", 10)
    monkeypatch.setattr(reservoirs, "PACKED_BYTES", 0)
    assert rows(sample(df, 700, seed=1)) == expected == sorted(expected)


def test_python_objects_merge_in_a_tree(spark):
    rdd = spark.sparkContext.parallelize([{"n": n} for n in range(4000)], 18).filter(lambda item: item["n"] >= 1000)
    drawn = sample_rdd(rdd, 1500, seed=3)
    chosen = {item["n"] for item in drawn.items}
    found = ([j for j in range(3) if t + 1000 * j in chosen] for t in range(1000, 2000))
    assert (len(chosen), drawn.count) == (1500, 3000)
    assert is_uniform((pair for pair in found if len(pair) == 2), range(3), 2)
    assert sample_rdd(spark.sparkContext.emptyRDD(), 3).count == 0


def test_replacement_needs_rows(spark):
    with pytest.raises(InputError, match="no rows"):
        sample(spark.range(0), 3, replace=True)


def test_where_filters_a_dataframe_as_its_own_method_does(spark):
    df = spark.range(0, 100, 1, 3)
    assert (
        sample(df, 5, seed=1, where="id % 7 = 0").df.collect() == sample(df.where("id % 7 = 0"), 5, seed=1).df.collect()
    )
    with pytest.raises(SamplingError, match="nothing"):
        sample(df, 5, where="nothing > 1")
