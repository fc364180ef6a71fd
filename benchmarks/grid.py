"""Each design on each format: from a cold start against DuckDB, and in a warm session against Spark's one-liner."""

import shutil
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from pyspark.sql import Window
from pyspark.sql import functions as F

from benchmarks import data
from benchmarks.commands import ours, python, run
from benchmarks.racing import OUT, race, saving, shuffled, warm_session, written
from reservoir_spark import sample_files
from reservoir_spark.core.flags import as_words

FORMATS = {"parquet": "Parquet", "csv": "CSV", "json": "JSON Lines"}
RESERVOIR = "USING SAMPLE reservoir({} ROWS)"


class Design(NamedTuple):
    """One job as our options, as DuckDB's query of some `{rows}`, and as Spark's one-liner."""

    options: dict
    query: str
    one_liner: Callable
    formats: tuple = tuple(FORMATS)


def filtered(where, formats=tuple(FORMATS)):
    query = f"FROM (FROM {{rows}} WHERE {where}) {RESERVOIR.format(1000)}"
    return Design({"k": 1000, "where": where}, query, lambda df: shuffled(df.where(where)), formats)


def first_of_each(df):
    turn = F.row_number().over(Window.partitionBy("l_shipmode").orderBy(F.rand()))
    return df.withColumn("turn", turn).where("turn <= 150").drop("turn")


def within_budget(df):
    """The first 2,000 rows of a shuffle are enough, which a user must guess."""
    first = df.withColumn("r", F.rand()).orderBy("r").limit(2000)
    spent = F.sum("l_quantity").over(Window.orderBy("r")) - F.col("l_quantity")
    return first.withColumn("spent", spent).where("spent < 25000").drop("r", "spent")


DESIGNS = {
    "Plain": Design({"k": 1000}, f"FROM {{rows}} {RESERVOIR.format(1000)}", shuffled),
    "`--by`": Design(
        {"k": 150, "by": "l_shipmode", "allocation": "each"},
        "FROM (SELECT *, random() r FROM {rows}) QUALIFY row_number() OVER (PARTITION BY l_shipmode ORDER BY r) <= 150",
        first_of_each,
    ),
    "`--weight`": Design(
        {"k": 1000, "weight": "l_quantity"},
        "FROM {rows} ORDER BY -ln(random()) / l_quantity LIMIT 1000",
        lambda df: df.orderBy(-F.log(F.rand()) / F.col("l_quantity")).limit(1000),
    ),
    "`--budget`": Design(
        {"budget": {"l_quantity": 25000}},
        "FROM (SELECT *, random() r FROM {rows} ORDER BY r LIMIT 2000) "
        "QUALIFY sum(l_quantity) OVER (ORDER BY r) - l_quantity < 25000",
        within_budget,
    ),
    "`--key`": Design(
        {"k": 250, "key": "l_orderkey"},
        f"FROM {{rows}} WHERE l_orderkey IN (FROM (SELECT DISTINCT l_orderkey FROM {{rows}}) {RESERVOIR.format(250)})",
        lambda df: df.join(F.broadcast(shuffled(df.select("l_orderkey").distinct(), 250)), "l_orderkey"),
    ),
    "`--where`, one row in seven": filtered("l_shipmode = 'AIR'"),
    "`--where`, pruned by statistics": filtered("l_orderkey < 1000000", ("parquet",)),
}
DUCKDB = "import sys, duckdb; duckdb.connect().execute('SET enable_progress_bar = false;' + sys.argv[1])"
POLARS = """
import sys, polars
format, files, out = sys.argv[1:]
getattr(getattr(polars, f"read_{format}")(files).sample(1000), f"write_{format}")(out)
"""
CHDB = """
import sys, chdb
format, files, out = sys.argv[1:]
chdb.query(f"INSERT INTO FUNCTION file('{out}', {format}) SELECT * FROM file('{files}', {format}) "
           "ORDER BY rand() LIMIT 1000 SETTINGS engine_file_truncate_on_insert = 1")
"""


def cells():
    for name, design in DESIGNS.items():
        for format in design.formats:
            yield (name, FORMATS[format]), design, format, data.lineitem(format)


def our_command(path, options):
    return partial(ours, "sample", path, *(word for pair in options.items() for word in as_words(*pair)), "-o", OUT)


def duckdb_command(path, format, query):
    query = query.format(rows=f"read_{format}('{path}/*.{format}')")
    return partial(python, DUCKDB, f"COPY ({query}) TO '{OUT}.{format}' (FORMAT {format})")


def other_peers(path, format):
    """The plain samples of those other tools that are installed."""
    files, out, found = f"{path}/*.{format}", f"{OUT}.{format}", {}
    if find_spec("polars"):
        found["Polars"] = partial(python, POLARS, "ndjson" if format == "json" else format, files, out)
    if find_spec("chdb"):
        named = {"parquet": "Parquet", "csv": "CSVWithNames", "json": "JSONEachRow"}[format]
        found["chdb"] = partial(python, CHDB, named, files, out)
    for tool in filter(shutil.which, ("qsv", "xan") if format == "csv" else ()):
        found[tool] = partial(run, tool, "sample", 1000, *Path(path).iterdir(), "-o", out)
    return found


def cold():
    for label, design, format, path in cells():
        rivals = {"DuckDB": duckdb_command(path, format, design.query)}
        rivals |= other_peers(path, format) if label[0] == "Plain" else {}
        yield label, race(warm=False, ours=our_command(path, design.options), **rivals)
    tiny = data.pieces(1, 100)
    duckdb = duckdb_command(tiny, "csv", f"FROM {{rows}} {RESERVOIR.format(10)}")
    yield ("Ten rows of a tiny file", "CSV"), race(9, ours=our_command(tiny, {"k": 10}), DuckDB=duckdb)


def warm():
    spark = warm_session()
    for label, design, format, path in cells():
        one_liner = saving(design.one_liner(data.read(path, format)))
        yield label, race(ours=written(sample_files, spark, path, **design.options), Spark=one_liner)
