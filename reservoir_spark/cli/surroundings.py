"""What a job's flags and its surroundings say about Spark: whether they ask for it, and whether it could start."""

from __future__ import annotations

import os
import shutil
import sys
from importlib.util import find_spec
from pathlib import Path

from reservoir_spark.cli.job import Job
from reservoir_spark.filesystems.paths import has_scheme
from reservoir_spark.sampling.plan import Demands

SITE_VARIABLES = ("HADOOP_CONF_DIR", "YARN_CONF_DIR", "SPARK_CONF_DIR", "PYSPARK_SUBMIT_ARGS")
_SITE_FILES = ("spark-defaults.conf", "spark-env.sh", "*-site.xml")


def under_spark_submit() -> bool:
    """Whether a JVM started this process, and so already has its master and settings."""
    return "PYSPARK_GATEWAY_PORT" in os.environ


def has_java() -> bool:
    """Whether Spark's launcher would find Java."""
    home = os.environ.get("JAVA_HOME")
    return bool(shutil.which("java", path=os.path.join(home, "bin") if home else None))


def site_configuration() -> str | None:
    """What would give Spark settings of this site, if anything."""
    if variable := next((name for name in SITE_VARIABLES if name in os.environ), None):
        return f"{variable} is set"
    package = find_spec("pyspark")
    home = os.environ.get("SPARK_HOME") or os.path.dirname(package.origin or "" if package else "")
    files = (file for pattern in _SITE_FILES for file in Path(home, "conf").glob(pattern) if home)
    return next((f"{file} configures it" for file in files), None)


def demands_of(job: Job) -> Demands:
    """What a job asks of the planner, apart from its design and its reading."""
    reason = _asks_for_spark(job) or site_configuration() or ("a session is running" if _has_session() else None)
    if reason or not job.conf:
        return Demands(reason, output_format=job.output_format)
    # Released jobs print local text with no Java, whatever their settings.
    names_a_cluster = {"spark.master", "spark.hadoop.fs.defaultFS"} & job.conf.keys()
    prints_local_files = not job.output and not names_a_cluster and all(map(_is_on_disk, job.inputs))
    return Demands("--conf was given", prints_local_files and not has_java(), job.output_format)


def is_local_by_default(job: Job) -> bool:
    """Whether a path without a scheme is sure to be on the local disk, also for Spark."""
    return not (under_spark_submit() or site_configuration() or "spark.hadoop.fs.defaultFS" in job.conf)


def lists_alike(job: Job) -> bool:
    """Whether the local engine is sure to find the files that Spark would, which may have other stores' settings."""
    if job.reading.format == "table":
        return False
    paths = [*job.inputs, *([job.output] if job.output else [])]
    if not is_local_by_default(job):
        return all(path.startswith("file:") for path in paths)
    return all(map(_is_on_disk, paths)) or not any(name.startswith("spark.hadoop.fs.") for name in job.conf)


def _asks_for_spark(job: Job) -> str | None:
    if under_spark_submit():
        return "spark-submit started the job"
    if job.command not in ("sample", "split"):
        return f"the command is {job.command}"
    flags = {"--master": job.master, "--remote": job.remote, "--output-table": job.output_table}
    return next((f"{flag} was given" for flag, value in flags.items() if value), None)


def _is_on_disk(path: str) -> bool:
    return not has_scheme(path) or path.startswith("file:")


def _has_session() -> bool:
    sql = sys.modules.get("pyspark.sql")
    return bool(sql and sql.SparkSession.getActiveSession())
