"""What a report reads of Arrow rows: each column as numbers and as short texts, and the rows in each of its bins."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reservoir_spark.core.bins import (
    MISSING,
    TEXT_LENGTH,
    ColumnValues,
    Histogram,
    Scale,
    Tally,
    has_numbers,
    has_texts,
)
from reservoir_spark.core.draws import Floats, Ints
from reservoir_spark.core.notation import Notation
from reservoir_spark.core.types import TIMES, Schema, Type
from reservoir_spark.executors.executor import Pieces
from reservoir_spark.formats.arrow_types import plain_rows
from reservoir_spark.values.arrays import by_distinct, decoded, integers_of, matching, nulls_of, numbered
from reservoir_spark.values.decimals import doubles_of
from reservoir_spark.values.from_text import numbers_in, only_where
from reservoir_spark.values.spelling import as_hex, as_text
from reservoir_spark.values.zones import DAY, SECOND, offsets_at

EachTable = Callable[[Callable[[pa.Table], Any]], list[Any]]  # makes a pass, as `ArrowRows.each_table` does


def values_of(schema: Schema, each_table: EachTable, notation: Notation) -> list[ColumnValues]:
    """Each column's numbers and texts, in the order of the rows."""

    def read(table: pa.Table) -> list[ColumnValues]:
        return [
            ColumnValues(
                _numbers(column, kind, notation) if has_numbers(kind) else None,
                _texts(column, kind).to_numpy(zero_copy_only=False) if has_texts(kind) else None,
            )
            for column, (_, kind, *_) in zip(table.columns[1:], schema, strict=True)
        ]

    by_column = zip(*each_table(read), strict=True)
    return [
        ColumnValues(*(None if p[0] is None else np.concatenate(p) for p in zip(*each, strict=True)))
        for each in by_column
    ]


def tally(schema: Schema, each_table: EachTable, scales: Sequence[Scale], notation: Notation) -> list[Tally]:
    """For each column, the rows in each bin of its scale and the sum of its numbers."""

    def counted(column: pa.ChunkedArray, kind: Type, scale: Scale) -> Floats:
        if isinstance(scale, Histogram):
            numbers = _numbers(column, kind, notation) if has_numbers(kind) else np.full(len(column), np.nan)
            bins, total = scale.bins(numbers), np.nansum(numbers)
        else:
            bins, total = _categories(_texts(column, kind), scale.values), 0.0
        return np.append(np.bincount(bins - MISSING, minlength=scale.count + 1 - MISSING), total)

    def read(table: pa.Table) -> list[Floats]:
        with np.errstate(over="ignore"):
            return list(map(counted, table.columns[1:], (field.type for field in schema), scales))

    sums = (np.sum(each, axis=0).tolist() for each in zip(*each_table(read), strict=True))
    return [Tally({bin: int(n) for bin, n in enumerate(counts, MISSING) if n}, total) for *counts, total in sums]


def first_texts(schema: Schema, pieces: Pieces, count: int) -> list[tuple[str | None, ...]]:
    """The first rows as short texts."""

    def spelt(table: pa.Table) -> pa.Table:
        return numbered(table["id"][:count], map(_texts, table[:count].columns[1:], (field.type for field in schema)))

    return list(islice((row[1:] for table in pieces.changed(spelt).in_turn() for row in plain_rows(table)), count))


def _numbers(column: pa.ChunkedArray, kind: Type, notation: Notation) -> Floats:
    """A column as finite doubles, and else NaN. A time is the seconds of the wall clock."""
    array = decoded(column)
    if kind in TIMES:
        micros = integers_of(array) * (DAY if kind == "date" else 1)
        return np.where(nulls_of(array), np.nan, (micros + (offsets_at(micros) if kind == "timestamp" else 0)) / SECOND)
    numbers = doubles_of(
        by_distinct(partial(_in_text, notation), array.dictionary_encode()) if kind == "string" else array
    )
    return np.where(np.isfinite(numbers), numbers, np.nan)


def _in_text(notation: Notation, texts: pa.Array) -> pa.Array:
    return numbers_in(only_where(~matching(texts, "^0[0-9]"), texts), notation)  # 00501 is a code


def _texts(column: pa.ChunkedArray, kind: Type) -> pa.Array:
    if kind == "binary":
        return as_hex(pc.binary_slice(column, 0, TEXT_LENGTH // 2))
    return pc.utf8_slice_codeunits(as_text(column, kind), 0, TEXT_LENGTH)


def _categories(texts: pa.Array, values: Sequence[str]) -> Ints:
    places = pc.index_in(texts, pa.array(values, pa.string())).fill_null(len(values)).to_numpy()
    return np.where(nulls_of(texts), MISSING, places).astype(np.int64)
