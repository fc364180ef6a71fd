"""The values that a design reads: the texts and hashes of groups and entities, and weights."""

from __future__ import annotations

from collections.abc import Sequence
from decimal import Decimal
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reservoir_spark.core.as_spark import Words, first_hash, hash_ints, hash_longs, hash_texts
from reservoir_spark.core.draws import Floats, Ints
from reservoir_spark.core.identity import (
    NUMERIC_TEXT,
    PADDED_NUMBER,
    SCIENTIFIC,
    SPACES,
    TIME,
    WHOLE_BOUND,
    WHOLE_WITH_POINT,
    text_identity,
)
from reservoir_spark.core.names import BAD_WEIGHT_ADVICE, bad_weight
from reservoir_spark.core.notation import Notation
from reservoir_spark.core.types import FLOATS, INTEGERS, Type, family_of
from reservoir_spark.errors import InputError
from reservoir_spark.formats.arrow_types import ArrowColumn
from reservoir_spark.values.arrays import (
    by_distinct,
    bytes_of,
    decoded,
    integers_of,
    joined_texts,
    matching,
    mended,
    nulls_of,
    offsets_of,
    whole,
)
from reservoir_spark.values.decimals import doubles_of
from reservoir_spark.values.from_text import numbers_in
from reservoir_spark.values.spelling import as_hex, as_json, as_text


def identities(columns: Sequence[ArrowColumn], kinds: Sequence[Type]) -> list[pa.Array]:
    """For some columns, the texts of `core/identity.py` by which two values are one."""
    return [_identity(decoded(column), kind) for column, kind in zip(columns, kinds, strict=True)]


def labels_of(texts: Sequence[pa.Array]) -> pa.Array:
    """The label of each row of some identities, which is a JSON array of them."""
    return joined_texts("[", pc.binary_join_element_wise(*(as_json(one, "string") for one in texts), ","), "]")


def hashes_of(texts: Sequence[pa.Array], subseed: int) -> Ints:
    """For each row of some identities, Spark's `xxhash64(subseed, text IS NULL, text, ...)`."""
    hashes = first_hash(subseed)
    for column in texts:
        hashes = hash_ints(nulls := nulls_of(column), hashes)
        hashes = np.where(nulls, hashes, hashed(column, hashes))
    return hashes.view(np.int64)


def key_values(columns: Sequence[ArrowColumn], kinds: Sequence[Type]) -> list[pa.Array]:
    """The identities of some columns, with integers left as integers, since spelling each is slow."""
    pairs = zip(map(decoded, columns), kinds, strict=True)
    return [array.cast(pa.int64()) if kind in INTEGERS else _identity(array, kind) for array, kind in pairs]


def lots_of(keys: Sequence[pa.Array], subseed: int) -> Ints:
    """For each row of some `key_values`, the hash that is its `lot`, as `Entities` have it.

    It is Spark's `xxhash64(subseed, kind, value, ...)`. A value's kind is 0 for an integer or a text that spells one,
    1 for any other text, and 2 for null.
    """
    hashes = first_hash(subseed)
    for column in keys:
        integers = column if column.type == pa.int64() else _spelt_integers(column)
        of_integers = hash_longs(integers_of(integers).view(np.uint64), hash_ints(np.zeros(1), hashes))
        if integers.null_count:
            others = np.flatnonzero(nulls_of(integers))
            texts, seeds = column.take(others).cast(pa.string()), np.broadcast_to(hashes, len(column))[others]
            marked = hash_ints(1 + (nulls := nulls_of(texts)), seeds)
            of_integers[others] = np.where(nulls, marked, hashed(texts, marked))
        hashes = of_integers
    return hashes.view(np.int64)


def lasting_hashes(columns: Sequence[ArrowColumn], kinds: Sequence[Type]) -> Ints:
    """For each row of some columns, the hash that is `lasting`, as `Entities` have it."""
    return hashes_of(identities(columns, kinds), 0)


def hashed(texts: pa.Array, seeds: Words) -> Words:
    """XXH64 of each text, with one seed or with one for each."""
    offsets, data = offsets_of(texts), np.frombuffer(bytes_of(texts), np.uint8)
    return hash_texts(data, (offsets - offsets[0]).astype(np.int64), np.broadcast_to(seeds, len(texts)))


def amounts_in(column: pa.ChunkedArray, kind: Type, notation: Notation, name: str, flag: str) -> Floats:
    """The weights or costs in a column as doubles, failing at one that is negative, null or not finite."""
    numbers = by_distinct(partial(numbers_in, notation=notation), column) if kind == "string" else decoded(column)
    amounts = doubles_of(numbers.cast(pa.float64()) if kind == "void" else numbers)
    if amounts.min(initial=0) >= 0 and amounts.max(initial=0) < np.inf:
        return amounts
    at = int(((amounts >= 0) & (amounts < np.inf)).argmin())
    text = as_text(column.slice(at, 1), kind)[0].as_py()
    is_unread = text is not None and not numbers[at].is_valid and any(map(str.isdecimal, text))
    advice = BAD_WEIGHT_ADVICE + (f". {notation.advice}" if is_unread else "")
    raise InputError(bad_weight(name, flag) + ("null" if text is None else text) + advice)


def _identity(array: pa.Array, kind: Type) -> pa.Array:
    family = family_of(kind)
    if family == "binary":
        return as_hex(array)
    if family == "timestamp":  # not in any time zone
        return array.view(pa.int64()).cast(pa.string())
    if family in FLOATS:
        return _of_floats(array, kind)
    if kind == NUMERIC_TEXT:
        return pc.replace_substring_regex(_identity(array, "string"), PADDED_NUMBER, r"\1\2\3")
    texts = as_text(array, kind)
    if family == "decimal" and array.type.scale:
        return pc.ascii_rtrim(pc.ascii_rtrim(texts, "0"), ".")
    return _of_texts(texts) if family == "string" else texts


def _of_floats(array: pa.Array, kind: Type) -> pa.Array:
    numbers = doubles_of(array)
    is_whole = (numbers == np.rint(numbers)) & (np.abs(numbers) < WHOLE_BOUND)
    integers = pa.array(np.where(is_whole, numbers, 0).astype(np.int64)).cast(pa.string())
    others = as_text(pc.if_else(is_whole, None, array), kind)
    return pc.if_else(is_whole, integers, mended(others, matching(others, "E-"), others, _positional))


def _positional(scientific: str) -> str:
    return f"{Decimal(scientific).normalize():f}"


def _of_texts(texts: pa.Array) -> pa.Array:
    """What `text_identity` gives. It is asked only about the rare texts, and most arrays show at once that none is."""
    data = bytes(bytes_of(texts))
    if any(space.encode() in data for space in SPACES):
        texts = pc.utf8_trim(texts, SPACES)
    if b".0" in data:
        texts = pc.replace_substring_regex(texts, WHOLE_WITH_POINT, r"\1")
    if not (b"." in data or b"-" in data or b"+" in data):
        return texts
    return mended(texts, matching(texts, f"{SCIENTIFIC}|{TIME}"), texts, text_identity)


def as_values(keys: pa.Table, types: Sequence[Type]) -> list[pa.Array]:
    """The columns of a table of keys, ready to be compared with columns of these types.

    Integers are compared as they are, which is far quicker than spelling each. A key that none can have is left out.
    """
    for at in (at for at, kind in enumerate(types) if kind in INTEGERS):
        integers = _spelt_integers(whole(keys.column(at)))
        keys = keys.set_column(at, keys.column_names[at], integers).filter(integers.is_valid())
    return list(map(whole, keys.columns))


def _spelt_integers(texts: pa.Array) -> pa.Array:
    """The integer of 64 bits whose identity each text is, or else null."""
    digits = pc.if_else(is_negative := pc.starts_with(texts, "-"), pc.binary_replace_slice(texts, 0, 1, ""), texts)
    lengths, largest = pc.binary_length(digits), pc.if_else(is_negative, str(2**63), str(2**63 - 1))
    fits = pc.or_(pc.less(lengths, 19), pc.and_(pc.equal(lengths, 19), pc.less_equal(digits, largest)))
    is_plain = pc.or_(pc.invert(pc.starts_with(digits, "0")), pc.equal(texts, "0"))
    return pc.if_else(pc.and_(pc.and_(pc.ascii_is_decimal(digits), is_plain), fits), texts, None).cast(pa.int64())
