"""Finding an unknown column or source before any row is read."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

from reservoir_spark.catalog.sources import SOURCE, check_has_no_source, source_of_file
from reservoir_spark.core.amounts import groups_named
from reservoir_spark.core.derivations import with_derived_columns
from reservoir_spark.core.design import Design
from reservoir_spark.core.identity import label_of
from reservoir_spark.core.names import find_columns, matches
from reservoir_spark.core.request import Request
from reservoir_spark.core.types import Field
from reservoir_spark.engines.planning import why_footers_need_spark
from reservoir_spark.errors import InputError
from reservoir_spark.filesystems.paths import is_local
from reservoir_spark.filesystems.requests import reading
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.formats.text.detect import detect_on_driver, read_head
from reservoir_spark.formats.text.json_values import members
from reservoir_spark.sampling.draw import check_columns
from reservoir_spark.sampling.masking import check_mask, check_paths

_FEW_FILES = 64


def check_named_columns(request: Request, inputs: Inputs) -> None:
    """Fail on an unknown column, if footers that have been read, a table's log or a few local CSV headers can tell."""
    files, request = inputs.files, replace(request, columns=inputs.settings.columns)
    settings = inputs.settings
    check_mask(request.design, settings)
    check_paths(settings.mask, (file.path for file in files))
    if settings.sources:
        _check_sources(request.design, inputs)
    if not (request.columns or request.design.columns or settings.derive or settings.mask or settings.sources):
        return
    own = () if why_footers_need_spark(inputs) else inputs.schema
    at_hand = len(files) <= _FEW_FILES and all(is_local(f.path) for f in files)
    if at_hand and inputs.format in ("csv", "tsv") and not inputs.settings.schema:
        dialects = (detect_on_driver(inputs.locations, f, inputs.format, inputs.text_options) for f in files)
        own = tuple(Field(name, "string") for name in dict.fromkeys(name for found in dialects for name in found.names))
    if own:
        schema = with_derived_columns(inputs.with_folder_columns(own), settings.derive)
        check_columns(schema, request)
        find_columns(schema, settings.mask, "--mask")


def _check_sources(design: Design, inputs: Inputs) -> None:
    """Fail if a quota names no source, or an empty one that is to be repeated, or if JSON has the sources' column."""
    filled = {source_of_file(file): file for file in reversed(inputs.files) if file.size}
    if design.quota and len(design.by) == 1 and matches([SOURCE], design.by[0]):
        names = inputs.settings.sources
        places = groups_named(list(design.quota), [label_of([name]) for name in names], "--quota", required=True)
        for name in (name for at, name in enumerate(names) if design.repeat and at in places and name not in filled):
            raise InputError(f"--repeat: the source {name!r} is empty, so no number of repeats would do. Leave it out")
    for file in filled.values() if inputs.format == "json" else ():
        with reading(file.path), inputs.locations.open(file.path) as stream:
            head, first = read_head(stream, file, inputs.text_options).text, {}
        with suppress(ValueError, IndexError, RecursionError):  # the first record may be longer than the head
            first = members(head)
        check_has_no_source(list(first))
