"""Further cases in a warm Spark session."""

from functools import partial

import more_itertools
from pyspark.sql import functions as F

from benchmarks import data
from benchmarks.racing import race, saving, shuffled, warm_session, written
from benchmarks.session import start
from reservoir_spark import Reservoir, sample, sample_files

AIR = "l_shipmode = 'AIR'"


def frames():
    warm_session()
    scan = data.read(data.parquet(), "parquet")
    computed = scan.withColumn("net", F.expr("l_extendedprice * l_discount"))
    shapes = {
        "A plain scan": scan,
        "The same, with a filter that keeps one row in seven": scan.where(AIR),
        "The same, with a computed column": computed,
        "The same, with the filter and the column": computed.where(AIR),
    }
    for name, df in shapes.items():
        yield name, race(ours=written(sample, df, 1000), Spark=saving(shuffled(df)))


def against_spark(path, format, k=1000):
    ours = written(sample_files, start(), path, k)
    return race(ours=ours, Spark=saving(shuffled(data.read(path, format), k)))


def forms():
    warm_session()
    yield "Parquet with a timestamp", against_spark(data.stamped(), "parquet")
    yield "Parquet with nested columns", against_spark(data.events(), "parquet")
    yield "ORC", against_spark(data.orc(), "orc")
    for suffix in ("gz", "zst"):
        yield f"json.{suffix}", against_spark(data.packed_json(suffix), "json")


def estimates():
    spark = warm_session()
    for format in ("parquet", "csv", "json"):
        ours = partial(written, sample_files, spark, data.lineitem(format), 1000, where=AIR)
        yield f"{format} with --estimate-population", race(ours=ours(estimate_population=True), counted=ours())


def million():
    warm_session()
    yield "Parquet, k=1,000,000", against_spark(data.parquet(), "parquet", 10**6)


def scale():
    big, small = data.parquet(), data.parquet(0.5)
    ours = partial(written, sample_files, warm_session())
    yield "k=100, 3M rows against 30M", race(5, ours=ours(small, 100), ten_times_the_rows=ours(big, 100))
    yield "CSV with quoted line breaks", race(ours=ours(data.broken_lines(), 1000), without=ours(data.csv(), 1000))
    yield "10,000 CSV files", against_spark(data.pieces(10_000, 100), "csv")
    yield "k=5,000,000", race(1, False, ours=ours(big, 5_000_000))
    rdd = data.read(small, "parquet").rdd
    yield "3M rows, k=1,000", race(1, False, ours=ours(small, 1000), takeSample=lambda: rdd.takeSample(False, 1000))


def groups():
    each = written(sample_files, warm_session(), data.parquet(), 1, by="l_partkey", allocation="each")
    yield "a million groups, 1 each", race(1, False, ours=each)
    skewed = data.read(data.parquet(), "parquet").withColumn("g", F.expr("if(l_partkey % 100 = 0, l_shipmode, 'big')"))
    yield "one group with 99%, k=100,000", race(1, False, ours=written(sample, skewed, 100_000, by="g"))


def index():
    spark = warm_session()
    for format in ("csv", "json"):
        ours = partial(written, sample_files, spark, data.lineitem(format), 100)
        yield f"{format} with --index, k=100", race(ours=ours(index=data.FOLDER / "index"), without=ours())


def core():
    for name, make in {
        "range iterator": lambda: iter(range(10**7)),
        "generator": lambda: (n for n in range(10**7)),
    }.items():
        ours, theirs = (
            (lambda make=make: Reservoir(1000).extend(make())),
            (lambda make=make: more_itertools.sample(make(), 1000)),
        )
        yield f"Reservoir.extend, 10M items, {name}", race(7, ours=ours, more_itertools=theirs)
