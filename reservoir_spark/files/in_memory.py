"""Arrow tables and streams as a source of rows. They keep their types."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np
import pyarrow as pa

from reservoir_spark.core.as_spark import uniform_keys
from reservoir_spark.core.design import Design
from reservoir_spark.core.draws import Ints, starts_of
from reservoir_spark.core.names import has_all, places_among
from reservoir_spark.core.record import SampleRecord
from reservoir_spark.core.seeds import derive
from reservoir_spark.core.types import names_of
from reservoir_spark.errors import InputError
from reservoir_spark.executors.local_executor import local_pieces
from reservoir_spark.executors.spool import BATCH_ROWS, Kept, Spool
from reservoir_spark.files.population import ArrowPopulation
from reservoir_spark.files.rows import ArrowRows
from reservoir_spark.files.source_rows import SourceRows
from reservoir_spark.formats.arrow.decoder import taken
from reservoir_spark.formats.carried import spark_fields
from reservoir_spark.formats.footer_notes import worth_keeping
from reservoir_spark.formats.pieces import within
from reservoir_spark.formats.settings import ReadSettings
from reservoir_spark.formats.source_types import ARROW_SCHEMA, SourceTypes, forget_types
from reservoir_spark.protocol.population import DrawnSample, Population
from reservoir_spark.protocol.row_source import RowSource, Shares
from reservoir_spark.runtime.failures import NeedsSparkError
from reservoir_spark.values.arrays import numbered, whole


class ArrowSource(RowSource):
    """The rows of some record batches, under the `where`, `columns` and `derive` of some settings.

    Unless they `are_in_memory`, they can be read only once.
    """

    rows: ArrowRows

    def __init__(
        self, batches: pa.RecordBatchReader, design: Design, settings: ReadSettings, *, are_in_memory: bool
    ) -> None:
        self._batches, self._design, self._where, self._settings = batches, design, settings.where, settings
        self._are_in_memory = are_in_memory
        self._dictionaries: dict[str, pa.Array] = {}
        self.rows = self._of([], []).all_rows()
        self.schema, self.is_quick_to_count = self.rows.schema, are_in_memory

    def reservoirs(self, k: int, subseed: int) -> tuple[ArrowRows, Shares]:
        """The reservoir is the k rows of the smallest random keys. Rows wait until they are twice too many."""
        waiting, keys, limit, count, matches = list[pa.Table](), [np.empty(0)], 1.0 if k else 0.0, 0, 0

        def trim() -> float:
            pooled = np.concatenate(keys)
            kept = np.sort(np.argsort(pooled, kind="stable")[:k])
            waiting[:], keys[:] = [pa.concat_tables(waiting).take(kept)] if waiting else [], [pooled[kept]]
            return float(keys[0].max(initial=0)) if len(kept) == k else 1.0

        for table in self._tables():
            batch = self._of([partial(table.slice, 0)], [len(table)])
            places = np.arange(len(table)) if self._where is None else self._matching(batch).scan(()).ids()
            own = uniform_keys(derive(subseed, "keys"), places + count)
            for rows in batch.rows_at(places[own < limit]).pieces.in_turn():
                waiting.append(rows.set_column(0, "id", [rows["id"].to_numpy() + count]))
            keys += [own[own < limit]] if (own < limit).any() else []
            count, matches = count + len(table), matches + len(places)
            limit = trim() if sum(map(len, keys)) > 2 * k else limit
        trim()
        shares = (np.array([number] if matches else [], np.int64) for number in (0, matches, len(keys[0])))
        return self.rows.on(local_pieces([waiting.copy])), Shares(*shares)

    def count(self) -> Population:
        spool = Spool(2**63 if self._are_in_memory else None)
        tables = [(spool.keep(table), len(table)) for table in self._tables()]
        population = self._of([load for load, _ in tables], [size for _, size in tables])
        return population if self._where is None else self._matching(population)

    def described(self, sample: DrawnSample) -> DrawnSample:
        schema, record = self._batches.schema, sample.record
        types = SourceTypes.of_file("", schema, -1, self._dictionaries, [ARROW_SCHEMA])
        record.source_types, record.footer = types.to_json(), dict(worth_keeping(schema.metadata or {}))
        record.reader = "native"
        forget_types(record, self._settings.derive)
        record.add_notes(types.notes_on(sample.rows.names))
        return sample

    def _tables(self) -> Iterable[pa.Table]:
        for batch in self._batches:
            for name, column in zip(batch.schema.names, batch.columns, strict=True):
                if pa.types.is_dictionary(column.type):
                    self._dictionaries.setdefault(name, column.dictionary)
            yield from (pa.table(batch.slice(start, BATCH_ROWS)) for start in range(0, len(batch), BATCH_ROWS))

    def _of(self, tables: Sequence[Kept], sizes: Sequence[int]) -> ArrowPopulation:
        derivations, columns = self._settings.derive, self._settings.columns
        stored = _Tables(self._batches.schema, tables, sizes, self._settings.stored_columns if columns else ())
        if not derivations:
            return stored
        from reservoir_spark.files.derived import DerivedPopulation  # sqlglot is slow to import

        return DerivedPopulation(stored, derivations, columns, "Add the column beforehand, or pass a Spark DataFrame")

    def _matching(self, population: ArrowPopulation) -> ArrowPopulation:
        return population.matches_of(self._where or "", self._design, _matching)


def with_rows(record: SampleRecord, table: pa.Table) -> DrawnSample:
    """The sample of a record whose rows are all those of a table."""
    source = ArrowSource(table.to_reader(), record.design, ReadSettings(), are_in_memory=True)
    return source.described(DrawnSample(source.count().all_rows(), record))


def _matching(rows: ArrowRows, where: str) -> ArrowRows:
    """Filter rows in memory, which do not go to Spark by themselves."""
    try:
        return rows.matching(where)
    except NeedsSparkError as refusal:
        raise InputError(f"{refusal}. Filter the rows beforehand, or pass a Spark DataFrame") from None


class _Tables(ArrowPopulation):
    """Tables in their own types, as one part. Whole rows have the values of the `columns`, or of all."""

    def __init__(self, fields: pa.Schema, tables: Sequence[Kept], sizes: Sequence[int], columns: Sequence[str]) -> None:
        self._fields, self._schema = fields, spark_fields(fields)
        self._parts = list(zip(tables, starts_of(sizes).tolist(), sizes, strict=True))
        self._wanted = places_among(names_of(self._schema), columns) if columns else range(len(fields))
        self.counts = np.array([sum(sizes)] if sizes else [], np.int64)
        self.starts = 0 * self.counts

    def scan(self, names: Sequence[str], perhaps: Sequence[str] = ()) -> ArrowRows:
        places = places_among(names_of(self._schema), [*names, *perhaps])
        return self._rows(None, places if has_all(self._schema, names) else range(len(self._schema)), places)

    def rows_at(self, ids: Ints) -> ArrowRows:
        return self._rows(ids, range(len(self._schema)), self._wanted)

    def _rows(self, ids: Ints | None, shown: Sequence[int], read: Sequence[int]) -> ArrowRows:
        """The rows with these ids, or all, with the columns at some places. Only those to be `read` have values."""

        def tables(load: Kept, first: int, size: int) -> list[pa.Table]:
            places = None if ids is None else within(ids, first, size)
            own = first + (np.arange(size) if places is None else places)
            if not len(own):
                return []
            table = load()
            found = {at: taken(whole(table.column(at)), places) for at in read}
            nulls = (pa.nulls(len(own)) for at in shown)
            return [numbered(own, map(found.get, shown, nulls))]

        pieces = local_pieces([partial(tables, *part) for part in self._parts])
        return SourceRows(pieces, tuple(self._schema[at] for at in shown))
