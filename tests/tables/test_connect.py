"""Tables in and out through Spark Connect, from a client in another process."""

import json
import subprocess
import sys

from tests.cluster import services
from tests.tables.histories import create, new_rows


def remotely(url, *arguments):
    command = [sys.executable, "-m", "reservoir_spark", *arguments, "--remote", url]
    return subprocess.run(command, capture_output=True, text=True)


def test_tables_in_and_out_through_spark_connect(spark, connect_port):
    table, _ = create(spark, "delta", "remote", "id BIGINT, w INT")
    spark.sql(f"INSERT INTO {table} {new_rows(spark, table, 0, 30)}")
    url = f"sc://{services.HOST}:{connect_port}"
    arguments = "sample", table, "-k", "6", "--by", "w", "--where", "w < 3", "--output-table", "lake.remote_sample"
    result = remotely(url, *arguments, "--json")
    assert result.returncode == 0, result.stderr
    assert [json.loads(result.stdout)[name] for name in ("size", "population", "version")] == [6, 14, 1]
    assert spark.table("lake.remote_sample").where("w < 3").count() == 6
    assert "exists" in remotely(url, *arguments).stderr
    assert len(remotely(url, "sample", "lake.remote_sample", "-k", "4").stdout.splitlines()) == 5
    script = f"""
from pyspark.sql import SparkSession
from reservoir_spark import sample_files
spark = SparkSession.builder.remote({url!r}).getOrCreate()
sample_files(spark, "remote", 2, format="table").write_table("lake.remote_sample", "overwrite")
from reservoir_spark.protocol import limits
limits.MOST_LISTED = 0
drawn = sample_files(spark, "remote", fraction=0.5, format="table")
assert len(set(drawn.df.collect())) == drawn.size == 15
"""
    subprocess.run([sys.executable, "-c", script], check=True)
    spark.sql("REFRESH TABLE lake.remote_sample")
    assert spark.table("lake.remote_sample").count() == 2
