"""Writing samples to folders, or one to a file."""

from __future__ import annotations

import secrets
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from reservoir_spark.core.types import struct_of
from reservoir_spark.engines.engine import Engine
from reservoir_spark.errors import OutputError
from reservoir_spark.filesystems.locations import PathLike
from reservoir_spark.filesystems.paths import child, name_of
from reservoir_spark.formats import outputs
from reservoir_spark.formats.settings import WriteSettings
from reservoir_spark.protocol.population import DrawnSample
from reservoir_spark.protocol.row_set import Staging
from reservoir_spark.runtime.failures import emptied_input, files_not_shared
from reservoir_spark.saved.destination import Destination
from reservoir_spark.saved.earlier_splits import check_moves
from reservoir_spark.saved.folder import Folder
from reservoir_spark.saved.lock import Lock
from reservoir_spark.saved.manifest import Manifest
from reservoir_spark.saved.one_file import OneFile
from reservoir_spark.saved.per_row import write_per_row
from reservoir_spark.saved.place import Place
from reservoir_spark.saved.restoration import restoration_of
from reservoir_spark.saved.unshown_values import without_unshown_values

Output = Destination | OneFile


def output_at(engine: Engine, path: PathLike, writing: WriteSettings, parts: Sequence[str] = ()) -> Output:
    """What a path stands for: one file, a sample's folder, or a folder with one for each of some `parts`."""
    file = OneFile(engine, path)
    if parts or not file.is_meant(path, writing):
        return Destination(engine, path, parts)
    file.check_name(writing)
    return file


def write_samples(samples: Sequence[DrawnSample], destination: Output, writing: WriteSettings, mode: str) -> bool:
    """Publish a sample, a split's parts or a subset's tables. False means that `mode` said to leave what is there."""
    for record in (sample.record for sample in (samples[:1] if samples[0].record.part else samples)):
        named = [] if record.source.get("format") == "table" else record.source.get("paths", [])
        destination.refuse_inputs([*named, *(entry["path"] for entry in record.inputs)])
        destination.refuse_inputs(filter(None, record.excluded["samples"] if record.excluded else ()))
    if not destination.admits(mode):
        return False
    if isinstance(destination, OneFile):
        return _write_file(samples[0], destination, writing, mode)
    with destination.locked() as locks:
        if not destination.admits(mode, locked=True):
            return False
        if samples[0].record.part:
            check_moves(destination.saved_record(), [sample.record for sample in samples])
        with _of_one_input(samples):
            parts = zip(samples, destination.folders, locks, strict=True)
            manifests = [_stage(*part, writing) for part in parts]
        destination.commit(locks, manifests)
    return True


def replace_sample(sample: DrawnSample, folder: Folder, lock: Lock, writing: WriteSettings) -> None:
    """Publish a sample in a folder whose lock the caller holds."""
    with _of_one_input([sample]):
        manifest = _stage(sample, folder, lock, writing)
    folder.commit(lock, manifest)


def _write_file(sample: DrawnSample, file: OneFile, writing: WriteSettings, mode: str) -> bool:
    with file.staging() as staging:
        with _of_one_input([sample]):
            parts = _write_parts(sample, file, staging, _settled(writing, sample))
        if is_admitted := file.admits(mode):  # another run may have written it meanwhile
            file.commit(parts, is_of_nothing=not sample.record.population)
    return is_admitted


@contextmanager
def _of_one_input(samples: Sequence[DrawnSample]) -> Iterator[None]:
    """Fail if the input of samples whose rows are not held has changed, before the block or during it."""
    checks = {sample.check_source for sample in samples if sample.source or sample.is_streamed}
    for check in checks:
        check()
    yield
    for check in checks:
        check()


def _stage(sample: DrawnSample, folder: Folder, lock: Lock, writing: WriteSettings) -> Manifest:
    """Write a sample's files where no reader sees them yet, and return their manifest."""
    rows, record, staging, writing = sample.rows, sample.record, folder.staging(lock), _settled(writing, sample)
    if not record.population and (found := folder.current()) and found[0].record.population:
        raise emptied_input(folder.path)
    parts, figures = _write_parts(sample, folder, staging, writing), write_per_row(record, folder, lock)
    sizes = {entry.name: entry.size for entry in folder.system.entries(staging)}
    if not sizes.keys() >= set(map(name_of, parts)):
        raise files_not_shared(folder.path)
    files, per_row = ([{"name": name, "size": sizes[name]} for name in map(name_of, some)] for some in (parts, figures))
    format, shown = str(writing.format), without_unshown_values(record, rows.schema)
    layout = outputs.delimiter_for(format, record), writing.shards, writing.compression
    verbatim = format == "json" and rows.verbatim
    return Manifest(shown, struct_of(rows.schema), format, verbatim, files, writing.escape, per_row, *layout)


def _settled(writing: WriteSettings, sample: DrawnSample) -> WriteSettings:
    """The settings with a format, and with `escape` only for a format that can hold a formula."""
    format = writing.format or outputs.default_format(sample.record.source.get("format"), len(sample.rows.schema))
    format = outputs.as_text_format(format, sample.rows.schema) if writing.is_text else format
    return replace(writing, format=format, escape=(writing.escape or sample.was_escaped) and format in ("csv", "tsv"))


def _write_parts(sample: DrawnSample, place: Place, staging: str, writing: WriteSettings) -> list[str]:
    """Write the rows to the staging folder of a place, and return the files' paths in order."""
    rows, record, format = sample.rows, sample.record, str(writing.format)
    outputs.check_holds(rows.schema, format)
    if rows.schema or (format == "json" and rows.verbatim):
        layout = writing.shards, writing.compression, isinstance(place, OneFile)
        restoration = restoration_of(record, rows.names, format)
        return place.engine.write(
            rows, record, Staging(place.locations, staging, format, writing.escape, restoration, *layout)
        )
    if record.size:
        raise OutputError("the rows have no columns, which no file can hold")
    # An empty input has no schema, and no writer makes a file without one.
    place.system.write(
        path := child(staging, f"part-00000-{secrets.token_hex(8)}.{'txt' if format == 'text' else format}"), b""
    )
    return [path]
