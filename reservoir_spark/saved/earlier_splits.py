"""What an earlier stable split means for a new one: as its model, as its input, or as what it overwrites."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

from reservoir_spark.catalog.published import MANIFEST
from reservoir_spark.core.design import AFTER_NEEDS_STABLE
from reservoir_spark.core.hash_ranges import Spans, ranges_after, recorded_ranges, share_moved, share_of
from reservoir_spark.core.record import SampleRecord
from reservoir_spark.core.request import Request
from reservoir_spark.engines.engine import Engine
from reservoir_spark.errors import InputError, OutputError, UsageError
from reservoir_spark.filesystems.locations import PathLike
from reservoir_spark.filesystems.paths import child, name_of, parent, spark_path
from reservoir_spark.runtime.failures import if_permitted
from reservoir_spark.saved.folder import Folder

_NEGLIGIBLE = 1e-12  # a share of the keys that only the rounding of ranges explains


def records_of_split(engine: Engine, path: PathLike) -> list[SampleRecord]:
    """The records of the parts in a split's folder, or that of one part."""
    top = Folder(engine, path)
    if not top.system.is_folder(top.path):
        raise InputError(f"--after: there is no folder {top.path}. Check the path")
    inner = (Folder(engine, spark_path(entry.path)) for entry in top.system.entries(top.path) if entry.is_folder)
    return [found[0].record for folder in (top, *inner) if (found := folder.current())]


def continuing(request: Request, earlier: Sequence[SampleRecord], seed: int | None) -> Request:
    """The request for a split that keeps the seed and, where it can, the ranges of an earlier one's parts."""
    if not (request.parts and request.design.stable):
        raise UsageError(AFTER_NEEDS_STABLE)
    parts = [record.part for record in earlier if record.design.stable and record.part]
    if not parts or len(parts) < len(earlier):
        raise InputError("--after names no stable split. Give the folder that split --stable wrote")
    first, ranges = earlier[0], recorded_ranges(parts[0])
    if any(record.seed != first.seed for record in earlier) or any(recorded_ranges(part) != ranges for part in parts):
        raise InputError("--after names the parts of several splits. Give the folder of one part")
    if seed not in (None, first.seed):
        raise UsageError(
            f"--after: that split has the seed {first.seed}, and another seed would move keys. Leave out --seed"
        )
    if not _has_hash_of(first, first.seed, request.design.key):
        raise UsageError(
            f"--after: that split has --key {','.join(first.design.key)}, and another key would mix the rows of its "
            "parts. Give the same columns in the same order, and rename them first if this input calls them otherwise"
        )
    return replace(request, seed=first.seed, parts=replace(request.parts, earlier=ranges))


def refuse_same_hash(engine: Engine, files: Iterable[str], request: Request) -> None:
    """Fail if the files are all of parts that a stable split with this seed and key made, but not of every part."""
    if not request.design.stable:
        return
    spans, folders = Spans(), list[str]()
    for folder in dict.fromkeys(parent(path) if name_of(path).startswith("part-") else None for path in files):
        record = _record_in(engine, folder) if folder else None
        if not (folder and record and record.part and _has_hash_of(record, request.seed, request.design.key)):
            return
        spans += recorded_ranges(record.part)[record.part["name"]]
        folders.append(folder)
    if folders and share_of(spans) < 1 - _NEGLIGIBLE:
        raise UsageError(
            f"{folders[0]} is a part of a stable split with the same key and seed, so its keys would not be shared "
            f"out by these fractions. Give another --seed, such as {request.seed + 1}"
        )


def replacing(request: Request, before: SampleRecord | None, seed: int | None) -> Request:
    """The request for a split that overwrites a sample. If that is a stable split, it serves as `--after`."""
    if not (request.parts and before and before.design.stable and before.part):
        return request
    if not (request.design.stable and _has_hash_of(before, before.seed if seed is None else seed, request.design.key)):
        raise _reshuffle_error(before)
    return continuing(request, [before], seed)


def check_moves(before: SampleRecord | None, records: Sequence[SampleRecord]) -> None:
    """Fail if a split's parts replace a stable split, and more keys change sides than their fractions call for.

    Where some must, the records get a note.
    """
    after = records[0]
    if not (before and before.design.stable and before.part and after.part):
        return
    if not _has_hash_of(after, before.seed, before.design.key):
        raise _reshuffle_error(before)
    fractions = {name: Fraction(str(size)) for name, size in after.part["into"].items()}
    old = recorded_ranges(before.part)
    share = share_moved(old, recorded_ranges(after.part))
    if share > share_moved(old, ranges_after(old, fractions)) + _NEGLIGIBLE:
        raise _reshuffle_error(before)
    for record in records if share > _NEGLIGIBLE else ():
        record.add_notes(
            [f"{100 * share:.3g}% of the keys are in another part than in the stable split that this one replaces"]
        )


def _reshuffle_error(before: SampleRecord) -> OutputError:
    return OutputError(
        f"the output is a stable split by {','.join(before.design.key)} with the seed {before.seed}, and this split "
        "would move its keys to other parts. Give --stable with that key and seed, and in Python the output as "
        "`after`. To start afresh, remove the output first"
    )


def _has_hash_of(record: SampleRecord, seed: int, key: Sequence[str]) -> bool:
    return record.design.stable and record.seed == seed and _folded(record.design.key) == _folded(key)


def _folded(names: Sequence[str]) -> list[str]:
    return [name.lower() for name in names]


def _record_in(engine: Engine, folder: str) -> SampleRecord | None:
    """The record of the sample in a folder, if there is one that can be read."""
    with suppress(InputError), if_permitted():
        if engine.reaching(spark_path(folder)).locations.of(folder).stat(child(folder, MANIFEST)):
            found = Folder(engine, spark_path(folder)).current()
            return found[0].record if found else None
    return None
