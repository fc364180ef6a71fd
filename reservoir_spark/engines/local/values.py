"""The values of Arrow columns as Spark sees them: which are one group, and which double a weight is."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from reservoir_spark.core.draws import Floats, Ints
from reservoir_spark.core.names import BAD_WEIGHT_ADVICE, bad_weight
from reservoir_spark.core.types import Field
from reservoir_spark.engines.local.spelling import as_text
from reservoir_spark.errors import InputError
from reservoir_spark.runtime.failures import changed_input


def distinct_rows(columns: Sequence[Any]) -> tuple[list[Any], Ints]:
    """The distinct rows of some Arrow columns, and each row's number among them.

    Unless a column is a dictionary, they are numbered in the order in which they first appear.
    """
    columns = [_normalized(column) for column in columns]
    codes, count = _codes(columns[0])
    for column in columns[1:]:
        more, more_count = _codes(column)
        codes, count = _codes(pa.array(codes.astype(np.int64) * more_count + more))
    places = np.full(count, -1)
    places[codes] = np.arange(len(codes))
    distinct = [column.take(places[places >= 0]) for column in columns]
    distinct = [column.dictionary_decode() if pa.types.is_dictionary(column.type) else column for column in distinct]
    return distinct, (np.cumsum(places >= 0) - 1)[codes]


def numbers_among(known: Sequence[Any], columns: Sequence[Any]) -> NDArray[np.int32]:
    """For each row of some columns, its number among the `known` distinct rows."""
    distinct, own_numbers = distinct_rows(columns)
    together, numbers = distinct_rows([pa.concat_arrays(pair) for pair in zip(known, distinct, strict=True)])
    if len(together[0]) > len(known[0]):
        raise changed_input()
    return numbers[len(known[0]) :].astype(np.int32)[own_numbers]


def weights_in(column: Any, field: Field, name: str) -> Floats:
    """A column of numbers as Spark casts it to doubles, failing at one that is negative, null or not finite."""
    weights = (
        _decimals_as_doubles(column) if pa.types.is_decimal(column.type) else column.to_numpy(zero_copy_only=False)
    )
    weights = np.asarray(weights, np.float64)
    if not (is_good := (weights >= 0) & (weights < np.inf)).all():
        value = column[int(is_good.argmin())].as_py()
        text = "null" if value is None else as_text(field.type, iso=False)(value)
        raise InputError(bad_weight(name, "--weight") + text + BAD_WEIGHT_ADVICE)
    return weights


def _codes(column: Any) -> tuple[Ints, int]:
    """A number for each value, null too, and a bound on those numbers."""
    if not pa.types.is_dictionary(column.type):
        column = column.dictionary_encode(null_encoding="encode")
    indices = column.indices.fill_null(len(column.dictionary)) if column.indices.null_count else column.indices
    return indices.to_numpy().astype(np.intp), len(column.dictionary) + 1


def _normalized(column: Any) -> Any:
    """A column in which, as in Spark's groups, -0.0 is 0.0 and all NaNs are one value."""
    if not pa.types.is_floating(column.type):
        return column
    values = column.to_numpy(zero_copy_only=False)
    normal = np.where(np.isnan(values), np.nan, values + 0).astype(values.dtype)
    return pa.array(normal, mask=column.is_null().to_numpy(zero_copy_only=False))


def _decimals_as_doubles(column: Any) -> Any:
    """The nearest doubles, which Arrow's own cast does not always give."""
    if len(column) and not column.null_count and column.type.scale <= 22:  # that power of ten is an exact double
        words = np.frombuffer(column.buffers()[1], np.int64, 2 * len(column), 16 * column.offset)
        low, high = words[::2], words[1::2]
        if not (high | low >> 53).any():
            return low / 10.0**column.type.scale
    return column.cast(pa.string()).cast(pa.float64()).to_numpy(zero_copy_only=False)
