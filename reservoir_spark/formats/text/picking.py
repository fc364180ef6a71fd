"""Picking a few cells out of many CSV records by the places of their delimiters, far sooner than a parser can."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from reservoir_spark.core.draws import Ints
from reservoir_spark.formats.text.blocks import delimiters_in
from reservoir_spark.formats.text.dialect import Dialect
from reservoir_spark.formats.text.records import Records
from reservoir_spark.formats.text.spans import as_texts

if TYPE_CHECKING:
    import pyarrow as pa  # a helper process that only counts does without it

_MOST_COLUMNS = 4  # for more a parser is as quick


def picked_cells(batch: Records, places: Ints, dialect: Dialect, names: Sequence[str]) -> list[pa.Array] | None:
    """The cells of some columns in these records. None unless they are RFC 4180, with one field for each name."""
    if dialect.kind != "csv" or dialect.scan_encoding != "utf-8" or dialect.is_spaced:
        return None
    if len(names) > _MOST_COLUMNS or not all(name in dialect.names for name in names):
        return None
    if not (delimiters := delimiters_in(batch, places, dialect)):
        return None
    starts, ends, last = batch.cut.starts.take(places), batch.cut.ends.take(places), len(dialect.names) - 1
    firsts = delimiters.count_before(starts)  # the rank of each record's first delimiter

    def cells_at(column: int) -> pa.Array:
        lows = delimiters.place_of(firsts + column - 1) + 1 if column else starts
        return _unquoted(batch.data, lows, delimiters.next_from(lows) if column < last else ends, dialect.quote)

    return [cells_at(dialect.names.index(name)) for name in names]


def _unquoted(data: bytes, starts: Ints, ends: Ints, quote: str) -> pa.Array:
    """The values of some fields. An empty one is null, and one that has only its quotes is ""."""
    is_empty, first_bytes = starts == ends, np.frombuffer(data, np.uint8).take(starts, mode="clip")
    nulls = is_empty if is_empty.any() else None
    if not (quote and (is_quoted := (first_bytes == ord(quote)) & ~is_empty).any()):
        return as_texts(data, starts, ends, nulls)
    import pyarrow.compute as pc  # it is slow to import

    texts = as_texts(data, starts + is_quoted, ends - is_quoted, nulls)
    has_quotes = quote.encode() in texts.buffers()[2].to_pybytes()
    return pc.replace_substring(texts, 2 * quote, quote) if has_quotes else texts
