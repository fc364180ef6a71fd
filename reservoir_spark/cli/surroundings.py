"""Whether a job asks for Spark, as far as its flags and its surroundings show."""

from __future__ import annotations

import os
import shutil
import sys
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

from reservoir_spark.cli.job import Job
from reservoir_spark.runtime.failures import NeedsSpark

SITE_VARIABLES = ("HADOOP_CONF_DIR", "YARN_CONF_DIR", "SPARK_CONF_DIR", "PYSPARK_SUBMIT_ARGS")
_SITE_FILES = ("spark-defaults.conf", "spark-env.sh", "*-site.xml")


def under_spark_submit() -> bool:
    """Whether a JVM started this process, and so already has its master and settings."""
    return "PYSPARK_GATEWAY_PORT" in os.environ


def has_java() -> bool:
    """Whether Spark's launcher would find it."""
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


def why_spark(job: Job) -> str | None:
    """None if the job may be tried in this process."""
    design, reading = job.design, job.reading
    if under_spark_submit():
        return "spark-submit started the job"
    if job.command not in ("sample", "split"):
        return f"the command is {job.command}"
    flags: dict[str, object] = {"--master": job.master, "--remote": job.remote, "--output-table": job.output_table}
    flags |= {"--format table": reading.format == "table", "--reader spark": reading.reader == "spark"}
    flags |= {"--where": reading.where, "--schema": reading.schema, "--infer-types": reading.infer_types}
    if flag := next((flag for flag, given in (*flags.items(), *design.columns) if given), None):
        return f"{flag} was given"
    if job.conf and not _prints_local_text(job):
        return "--conf was given"
    return site_configuration() or ("a session is running" if _has_session() else None)


def _has_session() -> bool:
    sql = sys.modules.get("pyspark.sql")
    return bool(sql and sql.SparkSession.getActiveSession())


def _prints_local_text(job: Job) -> bool:
    """Released jobs do that with no Java, whatever their settings."""
    from reservoir_spark.filesystems.locations import Locations
    from reservoir_spark.formats.inputs import Inputs
    from reservoir_spark.formats.settings import TEXT_FORMATS

    if job.output or has_java() or {"spark.master", "spark.hadoop.fs.defaultFS"} & job.conf.keys():
        return False
    local = job.reading.format in (None, *TEXT_FORMATS) and all(
        ":/" not in path or path.startswith("file:") for path in job.inputs
    )
    with suppress(NeedsSpark):
        return local and Inputs.find(Locations(None), job.inputs, job.reading).format in TEXT_FORMATS
    return False
