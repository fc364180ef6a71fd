"""When two values are one: in keys, groups and links alike. A value's identity is a text.

A number's is its shortest digits, so 7 as an int, 7.0 as a double, 7.00 as a decimal and each of those as text are one.
An instant's is its microseconds, also where a text spells it with an offset. Any other text loses only the spaces
around it: 007 may be a code, and 1.10 a version.
"""

from __future__ import annotations

import json
import math
import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime, timedelta

import numpy as np

from reservoir_spark.core.types import Type

LONG_INTEGER = 9 * 10**15  # from a little above this, a double takes neighbouring integers for one

WHOLE_BOUND = 9e18  # a bigint holds all that is less
_ESCAPE = re.compile(r"\\(?:u00..|.)")


SPACES = " \t\xa0"
WHOLE_WITH_POINT = r"^(-?[0-9]+)[.]0+$"
# As programs write a double. With no point and no sign, 1e5 is more likely a hash or a code.
SCIENTIFIC = r"^-?[1-9]([.][0-9]{1,16}[eE][-+]?|[eE][-+])[12]?[0-9]{1,2}$"
TIME = (
    r"^([12][0-9]{3}-[0-9]{2}-[0-9]{2})[ T]([0-9]{2}:[0-9]{2})(:[0-9]{2}([.][0-9]{1,6})?0*)? ?"
    r"(Z|UTC|[-+][0-9]{2}(:?[0-9]{2})?)?$"
)
NUMERIC_TEXT = "numeric text"  # as a type: text that is linked to numbers, so that 007 is 7 and 1.10 is 1.1
PADDED_NUMBER = r"^(?:[+]|(-))?0*([0-9]+?)(?:[.]0*|([.][0-9]*[1-9])0*)?$"  # its groups are the number's identity
_EPOCH = datetime(1970, 1, 1)


def text_identity(text: str) -> str:
    """The identity of a text."""
    text = text.strip(SPACES)
    if re.match(SCIENTIFIC, text):
        return number_identity(float(text))
    if found := re.match(TIME, text):
        with suppress(ValueError):
            return _time_identity(*(part or "" for part in found.groups()[:5]))
    return re.sub(WHOLE_WITH_POINT, r"\1", text)


def number_identity(value: float | np.float32) -> str:
    """The identity of a double or a float."""
    if not math.fabs(value) < WHOLE_BOUND:
        return java_number(value)
    return str(int(value)) if value % 1 == 0 else np.format_float_positional(value)


def without_trailing_zeros(digits: str) -> str:
    """The identity of a decimal, from its digits."""
    return digits.rstrip("0").rstrip(".") if "." in digits else digits


def as_double(identity: str, kind: Type) -> str:
    """A value's identity once its column is widened. Only that of a float changes, since a double has more digits."""
    return number_identity(float(np.float32(identity))) if kind == "float" else identity


def _time_identity(day: str, clock: str, seconds: str, fraction: str, zone: str) -> str:
    local = datetime.fromisoformat(f"{day} {clock}{seconds[:3]}") + timedelta(
        microseconds=int(fraction[1:].ljust(6, "0"))
    )
    if not zone:
        return without_trailing_zeros(local.isoformat(" "))
    digits = re.sub("[^0-9]", "", zone).ljust(4, "0")
    offset = timedelta(hours=int(digits[:2]), minutes=int(digits[2:])) * (-1 if zone.startswith("-") else 1)
    return str((local - offset - _EPOCH) // timedelta(microseconds=1))


def label_of(texts: Iterable[str | None]) -> str:
    """A group's label: the texts of its values as a JSON array."""
    return f"[{','.join('null' if text is None else json_string(text) for text in texts)}]"


def json_string(text: str) -> str:
    """Text as a JSON string, with hexadecimal digits in upper case as Spark writes them."""
    quoted = json.dumps(text, ensure_ascii=False)
    return _ESCAPE.sub(lambda found: found[0][:2] + found[0][2:].upper(), quoted) if "\\u00" in quoted else quoted


def java_number(value: float | np.float32) -> str:
    """The shortest digits that give the same float again, laid out as Java does."""
    if not math.isfinite(value):
        return "NaN" if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"
    if not value or 1e-3 <= math.fabs(value) < 1e7:
        return repr(value) if isinstance(value, float) else np.format_float_positional(value, trim="0")
    return np.format_float_scientific(value, trim="0", exp_digits=1).upper().replace("+", "")
