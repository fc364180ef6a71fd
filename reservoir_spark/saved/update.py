"""Keeping a saved sample current."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from pyspark.errors import AnalysisException

from reservoir_spark.core.record import Json, SampleRecord
from reservoir_spark.core.request import Request
from reservoir_spark.core.sql import table_sql
from reservoir_spark.engines.spark.tables.output_table import OutputTable
from reservoir_spark.errors import InputError, UsageError
from reservoir_spark.filesystems.locations import PathLike
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.formats.settings import ReadSettings
from reservoir_spark.saved.advance import afresh, with_all_changes, with_new_files
from reservoir_spark.saved.folder import Folder
from reservoir_spark.saved.follow import Step
from reservoir_spark.saved.lock import Lock
from reservoir_spark.saved.merge_records import check_mergeable
from reservoir_spark.saved.publish import stage
from reservoir_spark.saved.saved_sample import SavedSample


@dataclass(frozen=True)
class Update:
    """What to do besides the draw. `accept` may refuse the result. `table` gets a copy of the saved sample."""

    follow: bool = False
    rebuild: bool = False
    format: str | None = None
    escape: bool = False
    table: OutputTable | None = None
    accept: Callable[[SampleRecord], None] = lambda record: None


def update_folder(
    paths: Sequence[PathLike], settings: ReadSettings, folder: Folder, request: Request, how: Update
) -> tuple[SampleRecord, Json]:
    """Bring a sample up to date. The results are its record, and the facts of this run.

    The list of counted files is part of the manifest, so it and the rows change together or not at all.
    """
    check_mergeable(request.design)
    if request.design.fraction is not None:
        raise UsageError("update keeps a fixed number of rows: give -k, not --fraction")
    if settings.estimate_population:
        raise UsageError("update merges by exact counts, so it cannot use --estimate-population")
    before = None
    with suppress(InputError):  # `admits` reports it
        before = folder.current()
    inputs = _as_it_is(paths, settings, folder)
    folder.refuse_inputs([*([] if inputs.format == "table" else inputs.roots), *(file.path for file in inputs.files)])
    folder.admits("overwrite")
    if how.table:
        how.table.admits("overwrite", inputs.roots, inputs.format)
    with folder.locked() as lock:
        folder.admits("overwrite", locked=True)
        now = folder.current()
        if now and (before is None or before[0].files != now[0].files):
            # Another run has published meanwhile, and may have seen changes that this one has not.
            inputs = _as_it_is(paths, settings, folder)
        saved, follows = SavedSample(folder) if now and not how.rebuild else None, how.follow or bool(inputs.table)
        advance = with_all_changes if follows else with_new_files
        step = advance(inputs, saved, request) if saved else afresh(inputs, request)
        if isinstance(step, Inputs):
            assert saved
            record = replace(saved.record, notes=list(dict.fromkeys([*step.snapshot.notes, *saved.record.notes])))
            how.accept(record)
            facts: Json = {"status": "unchanged", "new_files": 0, "files_read": 0, "kept": record.size}
        else:
            record = _publish(step, saved, folder, lock, how)
            read = _files_read(inputs, step)
            facts = {"status": "written", "new_files": step.new_files, "files_read": read, "kept": step.kept}
        facts |= {"dropped": (now[0].record.size if now else 0) - facts["kept"], "added": record.size - facts["kept"]}
        if how.table:
            record.notes = record.notes + _refresh(how.table, SavedSample(folder))
    return record, facts


def _as_it_is(paths: Sequence[PathLike], settings: ReadSettings, folder: Folder) -> Inputs:
    """A session remembers a catalog's tables, and would miss what others have committed since."""
    for name in paths if settings.format == "table" else ():
        with suppress(AnalysisException):  # opening it says what is wrong
            spark = folder.locations.spark
            spark.catalog.refreshTable(table_sql(spark, str(name)))
    return Inputs.find(folder.locations, paths, settings, folder.path)


def _files_read(inputs: Inputs, step: Step) -> int | None:
    """A connector does not say. Rows that a table deletes by value are sought in all its files."""
    if inputs.snapshot.connector_reason:
        return None
    return len(step.drawn.record.inputs) if inputs.table and inputs.table.equality_deletes else step.files_read


def _publish(step: Step, saved: SavedSample | None, folder: Folder, lock: Lock, how: Update) -> SampleRecord:
    drawn, format, escape = step.drawn, how.format, how.escape
    try:
        if saved:
            if saved.record.population and not drawn.record.population:
                raise InputError(
                    "the input has no rows now, so the sample was left as it is. Check the input and --where"
                )
            format, escape = format or saved.manifest.format, escape or saved.manifest.escaped
        how.accept(drawn.record)
        folder.commit(lock, stage(drawn, folder, lock, format, escape=escape))
    finally:
        drawn.release()
    return drawn.record


def _refresh(table: OutputTable, saved: SavedSample) -> list[str]:
    """Copy the saved sample unless the table has that one, which its first file names. Return any new notes."""
    mark, known = saved.manifest.files[0]["name"], len(saved.record.notes)
    if table.mark("saved") != mark:
        table.marks["saved"], drawn = mark, saved.load()
        try:
            table.publish(drawn, "overwrite")
        finally:
            drawn.release()
    return saved.record.notes[known:]
