"""Keeping a saved sample current."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Protocol

from reservoir_spark.core.design import Design
from reservoir_spark.core.record import Json, SampleRecord
from reservoir_spark.core.request import Request
from reservoir_spark.designs.methods import UnmergeableDesignError, why_unmergeable
from reservoir_spark.errors import InputError, UsageError
from reservoir_spark.filesystems.locations import PathLike
from reservoir_spark.filesystems.paths import spark_path
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.formats.settings import ReadSettings, WriteSettings
from reservoir_spark.protocol.population import DrawnSample
from reservoir_spark.sampling.changes import compare
from reservoir_spark.saved.folder import Folder
from reservoir_spark.saved.lock import Lock
from reservoir_spark.saved.publish import replace_sample
from reservoir_spark.saved.saved_sample import SavedSample
from reservoir_spark.saved.update_steps import UpdateStep, afresh, take_step


class TableCopy(Protocol):
    """A catalog table that holds a copy of a saved sample. Its mark `saved` names that sample."""

    marks: dict[str, str]

    def mark(self, name: str) -> str | None:
        """The mark of this name that the table has now."""

    def admits(self, mode: str, sources: Sequence[str], format: str | None) -> bool:
        """Whether to write the table. Raises if that would lose something, such as an input."""

    def publish(self, drawn: DrawnSample, mode: str) -> bool:
        """Write the rows and their record in one commit."""


@dataclass(frozen=True)
class Update:
    """What to do besides the draw. `table` gets a copy of the saved sample, and `accept` may refuse the result."""

    follow: bool = False
    rebuild: bool = False
    writing: WriteSettings = field(default_factory=WriteSettings)
    table: TableCopy | None = None
    accept: Callable[[SampleRecord], None] = lambda record: None


def update_folder(
    paths: Sequence[PathLike], settings: ReadSettings, folder: Folder, request: Request, how: Update
) -> tuple[SampleRecord, Json]:
    """Bring a sample up to date. The results are its record, and the facts of this run.

    The list of counted files is part of the manifest, so it and the rows change together or not at all.
    """
    check_updatable(request.design, settings)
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
        saved = SavedSample(folder) if now and not how.rebuild else None
        found = saved and compare(folder.engine, inputs, saved.record, request, follow=how.follow)
        step = take_step(saved, found, request) if saved and found else afresh(folder.engine, inputs, request)
        if step is None:
            assert found
            notes = dict.fromkeys([*found.inputs.snapshot.notes, *found.record.notes])
            record = replace(found.record, notes=list(notes))
            how.accept(record)
            facts: Json = {"status": "unchanged", "new_files": 0, "files_read": 0, "kept": record.size}
        else:
            record = _publish(step, saved, folder, lock, how)
            # A connector does not say. Rows that a table deletes by value are sought in all its files.
            opened = len(record.inputs) if inputs.table and inputs.table.equality_deletes else step.files_read
            read = None if inputs.snapshot.connector_reason else opened
            facts = {"status": "written", "new_files": step.new_files, "files_read": read, "kept": step.kept}
        facts |= {"dropped": (now[0].record.size if now else 0) - facts["kept"], "added": record.size - facts["kept"]}
        if how.table:
            record.notes = record.notes + _refresh(how.table, SavedSample(folder))
    return record, facts


def check_updatable(design: Design, settings: ReadSettings) -> None:
    """Refuse a design or a setting that an update cannot keep exact."""
    if obstacle := why_unmergeable(design):
        advice = obstacle.advice("Run sample on all the input each time")
        raise UnmergeableDesignError(f"update cannot keep a sample exact under {obstacle.flags}. {advice}")
    if design.fraction is not None:
        raise UsageError("update keeps a fixed number of rows, so give -k, not --fraction")
    if settings.mask:
        raise UsageError("update needs the values of its saved rows, so it takes no --mask. Use sample")
    if settings.estimate_population:
        raise UsageError("update needs exact counts, so it cannot use --estimate-population")
    for name, sql in settings.derive.items():
        from reservoir_spark.core.condition import may_vary  # sqlglot is slow to import

        if may_vary(sql):
            raise UsageError(f"--derive {name} may have other values on each run, so saved rows go stale. Use sample")


def _as_it_is(paths: Sequence[PathLike], settings: ReadSettings, folder: Folder) -> Inputs:
    """A session remembers a catalog's tables, and would miss what others have committed since."""
    for name in paths if settings.format == "table" else ():
        folder.engine.refresh(str(name))
    return folder.engine.find(paths, settings, spark_path(folder.path))


def _publish(step: UpdateStep, saved: SavedSample | None, folder: Folder, lock: Lock, how: Update) -> SampleRecord:
    drawn, writing = step.sample, how.writing
    try:
        if saved:  # what this run does not say stays as it was
            before = saved.manifest
            given = {name: value for name, value in vars(writing).items() if value}
            writing = replace(WriteSettings(before.format, before.escaped, before.shards, before.compression), **given)
        else:
            writing = writing.for_output(folder.path)
        how.accept(drawn.record)
        replace_sample(drawn, folder, lock, writing)
    finally:
        drawn.release()
    return drawn.record


def _refresh(table: TableCopy, saved: SavedSample) -> list[str]:
    """Copy the saved sample unless the table has that one, which its first file names. Return any new notes."""
    mark, known = saved.manifest.files[0]["name"], len(saved.record.notes)
    if table.mark("saved") != mark:
        table.marks["saved"], drawn = mark, saved.load()
        try:
            table.publish(drawn, "overwrite")
        finally:
            drawn.release()
    return saved.record.notes[known:]
