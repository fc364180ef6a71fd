"""Writing samples to folders."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from reservoir_spark.core.types import struct_of
from reservoir_spark.errors import OutputError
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
from reservoir_spark.saved.per_row import write_per_row
from reservoir_spark.saved.restoration import restoration_of
from reservoir_spark.saved.unshown_values import without_unshown_values


def write_samples(samples: Sequence[DrawnSample], destination: Destination, writing: WriteSettings, mode: str) -> bool:
    """Publish a sample, a split's parts or a subset's tables. False means that `mode` said to leave what is there."""
    for record in (sample.record for sample in (samples[:1] if samples[0].record.part else samples)):
        named = [] if record.source.get("format") == "table" else record.source.get("paths", [])
        destination.top.refuse_inputs([*named, *(entry["path"] for entry in record.inputs)])
        destination.top.refuse_inputs(filter(None, record.excluded["samples"] if record.excluded else ()))
    if not destination.admits(mode):
        return False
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
    """Write the part files where no reader sees them yet."""
    rows, record, staging = sample.rows, sample.record, folder.staging(lock)
    if not record.population and (found := folder.current()) and found[0].record.population:
        raise emptied_input(folder.path)
    format = writing.format or outputs.default_format(record.source.get("format"), len(rows.schema))
    escape = (writing.escape or sample.was_escaped) and format in ("csv", "tsv")  # no other can hold a formula
    writing, verbatim = replace(writing, format=format, escape=escape), format == "json" and rows.verbatim
    outputs.check_holds(rows.schema, format)
    if verbatim or rows.schema:
        restoration = restoration_of(record, rows.names, format)
        staged = Staging(folder.locations, staging, format, escape, restoration, writing.shards, writing.compression)
        parts = folder.engine.write(rows, record, staged)
    elif record.size:
        raise OutputError("the rows have no columns, which no file can hold")
    else:  # an empty input has no schema, and no writer makes a file without one
        parts = [child(staging, f"part-00000-{lock.run}.{'txt' if format == 'text' else format}")]
        folder.system.write(parts[0], b"")
    figures = write_per_row(record, folder, lock)
    sizes = {entry.name: entry.size for entry in folder.system.entries(staging)}
    if not sizes.keys() >= set(map(name_of, parts)):
        raise files_not_shared(folder.path)
    files, per_row = ([{"name": name, "size": sizes[name]} for name in map(name_of, some)] for some in (parts, figures))
    shown, delimiter = without_unshown_values(record, rows.schema), outputs.delimiter_for(format, record)
    layout = delimiter, writing.shards, writing.compression
    return Manifest(shown, struct_of(rows.schema), format, verbatim, files, escape, per_row, *layout)
