"""A subset's tables as populations, whatever kind of input each is."""

from __future__ import annotations

from abc import ABC, abstractmethod
from contextlib import ExitStack, closing
from dataclasses import replace

import numpy as np

from reservoir_spark.catalog.snapshot import staying_unchanged
from reservoir_spark.core.design import Design
from reservoir_spark.core.draws import Ints, located
from reservoir_spark.core.request import Request
from reservoir_spark.core.sql import both, failing
from reservoir_spark.engines.engine import Engine
from reservoir_spark.engines.planning import FrameRoad
from reservoir_spark.files.road import FileRoad
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.protocol.population import DrawnSample, Population
from reservoir_spark.protocol.row_source import RowSource
from reservoir_spark.runtime.failures import changed_input
from reservoir_spark.sampling.draw import check_columns, draw_rows
from reservoir_spark.sampling.execute import (
    described_from_files,
    described_from_frame,
    draw_inputs,
    files_to_read,
    request_for_frame,
    scanned_columns,
)
from reservoir_spark.sampling.named_columns import check_named_columns


class OpenTable(ABC):
    """One table of a subset. Only `count` and `draw_roots` read its rows."""

    @abstractmethod
    def count(self, stack: ExitStack) -> Population:
        """All the table's rows, until the stack closes."""

    @abstractmethod
    def draw_roots(self) -> tuple[DrawnSample, Ints]:
        """For the root table once it is counted: what `sample` would give, and those rows' ids in the population."""

    @abstractmethod
    def described(self, sample: DrawnSample) -> DrawnSample:
        """Some of the table's rows, with a record that says how they were read."""


def open_listed(engine: Engine, inputs: Inputs, keys: Design, roots: Request | None, where: str | None) -> OpenTable:
    """A table that is given by path or by name. The root comes with the request for its `roots`, and their filter."""
    to_read, on_rows = files_to_read(engine, inputs)
    scanned = scanned_columns(inputs.settings, keys, inputs.settings.where if on_rows else None)
    if isinstance(road := engine.road(replace(to_read, scanned=scanned)), FileRoad):
        for request in filter(None, (Request(keys, 0), roots)) if road.inputs.footers else ():
            check_named_columns(request, road.inputs)
        return _Files(engine, inputs, keys, roots, where, road=road, on_rows=on_rows)
    return _Frame(engine, road, keys, roots, where)


def with_filter(inputs: Inputs, where: str | None) -> Inputs:
    """An input with one more filter."""
    return replace(inputs, settings=replace(inputs.settings, where=both(inputs.settings.where, where)))


def ids_of(sample: DrawnSample) -> Ints:
    """The ids that the rows of a sample in input order had in their population."""
    if sample.source:
        return np.sort(sample.rows.ids())
    return np.asarray(sample.record.per_row["origin"] if "origin" in sample.record.per_row else sample.rows.ids())


class _Files(OpenTable):
    """Files, or a table whose metadata lists its own."""

    def __init__(
        self,
        engine: Engine,
        inputs: Inputs,
        keys: Design,
        roots: Request | None,
        where: str | None,
        *,
        road: FileRoad,
        on_rows: list[str],
    ) -> None:
        self._engine, self._inputs, self._keys, self._roots, self._where = engine, inputs, keys, roots, where
        self._road, self._on_rows = road, on_rows

    def count(self, stack: ExitStack) -> Population:
        inputs = self._road.inputs
        where = inputs.settings.where if self._on_rows else None
        self._files = files = stack.enter_context(self._road.counted())
        files.check_columns()
        if not where:
            return files.population
        return stack.enter_context(closing(self._road.matches_in(files, where, self._keys)))

    def draw_roots(self) -> tuple[DrawnSample, Ints]:
        """A filter may leave files out of the draw, so each root is found again by its file and its place there."""
        assert self._roots
        sample = draw_inputs(self._engine, with_filter(self._inputs, self._where), self._roots, to_follow=True)[0]
        starts = dict(zip((file.path for file in self._files.inputs.files), self._files.starts.tolist(), strict=True))
        drawn_from = sample.record.inputs if sample.record.size else []
        if any(entry["path"] not in starts for entry in drawn_from):
            raise changed_input()
        files, places = located(ids_of(sample), np.array([entry["rows"] for entry in drawn_from], np.int64))
        return sample, places + np.array([starts[entry["path"]] for entry in drawn_from], np.int64)[files]

    def described(self, sample: DrawnSample) -> DrawnSample:
        return described_from_files([sample], self._files.inputs, self._files, self._on_rows, by_file=False)[0]


class HeldSource(OpenTable):
    """Rows that are known only as rows. Unless they can be read twice, they are copied, and drawn from the copy."""

    def __init__(self, source: RowSource, keys: Design, roots: Request | None, rest: RowSource | None = None) -> None:
        for request in filter(None, (Request(keys, 0), roots)):
            check_columns(source.schema, request)
        self._source, self._roots, self._rest = source, roots, rest

    def count(self, stack: ExitStack) -> Population:
        self._held, population = self._source.materialize(stack, self._rest)
        return population

    def draw_roots(self) -> tuple[DrawnSample, Ints]:
        assert self._roots
        sample = draw_rows(self._held, replace(self._roots, traces_rows=True))[0]
        return self.described(sample), ids_of(sample)

    def described(self, sample: DrawnSample) -> DrawnSample:
        return self._source.described(sample)


class _Frame(OpenTable):
    """Files or a table that Spark reads as a frame.

    A filter changes how Spark numbers the rows. So those that may be roots are read first, and then the rest.
    """

    def __init__(self, engine: Engine, road: FrameRoad, keys: Design, roots: Request | None, where: str | None) -> None:
        self._engine, self._road, self._keys, self._roots, self._where = engine, road, keys, roots, where
        self._of_roots = road._replace(inputs=with_filter(road.inputs, where))

    def count(self, stack: ExitStack) -> Population:
        inputs, source = self._road.inputs, self._road.source
        stack.enter_context(staying_unchanged(inputs.locations, inputs.files))
        rest = source(both(inputs.settings.where, failing(self._where))) if self._where else None
        roots = self._roots and request_for_frame(self._of_roots.inputs, self._roots)
        self._rows = HeldSource(source(self._of_roots.inputs.settings.where), self._keys, roots, rest)
        return self._rows.count(stack)

    def draw_roots(self) -> tuple[DrawnSample, Ints]:
        sample, ids = self._rows.draw_roots()
        return described_from_frame([sample], self._engine, self._of_roots)[0], ids

    def described(self, sample: DrawnSample) -> DrawnSample:
        return described_from_frame([sample], self._engine, self._road)[0]
