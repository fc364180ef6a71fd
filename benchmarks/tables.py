"""Delta and Iceberg with 1% of the rows deleted."""

import tempfile
from pathlib import Path

from benchmarks import data
from benchmarks.racing import race, saving, shuffled, traffic, warm_session, written
from benchmarks.session import start
from reservoir_spark import sample_files
from tests.cluster import jars, services
from tests.tables import connectors

PROPERTIES = {"delta": "'delta.enableDeletionVectors' = 'true'", "iceberg": "'write.delete.mode' = 'merge-on-read'"}
WAREHOUSE = data.FOLDER / "tables"
TABLES = {"delta": f"delta.`{WAREHOUSE}/delta`", "iceberg": "lake.iceberg"}


def made(spark, format, table, marker):
    if not marker.exists():
        rows = f"SELECT * FROM parquet.`{data.parquet()}`"
        spark.sql(f"CREATE OR REPLACE TABLE {table} USING {format} TBLPROPERTIES ({PROPERTIES[format]}) AS {rows}")
        spark.sql(f"DELETE FROM {table} WHERE l_partkey % 100 = 0")
        marker.touch()


def baseline(spark, table, k):
    return saving(shuffled(spark.table(table), k))


def tables():
    spark = warm_session(connectors.settings(WAREHOUSE))
    for format, table in TABLES.items():
        made(spark, format, table, WAREHOUSE / f"{format}.made")
        by_path = written(sample_files, spark, WAREHOUSE / format, 1000)
        by_name = written(sample_files, spark, table, 1000, format="table")
        times = race(ours=by_path, by_name=by_name, Spark=baseline(spark, table, 1000))
        yield f"{format.title()}, by path", {"ours": times["ours"], "Spark": times["Spark"]}
        yield f"{format.title()}, by name", {"ours": times["by_name"], "Spark": times["Spark"]}


def table_bytes():
    """Iceberg's metadata holds whole paths, so its table is written to S3, and not copied."""
    with tempfile.TemporaryDirectory() as scratch, services.s3(Path(scratch)) as s3:
        settings = connectors.settings(WAREHOUSE, jars.s3a()) | connectors.iceberg_catalog("cloud", "s3a://data")
        spark = start(settings | s3.settings)
        made(spark, "iceberg", "cloud.iceberg", Path(scratch, "made"))
        made(spark, "delta", TABLES["delta"], WAREHOUSE / "delta.made")
        for file in (file for file in (WAREHOUSE / "delta").rglob("*") if file.is_file()):
            s3.client.upload_file(str(file), "data", str(file.relative_to(WAREHOUSE)))
        for format, table in {"delta": "delta.`s3a://data/delta`", "iceberg": "cloud.iceberg"}.items():
            yield f"{format}, k=100", traffic(s3, written(sample_files, spark, f"s3a://data/{format}", 100))
            yield f"{format}, Spark", traffic(s3, baseline(spark, table, 100))
