"""These tests need a JVM with the S3 connector, so they run in a pytest process of their own."""

import os

import pytest

from tests.cluster import jars, services
from tests.conftest import SESSION


@pytest.fixture(scope="session")
def hdfs(tmp_path_factory):
    with services.hdfs(tmp_path_factory.mktemp("hdfs")) as uri:
        yield uri


@pytest.fixture(scope="session")
def s3(tmp_path_factory):
    with services.s3(tmp_path_factory.mktemp("s3")) as store:
        yield store


@pytest.fixture(scope="session")
def store_settings(hdfs, s3):
    path = ":".join([*jars.s3a(), jars.shared_provider()])
    own = {"spark.hadoop.fs.defaultFS": hdfs, "spark.hadoop.dfs.blocksize": str(1 << 20)}
    class_paths = {"spark.driver.extraClassPath": path, "spark.executor.extraClassPath": path}
    return services.properties("hdfs") | own | s3.settings | class_paths


@pytest.fixture(scope="session")
def spark(store_settings):
    from pyspark.sql import SparkSession

    roomy = {"spark.driver.maxResultSize": "1g"}
    session = SparkSession.builder.master("local[2,2]").config(map=SESSION | roomy | store_settings).getOrCreate()
    session.sparkContext.setLogLevel("OFF")
    yield session
    session.stop()


@pytest.fixture(scope="session")
def copies(spark, hdfs, s3, tmp_path_factory):
    """The same CSV and Parquet files on the local disk, on HDFS and on S3."""
    folder = tmp_path_factory.mktemp("input")
    df = spark.range(0, 200_000, 1, 1).selectExpr("id", "concat(md5(string(id)), if(id % 999 = 0, '\\n', '')) text")
    df.write.option("parquet.page.row.count.limit", 1000).parquet(f"file:{folder}/parquet")
    df.write.option("ignoreTrailingWhiteSpace", False).csv(f"file:{folder}/csv", header=True)
    fs = spark._jvm.org.apache.hadoop.fs
    home = fs.Path(hdfs).getFileSystem(spark._jsc.hadoopConfiguration())
    home.copyFromLocalFile(fs.Path(f"file:{folder}"), fs.Path("/in"))
    for file in folder.glob("*/part-*"):
        s3.client.put_object(Bucket="data", Key=f"in/{file.relative_to(folder)}", Body=file.read_bytes())
        assert len(home.getFileBlockLocations(fs.Path(f"/in/{file.relative_to(folder)}"), 0, 1 << 30)) > 3
    return {"local": f"file:{folder}", "hdfs": f"{hdfs}/in", "s3": "s3a://data/in"}


@pytest.fixture
def aws(s3, monkeypatch, tmp_path):
    """The variables by which a run with no JVM reaches the store."""
    for name in [name for name in os.environ if name.startswith("AWS_") and "METADATA" not in name]:
        monkeypatch.delenv(name)
    for name, value in services.aws_variables(s3, tmp_path).items():
        monkeypatch.setenv(name, value)
