"""What earlier samples hold, as the exclusion of a new draw."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from reservoir_spark.core.draws import Ints, joined, located
from reservoir_spark.core.exclusion import USE_KEY, EarlierRows, Exclusion
from reservoir_spark.core.names import check_plain, matches
from reservoir_spark.core.record import SampleRecord
from reservoir_spark.core.request import Request
from reservoir_spark.engines.engine import Engine
from reservoir_spark.errors import InputError
from reservoir_spark.filesystems.locations import PathLike
from reservoir_spark.protocol.population import DrawnSample
from reservoir_spark.saved.saved_sample import SavedSample

Earlier = PathLike | DrawnSample  # a saved sample's folder, a glob of those, or a sample that is still held


def excluding(engine: Engine, request: Request, earlier: Sequence[Earlier]) -> Request:
    """The request for a draw that leaves out what these samples hold: their entities under `--key`, else their rows."""
    if not earlier:
        return request
    saved = SavedSample.find(engine, [one for one in earlier if not isinstance(one, DrawnSample)])
    every: list[SavedSample | DrawnSample] = [*saved, *(one for one in earlier if isinstance(one, DrawnSample))]
    names = tuple(one.folder.path if isinstance(one, SavedSample) else None for one in every)
    named = [(name or "the earlier sample", one) for name, one in zip(names, every, strict=True) if one.record.size]
    if request.design.key:
        for name, _ in (pair for pair in named if any(matches(pair[1].record.masked, n) for n in request.design.key)):
            raise InputError(f"--exclude: {name} has its key masked, so its entities are not known. Leave out --key")
        hashes = np.unique(joined([entities_of(name, one, request.design.key) for name, one in named]))
        return replace(request, exclusion=Exclusion(names, entities=hashes))
    rows = tuple(rows for name, one in named for rows in _rows_of(name, one.record))
    return replace(request, exclusion=Exclusion(names, rows))


def entities_of(name: str, sample: SavedSample | DrawnSample, key: Sequence[str]) -> Ints:
    """The lasting hashes of the keys in a sample of this name, each at least once."""
    if not sample.record.size:
        return np.empty(0, np.int64)
    drawn = sample.load() if isinstance(sample, SavedSample) else sample
    try:
        columns = drawn.rows.find(key, f"--key, in {name}")
        return drawn.rows.lasting_hashes([check_plain(column, "--key").field.name for column in columns])
    finally:
        if drawn is not sample:
            drawn.release()


def _rows_of(name: str, record: SampleRecord) -> Iterator[EarlierRows]:
    files = record.origin_files or record.inputs
    if not (files and all("rows" in file for file in files) and "origin" in record.per_row):
        raise InputError(f"--exclude: {name} does not record where its rows came from. {USE_KEY}")
    if record.source.get("mixed"):
        raise InputError(f"--exclude: {name} was merged from samples that were read in different ways. {USE_KEY}")
    places, numbers = located(np.unique(record.per_row["origin"]), np.array([file["rows"] for file in files], np.int64))
    used, firsts = np.unique(places, return_index=True)
    for at, own in zip(used.tolist(), np.split(numbers, firsts[1:]), strict=True):
        yield EarlierRows(name, files[at], record.source, own)
