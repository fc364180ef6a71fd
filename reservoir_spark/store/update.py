"""Keeping a saved sample current by reading only the files that it has not seen."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict, replace

from reservoir_spark.catalog.snapshot import InputFile, still_open
from reservoir_spark.core.seeds import resolve_seed
from reservoir_spark.errors import InputError, UsageError
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.formats.text.detect import detect_on_driver
from reservoir_spark.runtime.workers import in_threads
from reservoir_spark.sampling.files import draw_inputs
from reservoir_spark.sampling.record import Record
from reservoir_spark.sampling.request import Drawn, Request
from reservoir_spark.sampling.where import prune
from reservoir_spark.store.combine import check_mergeable
from reservoir_spark.store.folder import Folder
from reservoir_spark.store.merging import Part, merge_parts
from reservoir_spark.store.saved import Saved
from reservoir_spark.store.writer import stage

_REBUILD = "Give --rebuild to sample all the input afresh"


def update_folder(
    find: Callable[[], Inputs],
    folder: Folder,
    request: Request,
    *,
    format: str | None = None,
    rebuild: bool = False,
    escape: bool = False,
    accept: Callable[[Record], None] = lambda record: None,
) -> tuple[Record, int]:
    """Merge the new files in, and return the record with their number. `accept` may refuse the result.

    The list of counted files is part of the manifest, so it and the rows change together or not at all.
    """
    check_mergeable(request.design)
    if request.design.k is None:
        raise UsageError("update keeps a fixed number of rows: give -k, not --fraction")
    inputs = find()
    if inputs.settings.estimate_population:
        raise UsageError("update merges by exact counts, so it cannot use --estimate-population")
    if inputs.table:
        raise UsageError(f"update follows files, and cannot tell which rows of {inputs.format} input are new")
    folder.refuse_inputs([*inputs.roots, *(file.path for file in inputs.files)])
    folder.admits("overwrite")
    before = folder.current()
    with folder.locked() as lock:
        folder.admits("overwrite", locked=True)
        now = folder.current()
        if now and (before is None or before[0].files != now[0].files):
            inputs = find()  # another run has published meanwhile, and may have seen files that this one has not
        saved = Saved(folder) if now and not rebuild else None
        if saved:
            inputs = _unseen(inputs, saved.record, request)
            if not inputs.files:
                accept(saved.record)
                return replace(
                    saved.record, notes=list(dict.fromkeys([*inputs.snapshot.notes, *saved.record.notes]))
                ), 0
        # The step is in the stream, so a fixed seed still gives independent draws on each day.
        step = replace(request, salt=f"update {saved.record.merges} ") if saved else request
        drawn = draw_inputs(inputs, step)[0]
        count = len(drawn.record.inputs)
        if saved:
            drawn = add_to(saved, drawn, request.seed)
            drawn.record.source |= {"paths": inputs.roots}
        try:
            accept(drawn.record)
            if saved:
                format, escape = format or saved.manifest.format, escape or saved.manifest.escaped
            folder.commit(lock, stage(drawn, folder, lock, format, escape=escape))
        finally:
            drawn.release()
    return drawn.record, count


def add_to(saved: Saved, fresh: Drawn, seed: int | None) -> Drawn:
    """Merge a sample of new rows into a saved one of the same k."""
    try:
        merged = merge_parts([Part.saved(saved), Part.fresh(fresh)], fresh.record.design.k, resolve_seed(seed))
        if fresh.source:
            fresh.check_source()
    finally:
        fresh.release()
    merged.record.notes, merged.record.header = fresh.record.notes, fresh.record.header
    return merged


def check_same_design(record: Record, request: Request, fix: str) -> None:
    """Fail if the saved sample was drawn in another way."""
    _check_same(asdict(record.design), asdict(request.design), fix)


def _check_same(before: dict[str, object], now: dict[str, object], fix: str) -> None:
    for name, value in now.items():
        if before.get(name) != value:
            flag = {"k": "-k", "options": "--option"}.get(name, f"--{name.replace('_', '-')}")
            raise InputError(f"the saved sample was drawn with {flag} {before.get(name)!r}, not {value!r}. {fix}")


def _unseen(inputs: Inputs, record: Record, request: Request) -> Inputs:
    """The input with only the files that are new, pass the filter on folders, and are finished."""
    check_same_design(record, request, _REBUILD)
    if record.estimate:
        raise InputError(f"the saved sample has only an estimate of its population. {_REBUILD}")
    if record.part or record.batches or record.source.get("mixed") or "format" not in record.source:
        raise InputError(f"the saved sample was not drawn from files in one way, so it cannot be updated. {_REBUILD}")
    _check_same(record.source | {"estimate_population": None}, inputs.settings.recorded(), _REBUILD)
    files, counted = {file.path: file for file in inputs.files}, []
    for entry in record.inputs:
        file = files.pop(entry["path"], None)
        if file is None:
            raise InputError(f"{entry['path']} was counted but has been removed, as compaction does. {_REBUILD}")
        if not file.is_as(entry["size"], entry["modified"]):
            raise InputError(f"{file.path} has changed since it was counted. {_REBUILD}")
        counted.append(file)
    new, settings = list(files.values()), inputs.settings
    if new and settings.where:
        new = list(prune(inputs.narrowed(new)).files)
    # A counted file that is being appended to is still listed as it was.
    unfinished, notes = still_open(inputs.locations, counted + new, skip=settings.skip_open_files)
    inputs = inputs.narrowed((file for file in new if file not in unfinished), *notes)
    if inputs.files and inputs.format in ("csv", "tsv"):
        return replace(inputs, header=tuple(record.header) or _header_of(inputs, counted))
    return inputs


def _header_of(inputs: Inputs, counted: list[InputFile]) -> tuple[str, ...]:
    """For a sample that does not record it: a merged one, or one of release 0.1.0."""
    options = replace(inputs.text_options, header=inputs.text_options.header is not False)  # as it was read then
    dialects = in_threads(lambda file: detect_on_driver(inputs.locations, file, inputs.format, options), counted)
    return max((dialect.names for dialect in dialects), key=len, default=())
