"""Sampling an input that is given by path or by table name."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

from reservoir_spark.catalog.snapshot import InputFile, check_unchanged, still_open
from reservoir_spark.core.request import DrawnSample, Request
from reservoir_spark.engines.local.files import LocalFiles, TableInProcess
from reservoir_spark.engines.spark import jvm
from reservoir_spark.engines.spark.files import SparkFiles
from reservoir_spark.engines.spark.reading.table_files import SparkTable
from reservoir_spark.engines.spark.rows import SparkRows
from reservoir_spark.engines.spark.tables.connectors import connector_frame, with_nulls_for_blanks
from reservoir_spark.errors import InputError, UsageError
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.formats.settings import TEXT_FORMATS
from reservoir_spark.runtime.failures import NeedsSpark
from reservoir_spark.sampling.draw import draw_counted, draw_rows
from reservoir_spark.sampling.matches import draw_filtered, passing
from reservoir_spark.sampling.provenance import add_bookmarks, describe_files, describe_input, describe_reading


def draw_inputs(inputs: Inputs, request: Request, *, to_follow: bool = False) -> list[DrawnSample]:
    """Count, then fetch. A filter on data columns takes a pass over those.

    A table's files may be millions, so its record has them only `to_follow` it. Likewise a text file's bookmarks.
    """
    request, first = replace(request, columns=inputs.settings.columns), inputs.files[:1]
    if inputs.settings.estimate_population and (not request.design.is_plain or request.parts):
        raise UsageError("--estimate-population is for k uniform rows; other designs and splits need the full count")
    inputs, on_rows = pruned(inputs)
    if not inputs.files and not inputs.table:  # one file, all of it filtered out, still gives the schema
        inputs, on_rows = inputs.narrowed(first), [inputs.settings.where or ""]
    where = inputs.settings.where if on_rows else None
    if not inputs.files:
        return _draw_without_files(inputs, request)
    unfinished, notes = still_open(inputs.locations, inputs.files, skip=inputs.settings.skip_open_files)
    inputs = inputs.narrowed((file for file in inputs.files if file not in unfinished), *notes)
    if not inputs.files:
        raise InputError(f"there is no finished file to sample: {notes[0]}")
    # Files that a filter has pruned change the fingerprint of a listing, but not that of a table's log.
    condition = inputs.settings.where if inputs.table else where
    request = replace(request, salt=f"{request.salt}{inputs.fingerprint()}{condition or ''}")
    request = replace(request, traces_rows=not request.parts and (to_follow or not inputs.table))
    request.progress(f"counting {len(inputs.files):,} file{'s' * (len(inputs.files) != 1)}")
    estimate = bool(where) and inputs.settings.estimate_population
    with opened(_with_filtered_columns(inputs) if estimate else inputs) as counted:
        if request.columns and (where or request.design.reads_values) and inputs.format != "json":
            counted.scan().select(request.columns)  # an unknown one fails before the long pass
        drawn = draw_filtered(counted, where, request, estimate) if where else draw_counted(counted, request)
    for sample in drawn:
        record = sample.record
        describe_reading(record, counted)
        record.notes += _notes_on_values(sample, inputs, counted)
        describe_input(record, inputs, by_file=not (where or sample.source))
        if to_follow or not inputs.table:
            detected = [dialect.detected() for dialect in counted.dialects]
            describe_files(record, inputs, counted.reader.counts, detected, on_rows)
            add_bookmarks(record, counted.reader.bookmarks() if to_follow else ())
    return [replace(one, check_source=partial(check_unchanged, inputs.locations, inputs.files)) for one in drawn]


def _draw_without_files(inputs: Inputs, request: Request) -> list[DrawnSample]:
    """A table that is empty, or that its connector reads in one pass over one version."""
    assert inputs.table
    if inputs.locations.alone:
        raise NeedsSpark(inputs.table.connector_reason or "the table has no files")
    salt, notes = f"{request.salt} {inputs.roots[0]} {inputs.settings.where}", list[str]()
    drawn, table = draw_rows(table_rows(inputs, notes), replace(request, salt=salt)), inputs.table
    if table.connector_reason and table.version is not None:
        now = Inputs.find(inputs.locations, inputs.roots, inputs.settings).snapshot
        if now.version != table.version:
            notes.append("the table had a commit during the run, so it is not known which version was read")
            inputs = replace(inputs, snapshot=replace(inputs.snapshot, table=replace(table, version=None)))
    for sample in drawn:
        sample.record.fallback_reason = table.connector_reason
        describe_input(sample.record, inputs.narrowed([], *notes))
    return drawn


def _with_filtered_columns(inputs: Inputs) -> Inputs:
    """The search filters fetched rows, so those need the filter's columns even if --columns leaves them out."""
    from reservoir_spark.core.condition import names_in

    columns, names = inputs.settings.columns, names_in(inputs.settings.where or "")
    narrow = columns and names is not None and inputs.format not in TEXT_FORMATS
    wanted = tuple(dict.fromkeys([*columns, *(names or ())])) if narrow else ()
    return replace(inputs, settings=replace(inputs.settings, columns=wanted))


def pruned(
    inputs: Inputs, is_known: Callable[[Sequence[InputFile]], bool] = lambda files: False
) -> tuple[Inputs, list[str]]:
    """The input without the files that the filter rules out, and the filter's terms that rows must still pass."""
    if not inputs.settings.where or not inputs.files:
        return inputs, []
    from reservoir_spark.engines.spark.tables.pruning import prune_table
    from reservoir_spark.engines.spark.where import prune

    files, on_rows, notes = prune_table(inputs) if inputs.table else prune(inputs, is_known)
    return inputs.narrowed(files, *notes), on_rows


@contextmanager
def opened(inputs: Inputs) -> Iterator[SparkFiles]:
    """The counted files. Leaving the block fails if any has changed since it was listed."""
    counted = None
    try:
        files, table = (LocalFiles, TableInProcess) if inputs.locations.alone else (SparkFiles, SparkTable)
        counted = table(inputs) if inputs.table else files(inputs)
        yield counted
    except Exception:
        try:
            check_unchanged(inputs.locations, inputs.files)
        except InputError as change:  # the true cause of whatever went wrong
            raise change from None
        raise
    finally:
        if counted:
            counted.close()
    check_unchanged(inputs.locations, inputs.files)


def file_rows(counted: SparkFiles, where: str | None) -> SparkRows:
    """Every row of the files that passes the filter."""
    return passing(counted.scan(), where, counted.notes)


def table_rows(inputs: Inputs, notes: list[str]) -> SparkRows:
    """Every row that passes the filter, of a table that has no files here."""
    assert inputs.table
    spark = inputs.locations.spark
    if inputs.table.connector_reason:
        df = connector_frame(spark, inputs.roots[0], inputs.format, inputs.settings.options)
        df = with_nulls_for_blanks(df, inputs.roots[0], inputs.format)
    else:
        df = jvm.frame_of_rows(spark, [], inputs.table.schema)
    # Filter before numbering, which would keep the condition from reaching the table's own pruning.
    numbered = SparkRows.of(df)
    kept = passing(numbered.on(df.toDF(*numbered.columns)), inputs.settings.where, notes)
    return numbered.on(SparkRows.of(kept.frame).frame)


def _notes_on_values(sample: DrawnSample, inputs: Inputs, counted: SparkFiles) -> list[str]:
    settings, rows, notes = inputs.settings, sample.rows, []
    reads_numbers = settings.where or settings.schema or sample.record.design.weight or sample.record.design.budget
    if reads_numbers and "decimal" not in settings.options and any(d.decimal == "," for d in counted.dialects):
        notes.append("a comma in a number was taken for the decimal mark; --option 'decimal=,' states that")
    if settings.schema and inputs.format == "json" and sample.record.size:
        filled = rows.frame.selectExpr(*(f"count({column})" for column in rows.columns)).collect()[0]
        if empty := [name for name, count in zip(rows.names, filled, strict=True) if not count]:
            notes.append(
                f"no sampled record has a value for {', '.join(empty)}. Names in --schema must match in case too"
            )
    return notes
