"""Small operations on Arrow arrays that many modules of the file road use."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from reservoir_spark.core.draws import Ints, Mask
from reservoir_spark.errors import SamplingError
from reservoir_spark.formats.arrow_types import ArrowColumn
from reservoir_spark.runtime.failures import unreadable_value

_FIRST_ROWS = 1000


def whole(column: ArrowColumn) -> pa.Array:
    """A column as one array."""
    if not isinstance(column, pa.ChunkedArray):
        return column
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()


def decoded(column: ArrowColumn) -> pa.Array:
    """A column as one array with no dictionary."""
    array = whole(column)
    return array.dictionary_decode() if pa.types.is_dictionary(array.type) else array


def numbered(ids: ArrowColumn | Ints, columns: Iterable[ArrowColumn]) -> pa.Table:
    """A table of `id` and the columns c0, c1, ..."""
    return pa.table({"id": ids} | {f"c{at}": column for at, column in enumerate(columns)})


def coded(table: pa.Table) -> pa.Table:
    """A table with its texts in dictionaries, which take less room and spare each pass the work."""
    arrays = map(whole, table.columns[1:])
    return numbered(table["id"], (one.dictionary_encode() if one.type == pa.string() else one for one in arrays))


def mask_of(booleans: ArrowColumn) -> Mask:
    """Arrow's booleans as NumPy's, with null as false."""
    return np.asarray((booleans.fill_null(False) if booleans.null_count else booleans).to_numpy(zero_copy_only=False))


def nulls_of(array: ArrowColumn) -> Mask:
    """Whether each value is null."""
    return mask_of(array.is_null()) if array.null_count else np.zeros(len(array), bool)


def integers_of(array: pa.Array) -> Ints:
    """Integers, dates or times as 64-bit integers, with 0 for null."""
    stored = array.view(pa.type_for_alias(f"int{array.type.bit_width}"))
    return np.asarray((stored.fill_null(0) if stored.null_count else stored).to_numpy(), np.int64)


def matching(texts: pa.Array, pattern: str) -> Mask:
    """Whether a pattern of RE2 is found in each text. It is not in a null."""
    import pyarrow.compute as pc  # it is slow to import

    return mask_of(pc.match_substring_regex(texts, pattern))


def bytes_of(texts: pa.Array) -> memoryview:
    """The bytes of all the values of a text array, end to end."""
    offsets = offsets_of(texts)
    return memoryview(texts.buffers()[2] or b"")[offsets[0] : offsets[-1]]


def offsets_of(texts: pa.Array) -> NDArray[np.int32]:
    """Where each value of a text array starts in its buffer, and where the last one ends."""
    if not len(texts):
        return np.zeros(1, np.int32)
    return np.frombuffer(texts.buffers()[1], np.int32, len(texts) + 1, 4 * texts.offset)


def checked_utf8(texts: pa.Array) -> pa.Array:
    """The texts, unless one is not UTF-8."""
    try:
        texts.validate(full=True)
    except pa.ArrowInvalid:
        every = texts.view(pa.binary()).drop_null().to_pylist()
        bad = next(text for text in every if text.decode(errors="replace").encode() != text)
        raise unreadable_value(f"the text {bad[:80]!r} is not valid UTF-8") from None
    return texts


def joined_texts(*parts: pa.Array | str) -> pa.Array:
    """Texts and arrays of them, put end to end in each row. A null makes the row null."""
    import pyarrow.compute as pc

    return pc.binary_join_element_wise(*parts, "")


def mended(array: pa.Array, odd: Mask, source: pa.Array, function: Callable[[Any], Any]) -> pa.Array:
    """An array in whose `odd` places stands what a Python function gives for the value of `source` there."""
    if not odd.any():
        return array
    import pyarrow.compute as pc

    return pc.replace_with_mask(array, odd, pa.array(map(function, source.filter(odd).to_pylist()), array.type))


def by_distinct(function: Callable[[pa.Array], pa.Array], column: ArrowColumn) -> pa.Array:
    """What a function of an array gives for a column. Each value of a dictionary is given to it only once."""
    array = whole(column)
    if pa.types.is_dictionary(array.type) and len(array.dictionary) <= len(array):
        with suppress(SamplingError):  # no row may have the value that it refuses
            return function(array.dictionary).take(array.indices)
    return function(decoded(array))


def distinct_rows(columns: Sequence[ArrowColumn]) -> tuple[list[pa.Array], Ints]:
    """The distinct rows of some columns, and each row's number among them. -0.0 is 0.0, and all NaNs are one value."""
    columns = [normalized(whole(column)) for column in columns]
    codes, count = _codes(columns[0])
    for column in columns[1:]:
        more, more_count = _codes(column)
        codes, count = _codes(pa.array(codes * more_count + more))
    places = np.full(count, -1)
    places[codes[:_FIRST_ROWS]] = np.arange(min(len(codes), _FIRST_ROWS))
    if (places[:-1] < 0).any() or any(column.null_count for column in columns):  # else those have shown every code
        places[codes] = np.arange(len(codes))
    distinct = [decoded(column.take(places[places >= 0])) for column in columns]
    return distinct, codes if (places[:-1] >= 0).all() else (np.cumsum(places >= 0) - 1)[codes]


def normalized(array: pa.Array) -> pa.Array:
    """An array in which, as in Spark's groups, -0.0 is 0.0 and all NaNs are one value."""
    if not pa.types.is_floating(array.type):
        return array
    values = array.to_numpy(zero_copy_only=False)
    return pa.array(np.where(np.isnan(values), np.nan, values + 0).astype(values.dtype), mask=nulls_of(array))


def _codes(array: pa.Array) -> tuple[Ints, int]:
    """A number for each value, null too, and a bound on those numbers."""
    if pa.types.is_null(array.type):
        return np.zeros(len(array), np.intp), 1
    if pa.types.is_integer(array.type) and not array.null_count and len(array):
        values = array.to_numpy()
        if (values[1:] >= values[:-1]).all():  # as keys often are. That needs no hash table
            codes = np.zeros(len(values), np.intp)
            np.cumsum(values[1:] != values[:-1], out=codes[1:])
            return codes, int(codes[-1]) + 2
    if not pa.types.is_dictionary(array.type):
        array = array.dictionary_encode()
    indices = array.indices.fill_null(len(array.dictionary)) if array.indices.null_count else array.indices
    return indices.to_numpy().astype(np.intp), len(array.dictionary) + 1
