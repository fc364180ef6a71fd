"""Telling a table with a transaction log from loose files. Its files include rows that were deleted."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from reservoir_spark.catalog.iceberg_folder import HINT, METADATA_NAME
from reservoir_spark.errors import InputError
from reservoir_spark.filesystems.file_system import Entry
from reservoir_spark.filesystems.folders import Folders


class TableFormat(NamedTuple):
    """How to know a table, and what to do with one.

    Its root has the folder `marker`, in which some name matches `proof`. Its data files are all those that are not
    text, and those whose path matches `own`. A format with no marker is known by `own` alone.
    """

    name: str
    fix: str
    marker: str = ""
    proof: str = ""
    own: str = ""

    def refusal(self, root: str) -> InputError:
        """The error for reading this table's files as loose files."""
        reason = "reading its files would bring deleted rows back"
        return InputError(f"{root} is a table ({self.name}): {reason}. {self.fix}")


_BY_NAME = "Give its catalog name with --format table"
# Hive pads write ids to seven digits. Longer ones could be dates, so they count only above a bucket file.
_HIVE_ACID = TableFormat(
    "Hive ACID",
    "Spark cannot read it either. In Hive, copy it with CREATE EXTERNAL TABLE ... AS SELECT, and sample the copy",
    own=r"(/[^/]+=[^/]*)*/(base|(delete_)?delta_\d{7,})_(\d{7}(_\d{4})?(_v\d+)?/|\d{8,}[\d_v]*/bucket_\d{5})",
)
_DUCKLAKE = TableFormat(
    "DuckLake",
    "Only its catalog knows which are live. In DuckDB, run COPY lake.name TO 'name.parquet', and sample the copy",
    own=r"(/[^/]+=[^/]*)*/ducklake-[\da-f-]{36}(-delete)?\.\w+$",
)
_FORMATS = (  # where a table keeps the metadata of two, the one that writes it most often comes first
    TableFormat("Delta", "Give that folder alone with --format delta", "_delta_log"),
    TableFormat("Hudi", _BY_NAME, ".hoodie"),
    TableFormat("Paimon", _BY_NAME, "schema", r"schema-\d+", r"/bucket-\w+/"),
    TableFormat(
        "Iceberg", "Give that folder alone with --format iceberg", "metadata", rf"{METADATA_NAME}|{HINT}|snap-.*\.avro"
    ),
)
MARKERS = tuple(format.marker for format in _FORMATS)


def table_formats(folders: Folders, entries: Iterable[Entry]) -> list[TableFormat]:
    """The formats of the table whose root folder holds these entries. Converters keep the metadata of several."""
    present = {entry.name: entry.path for entry in entries if entry.is_folder}

    def is_proven(format: TableFormat) -> bool:
        inside = folders.entries(present[format.marker]) if format.proof else []
        return not format.proof or any(re.fullmatch(format.proof, entry.name) for entry in inside)

    return [format for format in _FORMATS if format.marker in present and is_proven(format)]


def tables_at(folders: Folders, path: str) -> list[TableFormat]:
    """The formats of the table whose root is this resolved path, found without listing it."""
    is_folder = folders.locations.of(path).is_folder(path)
    return table_formats(folders, folders.named([path], MARKERS)[path]) if is_folder else []


def note_on_formats(root: str, formats: Sequence[TableFormat]) -> list[str]:
    """A note for each format but the first, which was read."""
    return [
        f"{root} was read as {formats[0].name}, but has {other.name} metadata too, which may be newer. "
        f"To read that: {other.fix[0].lower()}{other.fix[1:]}"
        for other in formats[1:]
    ]


def refuse_unmarked(path: str) -> None:
    """Fail if a file's path shows that it belongs to a table."""
    if "/base_" in path or "delta_" in path or "/ducklake-" in path:  # the patterns are slow on a million paths
        for format in (_HIVE_ACID, _DUCKLAKE):
            if found := re.search(format.own, path):
                raise format.refusal(path[: found.start()])
