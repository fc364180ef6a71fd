"""When two values are one, in keys and in groups. A value's identity is its text, as Spark casts it.

So 7 as an int, a bigint or CSV text is one value. Within an input, a number is the same however it is written and
whatever the other rows hold. Only its spelling follows its column's type, since seeds are bound to that: 4 is 4.0 in a
column of doubles. A stable split, and numbers that share a JSON member with text, go by the shortest spelling instead.
"""

from __future__ import annotations

import json
import math
import re
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

import numpy as np

from reservoir_spark.core.sql import literal
from reservoir_spark.core.types import FLOATS, Type, family_of

LONG_INTEGER = 9 * 10**15  # from a little above this, a double takes neighbouring integers for one

WHOLE_BOUND = 9e18  # a bigint holds all that is less
_ESCAPE = re.compile(r"\\(?:u00..|.)")


def text_sql(value: str, kind: Type, *, shortest: bool = False) -> str:
    """SQL for the text of a value of this type. If `shortest`, 7.0 reads as 7."""
    forms = {"binary": f"hex({value})", "timestamp": f"unix_micros({value})"}  # not the session's time zone
    forms |= {name: f"{value} + CAST(0 AS {name})" for name in FLOATS}  # -0.0 is 0.0
    family = family_of(kind)
    text = f"CAST({forms.get(family, value)} AS STRING)"
    if shortest and family in (*FLOATS, "decimal"):
        return f"if({value} % 1 = 0 AND abs({value}) < {WHOLE_BOUND}, string(bigint({value})), {text})"
    if shortest and family == "string":
        return f"if(contains({text}, '.0'), regexp_replace({text}, '^(-?[0-9]+)[.]0+$', '$1'), {text})"
    return text


def json_text_sql(text: str, number: str) -> str:
    """SQL for a JSON member of mixed types, from its `text` and from the `number` that it is, if it is one."""
    has_other_spellings = literal("^(-0$|-?[0-9]+[.eE])")
    return (
        f"if({text} RLIKE {has_other_spellings}, coalesce({text_sql(number, 'double', shortest=True)}, {text}), {text})"
    )


def shortest_text(text: str) -> str:
    """The text of a whole double without its fraction. Other text comes back unchanged."""
    number = float(text) if re.fullmatch(r"-?[0-9]+\.[0-9]+(E[0-9]+)?", text) else math.nan
    return str(int(number)) if number % 1 == 0 and abs(number) < WHOLE_BOUND else text


def respelt(text: str, own: Type, wider: Type) -> str:
    """The text of a value of type `own`, once its column has a wider type."""
    if wider == "double" and own == "float":
        return java_number(float(np.float32(text)))
    if wider == "double" and re.fullmatch("-?[0-9]+", text):
        return java_number(float(text))
    if family_of(wider) == "decimal" and own != wider:
        return f"{Decimal(text):.{wider.rstrip(')').partition(',')[2]}f}"
    return shortest_text(text) if (own, wider) == ("double", "string") else text


def label_of(texts: Iterable[str | None]) -> str:
    """A group's label: the texts of its values as a JSON array."""
    return f"[{','.join('null' if text is None else json_string(text) for text in texts)}]"


def json_string(text: str) -> str:
    """Text as a JSON string, with hexadecimal digits in upper case as Spark writes them."""
    quoted = json.dumps(text, ensure_ascii=False)
    return _ESCAPE.sub(lambda found: found[0][:2] + found[0][2:].upper(), quoted) if "\\u00" in quoted else quoted


def java_number(value: Any) -> str:
    """The shortest digits that give the same float again, laid out as Java does."""
    if not math.isfinite(value):
        return "NaN" if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"
    if not value or 1e-3 <= abs(value) < 1e7:
        return repr(value) if isinstance(value, float) else np.format_float_positional(value, trim="0")
    return np.format_float_scientific(value, trim="0", exp_digits=1).upper().replace("+", "")
