"""The last steps for chosen rows: their order, their columns and their weights."""

from __future__ import annotations

from collections.abc import Sequence

from reservoir_spark.core.names import check_is_new
from reservoir_spark.core.record import Route, SampleRecord
from reservoir_spark.core.request import Request
from reservoir_spark.designs.selection import RowFilter, RowList
from reservoir_spark.protocol.population import DrawnSample
from reservoir_spark.protocol.row_set import RowSet


def describe(record: SampleRecord, selection: RowList | RowFilter) -> None:
    """Copy into a record what a design decided."""
    if isinstance(selection, RowList):
        record.size, record.per_row = len(selection.ids), selection.per_row
    else:
        record.size, record.route = selection.size, Route.FILTER.value
    record.groups, record.entities, record.threshold = selection.groups, selection.entities, selection.threshold
    record.group_types = selection.group_types
    record.notes = record.notes + selection.notes


def finish(rows: RowSet, listed: RowList | None, record: SampleRecord, columns: Sequence[str] = ()) -> RowSet:
    """Narrow held rows, and repeat, order and weigh them as their list says. Without one, all had the same chance."""
    rows, name = rows.select(columns), record.design.add_weight
    if name:
        check_is_new(rows.names, name)
    if listed and (not listed.ascend or (name and "weight" in listed.per_row)):
        return rows.arranged(listed.ids, name, listed.weights(record.population))
    return rows.with_constant(name, record.population / max(1, record.size)) if name else rows


def finished_plain(rows: RowSet, record: SampleRecord, request: Request) -> DrawnSample:
    """The sample of held rows that reservoirs or a search chose, with no list of them unless they are shuffled."""
    shuffled = RowList(rows.ids()).arranged(True, request.subseed) if request.design.shuffle else None
    return DrawnSample(finish(rows, shuffled, record, request.columns), record)
