"""What a job's flags and its surroundings say about Spark, and about where its paths lead."""

from __future__ import annotations

from reservoir_spark.cli.job import Job
from reservoir_spark.filesystems.paths import has_scheme
from reservoir_spark.runtime.site import asks_for_spark, site_configuration, under_spark_submit
from reservoir_spark.sampling.plan import Demands


def demands_of(job: Job) -> Demands:
    """What a job asks of the planner, apart from its design and its reading."""
    flags = {"--master": job.master, "--remote": job.remote, "--output-table": job.output_table}
    given = next((f"{flag} was given" for flag, value in flags.items() if value and not under_spark_submit()), None)
    reason = given or asks_for_spark() or ("--conf was given" if job.conf else None)
    return Demands(reason, job.writing.format)


def is_local_by_default(job: Job) -> bool:
    """Whether a path without a scheme is sure to be on the local disk, also for Spark."""
    return not (under_spark_submit() or site_configuration() or "spark.hadoop.fs.defaultFS" in job.conf)


def lists_alike(job: Job) -> bool:
    """Whether we are sure to list the same files without Spark, whose settings may name other stores."""
    if job.names_table:
        return not demands_of(job).spark
    paths = [*job.inputs, *([job.output] if job.output else [])]
    if not is_local_by_default(job):
        return all(path.startswith("file:") for path in paths)
    return all(map(_is_on_disk, paths)) or not any(name.startswith("spark.hadoop.fs.") for name in job.conf)


def _is_on_disk(path: str) -> bool:
    return not has_scheme(path) or path.startswith("file:")
