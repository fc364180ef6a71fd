"""Finding an unknown column before any row is read."""

from __future__ import annotations

from dataclasses import replace

from reservoir_spark.core.derivations import with_derived_columns
from reservoir_spark.core.request import Request
from reservoir_spark.core.types import Field
from reservoir_spark.engines.planning import why_footers_need_spark
from reservoir_spark.filesystems.paths import is_local
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.formats.text.detect import detect_on_driver
from reservoir_spark.sampling.draw import check_columns

_FEW_FILES = 64


def check_named_columns(request: Request, inputs: Inputs) -> None:
    """Fail on an unknown column, if footers that have been read, a table's log or a few local CSV headers can tell."""
    files, request = inputs.files, replace(request, columns=inputs.settings.columns)
    if not (request.columns or request.design.columns or inputs.settings.derive):
        return
    own = () if why_footers_need_spark(inputs) else inputs.schema
    at_hand = len(files) <= _FEW_FILES and all(is_local(f.path) for f in files)
    if at_hand and inputs.format in ("csv", "tsv") and not inputs.settings.schema:
        dialects = (detect_on_driver(inputs.locations, f, inputs.format, inputs.text_options) for f in files)
        own = tuple(Field(name, "string") for name in dict.fromkeys(name for found in dialects for name in found.names))
    if own:
        check_columns(with_derived_columns(inputs.with_folder_columns(own), inputs.settings.derive), request)
