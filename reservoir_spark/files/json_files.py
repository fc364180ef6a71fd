"""JSON files as a population."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
import pyarrow as pa

from reservoir_spark.catalog.snapshot import InputFile, partition_keys
from reservoir_spark.core.design import Design
from reservoir_spark.core.draws import Ints
from reservoir_spark.core.names import has_all, matches, outer_names, places_among
from reservoir_spark.core.types import Field, Schema, names_of
from reservoir_spark.executors.executor import Executor, Pieces
from reservoir_spark.files.counted import CountedFiles, folder_column
from reservoir_spark.files.json_members import (
    about_file,
    members_in,
    members_of_cells,
    of_file,
    typed_cells,
    typed_records,
)
from reservoir_spark.files.json_rows import JsonRows
from reservoir_spark.files.rows import ArrowRows
from reservoir_spark.formats.arrow_types import to_arrow
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.formats.text_files import TextFiles
from reservoir_spark.values.arrays import coded, numbered, offsets_of, whole


class JsonPopulation(CountedFiles):
    """Counted JSON files. Their records are kept as they are, unless a schema is `given`.

    Until they are rows, records are tables of `id` and `raw`, with their file's path and partition as metadata.
    """

    reader: TextFiles

    def __init__(self, inputs: Inputs, reader: TextFiles, executor: Executor, given: Schema | None) -> None:
        super().__init__(inputs, reader, executor)
        self._given, self._of_all = given, given

    def schema(self) -> Schema:
        return self.inputs.with_folder_columns(self._members_of_all())

    def scan(self, names: Sequence[str], perhaps: Sequence[str] = ()) -> ArrowRows:
        """The rows with these members cut out and typed. All the members are looked at only if a name is not there."""
        wanted, keys = [*names, *perhaps], partition_keys(self.inputs.files)
        if not wanted:
            return self._ids_alone(self.reader.tasks(None))
        # A member with the name of a folder's key comes first, however it is spelt.
        if self._given is None and not any(matches(keys, name) and name not in keys for name in wanted):
            cut = self.inputs.settings.in_files(outer_names(wanted))
            cells = self._cells(cut)
            rows = self._typed(cells, cut, members_of_cells(cells, cut))
            if self.inputs.is_partial or has_all(rows.schema, names):
                return rows
        members = self._members_of_all()
        named = tuple(members[at] for at in places_among(names_of(members), wanted))
        shown = named if self.inputs.is_partial or has_all(self.schema(), names) else members
        return self._typed(self._cells(names_of(named)), names_of(named), shown)

    def rows_for(self, design: Design) -> ArrowRows:
        rows = super().rows_for(design)
        return rows.changed(coded).cached() if design.reads_values else rows

    def rows_at(self, ids: Ints) -> ArrowRows:
        return self._as_rows(self._records(ids), self._members_of_all())

    def all_rows(self) -> ArrowRows:
        return self._as_rows(self._records(None), self._members_of_all())

    def fetch(self, ids: Ints) -> ArrowRows:
        """The chosen records give the schema, unless there are none or they lack a column that was asked for."""
        records, wanted = self._records(ids).held(), self.inputs.settings.stored_columns
        members = members_in(records)
        is_enough = self._given is None and len(ids) and has_all(self.inputs.with_folder_columns(members), wanted)
        rows = self._as_rows(records, members if is_enough else self._members_of_all())
        if rows.verbatim:
            return rows
        try:
            return rows.held()
        finally:
            records.release()

    def stream(self, ids: Ints) -> None:
        """The chosen records must be held, since they give the schema."""

    def _records(self, ids: Ints | None) -> Pieces:
        return self._pieces(self.reader.tasks(ids), _trimmed)

    def _cells(self, names: Sequence[str]) -> Pieces:
        """The cells of some members in all the records, for several passes."""
        if not names:
            return self._ids_alone(self.reader.tasks(None), of_file).pieces
        cells = self._pieces(tasks := self.reader.tasks(None, names), of_file)
        return cells.cached() if any(tasks.costs) else cells  # those that counting has cut out cost nothing to read

    def _typed(self, cells: Pieces, names: Sequence[str], members: Schema) -> ArrowRows:
        """Rows with these members, given the cells of some. The others are null."""
        options = self.inputs.text_options

        def typed(table: pa.Table) -> pa.Table:
            found, path = dict(zip(names, map(whole, table.columns[1:]), strict=True)), about_file(table)["path"]
            columns = (
                typed_cells(found[member.name], member, options, path)
                if member.name in found
                else pa.nulls(len(table), to_arrow(member.type))
                for member in members
            )
            return numbered(table["id"], columns).replace_schema_metadata(table.schema.metadata)

        return self._with_folder_columns(self._rows(cells.changed(typed), members))

    def _members_of_all(self) -> Schema:
        """The columns of the whole input, from one pass over it."""
        if self._of_all is None:
            self._of_all = members_in(self._records(None))
        return self._of_all

    def _as_rows(self, records: Pieces, members: Schema) -> ArrowRows:
        """Whole records as rows with these members. Under `--schema` they are parsed."""
        options = self.inputs.text_options

        def typed(table: pa.Table) -> pa.Table:
            columns = typed_records(whole(table["raw"]), members, options, about_file(table)["path"])
            return numbered(table["id"], columns).replace_schema_metadata(table.schema.metadata)

        if self.inputs.settings.schema:
            return self._with_folder_columns(self._rows(records.changed(typed), members))
        rows = JsonRows.of(records, members, notation=self.notation, is_partial=self.inputs.is_partial)
        return self._with_folder_columns(rows)

    def _with_folder_columns(self, rows: ArrowRows) -> ArrowRows:
        """Rows with their members and then the columns of their folders, which their tables' metadata gives."""
        for field in self.inputs.with_folder_columns(rows.schema)[len(rows.schema) :]:
            if self._of_all and matches(names_of(self._of_all), field.name):
                continue  # it is a member that was not cut out
            rows = rows.append(field, partial(_from_folder, field))
        return rows.changed(_without_file)


def _trimmed(file: InputFile, table: pa.Table) -> pa.Table:
    """A reader's batch of texts as records, with no spaces around them."""
    texts = whole(table["text"])
    if _has_padding(texts):
        import pyarrow.compute as pc

        texts = pc.ascii_trim(texts, " \t")
    return of_file(file, pa.table({"id": table["id"], "raw": texts}))


def _has_padding(texts: pa.Array) -> bool:
    octets, offsets = np.frombuffer(texts.buffers()[2], np.uint8), offsets_of(texts)
    return bool(((octets[offsets[:-1]] <= 32) | (octets[offsets[1:] - 1] <= 32)).any())


def _from_folder(field: Field, table: pa.Table) -> pa.Array:
    return folder_column(about_file(table)["partition"], field, len(table))


def _without_file(table: pa.Table) -> pa.Table:
    return table.replace_schema_metadata(None)
