"""A subset of 1,000 customers of TPC-H, against the same closure as hand-written semi-joins."""

import json
from functools import partial

from pyspark.sql import functions as F

from benchmarks import data
from benchmarks.commands import ours, python
from benchmarks.racing import OUT, race, warm_session
from reservoir_spark import subset

K = 1000
# Each foreign key of TPC-H: the child, its columns, the parent and its columns.
LINKS = [
    ("orders", ["o_custkey"], "customer", ["c_custkey"]),
    ("lineitem", ["l_orderkey"], "orders", ["o_orderkey"]),
    ("lineitem", ["l_partkey", "l_suppkey"], "partsupp", ["ps_partkey", "ps_suppkey"]),
    ("partsupp", ["ps_partkey"], "part", ["p_partkey"]),
    ("partsupp", ["ps_suppkey"], "supplier", ["s_suppkey"]),
    ("supplier", ["s_nationkey"], "nation", ["n_nationkey"]),
    ("customer", ["c_nationkey"], "nation", ["n_nationkey"]),
    ("nation", ["n_regionkey"], "region", ["r_regionkey"]),
]
# The rivals read each table once, and keep its rows for the next join and for writing.
DUCKDB = f"""
import json, os, sys, duckdb
paths, out = json.loads(sys.argv[1]), sys.argv[2]
os.mkdir(out)
duckdb.execute("SET enable_progress_bar = false")
for table, rest in {{
    "customer": "USING SAMPLE reservoir({K} ROWS)",
    "orders": "SEMI JOIN customer ON o_custkey = c_custkey",
    "lineitem": "SEMI JOIN orders ON l_orderkey = o_orderkey",
    "partsupp": "SEMI JOIN lineitem ON ps_partkey = l_partkey AND ps_suppkey = l_suppkey",
    "part": "SEMI JOIN partsupp ON p_partkey = ps_partkey",
    "supplier": "SEMI JOIN partsupp ON s_suppkey = ps_suppkey",
    "nation": "WHERE n_nationkey IN (SELECT s_nationkey FROM supplier UNION SELECT c_nationkey FROM customer)",
    "region": "SEMI JOIN nation ON r_regionkey = n_regionkey",
}}.items():
    duckdb.execute(f"CREATE TABLE {{table}} AS FROM read_parquet('{{paths[table]}}/*.parquet') {{rest}}")
    duckdb.table(table).write_parquet(f"{{out}}/{{table}}.parquet")
"""


def semi_joins(spark, paths):
    taken = {}

    def keep(table, rows):
        taken[table] = rows.cache()
        taken[table].write.parquet(f"{OUT}/{table}")

    def join(table, other, *pairs):
        same = F.expr(" AND ".join(f"{own} = {theirs}" for own, theirs in pairs))
        keep(table, spark.read.parquet(paths[table]).join(F.broadcast(other), same, "left_semi"))

    keep("customer", spark.read.parquet(paths["customer"]).orderBy(F.rand()).limit(K))
    join("orders", taken["customer"], ("o_custkey", "c_custkey"))
    join("lineitem", taken["orders"], ("l_orderkey", "o_orderkey"))
    join("partsupp", taken["lineitem"], ("ps_partkey", "l_partkey"), ("ps_suppkey", "l_suppkey"))
    join("part", taken["partsupp"], ("p_partkey", "ps_partkey"))
    join("supplier", taken["partsupp"], ("s_suppkey", "ps_suppkey"))
    nations = taken["supplier"].select("s_nationkey").union(taken["customer"].select("c_nationkey"))
    join("nation", nations, ("n_nationkey", "s_nationkey"))
    join("region", taken["nation"], ("r_regionkey", "n_regionkey"))
    spark.catalog.clearCache()


def subsets():
    spark, paths = warm_session(), data.tpch()
    links = [dict(zip(("child", "columns", "parent", "references"), link, strict=True)) for link in LINKS]

    def on_spark():
        tables = subset(paths, links, K, root="customer")  # the running session is used
        tables.write(OUT)
        for table in tables.values():
            table.release()

    yield "In a warm session, against Spark", race(ours=on_spark, Spark=partial(semi_joins, spark, paths))
    spark.stop()
    job = data.FOLDER / "tpch.toml"
    sections = [("[tables]", paths), *(("[[links]]", link) for link in links)]
    lines = (f"{head}\n" + "".join(f"{k} = {json.dumps(v)}\n" for k, v in body.items()) for head, body in sections)
    job.write_text("".join(lines))
    command = partial(ours, "subset", "--config", job, "--root", "customer", "-k", K, "-o", OUT)
    duckdb = partial(python, DUCKDB, json.dumps(paths), OUT)
    yield "From a cold start, against DuckDB", race(warm=False, ours=command, DuckDB=duckdb)
