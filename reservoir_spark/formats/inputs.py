"""An input as far as it can be known without reading its rows."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import IO, Any

from reservoir_spark.catalog.listing import take_snapshot
from reservoir_spark.catalog.snapshot import InputFile, Snapshot, Table, TableFile, partition_keys
from reservoir_spark.catalog.sources import check_has_no_source, check_one_format, mixed
from reservoir_spark.catalog.tables import note_on_formats, tables_at
from reservoir_spark.core.derivations import derived_among
from reservoir_spark.core.names import matches
from reservoir_spark.core.record import Json
from reservoir_spark.core.types import Field, Schema, names_of
from reservoir_spark.errors import UsageError
from reservoir_spark.filesystems.access import Access
from reservoir_spark.filesystems.folders import Folders
from reservoir_spark.filesystems.locations import Locations, PathLike
from reservoir_spark.filesystems.requests import reading
from reservoir_spark.formats.identify import find_format, refuse_pointers
from reservoir_spark.formats.index_folder import IndexFolder
from reservoir_spark.formats.joined_files import schema_from_footers
from reservoir_spark.formats.pieces import Footer
from reservoir_spark.formats.settings import TABLE_FORMATS, TEXT_FORMATS, ReadSettings
from reservoir_spark.formats.text.dialect import TextOptions

OpenTable = Callable[[str, str, Mapping[str, str]], Snapshot]  # from a root, a format and the reader's options
_FINGERPRINT_BYTES = 1 << 14


@dataclass(frozen=True)
class Inputs:
    """A snapshot, and settings whose format is known. The root of a catalog table is its name."""

    locations: Locations
    snapshot: Snapshot
    settings: ReadSettings
    header: tuple[str, ...] = ()  # that of CSV files sampled before, which these must fit
    source_types: Mapping[str, Any] | None = None  # those of columnar files sampled before
    bookmarks: Mapping[str, Json] = field(default_factory=dict)  # of files counted before, by path
    is_partial: bool = False  # only some of an input's files, so that a column which they lack is null
    is_sample: bool = False  # the part files of a saved one
    footers: Sequence[Footer] = ()  # one for each file, if they have been read
    scanned: tuple[str, ...] = ()  # the columns that a filter or a design will read in every row
    gives_many: bool = False  # whether so many rows may be chosen that it pays to check all while they are counted
    index: IndexFolder | None = None
    spark_reason: str | None = None  # why Spark had to list the files
    given_access: Access | None = None  # a catalog's credentials, or the way that the plan has found to the files

    def __getstate__(self) -> dict[str, object]:
        """A task reaches the files by their `access` alone."""
        return vars(self) | {"locations": None, "index": None}

    @classmethod
    def find(
        cls,
        locations: Locations,
        paths: Sequence[PathLike],
        settings: ReadSettings,
        output: str | None,
        open_table: OpenTable,
    ) -> Inputs:
        """List the input and check what can be checked. For local files this starts no JVM."""
        if not paths:
            raise UsageError("name at least one input")
        roots = [str(path) if settings.format == "table" else locations.resolve(path) for path in paths]
        folders = Folders(locations)
        with reading(", ".join(roots)):
            formats = tables_at(folders, roots[0]) if settings.format not in TABLE_FORMATS and len(roots) == 1 else []
            if formats:
                if settings.format or formats[0].name.lower() not in TABLE_FORMATS:
                    raise formats[0].refusal(roots[0])
                settings = replace(settings, format=formats[0].name.lower())
            if settings.format in TABLE_FORMATS:
                cls(locations, Snapshot(()), settings)._check()
                if len(roots) > 1:
                    raise UsageError(f"--format {settings.format} takes one input")
                snapshot = open_table(roots[0], settings.format, settings.options)
                snapshot = replace(snapshot, notes=(*note_on_formats(roots[0], formats), *snapshot.notes))
            else:
                options = TextOptions.parse(settings.reader_options, settings.skips, strict=False)
                given = settings.format

                def format_of(files: Sequence[InputFile]) -> str:
                    return given or find_format(locations, files, options)

                def snapshot_of(some: Sequence[str]) -> Snapshot:
                    return take_snapshot(
                        folders, some, settings.options, lambda file: format_of([file]) in TEXT_FORMATS, output
                    )

                named = {name: snapshot_of([root]) for name, root in zip(settings.sources, roots, strict=False)}
                snapshot = mixed(named) if named else snapshot_of(roots)
                check_one_format({name: format_of(one.files) for name, one in named.items()})
                settings = replace(settings, format=format_of(snapshot.files))
                if settings.format not in TEXT_FORMATS:  # text files are judged as they are counted
                    refuse_pointers(locations, snapshot.files)
        found = cls(locations, snapshot, settings, given_access=snapshot.table.access if snapshot.table else None)
        found._check()
        return found if settings.index is None else found._with_index(locations.resolve(settings.index), output)

    def narrowed(self, files: Iterable[InputFile], *notes: str) -> Inputs:
        """This input with only some of its files, and with more notes."""
        snapshot = replace(self.snapshot, files=tuple(files), notes=self.snapshot.notes + notes)
        return replace(self, snapshot=snapshot, footers=self.footers if snapshot.files == self.files else ())

    def open(self, path: str, size: int) -> IO[bytes]:
        """Open a file that has at least this size."""
        return self.given_access.open(path, size) if self.given_access else self.locations.open(path)

    @cached_property
    def access(self) -> Access:
        """The way in which our readers open the files. NeedsSparkError says why there is none."""
        return self.given_access or Access.to(self.locations, self.snapshot.stored_paths)

    def with_folder_columns(self, own: Schema) -> Schema:
        """The files' own columns, and then one of text for each key of their folders that is not among those."""
        names = names_of(own)
        check_has_no_source(names if self.settings.sources else [])
        return (*own, *(Field(key, "string") for key in partition_keys(self.files) if not matches(names, key)))

    def terms_on_data(self, where: str | None) -> list[str]:
        """The terms of a filter that the values of the partitions, hidden ones too, cannot settle."""
        if not where:
            return []
        from reservoir_spark.core.condition import terms_of  # sqlglot is slow to import

        hidden = [name for file in self.files if isinstance(file, TableFile) for name, _, _ in file.ranges]
        keys = list({*partition_keys(self.files), *hidden})
        keys = [key for key in keys if not derived_among(self.settings.derive, [key])]
        return [term.text for term in terms_of(where) if not term.is_only_on(keys)]

    @cached_property
    def schema(self) -> Schema:
        """A table's columns, or the files' own if their footers have been read. Else there are none."""
        if self.table or not self.footers:
            return self.table.schema if self.table else ()
        return schema_from_footers(self.files, self.footers)

    @property
    def table(self) -> Table | None:
        """The table, if the input is one."""
        return self.snapshot.table

    @property
    def roots(self) -> list[str]:
        """The resolved paths that the user named, or the name of a catalog table."""
        return list(self.snapshot.roots)

    @property
    def files(self) -> Sequence[InputFile]:
        """The live data files, in order."""
        return self.snapshot.files

    @property
    def format(self) -> str:
        """The format that was given or detected."""
        assert self.settings.format
        return self.settings.format

    @property
    def file_format(self) -> str:
        """The format of the data files, also where they are a table's."""
        return self.table.file_format if self.table else self.format

    @property
    def known_rows(self) -> int | None:
        """The number of live rows, if the footers have been read or a table's log has it."""
        if self.footers and not self.table:
            return sum(footer.count for footer in self.footers)
        logged = [file for file in self.files if isinstance(file, TableFile) and file.rows is not None]
        if (
            not self.table
            or self.table.connector_reason
            or self.table.equality_deletes
            or len(logged) < len(self.files)
        ):
            return None
        return sum((file.rows or 0) - (file.deleted.rows if file.deleted else 0) for file in logged)

    @property
    def text_options(self) -> TextOptions:
        """The options for reading text files."""
        return replace(TextOptions.parse(self.settings.reader_options, self.settings.skips), is_sample=self.is_sample)

    def fingerprint(self) -> str:
        """A name for the data that does not depend on where it lies.

        It is hashed into the seed. Without it, daily jobs that share a seed would choose the same row numbers
        from days of equal length, and their merged sample would not be uniform over subsets.
        """
        if self.table and self.table.identity:
            return f"{self.table.identity} {self.table.version}"
        digest = hashlib.blake2b(json.dumps([(f.size, f.partition) for f in self.files]).encode(), digest_size=16)
        for file in dict.fromkeys([*self.files[:1], *self.files[-1:]]):
            with reading(file.path), self.locations.open(file.path) as stream:
                digest.update(stream.read(_FINGERPRINT_BYTES))
                if file.size > _FINGERPRINT_BYTES:
                    stream.seek(file.size - _FINGERPRINT_BYTES)
                    digest.update(stream.read(_FINGERPRINT_BYTES))
        return digest.hexdigest()

    def _with_index(self, folder: str, output: str | None) -> Inputs:
        index = IndexFolder(self.locations, folder, self.settings)
        taken = [*(self.roots if self.format != "table" else ()), self.table.folder if self.table else None, output]
        index.refuse_among(filter(None, taken), self.files)
        return replace(self, index=index)

    def _check(self) -> None:
        if self.settings.sources and self.format in TABLE_FORMATS:
            raise UsageError(
                "--source takes files, and no table. Save the table's rows first, with sample --fraction 1"
            )
        if self.format in TEXT_FORMATS:
            if self.text_options.records and self.format != "json":
                raise UsageError("--option records names an array in JSON files; give --format json or leave it out")
        elif self.settings.schema or any(self.settings.skips.values()):
            raise UsageError(f"--schema and --skip-* are for text files; {self.format} input has its own schema")
        if self.format == "text" and self.settings.schema:
            raise UsageError("text lines have no schema; give --format csv or --format json with --schema")
