"""The Python function's subset, whose tables may be paths, Spark DataFrames and frames in memory, side by side."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from reservoir_spark.api import drawing, on_demand
from reservoir_spark.api.keywords import ReadKeywords
from reservoir_spark.api.own_frames import PandasFrame, PolarsFrame
from reservoir_spark.api.result import Sample, Subset
from reservoir_spark.core.design import Design
from reservoir_spark.core.draws import Ints
from reservoir_spark.core.request import Request
from reservoir_spark.core.sql import both, failing
from reservoir_spark.core.wording import suggestion
from reservoir_spark.errors import UsageError
from reservoir_spark.files.in_memory import ArrowSource
from reservoir_spark.formats.settings import ReadSettings
from reservoir_spark.protocol.population import DrawnSample, Population
from reservoir_spark.sampling.draw import check_columns, draw_rows
from reservoir_spark.sampling.plan import Demands
from reservoir_spark.subsets import listed_tables
from reservoir_spark.subsets.linked_tables import GivenTable, LinkedTables, naming
from reservoir_spark.subsets.open_tables import HeldSource, OpenTable, ids_of
from reservoir_spark.subsets.taking import take_subset

if TYPE_CHECKING:
    from reservoir_spark.engines.spark_engine import SparkEngine

_KEYS = ["input", "whole", *ReadKeywords.__annotations__]


def given_table(name: str, given: Any) -> GivenTable:
    """A table from what `sample` takes, or from a dictionary of that as its `input`, `whole` and reading keywords."""
    keywords = dict(given) if isinstance(given, Mapping) else {"input": given}
    with naming(name):
        for key in keywords.keys() - _KEYS:
            raise UsageError(
                f"there is no key {key!r}. {suggestion(str(key), _KEYS, 'Give input, whole or a keyword')}"
            )
        if (data := keywords.pop("input", None)) is None:
            raise UsageError("there is no input. Give its path or its frame as 'input'")
        whole, settings = bool(keywords.pop("whole", False)), ReadSettings.of(keywords)
        if drawing.is_spark_frame(data):
            drawing.check_spark_frame(data, settings)
        elif drawing.is_arrow_data(data):
            drawing.check_arrow_settings(settings)
        else:
            data = drawing.paths_in(data)
    return GivenTable(data, settings, whole)


def take(linked: LinkedTables, request: Request) -> Subset:
    """Take a subset. Paths are read on the session of any DataFrame."""
    spark = drawing.session_of(table.data for table in linked.tables.values())
    each = (on_demand.demands(spark, None, source).spark for source in listed_tables.unlisted(linked).values())
    demands = Demands("a Spark DataFrame was given" if spark else next(filter(None, each), None))
    frames: dict[str, OpenTable] = {}
    own_frames: dict[str, PandasFrame | PolarsFrame] = {}
    tables = dict(linked.tables)
    of_frames = spark and on_demand.spark_engine(spark, "")
    for name, table in linked.tables.items():
        with naming(name):
            roots, where = (request, linked.where) if name == linked.root else (None, None)
            if of_frames and drawing.is_spark_frame(table.data):
                frames[name] = _SparkFrame(of_frames, table, linked.keys_of(name), roots, where)
            elif drawing.is_arrow_data(table.data):
                if frame := drawing.own_frame(table.data, table.settings):
                    designs = [linked.keys_of(name), *([roots.design] if roots else [])]
                    narrow = frame.for_draw(designs, both(table.settings.where, where))
                    own_frames[name] = frame
                    tables[name] = GivenTable(narrow, frame.settings_for_draw, table.whole)
                frames[name] = _ArrowData(tables[name], linked.keys_of(name), roots, where)
    linked = replace(linked, tables=tables)

    engine = of_frames or on_demand.engine_for(
        None, demands.spark or listed_tables.asks_for_spark(linked, request, demands)
    )

    def run() -> dict[str, DrawnSample]:
        listed = listed_tables.list_on(engine, linked, None)
        listed_tables.check_listed(linked, request, listed)
        return take_subset(linked, listed_tables.opened(engine, linked, request, listed) | frames, request)

    return Subset((name, Sample(drawn, engine, own_frames.get(name))) for name, drawn in engine.run(run).items())


class _SparkFrame(HeldSource):
    """A Spark DataFrame. A filter changes how its rows are numbered, so those that fail it are read apart."""

    def __init__(
        self, engine: SparkEngine, table: GivenTable, keys: Design, roots: Request | None, where_for_roots: str | None
    ) -> None:
        from reservoir_spark.engines.scans import source_of_frame
        from reservoir_spark.frames.dataframes import FrameReadOnce

        whole = drawing.filtered_frame(drawing.derived_frame(table.data, table.settings.derive), table.settings.where)
        df = drawing.filtered_frame(whole, where_for_roots)
        source, rest = source_of_frame(engine, df), None
        if where_for_roots:
            if isinstance(source, FrameReadOnce):
                raise UsageError(
                    "`where` must read the root twice, and this DataFrame may give other rows each time. "
                    "Give its table or its files, or make the condition the table's own `where`"
                )
            rest = source_of_frame(engine, drawing.filtered_frame(whole, failing(where_for_roots)))
        self._origin = drawing.FrameOrigin.of(df)
        super().__init__(source, keys, roots and self._origin.salted(roots), rest)

    def described(self, sample: DrawnSample) -> DrawnSample:
        return self._origin.described(super().described(sample))


class _ArrowData(OpenTable):
    """An Arrow table, or a stream, which is read into memory. A row's id is its position, whatever the filter."""

    def __init__(self, table: GivenTable, keys: Design, roots: Request | None, where_for_roots: str | None) -> None:
        self._settings, self._keys, self._roots = table.settings, keys, roots
        self._where_for_roots = both(table.settings.where, where_for_roots)
        self._is_stream, self._table = drawing.is_stream(table.data), drawing.batches_of(table.data).read_all()
        for request in filter(None, (Request(keys, 0, columns=table.settings.columns), roots)):
            check_columns(self._source(keys, None).schema, request)

    def count(self, stack: ExitStack) -> Population:
        self._whole = self._source(self._keys, self._settings.where)
        return stack.enter_context(closing(self._whole.count()))

    def draw_roots(self) -> tuple[DrawnSample, Ints]:
        assert self._roots
        request = replace(self._roots, columns=self._settings.columns, traces_rows=True)
        sample = draw_rows(self._source(request.design, self._where_for_roots, self._is_stream), request)[0]
        ids = ids_of(sample)
        if not sample.source:  # a reservoir does not trace its rows
            sample.record.per_row = {**sample.record.per_row, "origin": ids}
        return sample, ids

    def described(self, sample: DrawnSample) -> DrawnSample:
        return self._whole.described(sample)

    def _source(self, design: Design, where: str | None, as_stream: bool = False) -> ArrowSource:
        batches = pa.RecordBatchReader.from_stream(self._table)
        return ArrowSource(batches, design, replace(self._settings, where=where), are_in_memory=not as_stream)
