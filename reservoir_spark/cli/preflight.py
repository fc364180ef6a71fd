"""What can be checked before Spark starts."""

from __future__ import annotations

from reservoir_spark.catalog.snapshot import partition_keys
from reservoir_spark.cli.job import Job
from reservoir_spark.core.names import find_column, find_columns
from reservoir_spark.filesystems.paths import is_local
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.formats.text.detect import detect_on_driver
from reservoir_spark.saved.destination import Destination

_FEW_FILES = 64


def destination_of(job: Job, inputs: Inputs) -> Destination | None:
    """The folders to write, if any. They must not hold the input."""
    if job.output is None:
        return None
    destination = Destination(inputs.locations, job.output, job.parts.names if job.parts else ())
    roots = [] if inputs.format == "table" else inputs.roots
    destination.top.refuse_inputs([*roots, *(file.path for file in inputs.files)])
    return destination


def check_columns(job: Job, inputs: Inputs) -> None:
    """Fail on an unknown column, if a few local CSV headers can tell."""
    files, wanted = inputs.files, job.reading.columns or job.design.columns
    at_hand = len(files) <= _FEW_FILES and all(is_local(f.path) for f in files)
    if wanted and at_hand and inputs.format in ("csv", "tsv") and not job.reading.schema:
        dialects = (detect_on_driver(inputs.locations, f, inputs.format, inputs.text_options) for f in files)
        known = list(dict.fromkeys([*(name for dialect in dialects for name in dialect.names), *partition_keys(files)]))
        find_columns(known, job.reading.columns, "--columns")
        for flag, name in job.design.columns:
            find_column(known, name, flag)
