"""Seeded calls of every design and route, through the public names alone. Each takes the session.

A seed is hashed with the bytes of its input, so the inputs are kept as files. For a DataFrame or a stream it is
hashed with their paths, and `update` knows a file by its path and time, so all runs use one copy at one place.
"""

import fcntl
import os
import shutil
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import pyarrow as pa
import pytest

from reservoir_spark import (
    Reservoir,
    Sample,
    merge,
    merge_samples,
    open_sample,
    sample,
    sample_files,
    sample_rdd,
    split,
    stream_sink,
    update,
)
from tests.helpers import make_every_draw_large

HERE = Path(__file__).parent
PLACE = Path("/tmp/reservoir-spark-released")
OUT = PLACE / "out"

DESIGNS = {
    "plain": {"k": 5},
    "fraction": {"fraction": 0.05},
    "replace": {"k": 5, "replace": True},
    "shuffle": {"k": 5, "shuffle": True, "add_weight": "stands_for"},
    "by": {"k": 5, "by": "g", "min_per_group": 1},
    "each": {"k": 2, "by": "g", "allocation": "each"},
    "weight": {"k": 5, "weight": "w"},
    "weight-replace": {"k": 5, "weight": "w", "replace": True},
    "by-weight": {"k": 5, "by": "g", "weight": "w"},
    "by-replace": {"k": 5, "by": "g", "replace": True},
    "key": {"k": 1, "key": "user"},
}
MERGEABLE = ("plain", "each", "weight")
DESIGNS_2 = {
    "quota": {"by": "g", "quota": {"a": 1, "b": 3}},
    "budget": {"budget": {"w": 9}},
    "mixture": {"by": "g", "quota": {"a": 0.25, "b": 0.75}, "budget": {"w": 12}},
}
ALL_DESIGNS = DESIGNS | DESIGNS_2


@contextmanager
def inputs_in_place():
    with open(f"{PLACE}.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        shutil.rmtree(PLACE, ignore_errors=True)
        for path in shutil.copytree(HERE / "inputs", PLACE).rglob("*"):
            os.utime(path, (10**9, 10**9))
        try:
            yield
        finally:
            shutil.rmtree(PLACE)


def outcome(call, spark):
    shutil.rmtree(OUT, ignore_errors=True)
    return described(call(spark))


def described(result):
    if isinstance(result, dict):
        return {name: described(part) for name, part in result.items()}
    if isinstance(result, Reservoir):
        return [result.count, result.items]
    if isinstance(result, Sample):
        table = result.to_arrow()
        lines = ["|".join(as_text(value) for value in row.values() if value is not None) for row in table.to_pylist()]
        return [result.population, type_name(pa.struct(table.schema)), lines]
    return result


def type_name(kind):
    """Spark's name for an Arrow type."""
    if pa.types.is_struct(kind):
        return f"struct<{','.join(f'{field.name}:{type_name(field.type)}' for field in kind)}>"
    if pa.types.is_list(kind):
        return f"array<{type_name(kind.value_type)}>"
    if pa.types.is_dictionary(kind):
        return type_name(kind.value_type)
    return {"int64": "bigint", "int32": "int", "large_string": "string"}.get(str(kind), str(kind).partition("[")[0])


def as_text(value):
    """A value as Spark casts it to text."""
    if isinstance(value, dict):
        return f"{{{', '.join(map(as_text, value.values()))}}}"
    return value.decode() if isinstance(value, bytes) else str(value).removesuffix("+00:00")


def files(path, spark, **keywords):
    return sample_files(spark, PLACE / path, seed=1, **keywords)


def numbers(spark):
    return spark.range(0, 120, 1, 3).selectExpr("id n", "id * id % 7 % 3 g", "id % 5 w", "id % 23 user")


def read_once(spark):
    return numbers(spark).where("rand(1) < 2")


def wide(spark):
    """Types for which a repeatable frame would be counted first."""
    return read_once(spark).selectExpr("n", *(f"binary('') b{at}" for at in range(52)))


def scan(spark):
    return spark.read.parquet(str(PLACE / "parquet"))


def frame(make, spark, **design):
    return sample(make(spark), seed=1, **design)


def parts(spark, sizes=None, **design):
    return split(numbers(spark).where("n < 30"), sizes or {"a": 3, "b": 2}, seed=1, **design)


def next_batch(spark, **design):
    return files("parquet", spark, exclude=files("parquet", spark, **design), **design)


def merged(spark, **design):
    for day in "12":
        files(f"parquet/day={day}", spark, **design).write(OUT / day)
    return merge_samples(spark, OUT / "[12]", seed=1)


def updated(spark, days="12", **design):
    for last in range(len(days)):
        paths = [PLACE / f"csv/day={day}" for day in days[: last + 1]]
        drawn = update(spark, paths, output=OUT, seed=1, **design)
    return drawn


def followed(spark, **design):
    updated(spark, **design)
    return update(spark, PLACE / "csv/day=2", output=OUT, seed=1, follow=True, **design)


def streamed(spark):
    sink = stream_sink(OUT, 5, seed=1)
    for batch in range(2):
        sink(spark.range(50 * batch, 50 * batch + 50, 1, 2), batch)
    return open_sample(spark, OUT)


def table(spark):
    spark.sql(f"CREATE TABLE IF NOT EXISTS released USING parquet LOCATION '{PLACE}/parquet/day=1'")
    return sample_files(spark, "released", 5, seed=1, format="table")


def large(spark):
    df = spark.range(0, 10_000_020, 1, 2)
    parts = split(df, {"a": 10_000_000, "b": 5}, seed=1)
    return parts["b"]


def reservoirs(spark):
    filled = [Reservoir(5, seed=seed) for seed in (1, 2)]
    filled[0].extend(range(10**6))
    filled[1].extend(-n for n in range(10**5))
    return {"one": filled[0], "merged": merge(filled, seed=1)}


def as_if_large(call, spark):
    """The route of samples of over 10 million rows."""
    with pytest.MonkeyPatch.context() as patch:
        make_every_draw_large(patch)
        return call(spark)


def sides(df, key, shares=None, **keywords):
    """The stable part of each row, in the order of `n`."""
    found = split(df, shares or {"train": 0.5, "dev": 0.2, "test": 0.2}, key=key, stable=True, **keywords)
    numbers = {row.n: name for name, part in found.items() for row in part.df.select("n").collect()}
    return " ".join(numbers.get(n, "-") for n in range(40))


def typed_sides(expression, spark, **keywords):
    return sides(spark.range(0, 40, 1, 1).selectExpr("id n", f"{expression} k", "id % 3 j"), "k", **keywords)


def file_sides(path, key, spark):
    return sides(files(path, spark, k=40).df.selectExpr("int(n) n", *key), key)


# Keys of each type, from an `id` below 40.
KEYS = {
    "long": "id * 999999999999937 - 5",
    "int": "int(id)",
    "text": "if(id = 0, NULL, if(id = 1, '', repeat('é😀 ', int(id)) || id))",
    "number in text": "id || element_at(array('', '.0', '.00', '.5'), int(id % 4) + 1)",
    "double": "(id - 20) / 4D * pow(1000, id % 3)",
    "float": "float(id / 3)",
    "decimal": "CAST(id / 4 AS DECIMAL(9, 2))",
    "date": "date'1999-12-20' + int(id)",
    "timestamp": "timestamp_micros(id * 86400000001)",
    "local time": "CAST(timestamp_millis(id * 86400250) AS TIMESTAMP_NTZ)",
    "boolean": "if(id = 0, NULL, id % 2 = 0)",
    "bytes": "binary(string(id))",
}
INPUTS = ("json", "lines.txt", "utf16.tsv", "packed", "tree", "tree/*/*.csv", "tree/**/*.csv", "orc")
INPUTS += ("nested.parquet", "int96.parquet", "hadoop/a.csv.snappy", "hadoop/a.csv.lz4", "hadoop/a.csv.deflate")

CALLS = {
    "parquet rates": partial(files, "parquet", by="g", fraction={"a": 0.2, "*": 0.05}),
    **{f"next batch {name}": partial(next_batch, **DESIGNS[name]) for name in ("plain", "key")},
    **{f"parquet {name}": partial(files, "parquet", **design) for name, design in DESIGNS.items()},
    **{f"frame {name}": partial(frame, numbers, **design) for name, design in DESIGNS.items()},
    **{f"csv {name}": partial(files, "csv", **DESIGNS[name]) for name in ("plain", "by", "weight", "key")},
    **{f"read once {name}": partial(frame, read_once, **DESIGNS[name]) for name in ("plain", "fraction", "by")},
    **{f"scan {name}": partial(frame, scan, **DESIGNS[name]) for name in ("plain", "fraction", "weight")},
    **{path: partial(files, path, k=5) for path in INPUTS},
    **{f"{path} by Spark": partial(files, path, k=5, reader="spark") for path in ("csv", "parquet")},
    **{f"merge {name}": partial(merged, **DESIGNS[name]) for name in MERGEABLE},
    "scan filtered": partial(frame, lambda spark: scan(spark).where("w > 1").select("n"), k=5),
    "wide rows": partial(frame, wide, k=5),
    "filter on folders": partial(files, "csv", k=5, where="day = 2"),
    "filter on parquet": partial(files, "parquet", k=5, where="w > 1"),
    "filter on parquet and folders, by": partial(files, "parquet", where="w > 1 AND day = 2", **DESIGNS["by"]),
    "filter on orc": partial(files, "orc", k=5, where="w > 1"),
    "filter on csv": partial(files, "csv", k=5, where="w > 1"),
    "split": parts,
    "split by": partial(parts, sizes={"a": 0.2, "b": 0.1}, by="g"),
    "split key": partial(parts, key="user"),
    "split stable": partial(parts, sizes={"a": 0.2, "b": 0.1}, key="user", stable=True),
    **{f"parquet {name}": partial(files, "parquet", **design) for name, design in DESIGNS_2.items()},
    "large split": large,
    "update": partial(updated, k=5),
    **{f"follow {name}": partial(followed, **DESIGNS[name]) for name in MERGEABLE},
    "stream": streamed,
    "table": table,
    "delta": partial(files, "delta", k=5),
    "delta filtered, weighted": partial(files, "delta", k=5, where="g > 0 AND n > 9", weight="w"),
    "rdd": lambda spark: sample_rdd(spark.sparkContext.parallelize(range(999), 3), 5, seed=1),
    "reservoirs": reservoirs,
    # From release 0.2.0 on.
    **{f"frame {name}": partial(frame, scan, **design) for name, design in DESIGNS_2.items()},
    **{f"csv {name}": partial(files, "csv", **ALL_DESIGNS[name]) for name in ("each", "by-weight", "quota", "mixture")},
    **{f"json {name}": partial(files, "json", **ALL_DESIGNS[name]) for name in ("by", "weight", "key", "budget")},
    "orc by": partial(files, "orc", **DESIGNS["by"]),
    "iceberg": partial(files, "iceberg", k=5),
    "iceberg filtered, by": partial(files, "iceberg", where="g != 'a' AND n > 9", **DESIGNS["each"]),
    "glob with braces": partial(files, "tree/{a.csv,B.csv,a-?}", k=5),
    **{
        f"filter on {path}, {name}": partial(files, path, where="n > 9", **ALL_DESIGNS[name])
        for path, names in {
            "csv": ("by", "weight", "replace"),
            "json": ("plain",),
            "parquet": ("key", "budget"),
        }.items()
        for name in names
    },
    "estimated": partial(files, "many.csv.gz", k=5, where="n % 2 = 0", estimate_population=True),
    **{f"merge {name}": partial(merged, **design) for name, design in DESIGNS_2.items()},
    **{f"update {name}": partial(updated, **ALL_DESIGNS[name]) for name in ("weight", "quota", "budget")},
    **{
        f"as if large, {name}": partial(as_if_large, partial(files, "parquet", **ALL_DESIGNS[name]))
        for name in ("plain", "shuffle", "by", "weight", "key", "mixture")
    },
    "as if large, split by": partial(as_if_large, partial(parts, sizes={"a": 0.2, "b": 0.1}, by="g")),
    "as if large, split key": partial(as_if_large, partial(parts, key="user")),
    **{f"sides of {name}": partial(typed_sides, expression) for name, expression in KEYS.items()},
    "sides with a seed, of halves": partial(typed_sides, "id", seed=7, shares={"b": 0.5, "a": 0.5}),
    "sides of two columns": partial(file_sides, "csv/day=1", ["user", "w"]),
    "sides of json": partial(file_sides, "json/1.jsonl", ["w", "g"]),
}

# Arguments of `sample` that print rows with no JVM. `-` reads lines.txt from a pipe.
COMMANDS = ("csv -k 5", "csv -k 5 --replace --shuffle", "packed --fraction 0.05", "json -k 5", "- -k 5")
COMMANDS += ("parquet -k 5", "orc -k 5 --shuffle", "delta -k 5", "iceberg -k 5")


def needs_spark(call):
    """Whether a call is of a DataFrame, or names Spark's reader. All others take None for the session too."""
    if getattr(call, "func", None) is as_if_large:
        return needs_spark(call.args[0])
    return (
        getattr(call, "func", None) not in (files, next_batch, merged, updated, followed) or "reader" in call.keywords
    )


# The flags of each design.
FLAGS = {
    "plain": "-k 5",
    "fraction": "--fraction 0.05",
    "replace": "-k 5 --replace",
    "shuffle": "-k 5 --shuffle --add-weight stands_for",
    "by": "-k 5 --by g --min-per-group 1",
    "each": "-k 2 --by g --allocation each",
    "weight": "-k 5 --weight w",
    "weight-replace": "-k 5 --weight w --replace",
    "by-weight": "-k 5 --by g --weight w",
    "by-replace": "-k 5 --by g --replace",
    "key": "-k 1 --key user",
    "quota": "--by g --quota a=1,b=3",
    "budget": "--budget w=9",
    "mixture": "--by g --quota a=0.25,b=0.75 --budget w=12",
    "rates": "--by g --fraction a=0.2,*=0.05",
}
# The commands by which a release stores its samples, from 0.3.0 on. One may name those before it, as stored/NAME.
STORING = {
    **{name: f"sample parquet {flags}" for name, flags in FLAGS.items()},
    "each-unshown": f"sample parquet {FLAGS['each']} --columns n",
    "categories": "sample categories.parquet -k 2",
    "escaped": "sample awkward.csv -k 9 --escape-formulas",
    "split": "split parquet --into a=3,b=2 --by g",
    "stable": "split parquet --into train=0.5,test=0.2 --key user --stable",
    "stable-after": "split parquet --into train=0.4,dev=0.1,test=0.2 --key user --stable --after stored/stable",
    "subset": "subset --config subset.toml -k 9",
    "excluding": "sample parquet -k 5 --exclude stored/plain",
    "excluding-key": "sample parquet -k 1 --key user --exclude stored/key",
    "folds": "split parquet --folds 2 --key user --by g",
    "masked": "sample users.csv -k 3 --mask user --derive size=length(plan)",
    "mixture": "sample --source a=csv/day=1 --source b=csv/day=2 --by source --quota a=50,b=5 --repeat --shards 2 "
    "--compression gzip",
    "updated-files": "update csv/day=1 -k 5",
    "updated-groups": f"update csv/day=1 {FLAGS['each']} --columns n",
    "updated-delta": "update delta -k 5",
    "updated-iceberg": "update iceberg -k 5",
}
