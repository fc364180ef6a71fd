"""The identities of `core/identity.py` as Spark's SQL."""

from __future__ import annotations

from reservoir_spark.core import identity
from reservoir_spark.core.identity import WHOLE_BOUND
from reservoir_spark.core.sql import literal
from reservoir_spark.core.types import FLOATS, Type, family_of

_MAY_BE_RESPELT = literal(r"^[ \t\xa0]|[ \t\xa0]$|^-?[0-9]+([.]|[eE][-+]|-[0-9]{2}-[0-9]{2}[ T])")


def identity_sql(value: str, kind: Type) -> str:
    """SQL for the identity of a value of this type. Text must have been through `text_identity_sql`."""
    family = family_of(kind)
    if kind == identity.NUMERIC_TEXT:
        return f"regexp_replace({value}, {literal(identity.PADDED_NUMBER)}, '$1$2$3')"
    if family in (*FLOATS, "decimal"):
        return _number(value, is_decimal=family == "decimal")
    forms = {"binary": f"hex({value})", "timestamp": f"unix_micros({value})"}  # not the session's time zone
    return f"CAST({forms.get(family, value)} AS STRING)"


def text_identity_sql(text: str) -> str:
    """SQL for the identity of a text."""
    bare, time = f"btrim({text}, {literal(identity.SPACES)})", literal(identity.TIME)
    seconds = f"coalesce(nullif(regexp_extract({bare}, {time}, 3), ''), ':00')"
    iso = f"concat(regexp_replace({bare}, {time}, '$1 $2'), {seconds})"
    zone = f"regexp_extract({bare}, {time}, 5)"
    local, instant = (
        f"try_cast({iso} AS TIMESTAMP_NTZ)",
        f"unix_micros(try_cast(concat({iso}, {zone}) AS TIMESTAMP_LTZ))",
    )
    return (
        f"CASE WHEN NOT {text} RLIKE {_MAY_BE_RESPELT} THEN {text} "
        f"WHEN {bare} RLIKE {literal(identity.SCIENTIFIC)} THEN {_number(f'double({bare})')} "
        f"WHEN {bare} RLIKE {time} THEN coalesce(if({zone} = '', string({local}), string({instant})), {bare}) "
        f"ELSE regexp_replace({bare}, {literal(identity.WHOLE_WITH_POINT)}, '$1') END"
    )


def json_text_sql(text: str, number: str) -> str:
    """SQL for a JSON member of mixed types, from its `text` and from the `number` that it is, if it is one."""
    return f"if({text} RLIKE {literal('^(-0$|-?[0-9]+[.eE])')}, coalesce({_number(number)}, {text}), {text})"


def float_text_sql(value: str) -> str:
    """SQL for a double or a float as our CSV has it: a large one has no exponent, so that it stays the same key."""
    plain = f"concat({_number(value)}, if({value} % 1 = 0, '.0', ''))"
    return f"if(abs({value}) >= 1e7 AND abs({value}) < {WHOLE_BOUND}, {plain}, string({value}))"


def _number(value: str, *, is_decimal: bool = False) -> str:
    text = f"string({value})"
    zeros = f"repeat('0', int(substring_index({text}, 'E-', -1)) - 1)"
    small = f"concat(if({value} < 0, '-0.', '0.'), {zeros}, regexp_replace({text}, '[-.]|0*E.*', ''))"
    plain = text if is_decimal else f"string(CAST({text} AS DECIMAL(38, 19)))"  # which has room for 17 digits of 0.001
    return (
        f"CASE WHEN {value} % 1 = 0 AND abs({value}) < {WHOLE_BOUND} THEN string(bigint({value})) "
        f"WHEN contains({text}, 'E-') THEN {small} "
        f"WHEN {'true' if is_decimal else f'abs({value}) < {WHOLE_BOUND}'} "
        f"THEN regexp_replace({plain}, '[.]0+$|([.][0-9]*[1-9])0+$', '$1') ELSE {text} END"
    )
