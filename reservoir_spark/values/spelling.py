"""Arrow arrays as text, spelt nearly as Spark spells their values. A null stays null."""

from __future__ import annotations

import base64
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reservoir_spark.core.draws import Ints
from reservoir_spark.core.identity import WHOLE_BOUND, java_number, json_string
from reservoir_spark.core.types import FLOATS, NUMBERS, Field, Type, family_of, fields_of
from reservoir_spark.formats.arrow_types import ArrowColumn
from reservoir_spark.runtime.failures import unreadable_value
from reservoir_spark.values.arrays import (
    bytes_of,
    checked_utf8,
    decoded,
    integers_of,
    joined_texts,
    mask_of,
    matching,
    mended,
    nulls_of,
)
from reservoir_spark.values.zones import DAY, SECOND, offsets_at

_YEAR_10000, _MOST_DAYS = 2_932_897, 11_000_000  # Arrow spells no year beyond 32767


def as_text(column: ArrowColumn, kind: Type, *, iso: bool = False) -> pa.Array:
    """A column as a cast to STRING gives it. If `iso`, times are as in files of CSV and JSON."""
    array, family = decoded(column), family_of(kind)
    if family in ("struct", "array", "map"):
        return _nested_text(array, kind)
    if family in ("string", "binary"):
        return checked_utf8(array.view(pa.string()))
    if family in ("timestamp", "timestamp_ntz"):
        return _times(array, zoned=family == "timestamp", iso=iso)
    if family in FLOATS:
        return _floats(array)
    if family == "date":
        return _with_years(array, integers_of(array))
    texts = array.cast(pa.string())
    is_scientific = family == "decimal" and b"E" in bytes(bytes_of(texts))
    return mended(texts, matching(texts, "E"), array, "{:f}".format) if is_scientific else texts


def as_hex(column: pa.Array) -> pa.Array:
    """Bytes as hexadecimal digits in upper case."""
    return pa.array([None if value is None else value.hex().upper() for value in column.to_pylist()], pa.string())


def as_json(column: ArrowColumn, kind: Type) -> pa.Array:
    """A column as `to_json` spells it, with the options of our JSON files. A null is `null`."""
    return _json(decoded(column), kind).fill_null("null")


def as_members(columns: Sequence[pa.Array], fields: Sequence[Field]) -> pa.Array:
    """For each row of some columns, the members of a JSON object without its braces."""
    parts: list[Any] = []
    for column, field in zip(columns, fields, strict=True):
        parts += [f"{',' if parts else ''}{json_string(field.name)}:", as_json(column, field.type)]
    return joined_texts(*parts)


def _json(array: pa.Array, kind: Type) -> pa.Array:
    family = family_of(kind)
    if family == "struct":
        return _null_like(array, joined_texts("{", as_members(array.flatten(), fields_of(kind)), "}"))
    if family == "array":
        return _listed(array, lambda items: as_json(items, kind["elementType"]), "[,]")
    if family == "map":

        def members(pairs: pa.Array) -> pa.Array:
            keys, values = pairs.flatten()
            return joined_texts(
                _json(as_text(keys, kind["keyType"]), "string"), ":", as_json(values, kind["valueType"])
            )

        return _listed(array, members, "{,}")
    if family == "binary":
        encoded = (None if value is None else f'"{base64.b64encode(value).decode()}"' for value in array.to_pylist())
        return pa.array(encoded, pa.string())
    texts = array.cast(pa.string()) if family == "decimal" else as_text(array, kind, iso=True)
    if family in FLOATS:
        return mended(texts, mask_of(pc.invert(pc.is_finite(array))), texts, json_string)
    if family in (*NUMBERS, "boolean"):
        return texts
    octets, quoted = np.frombuffer(bytes_of(texts), np.uint8), joined_texts('"', texts, '"')
    has_escapes = ((octets < 32) | (octets == ord('"')) | (octets == ord("\\"))).any()
    return mended(quoted, matching(texts, r'["\\\x00-\x1f]'), texts, json_string) if has_escapes else quoted


def _nested_text(array: pa.Array, kind: Type) -> pa.Array:
    def inner(values: pa.Array, own: Type) -> pa.Array:
        return as_text(values, own).fill_null("null")

    if kind["type"] == "struct":
        values = map(inner, array.flatten(), (field.type for field in fields_of(kind)))
        return _null_like(array, joined_texts("{", pc.binary_join_element_wise(*values, ", "), "}"))
    if kind["type"] == "array":
        return _listed(array, lambda items: inner(items, kind["elementType"]), "[, ]")

    def entries(pairs: pa.Array) -> pa.Array:
        keys, values = pairs.flatten()
        return joined_texts(inner(keys, kind["keyType"]), " -> ", inner(values, kind["valueType"]))

    return _listed(array, entries, "{, }")


def _listed(array: pa.Array, spell: Callable[[pa.Array], pa.Array], marks: str) -> pa.Array:
    """The spelt items of each list or map. `marks` are the opening, the separator and the closing."""
    offsets = array.offsets.to_numpy() if len(array) else np.zeros(1, np.int32)
    items = pa.ListArray.from_arrays(offsets - offsets[0], spell(array.values[offsets[0] : offsets[-1]]))
    return _null_like(array, joined_texts(marks[0], pc.binary_join(items, marks[1:-1]), marks[-1]))


def _null_like(array: pa.Array, texts: pa.Array) -> pa.Array:
    return pc.if_else(array.is_valid(), texts, None) if array.null_count else texts


def _floats(array: pa.Array) -> pa.Array:
    """Floats with their shortest digits. A large one has no exponent, so that as text it stays the same key."""
    values, texts = array.to_numpy(zero_copy_only=False), array.cast(pa.string())
    with np.errstate(invalid="ignore"):
        is_large = (np.abs(values) >= 1e7) & (np.abs(values) < WHOLE_BOUND)
        is_plain = (np.abs(values) >= 1e-3) & (np.abs(values) < 1e7) | (values == 0) | nulls_of(array)
        is_whole = values == np.rint(values)
    if is_large.any():
        texts = pc.if_else(is_large, pa.array(np.where(is_large, values, 0).astype(np.int64)).cast(pa.string()), texts)
        texts = mended(texts, is_large & ~is_whole, array, repr)
    spell = java_number if array.type == pa.float64() else lambda value: java_number(np.float32(value))
    return mended(pc.if_else(is_whole, joined_texts(texts, ".0"), texts), ~(is_plain | is_large), array, spell)


def _times(array: pa.Array, *, zoned: bool, iso: bool) -> pa.Array:
    """An instant is shown in this machine's zone, which is a new session's."""
    micros = integers_of(array)
    offsets = offsets_at(micros) if zoned else 0 * micros
    texts = _with_years(pa.array(micros + offsets, pa.timestamp("us"), nulls_of(array)), (micros + offsets) // DAY)
    if not iso:
        return pc.ascii_rtrim(pc.ascii_rtrim(texts, "0"), ".")
    texts = pc.replace_substring(texts, " ", "T")
    if not zoned:
        return texts
    distinct, places = np.unique(offsets // SECOND, return_inverse=True)
    return joined_texts(texts, pa.array(map(_zone, distinct.tolist()), pa.string()).take(places))


def _zone(seconds: int) -> str:
    hours, rest = divmod(abs(seconds), 3600)
    text = f"{'-' if seconds < 0 else '+'}{hours:02}:{rest // 60:02}{f':{rest % 60:02}' if rest % 60 else ''}"
    return text if seconds else "Z"


def _with_years(times: pa.Array, days: Ints) -> pa.Array:
    """Dates or wall-clock times on these days as text. As in ISO 8601, a year of five digits has a sign."""
    if (is_far := np.abs(days) > _MOST_DAYS).any():
        raise unreadable_value(f"a date lies in the year {1970 + int(days[is_far][0] / 365.2425)}")
    texts = times.cast(pa.string())
    return mended(texts, days >= _YEAR_10000, texts, "+{}".format)
