"""Inputs that have names. A name is a value that each of its files has, as if they lay in a folder `source=NAME`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from reservoir_spark.catalog.snapshot import InputFile, Snapshot, partition_keys
from reservoir_spark.core.names import matches
from reservoir_spark.errors import UsageError
from reservoir_spark.filesystems.paths import is_local, real

SOURCE = "source"


def mixed(snapshots: Mapping[str, Snapshot]) -> Snapshot:
    """One snapshot of several sources, which come by their names. No file may be in two of them."""
    owners, files = dict[str, str](), list[InputFile]()
    for name, snapshot in snapshots.items():
        check_has_no_source(partition_keys(snapshot.files))
        for file in snapshot.files:
            if (owner := owners.setdefault(real(file.path) if is_local(file.path) else file.path, name)) != name:
                raise UsageError(f"--source: {file.path} is in both {owner} and {name}. Give each file to one source")
            files.append(replace(file, partition=((SOURCE, name), *file.partition)))
    roots = tuple(root for snapshot in snapshots.values() for root in snapshot.roots)
    return Snapshot(roots, tuple(files), tuple(note for snapshot in snapshots.values() for note in snapshot.notes))


def source_of_file(file: InputFile) -> str | None:
    """The name of the source that a file of a `mixed` snapshot is in."""
    return file.partition[0][1]


def check_has_no_source(names: list[str]) -> None:
    """Fail if the files of a source have a column of the name that `--source` gives its own."""
    if matches(names, SOURCE):
        raise UsageError(
            f"--source: the input already has a column {SOURCE!r}. Give the paths without names, and go by that column"
        )


def check_one_format(formats: Mapping[str, str]) -> None:
    """Fail unless some sources, which come by their names, have one format. CSV and TSV go together."""
    if len({format.replace("tsv", "csv") for format in formats.values()}) > 1:
        found = ", ".join(f"{name} is {format}" for name, format in formats.items())
        raise UsageError(
            f"--source takes one format, but {found}. Convert one first, with sample --fraction 1 --output-format"
        )
