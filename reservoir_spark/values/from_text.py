"""Text as typed values. What is no such value gives null."""

from __future__ import annotations

import decimal
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reservoir_spark.core.draws import Mask
from reservoir_spark.core.notation import COMMA, PLAIN, POINT, Notation
from reservoir_spark.core.types import FLOATS, INTEGERS, TIMES, Field, Type, family_of
from reservoir_spark.errors import InputError
from reservoir_spark.formats.arrow_types import to_arrow
from reservoir_spark.formats.text.column_types import MAX_DOUBLE_DIGITS, invalid_value, nested_in_csv
from reservoir_spark.formats.text.dialect import TextOptions
from reservoir_spark.values.arrays import by_distinct, decoded, mask_of, matching, mended, nulls_of
from reservoir_spark.values.decimals import doubles_of
from reservoir_spark.values.times import times_in

_NUMBER = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_NOT_FINITE = r"^((?i:[-+]?inf(inity)?|nan)|[-+]NaN)$"
_SPACES = "".join(map(chr, range(33)))
_TRUE, _FALSE = r"^(?i:t|true|y|yes|1)$", r"^(?i:f|false|n|no|0)$"
_EXACTLY = decimal.Context(prec=100, rounding=decimal.ROUND_HALF_UP, traps=[])


def numbers_in(texts: pa.Array, notation: Notation, kind: Type = "double") -> pa.Array:
    """Texts as numbers of a type. A decimal is rounded to its scale."""
    bare, family, target = pc.ascii_trim(plain_numbers(texts, notation), _SPACES), family_of(kind), to_arrow(kind)
    is_number = matching(bare, r"^[-+]?\d+$" if family in INTEGERS else _NUMBER)
    if not is_number.all():
        bare = only_where(is_number | (matching(bare, _NOT_FINITE) if family in FLOATS else False), bare)
    try:
        return pc.ascii_ltrim(bare, "+").cast(target) if family in (*INTEGERS, *FLOATS) else _decimals(bare, target)
    except pa.ArrowInvalid:  # an integer is out of range
        limit = 2 ** (target.bit_width - 1)
        numbers = (text and decimal.Decimal(text) for text in bare.to_pylist())
        return pa.array([int(n) if n is not None and -limit <= n < limit else None for n in numbers], target)


def plain_numbers(texts: pa.Array, notation: Notation) -> pa.Array:
    """Texts with no mark but a decimal point, or null where the marks do not fit. It is `Notation.plain` for arrays."""
    if notation.marks == PLAIN:
        return texts
    grouped = matching(texts, notation.grouped)
    if notation.marks == POINT:
        return pc.if_else(grouped, pc.replace_substring(texts, ",", ""), texts)
    pointed = pc.replace_substring(pc.if_else(grouped, pc.replace_substring(texts, ".", ""), texts), ",", ".")
    refused = matching(texts, r"\.") & ~grouped if notation.marks == COMMA else matching(texts, notation.unclear)
    return only_where(~refused, pointed)


def only_where(wanted: pa.Array | Mask, array: pa.Array) -> pa.Array:
    """An array that is null but in the wanted places."""
    return pc.if_else(wanted, array, pa.scalar(None, array.type))


def typed_column(
    column: pa.ChunkedArray, field: Field, options: TextOptions, notation: Notation, path: str
) -> pa.Array:
    """A CSV column under `nullValue` and its type, failing at a value that does not fit."""
    texts = decoded(column)
    if options.null_value is not None:
        texts = only_where(pc.not_equal(texts, options.null_value), texts)
    if field.type == "string":
        return texts
    if not isinstance(field.type, str):
        raise nested_in_csv(field.name)
    values = by_distinct(partial(values_in, field=field, options=options, notation=notation), texts.dictionary_encode())
    if values.null_count > texts.null_count and (bad := nulls_of(values) & mask_of(pc.not_equal(texts, ""))).any():
        at = int(bad.argmax())
        raise InputError(f"{path} has '{texts[at].as_py()[:80]}{invalid_value(field, notation)}")
    return values


def facts_of(column: pa.ChunkedArray, notation: Notation) -> dict[str, Any] | None:
    """For `inferred_type`: which types can write each of these texts again as it is. None if all are null."""
    if not len(texts := pc.unique(column).drop_null()):
        return None
    if notation.marks != PLAIN:  # marks count only where the user has said what they mean
        plain = plain_numbers(texts, notation)
        plain = plain if notation.marks in (POINT, COMMA) else only_where(pc.equal(plain, texts), texts)
        texts = pc.if_else(matching(texts, "^-?[0-9.,]+$"), plain.fill_null(""), texts)

    def all_are(pattern: str) -> bool:
        return bool(matching(texts[:1], pattern).all() and matching(texts, pattern).all())

    lengths, points = pc.utf8_length(texts).to_numpy(), pc.find_substring(texts, ".").to_numpy()
    scales, day = np.where(points < 0, 0, lengths - points - 1), r"^\d{4}-\d\d-\d\d"
    is_decimal = all_are(r"^-?(0|[1-9]\d*)(\.\d+)?$") and not matching(texts, r"^-0(\.0*)?$").any()
    digits = pc.utf8_length(pc.replace_substring_regex(texts, "^[-0.]+|[.]", "")).to_numpy() if is_decimal else lengths
    return {
        "long": is_decimal and not scales.any() and not numbers_in(texts, Notation.PLAIN, "long").null_count,
        "boolean": all_are("^(true|false)$"),
        "date": all_are(f"{day}$") and not times_in(texts, Field("", "date")).null_count,
        "timestamp_ntz": all_are(day + r" \d\d:\d\d:\d\d(\.\d{0,5}[1-9])?$")
        and not times_in(texts, Field("", "timestamp_ntz")).null_count,
        "double": is_decimal and all_are(r"^[^.]*(\.(\d*[1-9]|0))?$") and digits.max() <= MAX_DOUBLE_DIGITS,
        "decimal": is_decimal and lengths.max() <= 38,
        "least": int(scales.min()),
        "most": int(scales.max()),
    }


def joined_facts(one: dict[str, Any] | None, other: dict[str, Any] | None) -> dict[str, Any] | None:
    """The facts of two lots of texts together."""
    if one is None or other is None:
        return one or other
    return {name: (max if name == "most" else min)(one[name], other[name]) for name in one}


def values_in(texts: pa.Array, field: Field, options: TextOptions, notation: Notation) -> pa.Array:
    """Texts in a column's type, or null where that would round or overflow."""
    family = family_of(field.type)
    if family == "string":
        return texts
    if family == "boolean":
        bare = pc.ascii_trim(texts, _SPACES + "\x7f")
        return pa.array(is_true := matching(bare, _TRUE), mask=~(is_true | matching(bare, _FALSE)))
    if family in TIMES:
        return times_in(texts, field, options.date_format if family == "date" else options.timestamp_format)
    if family == "void":
        return pa.nulls(len(texts))
    numbers = numbers_in(texts, notation, field.type)
    if family == "decimal":
        return only_where(doubles_of(numbers) == doubles_of(numbers_in(texts, notation)), numbers)
    if family in FLOATS:
        return only_where(~(np.isinf(doubles_of(numbers)) & matching(texts, r"\d")), numbers)
    return numbers


def _decimals(texts: pa.Array, target: pa.DataType) -> pa.Array:
    """Texts of numbers as decimals. Arrow reads those that need no rounding."""
    whole, unit = target.precision - target.scale, decimal.Decimal(1).scaleb(-target.scale)
    digits = rf"\d{{1,{whole}}}" if whole else "0"
    fits = matching(texts, rf"^-?{digits}(\.\d{{1,{target.scale}}})?$" if target.scale else f"^-?{digits}$")

    def rounded(text: str) -> decimal.Decimal | None:
        number = _EXACTLY.quantize(_EXACTLY.create_decimal(text), unit)
        return number if number.is_finite() and number.copy_abs() < 10**whole else None

    return mended(only_where(fits, texts).cast(target), ~fits & ~nulls_of(texts), texts, rounded)
