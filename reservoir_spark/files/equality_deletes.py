"""Iceberg's equality deletes: finding the rows that they name by value, which then count as deleted by position."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reservoir_spark.catalog.deleted import Deleted
from reservoir_spark.catalog.live_rows import deleted_rows
from reservoir_spark.catalog.snapshot import TableFile
from reservoir_spark.core.draws import files_with, joined, starts_of
from reservoir_spark.executors.executor import Executor, Pieces, Tables
from reservoir_spark.executors.spool import BATCH_ROWS
from reservoir_spark.formats.columnar_files import ColumnarFiles
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.formats.pieces import ColumnarPiece, within
from reservoir_spark.values.arrays import mask_of
from reservoir_spark.values.identities import identities, labels_of

Deletes = Mapping[str, pa.Table]  # by scope, each `label` of a deleted key with the `latest` sequence that deletes it


def by_position(inputs: Inputs, executor: Executor) -> Inputs:
    """The same table, in which all rows are deleted by their numbers. That takes a pass over each set of keys."""
    assert inputs.table
    reader, files = ColumnarFiles(inputs, executor), cast(list[TableFile], list(inputs.files))
    found = []
    for places, deletes in inputs.table.equality_deletes.items():
        is_deleted = partial(_deleted_rows, _by_scope(inputs.narrowed(deletes), executor, places))
        found += _labelled(inputs, reader, executor, places, is_deleted).each_table(lambda rows: rows["id"].to_numpy())
    ids, starts = np.unique(joined(found)), starts_of(reader.counts)
    for at in files_with(starts, ids):
        numbers = [within(ids, starts[at], reader.counts[at]), deleted_rows(files[at], inputs.open)]
        files[at] = replace(files[at], deleted=Deleted.of(joined(numbers)))
    table = replace(inputs.table, equality_deletes={})
    return replace(inputs, snapshot=replace(inputs.snapshot, files=tuple(files), table=table))


def _by_scope(deletes: Inputs, executor: Executor, places: tuple[int, ...]) -> Deletes:
    """The keys in some delete files."""

    def described(file: TableFile, table: pa.Table) -> pa.Table:
        about = {"scope": pa.repeat(file.scope, len(table)), "sequence": np.full(len(table), file.sequence)}
        return pa.table({"label": table["label"], **about})

    tables = list(_labelled(deletes, ColumnarFiles(deletes, executor), executor, places, described).in_order())
    if not tables:
        return {}
    keys = pa.concat_tables(tables).group_by(["scope", "label"]).aggregate([("sequence", "max")])
    keys = keys.rename_columns({"sequence_max": "latest"})
    return {scope: keys.filter(pc.equal(keys["scope"], scope)) for scope in pc.unique(keys["scope"]).to_pylist()}


def _labelled(
    inputs: Inputs,
    reader: ColumnarFiles,
    executor: Executor,
    places: tuple[int, ...],
    change: Callable[[TableFile, pa.Table], pa.Table],
) -> Pieces:
    """The rows of some files as their `id` and the `label` of the stored columns at some places, after a change."""
    assert inputs.table
    stored = inputs.table.stored
    tasks, types = (
        reader.scan(stored, [(at,) for at in places], 4 * BATCH_ROWS, coded=False),
        [stored[at].type for at in places],
    )

    def converted(piece: ColumnarPiece, batches: Tables) -> Tables:
        for batch in batches:
            labels = labels_of(identities([batch[f"c{at}"] for at in places], types))
            yield change(cast(TableFile, piece.file), pa.table({"id": batch["id"], "label": labels}))

    return Pieces(executor, tasks.pieces, tasks.read, converted, tasks.costs)


def _deleted_rows(deletes: Deletes, file: TableFile, rows: pa.Table) -> pa.Table:
    """Those rows of a file that a later delete names, of the file's own scope or of none."""
    is_deleted = np.zeros(len(rows), bool)
    for keys in (deletes[scope] for scope in {"", file.scope} & deletes.keys()):
        is_deleted |= mask_of(pc.greater(keys["latest"].take(pc.index_in(rows["label"], keys["label"])), file.sequence))
    return rows.filter(is_deleted)
