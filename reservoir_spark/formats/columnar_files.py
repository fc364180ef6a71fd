"""The native reader of Parquet, ORC and Arrow files: counts from footers or a table's log, and the rows as batches."""

from __future__ import annotations

import itertools
import json
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import Any, cast

import numpy as np
import pyarrow as pa

from reservoir_spark.catalog.snapshot import InputFile, Table, TableFile
from reservoir_spark.core.draws import Ints, files_with, starts_of
from reservoir_spark.core.names import columns_of
from reservoir_spark.core.types import Schema, fields_of, names_of
from reservoir_spark.errors import InputError
from reservoir_spark.filesystems.access import Access
from reservoir_spark.filesystems.paths import is_local
from reservoir_spark.formats.footer_notes import shared
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.formats.joined_files import types_from_footers
from reservoir_spark.formats.name_mapping import with_mapped_ids
from reservoir_spark.formats.pieces import (
    NO_PAGE_INDEX,
    ColumnarPiece,
    Decoder,
    Footer,
    Names,
    RowGroup,
    Wanted,
    decoding,
    pages_of_piece,
    read_piece,
    within,
)
from reservoir_spark.formats.reader import Reader, Tasks
from reservoir_spark.formats.source_types import SourceTypes
from reservoir_spark.runtime.failures import unreadable_value
from reservoir_spark.runtime.workers import Workers, in_threads

_DRIVER_FOOTERS = 64  # so few take less time than a Spark job does
_PAGE_BYTES = 1 << 20

Places = tuple[int, ...]  # a path: the place of a column, and then those of fields within it


class ColumnarFiles(Reader):
    """Counted columnar files. One whose count is in a table's log is opened only to read its rows."""

    def __init__(self, inputs: Inputs, workers: Workers) -> None:
        self._inputs, self._workers, self._table = inputs, workers, inputs.table
        self.decoder = decoder_of(inputs.file_format)
        self.footers = dict(enumerate(inputs.footers))  # those that have been read, by the file's number
        logged = [file.rows if isinstance(file, TableFile) else None for file in inputs.files]
        self._read_footers([at for at, count in enumerate(logged) if count is None])
        self.counts = np.array([self.footers[at].count if n is None else n for at, n in enumerate(logged)], np.int64)
        self.source_types, self.factors = types_from_footers(
            () if self._table else self.footers.values(), inputs.source_types
        )
        if not self._table:
            self.footer_notes = shared([footer.notes for footer in self.footers.values()])

    def check(self, numbers: Sequence[int]) -> None:
        """Read the footers of these files, and fail if one shows that the decoder would misread its file."""
        self._read_footers(numbers)
        for at in numbers:
            file, footer = self._inputs.files[at], self.footers[at]
            if footer.count != self.counts[at]:
                found = f"has {footer.count:,} rows, and the table's log says {self.counts[at]:,}"
                raise InputError(f"{file.path} {found}. Repair the table")
            if reason := why_not_decoded(self._table, file, footer):
                raise unreadable_value(reason)

    def fetch(self, schema: Schema, paths: Sequence[Places], ids: Ints) -> Tasks:
        """The rows with these sorted ids, in order, with what these paths lead to in the files' schema.

        A struct keeps its type, and is null in the fields that are not read.
        """
        starts, pieces = starts_of(self.counts), []
        self.check(files := files_with(starts, ids))
        for at in files:
            numbers, footer = within(ids, int(starts[at]), int(self.counts[at])), self.footers[at]
            shares = np.split(numbers, np.searchsorted(numbers, footer.split_points))
            pieces += [ColumnarPiece(self._inputs.files[at], int(starts[at]), n, footer) for n in shares if len(n)]
        return self._tasks(pieces, schema, paths, pa.string())

    def scan(self, schema: Schema, paths: Sequence[Places], batch_rows: int, *, coded: bool) -> Tasks:
        """All the rows, with what these paths lead to. If `coded`, text is dictionaries."""
        self.check(range(len(self.counts)))
        pieces = []
        for at, (file, start) in enumerate(zip(self._inputs.files, starts_of(self.counts).tolist(), strict=True)):
            footer = self.footers[at]
            spans = itertools.pairwise([0, *footer.split_points, footer.count])
            pieces += [
                ColumnarPiece(file, start, range(low, high), footer, batch_rows) for low, high in spans if low < high
            ]
        return self._tasks(pieces, schema, paths, pa.dictionary(pa.int32(), pa.string()) if coded else pa.string())

    def row_groups(self) -> Callable[[ColumnarPiece], list[RowGroup]] | None:
        """A function from a scan's piece to its row groups, if their statistics hold for the values as read."""
        if not self.decoder.row_groups or self.factors:
            return None
        read = partial(self.decoder.row_groups, self._inputs.access)
        return partial(_row_groups, read, bool(self._table and self._table.by_id))

    def _tasks(self, pieces: list[ColumnarPiece], schema: Schema, paths: Sequence[Places], text: pa.DataType) -> Tasks:
        places = sorted({path[0] for path in paths})
        plain = (self.source_types or SourceTypes()).carrying(tuple(schema[at] for at in places))
        fields = pa.schema(field.with_type(text) if field.type == pa.string() else field for field in plain)
        costs = [
            _PAGE_BYTES + min(len(p.numbers) * _PAGE_BYTES, p.file.size // (len(p.footer.split_points) + 1))
            for p in pieces
        ]
        access = self._inputs.access
        names = ["id", *(f"c{at}" for at in places)]
        batches = pa.schema(zip(names, [pa.int64(), *fields.types], strict=True))
        wanted = Wanted(
            [_names_along(schema, path) for path in paths],
            fields,
            bool(self._table and self._table.by_id),
            self.factors,
        )
        pieces = self._with_pages(pieces, access, wanted)
        read = partial(read_piece, self.decoder, access, wanted, batches)
        return Tasks(read, pieces, costs, self.decoder.in_python)

    def _with_pages(self, pieces: list[ColumnarPiece], access: Access, wanted: Wanted) -> list[ColumnarPiece]:
        """The pieces of a fetch with what an index knows of their pages, once it has learnt what they need."""
        remote = [piece for piece in pieces if not (is_local(piece.file.path) or isinstance(piece.numbers, range))]
        lacking = [piece for piece in remote if NO_PAGE_INDEX in piece.footer.traits]
        if not (index := self._inputs.index) or not lacking:
            return pieces
        known = index.recall(access, [piece.file for piece in lacking])
        pages = {piece.file: dict(known.get(piece.file, {}).get("pages", {})) for piece in lacking}
        lacking = [replace(piece, pages=pages[piece.file]) for piece in lacking]
        find = partial(pages_of_piece, self.decoder, access, wanted)
        found = self._workers.map(find, lacking, [_PAGE_BYTES] * len(lacking), access.threads)
        for piece, more in zip(lacking, found, strict=True):
            pages[piece.file].update(more)
        index.remember({file: {"pages": places} for file, places in pages.items() if places})
        return [replace(piece, pages=pages.get(piece.file, {})) for piece in pieces]

    def _read_footers(self, numbers: Sequence[int]) -> None:
        unread = {self._inputs.files[at]: at for at in numbers if at not in self.footers}
        if not unread:
            return
        access, index = self._inputs.access, self._inputs.index
        known = index.recall(access, list(unread)) if index else {}
        footers = {file: Footer.from_json(facts) for file, facts in known.items() if "footer" in facts}
        files, read = [file for file in unread if file not in footers], partial(self.decoder.read_footer, access)
        if len(files) <= _DRIVER_FOOTERS:
            found = in_threads(read, files)
        else:
            found = self._workers.map(read, files, [_PAGE_BYTES] * len(files), access.threads)
        footers.update(zip(files, found, strict=True))
        if index:  # it holds no values of rows, as categories are
            index.remember({file: footers[file].to_json() for file in files if not _has_categories(footers[file])})
        for file, at in unread.items():
            self.footers[at] = with_mapped_ids(footers[file], file, self._table) if self._table else footers[file]


def decoder_of(format: str) -> Decoder:
    """The decoder of Parquet, ORC or Arrow. Each is imported only when it is needed."""
    return cast(Decoder, import_module(f"reservoir_spark.formats.{format}.decoder").DECODER)


def why_not_decoded(table: Table | None, file: InputFile, footer: Footer) -> str | None:
    """Why only Spark can read a file, of a table or of none.

    Spark may match a table's column in another letter case, and in ORC by its place.
    """
    if footer.refusal:
        return f"in {file.path}, {footer.refusal}"
    if table is None or table.name_mapping:  # a column that is not mapped is none of the table's
        return None
    names = names_of(table.stored)
    strangers = {name.lower() for name in set(footer.names) - set(names)}
    if table.by_id:
        fits = set(footer.names) <= set(footer.names_by_id.values())
    else:
        fits = not (strangers & {name.lower() for name in names} if table.file_format == "parquet" else strangers)
    return None if fits else f"{file.path} has other columns than the table"


def wanted_paths(inputs: Inputs, stored: Schema) -> list[Places]:
    """The paths in the files' schema to the columns and fields that `--columns` needs, or to all."""
    names = inputs.settings.stored_columns if inputs.settings.columns else ()
    return paths_to(inputs, stored, names) or [(at,) for at in range(len(stored))]


def paths_to(inputs: Inputs, stored: Schema, names: Sequence[str]) -> list[Places]:
    """The paths in the files' schema to those of these columns and fields that they have, by the users' names."""
    table = inputs.table
    in_files = set(table.stored_names if table else ())
    shown = tuple(field for field in table.schema if field.name in in_files) if table else stored
    return sorted({column.path for columns in columns_of(shown, names) for column in columns})


def _row_groups(read: Callable[[ColumnarPiece], list[RowGroup]], by_id: bool, piece: ColumnarPiece) -> list[RowGroup]:
    with decoding(piece.file.path):
        groups = read(piece)

    def ends_by_id(group: RowGroup, id: str) -> tuple[Any, Any]:
        return group.ends(piece.footer.names_by_id.get(id))

    return [group._replace(ends=partial(ends_by_id, group)) for group in groups] if by_id else groups


def _has_categories(footer: Footer) -> bool:
    return bool(footer.types and json.loads(footer.types).get("categories"))


def _names_along(schema: Schema, path: Places) -> Names:
    field = schema[path[0]]
    return (field.name, *(_names_along(fields_of(field.type), path[1:]) if path[1:] else ()))
