"""JSON files as a population in this process."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from dataclasses import replace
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
from reservoir_spark.files.counted import LocalFiles, folder_column
from reservoir_spark.files.json_rows import JsonRows
from reservoir_spark.files.rows import ArrowRows
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.formats.text.cells import json_object
from reservoir_spark.formats.text.column_types import DOES_NOT_FIT
from reservoir_spark.formats.text.dialect import TextOptions
from reservoir_spark.formats.text.json_schema import JsonShape, shape_of_piece
from reservoir_spark.formats.text.text_files import TextFiles
from reservoir_spark.runtime.failures import NotNativeError
from reservoir_spark.values.arrays import distinct_rows, joined_texts, numbered, offsets_of, whole

_SPARK_MAY_TAKE = re.compile(r"[\x00-\x1f]|[{\[,:]\s*'")  # raw control characters and single quotes


class JsonPopulation(LocalFiles):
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
            rows = self._as_rows(cut, self._members_in(cut))
            if self.inputs.is_partial or has_all(rows.schema, names):
                return rows
        members = self._members_of_all()
        named = tuple(members[at] for at in places_among(names_of(members), wanted))
        shown = named if self.inputs.is_partial or has_all(self.schema(), names) else members
        return self._as_rows(self._cut_out(names_of(named) or outer_names(wanted)), shown)

    def rows_for(self, design: Design) -> ArrowRows:
        rows = super().rows_for(design)
        return rows.held() if design.reads_values else rows

    def rows_at(self, ids: Ints) -> ArrowRows:
        return self._as_rows(self._records(ids), self._members_of_all())

    def all_rows(self) -> ArrowRows:
        return self._as_rows(self._records(None), self._members_of_all())

    def fetch(self, ids: Ints) -> ArrowRows:
        """The chosen records give the schema, unless there are none or they lack a column that was asked for."""
        records, wanted = self._records(ids).cached(), self.inputs.settings.columns
        try:
            members = self._members_in(records)
        except NotNativeError as doubt:
            if wanted or self._given is not None or partition_keys(self.inputs.files):
                raise
            return replace(JsonRows.of(records.changed(_without_file), ()), doubt=doubt)
        is_enough = self._given is None and len(ids) and has_all(self.inputs.with_folder_columns(members), wanted)
        rows = self._as_rows(records, members if is_enough else self._members_of_all())
        return rows if rows.verbatim else rows.held()

    def stream(self, ids: Ints) -> None:
        """The chosen records must be held, since they give the schema."""

    def _records(self, ids: Ints | None) -> Pieces:
        return self._pieces(self.reader.tasks(ids), _trimmed)

    def _cut_out(self, names: Sequence[str]) -> Pieces:
        """All the records with only these members, held. Those that are alike share an entry of a dictionary."""

        def as_records(file: InputFile, table: pa.Table) -> pa.Table:
            import pyarrow.compute as pc  # it is slow to import

            distinct, numbers = distinct_rows(table.columns[2:])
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
            tasks = self.reader.tasks(None)
            try:
                shapes = self._executor.map(partial(shape_of_piece, self.reader.records), tasks.pieces, tasks.costs)
            except NotNativeError:
                self._records(None).each_table(_check_objects)
                raise
            self._of_all = JsonShape.joined(shapes).schema()
        return self._of_all

    def _members_in(self, records: Pieces) -> Schema:
        try:
            return members_in(records)
        except NotNativeError:
            records.each_table(_check_objects)
            raise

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


class _Members(Summary[list[bytes]]):
    """The shape of some records."""

    def __init__(self) -> None:
        self.shape = JsonShape()

    def add(self, part: list[bytes]) -> None:
        self.shape.add(part)

    def merge(self, other: _Members) -> None:
        self.shape = JsonShape.joined([self.shape, other.shape])


def members_in(records: Pieces) -> Schema:
    """The columns of some records. NotNativeError says why Spark might find others, or that one is no object."""

    def distinct_records(table: pa.Table) -> list[bytes]:
        raw = whole(table["raw"])
        return list(getattr(raw, "dictionary", raw).view(pa.binary()).to_pylist())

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


def _check_objects(table: pa.Table) -> None:
    """Fail, naming its file, at a record that is no JSON object."""
    path = _about_file(table, "path")
    for text in table["raw"].to_pylist():
        try:
            json_object(text, path)
        except InputError as error:
            raise NotNativeError(str(error)) if _SPARK_MAY_TAKE.search(text) else error from None


def _trimmed(file: InputFile, table: pa.Table) -> pa.Table:
    """A reader's batch of texts as records, with no spaces around them."""
    texts = whole(table["text"])
    if _has_padding(texts):
        import pyarrow.compute as pc

        texts = pc.ascii_trim(texts, " \t")
    return _of_file(file, table["id"], texts)


def _has_padding(texts: Any) -> bool:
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
