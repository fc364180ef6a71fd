"""Sampling an input that is given by path or by table name."""

from __future__ import annotations

from contextlib import ExitStack, closing
from dataclasses import replace
from functools import cache, partial

from reservoir_spark.catalog.snapshot import check_unchanged, staying_unchanged, still_open
from reservoir_spark.core.derivations import stored_names
from reservoir_spark.core.design import Design
from reservoir_spark.core.names import outer_names
from reservoir_spark.core.notes import note
from reservoir_spark.core.record import Route
from reservoir_spark.core.request import Request
from reservoir_spark.core.wording import plural
from reservoir_spark.designs.methods import why_unmergeable
from reservoir_spark.engines.engine import Engine
from reservoir_spark.engines.planning import FrameRoad
from reservoir_spark.engines.pruning import prune
from reservoir_spark.errors import InputError
from reservoir_spark.files.counted import CountedFiles
from reservoir_spark.files.road import FileRoad
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.formats.settings import TEXT_FORMATS, ReadSettings
from reservoir_spark.formats.source_types import SourceTypes
from reservoir_spark.protocol.population import DrawnSample
from reservoir_spark.sampling.draw import draw_counted, draw_rows, with_notes
from reservoir_spark.sampling.earlier_rows import find_files, ids_in
from reservoir_spark.sampling.estimated import draw_estimated
from reservoir_spark.sampling.plan import plan
from reservoir_spark.sampling.provenance import (
    add_bookmarks,
    add_digests,
    describe_files,
    describe_input,
    describe_origins,
    describe_reading,
    digests_of,
    list_files,
)

_LARGE_SHARE = 0.2


@with_notes
def draw_inputs(engine: Engine, inputs: Inputs, request: Request, *, to_follow: bool = False) -> list[DrawnSample]:
    """Sample listed files or a table, on the road that the engine names.

    A table's files may be millions, so its record has them all only `to_follow` it. Likewise a text file's bookmarks.
    """
    searches = plan(request, inputs).route is Route.SEARCH
    earlier = find_files(inputs, request.exclusion.rows) if request.exclusion and inputs.files else []
    inputs, on_rows = files_to_read(engine, inputs)
    where = inputs.settings.where if on_rows else None
    searches = searches and bool(where)
    scanned = scanned_columns(inputs.settings, request.design, where)
    counted = replace(inputs, scanned=scanned, gives_many=request.design.share >= _LARGE_SHARE)
    excludes_rows = bool(request.exclusion and not request.design.key)
    road = engine.road(counted, needs_positions=excludes_rows or (to_follow and is_followed_by_position(inputs)))
    # Files that a filter has pruned change the fingerprint of a listing, but not that of a table's log.
    condition = inputs.settings.where if inputs.table else where
    if isinstance(road, FrameRoad):
        with staying_unchanged(inputs.locations, road.inputs.files):
            samples = draw_rows(road.source(condition), request_for_frame(road.inputs, request))
        return described_from_frame(samples, engine, road)
    salt = f"{request.salt}{inputs.fingerprint()}{condition or ''}"
    request = replace(request, columns=inputs.settings.columns, salt=salt)
    request.progress(f"counting {plural(len(inputs.files), 'file')}")
    with (replace(road, inputs=_with_filtered_columns(road.inputs)) if searches else road).counted() as files:
        if not searches:  # a search reads further columns, whose names its filter checks
            files.check_columns()
        types = files.reader.source_types or SourceTypes()
        request = replace(request, traces_rows=not request.parts or bool(types.indexes))  # a place gives a row's label
        if request.exclusion and excludes_rows:
            request = replace(request, exclusion=replace(request.exclusion, ids=ids_in(files, earlier)))
        if request.design.stable:
            types.refuse_unsteady(request.design.key)
        if where:
            samples = _draw_matches(road, files, where, request, searches)
        else:
            samples = draw_counted(files.population, request)
    inputs = replace(inputs, snapshot=road.inputs.snapshot)
    return described_from_files(
        samples, inputs, files, on_rows, by_file=not (where or request.exclusion), to_follow=to_follow
    )


def is_followed_by_position(inputs: Inputs) -> bool:
    """Whether an update records where its rows lie. `--reader spark` forgoes that for columnar files."""
    return inputs.format in TEXT_FORMATS or inputs.settings.reader != "spark"


def files_to_read(engine: Engine, inputs: Inputs) -> tuple[Inputs, list[str]]:
    """The input with only the finished files that may meet its filter, and the terms that rows must still pass.

    Only a table can be left with no files.
    """
    first = inputs.files[:1]
    inputs, on_rows = prune(engine, inputs)
    if not inputs.files and not inputs.table:  # one file, all of it filtered out, still gives the schema
        inputs, on_rows = inputs.narrowed(first), [inputs.settings.where or ""]
    if not inputs.files:
        return inputs, on_rows
    unfinished, notes = still_open(inputs.locations, inputs.files, skip=inputs.settings.skip_open_files)
    inputs = inputs.narrowed((file for file in inputs.files if file not in unfinished), *notes)
    if not inputs.files:
        raise InputError(f"there is no finished file to sample: {notes[0]}")
    return inputs, on_rows


def described_from_files(
    samples: list[DrawnSample],
    inputs: Inputs,
    files: CountedFiles,
    on_rows: list[str],
    *,
    by_file: bool,
    to_follow: bool = False,
) -> list[DrawnSample]:
    """Samples of some files, whose records get all that is known of those. If `by_file`, each was a partition."""
    types = files.reader.source_types or SourceTypes()
    needs_digests = not (inputs.table or why_unmergeable(samples[0].record.design))
    digests = digests_of(inputs, inputs.files) if needs_digests else {}
    for sample in samples:
        record = sample.record
        describe_reading(record, files)
        record.notes += types.notes_on(sample.rows.names)
        record.notes += files.notes_on_rows(sample.rows) if record.size else []
        describe_input(record, inputs, by_file=by_file and not sample.source)
        if to_follow or not inputs.table:
            detected = [dialect.detected() for dialect in files.reader.dialects]
            describe_files(record, inputs, files.reader.counts, detected, on_rows)
            add_bookmarks(record, files.reader.bookmarks() if to_follow else ())
            add_digests(record, digests)
        elif not sample.source and "origin" in record.per_row:
            describe_origins(record, inputs, files.reader.counts)
    check_source = partial(check_unchanged, inputs.locations, inputs.files)
    return [replace(sample, check_source=check_source) for sample in samples]


def _draw_matches(
    road: FileRoad, files: CountedFiles, where: str, request: Request, searches: bool
) -> list[DrawnSample]:
    """Draw among the rows that pass a filter, by their positions in the files."""
    with ExitStack() as stack:
        matches = cache(lambda: stack.enter_context(closing(road.matches_in(files, where, request.design))))
        if searches:
            if sample := draw_estimated(files, where, request, matches, road.evaluate):
                return [sample]
            note("too few rows match to estimate the population, so it was counted")
        return draw_counted(matches(), request)


def request_for_frame(inputs: Inputs, request: Request) -> Request:
    """The request for files or a table that Spark reads as a frame."""
    name = inputs.fingerprint() if inputs.files else inputs.roots[0]
    salt = f"{request.salt} {name} {inputs.settings.where}"
    return replace(request, salt=salt, columns=inputs.settings.columns, traces_rows=False)


def described_from_frame(samples: list[DrawnSample], engine: Engine, road: FrameRoad) -> list[DrawnSample]:
    """Samples of the frame road, whose records get the input's settings, and its files or its version."""
    inputs, table = road.inputs, road.inputs.table
    if (
        table
        and table.version is not None
        and engine.find(inputs.roots, inputs.settings).snapshot.version != table.version
    ):
        note("the table had a commit during the run, so it is not known which version was read")
        inputs = replace(inputs, snapshot=replace(inputs.snapshot, table=replace(table, version=None)))
    for record in (sample.record for sample in samples):
        record.fallback_reason = road.reason
        describe_input(record, inputs)
        list_files(record, inputs.files, [dialect.detected() for dialect in road.dialects])
    check_source = partial(check_unchanged, inputs.locations, inputs.files)
    return [replace(sample, check_source=check_source) for sample in samples]


def scanned_columns(settings: ReadSettings, design: Design, where: str | None) -> tuple[str, ...]:
    """The stored columns that a design and a filter may read."""
    names = [name for _, name in design.columns]
    if where:
        from reservoir_spark.core.condition import dotted_names, names_in  # sqlglot is slow to import

        names += [*dotted_names(where), *(names_in(where) or ())]
    return tuple(settings.in_files(outer_names(stored_names(settings.derive, names))))


def _with_filtered_columns(inputs: Inputs) -> Inputs:
    """The input with the filter's columns added to `--columns`, since the search filters fetched rows."""
    from reservoir_spark.core.condition import names_in

    columns, names = inputs.settings.columns, names_in(inputs.settings.where or "")
    narrow = columns and names is not None and inputs.format not in TEXT_FORMATS
    wanted = tuple(dict.fromkeys([*columns, *(names or ())])) if narrow else ()
    return replace(inputs, settings=replace(inputs.settings, columns=wanted))
