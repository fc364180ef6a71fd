"""How an input differs from what a saved sample records of it."""

from __future__ import annotations

import shlex
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace

import numpy as np

from reservoir_spark.catalog.snapshot import InputFile, TableFile, still_open
from reservoir_spark.core.derivations import stored_names
from reservoir_spark.core.design import STABLE_IS_NOT_UPDATED
from reservoir_spark.core.draws import Ints
from reservoir_spark.core.flags import as_words, flag_of
from reservoir_spark.core.names import places_among
from reservoir_spark.core.record import Json, SampleRecord
from reservoir_spark.core.request import Request
from reservoir_spark.engines.engine import Engine
from reservoir_spark.engines.pruning import prune
from reservoir_spark.errors import InputError
from reservoir_spark.files.road import FileRoad
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.runtime.workers import in_threads
from reservoir_spark.sampling.provenance import basis_of, deleted_in

_REBUILD = "Give --rebuild to sample all the input afresh"
_FOLLOW = "Give --follow to keep up with such changes, or --rebuild to sample all the input afresh"
UNTRACED = "the saved sample does not record where its rows lie"


@dataclass(frozen=True)
class Changes:
    """How the files have changed. `earlier` is each one's place among the recorded ones, or -1 if it is new.

    `thinned` has all the deleted rows of each such file that has lost more. `gone` counts the other recorded files.
    """

    earlier: Ints
    thinned: dict[int, Ints]
    gone: int

    @classmethod
    def of(cls, inputs: Inputs, record: SampleRecord) -> Changes:
        """Compare the files with a record's. Only deletion vectors that differ from the recorded ones are read."""
        earlier, thinned = places_in(record, inputs.files), {}

        def compare(at: int) -> None:
            file, before = inputs.files[at], deleted_in(record.inputs[earlier[at]])
            if not isinstance(file, TableFile) or file.deleted == before:
                return
            now = file.deleted.numbers(inputs.open) if file.deleted else np.empty(0, np.int64)
            # A restore brings rows back, and a vector that has expired cannot show that none did.
            with suppress(InputError):
                if before is None or np.isin(before.numbers(inputs.open), now).all():
                    thinned[at] = now
                    return
            earlier[at] = -1

        in_threads(compare, np.flatnonzero(earlier >= 0).tolist() if inputs.table else ())
        return cls(earlier, thinned, len(record.inputs) - int(np.count_nonzero(earlier >= 0)))

    @property
    def new(self) -> Ints:
        """The places of the files that are new or rewritten."""
        return np.flatnonzero(self.earlier < 0)

    @property
    def only_adds(self) -> bool:
        """Whether every recorded row is still there."""
        return not (self.gone or self.thinned)


@dataclass(frozen=True)
class Comparison:
    """A saved sample's `record` beside its input as it is now: `whole`, and as the `inputs` that the filter leaves.

    `changes` is None if there are none. `obstacle` says why the recorded files no longer give the rows that they gave.
    `basis` is the new one, if the sample follows its input.
    """

    record: SampleRecord
    whole: Inputs
    inputs: Inputs
    changes: Changes | None = None
    obstacle: str | None = None
    on_rows: Sequence[str] = ()
    basis: Json | None = None
    same_columns: bool = True


def compare(engine: Engine, whole: Inputs, record: SampleRecord, request: Request, *, follow: bool) -> Comparison:
    """Compare an input with a saved sample. Unless that is to `follow` it, as for any table, it may only gain files."""
    follow = follow or bool(whole.table)
    _check_continues(record, request, whole, follows=follow)
    if follow:
        return _with_all_changes(engine, whole, record)
    _check_only_gains(whole, record)
    places = places_in(record, whole.files)
    # A file with only another tag may have been replaced, or just given other permissions. Following suits both.
    if np.count_nonzero(places >= 0) < len(record.inputs):
        return _with_all_changes(engine, whole, record)
    return _with_new_files(engine, whole, record, places)


def _check_only_gains(whole: Inputs, record: SampleRecord) -> None:
    """Fail if a recorded file has gone, or has another size or time."""
    listed = {file.path: file for file in whole.files}
    for entry in record.inputs:
        if (file := listed.get(entry["path"])) is None:
            raise InputError(f"{entry['path']} was counted but has been removed, as compaction does. {_FOLLOW}")
        if not file.is_as(entry["size"], entry["modified"]):
            raise InputError(f"{file.path} has changed since it was counted. {_FOLLOW}")


def _with_new_files(engine: Engine, whole: Inputs, record: SampleRecord, places: Ints) -> Comparison:
    old, new = ([whole.files[at] for at in np.flatnonzero(chosen).tolist()] for chosen in (places >= 0, places < 0))
    inputs = _finished(whole.narrowed([*old, *prune(engine, whole.narrowed(new))[0].files]), record)
    return Comparison(record, whole, inputs, Changes.of(inputs, record) if len(inputs.files) > len(old) else None)


def _with_all_changes(engine: Engine, whole: Inputs, record: SampleRecord) -> Comparison:
    where = whole.settings.where
    if whole.snapshot.connector_reason:
        return Comparison(record, whole, whole, obstacle="the table's connector does not say which rows have changed")

    def is_known(files: Sequence[InputFile]) -> bool:
        return len(files) == len(record.inputs) and bool((places_in(record, files) >= 0).all())

    inputs, on_rows = prune(engine, whole, is_known)
    inputs, basis = _finished(inputs, record), basis_of(inputs, on_rows)
    are_known = is_known(inputs.files)
    if where == record.source["where"] and record.basis and not inputs.table and are_known:
        basis = record.basis  # the look at the files' own columns was spared, and would find what it did
    if obstacle := why_afresh(record, basis, where):
        return Comparison(record, whole, inputs, obstacle=obstacle)
    same_columns = record.basis is None or record.basis.get("columns") == basis.get("columns")
    if same_columns and are_known and inputs.snapshot.version == record.source.get("version"):
        return Comparison(record, whole, inputs)
    inputs = by_position(engine, inputs)
    return Comparison(record, whole, inputs, Changes.of(inputs, record), None, on_rows, basis, same_columns)


def by_position(engine: Engine, inputs: Inputs) -> Inputs:
    """The input with its deleted rows known by their numbers, which a record must show even if it deletes by value."""
    if not (inputs.table and inputs.table.equality_deletes and inputs.files):
        return inputs
    road = engine.road(inputs, needs_positions=True)
    return replace(inputs, snapshot=road.by_position().snapshot) if isinstance(road, FileRoad) else inputs


def _finished(inputs: Inputs, record: SampleRecord) -> Inputs:
    """The input without new files that are still being written. A counted one that grows is listed as it was."""
    unfinished, notes = still_open(inputs.locations, inputs.files, skip=inputs.settings.skip_open_files)
    new = {file for file, place in zip(unfinished, places_in(record, list(unfinished)), strict=True) if place < 0}
    return inputs.narrowed((file for file in inputs.files if file not in new), *notes)


def places_in(record: SampleRecord, files: Sequence[InputFile]) -> Ints:
    """Each file's place among a record's inputs, or -1 unless it is there unchanged and in the same partition."""
    places = {entry["path"]: at for at, entry in enumerate(record.inputs)}

    def is_as(file: InputFile, entry: Json) -> bool:
        values = dict(file.partition)
        return file.is_as_recorded(entry) and entry.get("partition", values) == values

    found = (places.get(file.path, -1) for file in files)
    return np.array(
        [at if at >= 0 and is_as(file, record.inputs[at]) else -1 for file, at in zip(files, found, strict=True)],
        np.int64,
    )


def why_afresh(record: SampleRecord, basis: Json, where: str | None) -> str | None:
    """Why the recorded files would no longer give the rows or the groups that they gave, if so."""
    from reservoir_spark.core.condition import may_vary  # sqlglot is slow to import

    before = record.basis
    if any(map(may_vary, basis["on_rows"])):
        return "the filter may match other rows on each run"
    if before is None and ("identity" in basis or where != record.source["where"]):
        return UNTRACED
    if before is None:
        return None
    if before.get("identity") != basis.get("identity"):
        return "the table was dropped and made again"
    if before["on_rows"] != basis["on_rows"]:
        return "the filter now keeps other rows of the same files"
    columns = [dict(one.get("columns", ())) for one in (before, basis)]
    for name in _deciding(record, basis["on_rows"], list(columns[0] | columns[1])):
        if columns[0].get(name) != columns[1].get(name):
            return f"the column {name!r} has changed"
    return None


def _deciding(record: SampleRecord, on_rows: list[str], names: list[str]) -> list[str]:
    """Those of a table's columns that the design or the filter may read."""
    from reservoir_spark.core.condition import names_in

    used = [name for _, name in record.design.columns]
    for text in on_rows:
        used += names if (found := names_in(text)) is None else found
    return [names[at] for at in places_among(names, stored_names(record.source.get("derive") or {}, used))]


def check_same_design(record: SampleRecord, request: Request, fix: str) -> None:
    """Fail if the saved sample was drawn in another way."""
    _check_same(asdict(record.design), asdict(request.design), fix)


def _check_continues(record: SampleRecord, request: Request, inputs: Inputs, *, follows: bool) -> None:
    if record.subset:
        raise InputError("the saved sample is a table of a subset, whose others would no longer join. Run subset again")
    if record.excluded:
        raise InputError(
            f"the saved sample was drawn with --exclude, so it is not a sample of all its input. {_REBUILD}"
        )
    if record.masked:
        raise InputError(f"the saved sample was drawn with --mask, and new rows would not be masked. {_REBUILD}")
    if record.design.stable:
        raise InputError(STABLE_IS_NOT_UPDATED)
    check_same_design(record, request, _REBUILD)
    if record.estimate:
        raise InputError(f"the saved sample has only an estimate of its population. {_REBUILD}")
    if record.part or record.batches or record.source.get("mixed") or "format" not in record.source:
        raise InputError(
            f"the saved sample is a split's part, or is of a DataFrame or of inputs with different settings. {_REBUILD}"
        )
    before, now = record.source["where"], inputs.settings.where
    _check_same(record.source | {"estimate_population": None, "where": now}, inputs.settings.recorded(), _REBUILD)
    is_window = before == now or not inputs.files or inputs.terms_on_data(before) == inputs.terms_on_data(now)
    if not (follows and is_window):
        _check_same({"where": before}, {"where": now}, _FOLLOW if is_window else _REBUILD)


def _check_same(before: dict[str, object], now: dict[str, object], fix: str) -> None:
    """Fail if some settings have other values now, and say how the two differ."""
    differing = [name for name, value in now.items() if before.get(name) != value]

    def given(settings: dict[str, object]) -> str:
        words = [word for name in differing for word in as_words(name, settings.get(name))]
        return shlex.join(words) or f"no {' or '.join(map(flag_of, differing))}"

    if differing:
        raise InputError(f"the saved sample was drawn with {given(before)}, but this run has {given(now)}. {fix}")
