"""Dates and times in text: as ISO 8601 has them, or by a pattern of Java's."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from functools import cache, reduce
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reservoir_spark.core.date_spellings import MONTHS, TO_ISO
from reservoir_spark.core.draws import Ints
from reservoir_spark.core.types import Field
from reservoir_spark.formats.arrow_types import to_arrow
from reservoir_spark.formats.text.column_types import would_lose_zone
from reservoir_spark.values.arrays import integers_of, mask_of, matching, nulls_of
from reservoir_spark.values.zones import DAY, SECOND, instants_of, offsets_at

_ISO = (
    r"^\s*\+?(?P<year>-?\d{4,5})-(?P<month>\d\d?)-(?P<day>\d\d?)(?:[ T](?P<hour>\d\d?)(?::(?P<minute>\d\d?))?"
    r"(?::(?P<second>\d\d?)(?:\.(?P<fraction>\d+))?)? ?(?P<zone>Z|UTC|GMT|[-+]\d\d(?::?\d\d){0,2})?)?\s*$"
)
_NUMBERS = {"M": "month", "d": "day", "H": "hour", "m": "minute", "s": "second"}
_LETTERS = {letter: rf"(?P<{name}>\d\d?)" for letter, name in _NUMBERS.items()}
_LETTERS |= {2 * letter: rf"(?P<{name}>\d\d)" for letter, name in _NUMBERS.items()}
_LETTERS |= {"S" * digits: rf"(?P<fraction>\d{{1,{digits}}})" for digits in range(1, 10)}
_LETTERS |= {"yyyy": r"(?P<year>\d{4})", "yy": r"(?P<short_year>\d\d)", "MMM": f"(?P<name>{'|'.join(MONTHS)})"}
_LETTERS |= {"h": r"(?P<hour>\d\d?)", "hh": r"(?P<hour>\d\d)", "a": "(?P<half>am|pm)"}
_LETTERS |= {"MMMM": f"(?P<name>{'|'.join(MONTHS)})[a-z]*"}
_LETTERS |= {"XXX": r"(?P<zone>Z|[-+]\d\d:\d\d)", "Z": r"(?P<zone>[-+]\d{4})"}


def times_in(texts: pa.Array, field: Field, pattern: str | None = None) -> pa.Array:
    """Texts as a date or a timestamp. One is null if it is none, or if the type would lose a part of it."""
    found = pc.extract_regex(texts, expression_of(pattern) if pattern else _ISO)
    parts, is_read = dict(zip(found.type.names, found.flatten(), strict=True)), ~nulls_of(found)
    if pattern and "zone" in parts and field.type == "timestamp_ntz":
        raise would_lose_zone(field.name)
    local, is_valid = _wall_clock(parts, len(texts))
    zones = parts.get("zone", pa.nulls(len(texts), pa.string()))
    has_zone, offsets, is_read = mask_of(pc.not_equal(zones, "")), _offsets(zones), is_read & is_valid
    local, is_read = local * is_read, is_read & (np.abs(offsets) <= 18 * 3600 * SECOND)
    if field.type == "timestamp":
        local = np.where(has_zone, local - offsets, instants_of(local * ~has_zone))
    elif not pattern:
        is_read &= (offsets == 0) & (local % DAY == 0 if field.type == "date" else True)
    elif has_zone.any():
        local = local - offsets + offsets_at(local - offsets)
    values = (local // DAY).astype(np.int32) if field.type == "date" else local
    return pa.array(values, to_arrow(field.type), ~is_read)


def instants_in(texts: pa.Array, patterns: Sequence[str]) -> pa.Array:
    """Texts as instants: by the first of some patterns that fits, or else in any spelling that has one meaning."""
    field = Field("", "timestamp")
    with suppress(pa.ArrowInvalid):  # Arrow is many times as quick, if all are in one of ISO's plain forms
        if not patterns and matching(texts.drop_null()[:1], r"(Z|:\d\d(\.\d+)?[-+][\d:]+)$").any():
            return texts.cast(to_arrow(field.type))
        if not patterns:
            local = texts.cast(pa.timestamp("us"))
            return pa.array(instants_of(integers_of(local)), to_arrow(field.type), nulls_of(local))
    coded = texts.dictionary_encode()
    iso = reduce(lambda some, rule: pc.replace_substring_regex(some, *rule), TO_ISO, coded.dictionary)
    readings = (times_in(coded.dictionary, field, pattern) for pattern in patterns)
    return pc.coalesce(*readings, times_in(iso, field)).take(coded.indices)


@cache
def expression_of(pattern: str) -> str | None:
    """A pattern of Java's as one of RE2 with named parts, or None if it has letters that only Spark knows."""
    words = [found[0] for found in re.finditer(r"'[^']+'|([A-Za-z])\1*|.", pattern)]
    parts = [_LETTERS.get(word) or re.escape(word.strip("'")) for word in words]
    is_plain = all(word in _LETTERS or re.fullmatch(r"'.+'|[-/.,: _]", word) for word in words)
    letters = "".join(word[0] for word in words if word in _LETTERS).replace("Z", "X")
    if ("h" in letters) != ("a" in letters):
        return None
    letters = letters.replace("h", "H").replace("a", "")
    is_whole = "".join(sorted(letters.replace("X", ""), key="yMdHmsS".index)) == "yMdHmsS"[: len(set(letters) - {"X"})]
    runs_together = any(one in _NUMBERS and other in _LETTERS for one, other in pairwise(words))
    if not (is_plain and is_whole and "y" in letters) or runs_together or letters.count("X") > 1 or "''" in pattern:
        return None
    return f"^(?i:{''.join(parts)})$"


def _wall_clock(parts: dict[str, pa.Array], count: int) -> tuple[Ints, Any]:
    """The times that some parts name, and whether there is such a time."""

    def number(name: str, default: int = 0) -> Ints:
        if name not in parts:
            return np.full(count, default)
        texts = pc.utf8_rpad(pc.utf8_slice_codeunits(parts[name], 0, 6), 6, "0") if name == "fraction" else parts[name]
        return np.asarray(pc.utf8_lpad(texts, 1, "0").fill_null("0").cast(pa.int64()))

    year, month = number("year") if "year" in parts else 2000 + number("short_year"), number("month", 1)
    if "name" in parts:
        month = np.asarray(pc.index_in(pc.ascii_lower(parts["name"]), pa.array(MONTHS)).fill_null(0)) + 1
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    first, following = (
        start.astype("datetime64[D]").astype(np.int64) for start in (months, months + np.timedelta64(1, "M"))
    )
    days, hour, minute, second = first + number("day", 1) - 1, *map(number, ("hour", "minute", "second"))
    if "half" in parts:
        hour = np.where((hour < 1) | (hour > 12), 24, hour % 12 + 12 * matching(parts["half"], "^[pP]"))
    is_day = (month >= 1) & (month <= 12) & (days >= first) & (days < following)
    micros = days * DAY + ((hour * 60 + minute) * 60 + second) * SECOND + number("fraction")
    return micros, is_day & (hour < 24) & (minute < 60) & (second < 60)


def _offsets(zones: pa.Array) -> Ints:
    def offset(zone: str) -> int:
        digits = re.sub(r"\D", "", zone).ljust(6, "0")
        hours, minutes, seconds = (int(digits[at : at + 2]) for at in (0, 2, 4))
        total = (hours * 60 + minutes) * 60 + seconds if max(minutes, seconds) < 60 else 86_400  # which no zone has
        return (-total if zone.startswith("-") else total) * SECOND

    coded = zones.fill_null("").dictionary_encode()
    return np.array([*map(offset, coded.dictionary.to_pylist())], np.int64).take(np.asarray(coded.indices))
