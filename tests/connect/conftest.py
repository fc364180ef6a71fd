"""A real Spark Connect server on loopback, and a client with no Java whose requests a strict platform would refuse."""

import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.cluster.processes import HOST, free_port, process
from tests.conftest import SESSION

# Those that Databricks lets a serverless session set.
SHOWN = {"ansi.enabled", "session.timeZone", "shuffle.partitions", "files.maxPartitionBytes", "legacy.timeParserPolicy"}


@contextmanager
def server(folder):
    """The server of the PySpark that SERVER_PYTHON has. That of Spark 3.5 comes in a jar of its own."""
    python, port = os.environ.get("SERVER_PYTHON", sys.executable), free_port()
    script = "import pyspark; print(pyspark.__path__[0], pyspark.__version__)"
    home, version = subprocess.check_output([python, "-c", script], text=True).split()
    settings = SESSION | {"spark.connect.grpc.binding.address": HOST, "spark.connect.grpc.binding.port": port}
    if version.startswith("3."):
        from tests.cluster import jars

        (jar,) = jars.fetch("org.apache.spark:spark-connect_2.12:3.5.7", transitive=False)
        settings["spark.driver.extraClassPath"] = jar
    command = [Path(home, "bin/spark-submit"), "--class", "org.apache.spark.sql.connect.service.SparkConnectServer"]
    command += ["--master", "local[2]", *(f"--conf={name}={value}" for name, value in settings.items())]
    env = os.environ | {"SPARK_HOME": home, "PYSPARK_PYTHON": python}
    with process([*command, "spark-internal"], folder / "log", "Connect server started", env=env, cwd=folder):
        yield f"sc://{HOST}:{port}"


@pytest.fixture(scope="session")
def url(tmp_path_factory):
    from pyspark.sql import SparkSession

    from reservoir_spark.spark.transfer import is_client_of_3

    with server(tmp_path_factory.mktemp("server")) as found, pytest.MonkeyPatch.context() as patch:
        patch.setenv("JAVA_HOME", "/nowhere")
        yield found
        if not is_client_of_3():  # at exit, a session that is still open would call the dead server for ten minutes
            SparkSession.builder.remote(found).getOrCreate().stop()


def refuse(*arguments, **keywords):
    from pyspark.errors.exceptions.connect import AnalysisException

    raise AnalysisException("[NOT_SUPPORTED_WITH_SERVERLESS] This is not supported on serverless compute")


@pytest.fixture(autouse=True)
def strict(monkeypatch):
    """Nothing is cached or checkpointed, and nearly no setting is shown or changed. Returns what undoes that."""
    from pyspark.sql.connect.conf import RuntimeConf
    from pyspark.sql.connect.dataframe import DataFrame
    from pyspark.sql.connect.session import SparkSession

    get, sql = RuntimeConf.get, SparkSession.sql

    def get_if_shown(conf, name, *default):
        is_ours = "reservoir_spark" in sys._getframe(1).f_globals["__name__"]  # a platform's own client is exempt
        return refuse() if is_ours and name.removeprefix("spark.sql.") not in SHOWN else get(conf, name, *default)

    with monkeypatch.context() as patch:
        for name in ("cache", "persist", "unpersist", "checkpoint", "localCheckpoint"):
            patch.setattr(DataFrame, name, refuse, raising=False)
        patch.setattr(RuntimeConf, "set", refuse)
        patch.setattr(RuntimeConf, "get", get_if_shown)
        patch.setattr(SparkSession, "sql", lambda spark, text: refuse() if text == "SET" else sql(spark, text))
        yield patch.undo


@pytest.fixture
def spark(url):
    from pyspark.sql import SparkSession

    return SparkSession.builder.remote(url).getOrCreate()


@pytest.fixture
def no_python(monkeypatch):
    """The server runs no Python functions."""
    from pyspark.sql.connect.dataframe import DataFrame

    monkeypatch.setattr(DataFrame, "mapInArrow", refuse)
    monkeypatch.setattr("reservoir_spark.executors.spark_workers._proven", {})
