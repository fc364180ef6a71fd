"""A master and two workers, with jobs sent by spark-submit from outside the checkout."""

import os
import re
import shutil
import signal
import subprocess
import sys
import venv

import pytest

from reservoir_spark import open_sample, sample, sample_files
from reservoir_spark.spark.hadoop import HadoopLocations
from tests.cluster import jars, services
from tests.conftest import QUICK_JVM
from tests.helpers import ROOT, manifest, rows, write


@pytest.fixture(scope="module")
def master(tmp_path_factory):
    with services.standalone(tmp_path_factory.mktemp("standalone")) as url:
        yield url


@pytest.fixture(scope="module")
def bare_python(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bare")
    venv.create(folder, symlinks=True)
    return str(folder / "bin/python")


@pytest.fixture
def submit(master, store_settings, tmp_path):
    def command(script, *arguments, **conf):
        settings = store_settings | {
            "spark.master": master,
            "spark.driver.host": services.HOST,
            "spark.ui.enabled": "false",
        }
        settings |= {"spark.executor.extraJavaOptions": QUICK_JVM} | conf
        file = write(tmp_path / "job.properties", "".join(f"{name} {value}\n" for name, value in settings.items()))
        bundle = ["--py-files", ROOT / "dist/reservoir_spark.zip"]
        return ["spark-submit", "--properties-file", file, *bundle, shutil.copy(ROOT / script, tmp_path), *arguments]

    def run(*arguments, **conf):
        return subprocess.run(command(*arguments, **conf), cwd=tmp_path, capture_output=True, text=True, timeout=900)

    run.command = command
    return run


@pytest.fixture(scope="module")
def large_csv(tmp_path_factory):
    """Too many bytes for the driver to read by itself."""
    lines = (f"{n},{'x' * 400}\n" for n in range(200_000))
    path = write(tmp_path_factory.mktemp("large") / "a.csv", "".join(["n,text\n", *lines]))
    return f"file:{path}"


def test_workers_with_our_libraries_give_the_rows_of_one_machine(spark, submit, large_csv):
    result = submit("jobs/sample.py", large_csv, "-k", "30", "--by", "text", "--seed", "1", "-o", "s3a://data/tasks")
    assert "reader" not in result.stderr, result.stderr
    assert rows(open_sample(spark, "s3a://data/tasks")) == rows(sample_files(None, large_csv, 30, by="text", seed=1))


def test_the_manuals_packed_environment_gives_bare_workers_our_readers(spark, master, large_csv, bare_python, tmp_path):
    block = re.search(r"```sh\n(python -m venv .*?)```", (ROOT / "docs/deploy.md").read_text(), re.S)[1]
    job = f"{large_csv} -k 30 --seed 1 -o file:{tmp_path}/out"
    cluster = f"--master {master} --conf spark.driver.host={services.HOST} --conf spark.ui.enabled=false"
    script = block.replace("spark-submit", f"spark-submit {cluster}").replace("...", job)
    (tmp_path / "dist").symlink_to(ROOT / "dist")
    shutil.copytree(ROOT / "jobs", tmp_path / "jobs")  # away from the checkout, which they would import
    environment = os.environ | {"PYSPARK_PYTHON": bare_python, "SPARK_HOME": str(jars.SPARK_JARS.parent)}
    result = subprocess.run(["sh", "-ec", script], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr[-3000:]
    assert manifest(tmp_path / "out")["reader"] == "native"
    assert rows(open_sample(spark, f"file:{tmp_path}/out")) == rows(sample_files(None, large_csv, 30, seed=1))
    assert "note:" not in result.stderr  # as there would be, had the driver read the file in the workers' place


def test_workers_with_a_bare_python_get_sparks_reader(spark, submit, large_csv, bare_python):
    pythons = {"spark.pyspark.python": bare_python, "spark.pyspark.driver.python": sys.executable}
    result = submit("jobs/sample.py", large_csv, "-k", "30", "--seed", "1", "-o", "s3a://data/bare", **pythons)
    assert "the Python of the executors lacks numpy" in result.stderr, result.stderr
    assert services.SECRET not in result.stdout + result.stderr
    saved = open_sample(spark, "s3a://data/bare")
    assert (len(set(rows(saved))), saved.population) == (30, 200_000)


def test_a_missing_library_or_connector_is_named(submit, bare_python):
    arguments = "jobs/sample.py", "s3a://data/in", "-k", "1"
    result = submit(*arguments, **{"spark.pyspark.python": bare_python})
    assert (result.returncode, "lacks numpy" in result.stdout + result.stderr) == (1, True)
    result = submit(*arguments, **{"spark.driver.extraClassPath": "none"})
    assert (result.returncode, "\tat " in result.stderr) == (1, False)
    assert "hadoop-aws" in result.stderr


def test_faults_never_give_a_wrong_sample(submit, copies, hdfs):
    speculation = {
        "spark.speculation": "true",
        "spark.speculation.quantile": "0.5",
        "spark.speculation.multiplier": "1.5",
    }
    speculation |= {
        "spark.sql.shuffle.partitions": "4",
        "spark.locality.wait": "0",
        "spark.speculation.efficiency.enabled": "false",
    }
    result = submit("tests/cluster/faults_job.py", f"{copies['s3']}/csv", f"{hdfs}/faults", **speculation)
    assert result.stdout.count("survived") == 3, result.stdout[-3000:]


def test_the_next_run_recovers_from_a_driver_killed_while_publishing(spark, submit, copies, tmp_path):
    out, earlier = "s3a://data/killed", sample(spark.range(3), 3)
    earlier.write(out)
    system = HadoopLocations(lambda: spark).of(out)
    arguments = "jobs/sample.py", f"{copies['hdfs']}/parquet", "-k", "7", "-o", out, "--mode", "overwrite"
    command = submit.command(*arguments, **{"spark.master": "local[2]"})
    with subprocess.Popen(command, cwd=tmp_path, start_new_session=True, stderr=subprocess.DEVNULL) as driver:
        services.wait_for(lambda: any(e.name.startswith("_staging") for e in system.entries(out)), "staging")
        os.killpg(driver.pid, signal.SIGKILL)
    assert open_sample(spark, out).size in (3, 7)
    earlier.write(out, mode="overwrite")
    assert (rows(open_sample(spark, out)), len(system.entries(out))) == (rows(earlier), 3)


def test_a_stream_killed_and_restarted_counts_each_batch_once(spark, submit, hdfs):
    folder = f"{hdfs}/stream"
    for name in "abc":
        HadoopLocations(lambda: spark).of(folder).write(
            f"{folder}/in/{name}.txt", f"{name}1\n{name}2\n{name}3\n".encode()
        )
    runs = [submit("tests/cluster/stream_job.py", folder, fatal, **{"spark.master": "local[2]"}) for fatal in "19"]
    assert [run.returncode for run in runs] == [-signal.SIGKILL, 0], runs[-1].stdout[-3000:]
    saved = open_sample(spark, f"{folder}/out")
    assert ("published 1" in runs[1].stdout, saved.population, len(set(rows(saved)))) == (True, 9, 8)
