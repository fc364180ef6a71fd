"""JSON files as a population."""

from __future__ import annotations

import json
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from reservoir_spark.catalog.snapshot import InputFile, partition_keys
from reservoir_spark.core.design import Design
from reservoir_spark.core.draws import Ints
from reservoir_spark.core.identity import json_string
from reservoir_spark.core.names import has_all, matches, outer_names, places_among
from reservoir_spark.core.types import Field, Schema, names_of
from reservoir_spark.errors import InputError
from reservoir_spark.executors.executor import Executor, Pieces, Summary
from reservoir_spark.files.counted import CountedFiles, folder_column
from reservoir_spark.files.json_rows import JsonRows
from reservoir_spark.files.rows import ArrowRows
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.formats.text.column_types import DOES_NOT_FIT
from reservoir_spark.formats.text.dialect import TextOptions
from reservoir_spark.formats.text.headers import NOT_AN_OBJECT
from reservoir_spark.formats.text.json_schema import BadRecordError, JsonShape
from reservoir_spark.formats.text.json_values import TOO_DEEP, is_too_deep
from reservoir_spark.formats.text_files import TextFiles
from reservoir_spark.values.arrays import distinct_rows, joined_texts, numbered, offsets_of, whole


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
        """The rows with these members cut out and held. All the members are looked at only if a name is not there."""
        wanted, keys = [*names, *perhaps], partition_keys(self.inputs.files)
        if not wanted:
            return self._ids_alone(self.reader.tasks(None))
        # A member with the name of a folder's key comes first, however it is spelt.
        if self._given is None and not any(matches(keys, name) and name not in keys for name in wanted):
            cut = self._cut_out(outer_names(wanted))
            rows = self._as_rows(cut, members_in(cut))
            if self.inputs.is_partial or has_all(rows.schema, names):
                return rows
        members = self._members_of_all()
        named = tuple(members[at] for at in places_among(names_of(members), wanted))
        shown = named if self.inputs.is_partial or has_all(self.schema(), names) else members
        return self._as_rows(self._cut_out(names_of(named) or outer_names(wanted)), shown)

    def rows_for(self, design: Design) -> ArrowRows:
        rows = super().rows_for(design)
        return rows.cached() if design.reads_values else rows

    def rows_at(self, ids: Ints) -> ArrowRows:
        return self._as_rows(self._records(ids), self._members_of_all())

    def all_rows(self) -> ArrowRows:
        return self._as_rows(self._records(None), self._members_of_all())

    def fetch(self, ids: Ints) -> ArrowRows:
        """The chosen records give the schema, unless there are none or they lack a column that was asked for."""
        records, wanted = self._records(ids).held(), self.inputs.settings.columns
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

    def _cut_out(self, names: Sequence[str]) -> Pieces:
        """All the records with only these members, held. Those that are alike share an entry of a dictionary."""

        def as_records(file: InputFile, table: pa.Table) -> pa.Table:
            import pyarrow.compute as pc  # it is slow to import

            distinct, numbers = distinct_rows(table.columns[1:])
            members = [
                pc.if_else(pc.equal(values, ""), "", joined_texts(f",{json_string(name)}:", values))
                for name, values in zip(names, distinct, strict=True)
            ]
            records = joined_texts("{", pc.ascii_ltrim(joined_texts(*members), ","), "}")
            return _of_file(file, table["id"], pa.DictionaryArray.from_arrays(numbers.astype("i4"), records))

        return self._pieces(self.reader.tasks(None, names), as_records).cached()

    def _members_of_all(self) -> Schema:
        """The columns of the whole input, from one pass over it."""
        if self._of_all is None:
            self._of_all = members_in(self._records(None))
        return self._of_all

    def _as_rows(self, records: Pieces, members: Schema) -> ArrowRows:
        """Records with these members and then the columns of their folders."""
        rows: ArrowRows = JsonRows.of(records, members, notation=self.notation, is_partial=self.inputs.is_partial)
        if self.inputs.settings.schema:
            rows = self._rows(records.changed(partial(_typed, self.inputs.text_options, members)), members)
        for field in self.inputs.with_folder_columns(members)[len(members) :]:
            if self._of_all and matches(names_of(self._of_all), field.name):
                continue  # it is a member that was not cut out
            rows = rows.append(field, partial(_from_folder, field))
        return rows.changed(_without_file)


class _Members(Summary[tuple[str, list[bytes]]]):
    """The shape of some records, which come after the path of their file."""

    def __init__(self) -> None:
        self.shape = JsonShape()

    def add(self, part: tuple[str, list[bytes]]) -> None:
        path, records = part
        try:
            self.shape.add(records)
        except BadRecordError as error:
            raise InputError(
                path + (TOO_DEEP if is_too_deep(str(error)) else NOT_AN_OBJECT + str(error)[:80])
            ) from None

    def merge(self, other: _Members) -> None:
        self.shape = JsonShape.joined([self.shape, other.shape])


def members_in(records: Pieces) -> Schema:
    """The columns of some records, from one pass that fails at any that is no object."""

    def distinct_records(table: pa.Table) -> tuple[str, list[bytes]]:
        raw, path = whole(table["raw"]), _about_file(table, "path") if table.schema.metadata else "the sample"
        return path, getattr(raw, "dictionary", raw).view(pa.binary()).to_pylist()

    records.summarize(distinct_records, members := _Members())
    return members.shape.schema()


def _typed(options: TextOptions, members: Schema, table: pa.Table) -> pa.Table:
    """Records as the columns of `--schema`, failing at one that does not fit it."""
    from reservoir_spark.values.from_json import JsonReading, MisfitError

    try:
        columns = JsonReading(options).columns(table["raw"], members)
    except MisfitError:
        if len(table) == 1 and not pa.types.is_dictionary(table["raw"].type):
            raise InputError(_about_file(table, "path") + DOES_NOT_FIT + table["raw"][0].as_py()[:200]) from None
        table = table.set_column(1, "raw", table["raw"].cast(pa.string()))
        halves = table.slice(0, (len(table) + 1) // 2), table.slice((len(table) + 1) // 2)
        return pa.concat_tables(_typed(options, members, half) for half in halves)
    return numbered(table["id"], columns).replace_schema_metadata(table.schema.metadata)


def _trimmed(file: InputFile, table: pa.Table) -> pa.Table:
    """A reader's batch of texts as records, with no spaces around them."""
    texts = whole(table["text"])
    if _has_padding(texts):
        import pyarrow.compute as pc

        texts = pc.ascii_trim(texts, " \t")
    return _of_file(file, table["id"], texts)


def _has_padding(texts: pa.Array) -> bool:
    octets, offsets = np.frombuffer(texts.buffers()[2], np.uint8), offsets_of(texts)
    return bool(((octets[offsets[:-1]] <= 32) | (octets[offsets[1:] - 1] <= 32)).any())


def _of_file(file: InputFile, ids: pa.ChunkedArray, records: pa.Array) -> pa.Table:
    about = {"path": json.dumps(file.path), "partition": json.dumps(dict(file.partition))}
    return pa.table({"id": ids, "raw": records}, metadata=about)


def _about_file(table: pa.Table, name: str) -> Any:
    return json.loads(table.schema.metadata[name.encode()])


def _from_folder(field: Field, table: pa.Table) -> pa.Array:
    return folder_column(_about_file(table, "partition"), field, len(table))


def _without_file(table: pa.Table) -> pa.Table:
    return table.replace_schema_metadata(None)
