"""How an input differs from what a saved sample records of it."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from reservoir_spark.catalog.snapshot import InputFile, TableFile, partition_keys
from reservoir_spark.core.condition import may_vary, names_in, terms_of
from reservoir_spark.core.design import Design
from reservoir_spark.core.draws import Ints
from reservoir_spark.core.names import matches
from reservoir_spark.core.record import Json, SampleRecord
from reservoir_spark.errors import InputError
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.runtime.workers import in_threads
from reservoir_spark.sampling.provenance import deleted_in

UNTRACED = "the saved sample does not record where its rows lie"


@dataclass(frozen=True)
class Changes:
    """For each file of the input, `earlier` is its place among the recorded ones, or -1 if it is new or rewritten.

    `thinned` has all the deleted rows of each such file that has lost more. `gone` counts the other recorded files.
    """

    earlier: Ints
    thinned: dict[int, Ints]
    gone: int

    @classmethod
    def of(cls, inputs: Inputs, record: SampleRecord) -> Changes:
        """Only deletion vectors that differ from the recorded ones are read."""
        earlier, thinned = places_in(record, inputs.files), {}

        def compare(at: int) -> None:
            file, before = inputs.files[at], deleted_in(record.inputs[earlier[at]])
            if not isinstance(file, TableFile) or file.deleted == before:
                return
            now = file.deleted.numbers(inputs.locations.open) if file.deleted else np.empty(0, np.int64)
            # A restore brings rows back, and a vector that has expired cannot show that none did.
            with suppress(InputError):
                if before is None or np.isin(before.numbers(inputs.locations.open), now).all():
                    thinned[at] = now
                    return
            earlier[at] = -1

        in_threads(compare, np.flatnonzero(earlier >= 0).tolist() if inputs.table else ())
        return cls(earlier, thinned, len(record.inputs) - int(np.count_nonzero(earlier >= 0)))

    @property
    def new(self) -> Ints:
        return np.flatnonzero(self.earlier < 0)

    @property
    def only_adds(self) -> bool:
        return not (self.gone or self.thinned)


def places_in(record: SampleRecord, files: Sequence[InputFile]) -> Ints:
    """Each file's place among a record's inputs, or -1 unless it is there with the same size, time and partition."""
    places = {entry["path"]: at for at, entry in enumerate(record.inputs)}

    def is_as(file: InputFile, entry: Json) -> bool:
        values = dict(file.partition)
        return file.is_as(entry["size"], entry["modified"]) and entry.get("partition", values) == values

    found = (places.get(file.path, -1) for file in files)
    return np.array(
        [at if at >= 0 and is_as(file, record.inputs[at]) else -1 for file, at in zip(files, found, strict=True)],
        np.int64,
    )


def on_data(where: str | None, inputs: Inputs) -> list[str]:
    """The terms of a filter that are not on partition columns alone, and so cannot be a window that moves."""
    hidden = [name for file in inputs.files if isinstance(file, TableFile) for name, _, _ in file.ranges]
    keys = list({*partition_keys(inputs.files), *hidden})
    return [term.text for term in (terms_of(where) if where else ()) if not term.is_only_on(keys)]


def why_afresh(record: SampleRecord, basis: Json, where: str | None) -> str | None:
    """Why the recorded files would no longer give the rows or the groups that they gave, if so."""
    before = record.basis
    if any(map(may_vary, basis["on_rows"])):
        return "the filter's terms on data columns may hold for other rows on each run"
    if before is None and ("identity" in basis or where != record.source["where"]):
        return UNTRACED
    if before is None:
        return None
    if before.get("identity") != basis.get("identity"):
        return "the table was dropped and made again"
    if before["on_rows"] != basis["on_rows"]:
        return "the filter has moved within files"
    columns = [dict(one.get("columns", ())) for one in (before, basis)]
    for name in _deciding(record.design, basis["on_rows"], list(columns[0] | columns[1])):
        if columns[0].get(name) != columns[1].get(name):
            return f"the column {name!r} has changed"
    return None


def _deciding(design: Design, on_rows: list[str], names: list[str]) -> list[str]:
    """Those of a table's columns that the design or the filter may read."""
    used = [name for _, name in design.columns]
    for text in on_rows:
        used += names if (found := names_in(text)) is None else found
    return [names[at] for name in used for at in matches(names, name)]
