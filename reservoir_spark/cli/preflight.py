"""What can be checked before Spark starts."""

from __future__ import annotations

from dataclasses import replace

from reservoir_spark.cli.job import Job
from reservoir_spark.core.request import Request
from reservoir_spark.core.types import Field
from reservoir_spark.engines.sources import Engine
from reservoir_spark.filesystems.paths import is_local
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.formats.text.detect import detect_on_driver
from reservoir_spark.sampling.draw import check_columns
from reservoir_spark.saved.destination import Destination
from reservoir_spark.saved.earlier_splits import continuing, records_of_split, refuse_same_hash

_FEW_FILES = 64


def destination_of(engine: Engine, job: Job, inputs: Inputs) -> Destination | None:
    """The folders to write, if any. They must not hold the input."""
    if job.output is None:
        return None
    destination = Destination(engine, job.output, job.parts.names if job.parts else ())
    roots = [] if inputs.format == "table" else inputs.roots
    destination.top.refuse_inputs([*roots, *(file.path for file in inputs.files)])
    return destination


def check_named_columns(request: Request, inputs: Inputs) -> None:
    """Fail on an unknown column, if footers that have been read, a table's log or a few local CSV headers can tell."""
    files, request = inputs.files, replace(request, columns=inputs.settings.columns)
    if not (request.columns or request.design.columns):
        return
    own = inputs.table.schema if inputs.table else inputs.schema
    at_hand = len(files) <= _FEW_FILES and all(is_local(f.path) for f in files)
    if at_hand and inputs.format in ("csv", "tsv") and not inputs.settings.schema:
        dialects = (detect_on_driver(inputs.locations, f, inputs.format, inputs.text_options) for f in files)
        own = tuple(Field(name, "string") for name in dict.fromkeys(name for found in dialects for name in found.names))
    if own:
        check_columns(inputs.with_folder_columns(own), request)


def with_earlier_splits(engine: Engine, job: Job, request: Request, inputs: Inputs) -> Request:
    """The request under `--after`. A stable split of a stable split's part is refused, unless their seeds differ."""
    if job.after is not None:
        request = continuing(request, records_of_split(engine, job.after), job.given_seed)
    refuse_same_hash(engine, (file.path for file in inputs.files), request)
    return request
