"""The last steps for chosen rows: their order, their columns and their weights."""

from __future__ import annotations

import numpy as np
from pyspark.sql.types import DoubleType, StructField

from reservoir_spark.core.names import matches
from reservoir_spark.core.record import SampleRecord
from reservoir_spark.core.request import DrawnSample, Request
from reservoir_spark.designs.selection import RowList, Selection
from reservoir_spark.engines.local.rows import ArrowRows
from reservoir_spark.engines.spark import frames, jvm
from reservoir_spark.engines.spark.order import hold_chosen
from reservoir_spark.engines.spark.rows import SparkRows
from reservoir_spark.errors import UsageError


def finished_plain(sample: SparkRows, record: SampleRecord, request: Request) -> DrawnSample:
    """Shuffle, narrow and weigh held rows that all had the same chance."""
    design = request.design
    if design.shuffle:
        picks = RowList(frames.to_arrays(sample.frame.select("id"))["id"]).arranged(True, request.subseed)
        return DrawnSample(finish(sample, picks, record, request.columns), record)
    sample = sample.select(request.columns) if request.columns else sample
    return DrawnSample(with_weight(sample, record), record)


def describe(record: SampleRecord, choice: Selection) -> None:
    """Copy into a record what a design decided."""
    if isinstance(choice, RowList):
        record.size, record.per_row = len(choice.ids), choice.per_row
    record.groups, record.entities, record.threshold = choice.groups, choice.entities, choice.threshold
    record.notes = record.notes + choice.notes


def finish(rows: SparkRows, picks: RowList, record: SampleRecord, columns: tuple[str, ...] = ()) -> SparkRows:
    """Repeat, order, narrow and weigh held rows as the picks say."""
    design = record.design
    rows = rows.select(columns) if columns else rows
    if picks.ascend and not (design.add_weight and "weight" in picks.per_row):
        return with_weight(rows, record)
    if isinstance(rows, ArrowRows):  # their designs give all rows one weight
        return with_weight(rows.in_order_of(picks.ids), record)
    places = np.arange(len(picks.ids))
    plan = frames.from_arrays(rows.frame.sparkSession, id=picks.ids, place=places, w=picks.weights(record.population))
    placed = with_weight(rows.on(rows.frame.join(plan, "id")), record, "w")
    try:
        frame = placed.frame.selectExpr("place AS id", *placed.payload)
        return placed.on(hold_chosen(frame, len(places)))
    finally:
        jvm.release(rows.frame)


def with_weight(rows: SparkRows, record: SampleRecord, value: str | None = None) -> SparkRows:
    """Add the column of `--add-weight`, from SQL if the rows' chances differ."""
    design = record.design
    if design.add_weight is None:
        return rows
    if matches(rows.names, design.add_weight):
        raise UsageError(f"--add-weight: the input already has a column {design.add_weight!r}; choose another name")
    return rows.append(StructField(design.add_weight, DoubleType()), value or record.population / max(1, record.size))
