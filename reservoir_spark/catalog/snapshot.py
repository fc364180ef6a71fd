"""The files of an input as they were at one moment, and whether they still are."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import TYPE_CHECKING, Any

from reservoir_spark.core.types import Schema
from reservoir_spark.errors import InputError
from reservoir_spark.filesystems.access import Access
from reservoir_spark.filesystems.file_system import Entry
from reservoir_spark.filesystems.folders import Folders
from reservoir_spark.filesystems.locations import Locations
from reservoir_spark.filesystems.paths import is_local, name_of, parent
from reservoir_spark.runtime.failures import NOT_IN_BUCKET, redact
from reservoir_spark.runtime.workers import in_threads

if TYPE_CHECKING:  # executors without NumPy import this module
    from reservoir_spark.catalog.deleted import Deleted

FEW_FILES = 64  # a request for each of so many remote files takes only a moment


@dataclass(frozen=True)
class InputFile:
    """A data file as it was listed. Its `tag` is as in `Entry`."""

    path: str
    size: int
    modified: int
    partition: tuple[tuple[str, str | None], ...] = ()
    tag: str = field(default="", kw_only=True, compare=False)

    @property
    def name(self) -> str:
        """The last part of the path."""
        return name_of(self.path)

    def is_as(self, size: int, modified: int, tag: str = "") -> bool:
        """Whether it has this size and time, and this tag if both are known."""
        unit = 1 if is_local(self.path) else 10**9  # S3 gives a listing's times in milliseconds, an object's in seconds
        has_other_tag = bool(tag and self.tag) and tag != self.tag
        return (self.size, self.modified // unit) == (size, modified // unit) and not has_other_tag

    def is_as_recorded(self, entry: Mapping[str, Any]) -> bool:
        """Whether it is as an entry of a record's `inputs` describes it."""
        return self.is_as(entry["size"], entry["modified"], entry.get("tag", ""))


@dataclass(frozen=True)
class TableFile(InputFile):
    """A data file as a table's metadata describes it, with its partition values as text that casts to their types.

    `modified` is -1 if a log names it. `rows` include the deleted ones.
    `ranges` are the least and the greatest value that a column can have here.
    Equality deletes reach files of a lower `sequence` in their own `scope`, or in all if they have none.
    """

    rows: int | None = None
    deleted: Deleted | None = None
    ranges: tuple[tuple[str, str | None, str | None], ...] = ()
    sequence: int = 0
    scope: str = ""


@dataclass(frozen=True)
class Table:
    """One version of a table. If there is a `connector_reason`, it says why the connector must read the rows.

    `stored` has the columns of `schema` that are in the files, in order, as Spark's Parquet or ORC reader finds them:
    by name or, if `by_id`, by field id. Only a table with a log has an `identity`, the same by any name or path.
    `folder` is where it is stored, if that is known.
    `equality_deletes` are files of values to leave out, by the places in `stored` of their columns.
    Iceberg's `name_mapping` has the ids for files that lack them.
    `access` has the credentials that a catalog has handed out for the files.
    """

    version: int | None = None
    connector_reason: str | None = None
    identity: str = ""
    schema: Schema = ()
    stored: Schema = ()
    partition_keys: tuple[str, ...] = ()
    file_format: str = "parquet"
    by_id: bool = False
    folder: str = ""
    equality_deletes: Mapping[tuple[int, ...], Sequence[TableFile]] = field(default_factory=dict)
    name_mapping: Sequence[Mapping[str, Any]] = ()
    access: Access | None = None

    @property
    def stored_names(self) -> list[str]:
        """What users call the columns of `stored`. One that has no type is null, whatever the files hold."""
        return [
            column.name for column in self.schema if column.name not in self.partition_keys and column.type != "void"
        ]


@dataclass(frozen=True)
class Snapshot:
    """The live files of some resolved paths, in the order of those and then by name, each once.

    A table that only its connector can read has no files here.
    """

    roots: tuple[str, ...]
    files: tuple[InputFile, ...] = ()
    notes: tuple[str, ...] = ()
    table: Table | None = None

    @classmethod
    def for_connector(cls, root: str, reason: str, version: int | None = None) -> Snapshot:
        """The snapshot of a table that only its connector can read."""
        return cls((root,), table=Table(version, redact(reason)))

    @property
    def stored_paths(self) -> list[str]:
        """The paths of the data files, and of the files that list their deleted rows."""
        deleted = (file.deleted.path for file in self.files if isinstance(file, TableFile) and file.deleted)
        by_value = chain.from_iterable(self.table.equality_deletes.values()) if self.table else ()
        return [*(file.path for file in (*self.files, *by_value)), *filter(None, deleted)]

    @property
    def version(self) -> int | None:
        """The version of a table, if it is known."""
        return self.table.version if self.table else None

    @property
    def connector_reason(self) -> str | None:
        """Why a table's connector must read it, if so."""
        return self.table.connector_reason if self.table else None


def is_logged(file: InputFile) -> bool:
    """Whether a table's log has committed the file, rather than a listing found it."""
    return isinstance(file, TableFile) and file.modified < 0


def partition_keys(files: Sequence[InputFile]) -> list[str]:
    """The names of the partition columns, in order of appearance."""
    return list(dict.fromkeys(key for file in files for key, _ in file.partition))


def some_files(paths: Sequence[str], what: str) -> str:
    """Words for a note: one of these files by name, their number, and `what` they are."""
    return f"{paths[0]}, a file {what}" if len(paths) == 1 else f"{len(paths):,} files {what}, such as {paths[0]}"


def still_open(locations: Locations, files: Sequence[InputFile], *, skip: bool) -> tuple[set[InputFile], list[str]]:
    """The files that a writer has open, with a note. They are an error unless they are to be skipped.

    HDFS lists such a file without its last block, so readers would miss rows that have long been flushed.
    """
    remote = [file for file in files if not is_logged(file) and locations.of(file.path).shows_unfinished_files]
    flags = in_threads(lambda file: locations.of(file.path).is_being_written(file.path), remote)
    found = [file for file, flag in zip(remote, flags, strict=True) if flag]
    if not found:
        return set(), []
    what = found[0].path + (f" and {len(found) - 1:,} more are" if found[1:] else " is") + " still open for writing"
    if not skip:
        raise InputError(
            f"{what}, so the rows cannot be counted. Run again later, or give --skip-open-files. "
            "If the writer has died, close the file with: hdfs debug recoverLease -path FILE"
        )
    return set(found), [f"{what}, and left for a later run"]


@contextmanager
def staying_unchanged(locations: Locations, files: Sequence[InputFile]) -> Iterator[None]:
    """Fail at the end of a block if some files have changed. That is also the true cause of any failure within it."""
    try:
        yield
    except Exception:
        try:
            check_unchanged(locations, files)
        except InputError as change:
            raise change from None
        raise
    check_unchanged(locations, files)


def check_unchanged(locations: Locations, files: Sequence[InputFile]) -> None:
    """Fail if a file is no longer as it was listed. One that a table's log names is never written again."""
    files = [file for file in files if not is_logged(file)]
    current = as_they_are(locations, [file.path for file in files])
    for file, now in zip(files, with_tags(locations, current), strict=True):
        if not file.is_as(now.size, now.modified, now.tag):
            raise changed_error(file.path)


def with_tags(locations: Locations, files: Sequence[InputFile]) -> list[InputFile]:
    """The files with the tags that a bucket gives for one request each, if they are few.

    A bucket sets an object's time itself, so without its tag only a write within the same second goes unseen.
    """
    untagged = [file for file in files if not file.tag]
    if not 0 < len(untagged) <= FEW_FILES:
        return list(files)
    tags = iter(in_threads(lambda file: locations.of(file.path).version_tag(file.path), untagged))
    return [file if file.tag else replace(file, tag=next(tags)) for file in files]


def as_they_are(locations: Locations, paths: Sequence[str]) -> list[InputFile]:
    """Files that were there a moment ago, with their sizes and times now."""
    remote, now = [path for path in paths if not is_local(path)], dict[str, Entry | None]()
    if len(remote) <= FEW_FILES:
        now.update(zip(remote, in_threads(lambda path: locations.of(path).stat(path), remote), strict=True))
    else:
        folders, above = Folders(locations), dict.fromkeys(parent(path) or path for path in remote)
        folders.load(above)
        now.update((entry.path, entry) for folder in above for entry in folders.entries(folder))
    files = []
    for path in paths:
        if (entry := locations.of(path).stat(path) if is_local(path) else now.get(path)) is None:
            if path.startswith("s3a:"):
                raise InputError(NOT_IN_BUCKET.format(detail=path))
            raise changed_error(path)
        files.append(InputFile(path, entry.size, entry.modified, tag=entry.tag))
    return files


def changed_error(path: str) -> InputError:
    """The error for a file that differs between counting and fetching."""
    return InputError(f"{path} changed while it was being sampled. Run again once it is complete")
