import io
import os
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.helpers import make_every_draw_large, on_spark

os.environ.update(SPARK_LOCAL_IP="127.0.0.1", PYSPARK_PYTHON=sys.executable, AWS_EC2_METADATA_DISABLED="true")
os.environ.update(HF_DATASETS_OFFLINE="1", HF_UPDATE_DOWNLOAD_COUNTS="0")
os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"

pytest_plugins = ["tests.cli.engines"]

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

# Tests run many small queries, so they gain more from a quick start and few collections than from fast code.
QUICK_JVM = (
    "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC -XX:ReservedCodeCacheSize=512m -XX:NewRatio=1 -Xms1g "
    "-XX:MetaspaceSize=512m -XX:+UnlockDiagnosticVMOptions -XX:-BytecodeVerificationRemote"
)
os.environ.update(SPARK_SUBMIT_OPTS=QUICK_JVM, SPARK_DAEMON_JAVA_OPTS=QUICK_JVM)  # for Spark that runs as a command
SESSION = {
    "spark.ui.enabled": "false",
    "spark.ui.showConsoleProgress": "false",
    "spark.sql.shuffle.partitions": "4",
    "spark.sql.session.timeZone": "UTC",
    "spark.driver.memory": "2g",
    "spark.driver.maxResultSize": "16m",
    "spark.driver.extraJavaOptions": QUICK_JVM,
    "spark.buffer.pageSize": "1m",  # else each sort and join clears tens of MB
    "spark.python.sql.dataFrameDebugging.enabled": "false",
    "spark.sql.codegen.cache.maxEntries": "3000",
    "spark.sql.ui.explainMode": "simple",
}


@pytest.fixture(scope="session")
def spark(tmp_path_factory):
    from pyspark.sql import SparkSession

    builder = SparkSession.builder.master("local[2,2]").config(map=SESSION)
    session = builder.config("spark.sql.warehouse.dir", str(tmp_path_factory.mktemp("warehouse"))).getOrCreate()
    session.sparkContext.setLogLevel("OFF")
    yield session
    session.stop()


@pytest.fixture(scope="session")
def data():
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(
            "the public files in ../shared/data are absent"
        )
    return folder


@pytest.fixture
def cli(capfd):
    """Run the command in this process, on the shared session if a test has asked for it."""
    from reservoir_spark.cli.main import main

    def run(*arguments, status=0):
        capfd.readouterr()
        code = main([str(argument) for argument in arguments])
        result = capfd.readouterr()
        assert code == status, result.err
        return result

    return run


@pytest.fixture
def piped(cli, monkeypatch):
    """Sample some bytes from standard input."""

    def run(data, *more, size=("-k", 10**6), **expected):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BufferedReader(io.BytesIO(data))))
        return cli("sample", "-", *size, *more, **expected)

    return run


@pytest.fixture
def large(monkeypatch):
    make_every_draw_large(monkeypatch)


@pytest.fixture
def alone(monkeypatch):
    """The command does without the shared session where it can, as it would in a process of its own."""
    monkeypatch.setattr("reservoir_spark.runtime.site.has_session", lambda: False)


@pytest.fixture(params=["local", on_spark("spark")])
def session(request):
    """The first argument of `sample_files` and its like, for what needs no Spark: None, or Spark's session."""
    return request.getfixturevalue("spark") if request.param == "spark" else None


def pytest_itemcollected(item):
    if "spark" in item.fixturenames:
        item.add_marker("spark")


@pytest.fixture(autouse=True)
def java_only_for_spark(request, monkeypatch):
    """Only a test with the fixture or the mark `spark` gets a session. Any other fails if it would need one."""
    if request.node.get_closest_marker("spark"):
        request.getfixturevalue("spark")
    else:
        monkeypatch.setattr("reservoir_spark.runtime.site.has_java", lambda: False)
        if sql := sys.modules.get("pyspark.sql"):
            monkeypatch.setattr(sql.SparkSession, "getActiveSession", lambda: None)
