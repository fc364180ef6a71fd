"""What a report reads of a frame: each column as numbers and as short texts, and the rows in each of its bins."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from pyspark.sql import functions as F

from reservoir_spark.core.bins import (
    BELOW,
    MISSING,
    TEXT_LENGTH,
    ColumnValues,
    Histogram,
    Scale,
    Tally,
    has_numbers,
    has_texts,
)
from reservoir_spark.core.notation import Notation
from reservoir_spark.core.sql import literal
from reservoir_spark.core.types import TIMES, Type
from reservoir_spark.frames.columns import FrameColumns
from reservoir_spark.spark import frames


def values_of(rows: FrameColumns, notation: Notation) -> list[ColumnValues]:
    """Each column's numbers and texts, in the order of the rows."""
    kinds = list(enumerate(field.type for field in rows.schema))
    wanted = [f"{_number(f'c{at}', kind, notation)} AS n{at}" for at, kind in kinds if has_numbers(kind)]
    wanted += [f"{_text(f'c{at}', kind)} AS t{at}" for at, kind in kinds if has_texts(kind)]
    found = frames.to_arrays(rows.frame.selectExpr("id", *wanted))
    order = np.argsort(found.pop("id"), kind="stable")
    found = {name: values[order] for name, values in found.items()}
    return [ColumnValues(found.get(f"n{at}"), found.get(f"t{at}")) for at, _ in kinds]


def tally(rows: FrameColumns, scales: Sequence[Scale], notation: Notation) -> list[Tally]:
    """For each column, the rows in each bin of its scale and the sum of its numbers."""
    cells = []
    for column, (_, kind, *_), scale in zip(rows.columns, rows.schema, scales, strict=True):
        number = (
            _number(column, kind, notation) if isinstance(scale, Histogram) and has_numbers(kind) else "double(NULL)"
        )
        cells.append(f"named_struct('bin', bigint({_bin(scale, number, _text(column, kind))}), 'value', {number})")
    counts, totals = [dict[int, int]() for _ in scales], [0.0] * len(scales)
    if cells:
        stacked = rows.frame.selectExpr(f"posexplode(array({', '.join(cells)})) AS (place, cell)")
        sums = stacked.groupBy("place", "cell.bin").agg(F.count("*"), F.sum("cell.value"))
        for place, bin, count, total in sums.collect():
            counts[place][bin] = count
            totals[place] += total or 0.0
    return list(map(Tally, counts, totals))


def first_texts(rows: FrameColumns, count: int) -> list[tuple[str | None, ...]]:
    """The first rows as short texts."""
    cells = map(_text, rows.columns, (field.type for field in rows.schema))
    return [tuple(row[1:]) for row in rows.frame.selectExpr("id", *cells).take(count)]


def _number(column: str, kind: Type, notation: Notation) -> str:
    """SQL for a column as a finite double. A time is the seconds of the session's wall clock."""
    if kind in TIMES:
        instant = f"CAST({column} AS TIMESTAMP)"
        offset = f"unix_seconds(from_utc_timestamp({instant}, current_timezone())) - unix_seconds({instant})"
        return f"CAST({instant} AS DOUBLE) + ({offset})"
    value = notation.cast(column) if kind == "string" else f"CAST({column} AS DOUBLE)"
    finite = f"if(abs({value}) < double('inf'), {value}, NULL)"
    return f"if({column} RLIKE '^0[0-9]', NULL, {finite})" if kind == "string" else finite  # 00501 is a code


def _text(column: str, kind: Type) -> str:
    return f"left({f'hex({column})' if kind == 'binary' else f'CAST({column} AS STRING)'}, {TEXT_LENGTH})"


def _bin(scale: Scale, number: str, text: str) -> str:
    if isinstance(scale, Histogram):
        place = f"floor(({number} - {scale.low!r}D) / {scale.step!r}D)"
        return f"if({number} IS NULL, {MISSING}, least(greatest({place}, {BELOW}), {scale.count}))"
    cases = " ".join(f"WHEN {literal(value)} THEN {at}" for at, value in enumerate(scale.values))
    other = f"if({text} IS NULL, {MISSING}, {scale.count})"
    return f"CASE {text} {cases} ELSE {other} END" if cases else other
