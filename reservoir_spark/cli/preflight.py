"""What can be checked before Spark starts."""

from __future__ import annotations

from reservoir_spark.cli.job import Job
from reservoir_spark.core.record import SampleRecord
from reservoir_spark.core.request import Request
from reservoir_spark.engines.engine import Engine
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.saved.earlier_splits import continuing, records_of_split, refuse_same_hash, replacing
from reservoir_spark.saved.excluding import excluding
from reservoir_spark.saved.publish import Output, output_at


def destination_of(engine: Engine, job: Job, *every: Inputs) -> Output | None:
    """The file or the folders to write, if any. They must not hold any of the inputs."""
    if job.output is None:
        return None
    names = job.parts.names if job.parts else list(job.linked.tables) if job.linked else ()
    destination = output_at(engine, job.output, job.writing, names)
    for inputs in every:
        roots = [] if inputs.format == "table" else inputs.roots
        destination.refuse_inputs([*roots, *(file.path for file in inputs.files)])
    return destination


def with_earlier_samples(
    engine: Engine, job: Job, request: Request, inputs: Inputs, overwritten: SampleRecord | None
) -> Request:
    """The request under `--exclude` and `--after`, for which a split that is to be `overwritten` stands in.

    A stable split of a stable split's part needs another seed.
    """
    request = excluding(engine, request, job.exclude)
    if job.after is not None:
        request = continuing(request, records_of_split(engine, job.after), job.given_seed)
    else:
        request = replacing(request, overwritten, job.given_seed)
    refuse_same_hash(engine, (file.path for file in inputs.files), request)
    return request
