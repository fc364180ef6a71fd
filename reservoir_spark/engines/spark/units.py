"""Random keys for rows, and labels for groups and entities: what the designs that read values share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from reservoir_spark.core.deal import by_group
from reservoir_spark.core.draws import Floats, Ints
from reservoir_spark.core.seeds import derive
from reservoir_spark.core.sql import literal
from reservoir_spark.engines.spark.rows import SparkRows
from reservoir_spark.errors import UsageError
from reservoir_spark.runtime.failures import sql_failure

_SCALE = 2.0**-200


class Values(NamedTuple):
    """The inner names of some columns, and SQL for their values as text.

    So 7 as an int, a bigint or CSV text is one and the same key.
    """

    columns: list[str]
    texts: list[str]

    @property
    def label(self) -> str:
        """SQL for a JSON array of the texts."""
        return f"to_json(array({', '.join(self.texts)}))"

    def hash(self, subseed: int) -> str:
        """SQL for 64 bits that depend on the texts. Spark's hash passes over a null, so each is marked."""
        return f"xxhash64({subseed}L, {', '.join(f'{text} IS NULL, {text}' for text in self.texts)})"

    def renamed(self) -> list[str]:
        """SQL for the columns as v0, v1, ..., in a frame that `same` is to join."""
        return [f"{column} AS v{at}" for at, column in enumerate(self.columns)]

    @property
    def same(self) -> Column:
        return F.expr(" AND ".join(f"{column} <=> v{at}" for at, column in enumerate(self.columns)))


def values_of(rows: SparkRows, names: Sequence[str], flag: str, *, whole: bool = False) -> Values:
    """The columns that a flag names, which must hold plain values. If `whole`, 7.0 reads as 7."""
    columns, texts = [rows.column(name, flag) for name in names], []
    for name, column in zip(names, columns, strict=True):
        kind = rows.fields[int(column[1:])].dataType
        if not isinstance(kind, (T.AtomicType, T.NullType)) or kind.typeName() == "variant":
            raise UsageError(f"{flag}: the column {name!r} is nested; use a column of plain values")
        forms = {"binary": f"hex({column})", "timestamp": f"unix_micros({column})"}  # not the session's time zone
        forms |= dict.fromkeys(("float", "double"), f"{column} + CAST(0 AS {kind.simpleString()})")  # -0.0 is 0.0
        text = f"CAST({forms.get(kind.typeName(), column)} AS STRING)"
        if whole and isinstance(kind, T.FractionalType):
            text = f"if({column} % 1 = 0 AND abs({column}) < 9e18, string(bigint({column})), {text})"
        elif whole and isinstance(kind, T.StringType):
            text = f"if(contains({text}, '.0'), regexp_replace({text}, '^(-?[0-9]+)[.]0+$', '$1'), {text})"
        texts.append(text)
    return Values(list(dict.fromkeys(columns)), texts)


def _uniform_key(subseed: int) -> str:
    """SQL for a number in (0, 1) that depends on the subseed and the row's id alone, so a retry repeats it."""
    return f"((shiftrightunsigned(xxhash64({derive(subseed, 'keys')}L, id), 12) + 0.5D) * {2.0**-52!r}D)"


def key_order(subseed: int) -> str:
    """SQL for a distinct number for each row, in the order of their uniform keys."""
    return f"xxhash64({derive(subseed, 'keys')}L, id) ^ shiftleft(1L, 63)"


def _weighted_key(subseed: int) -> str:
    """SQL for log(E / w), with E exponential. E / w itself would overflow or vanish at the ends of the range."""
    return f"(ln(-ln({_uniform_key(subseed)})) - ln(w))"


def keyed(rows: SparkRows, subseed: int, weight: str | None) -> DataFrame:
    """The rows that can be drawn, with their weight `w`, their `key` and its `tie`."""
    weighed = rows.frame.selectExpr("*", f"{weight_of(rows, weight) if weight else '1D'} AS w").where("w > 0")
    return weighed.selectExpr("*", f"{(_weighted_key if weight else _uniform_key)(subseed)} AS key", "id AS tie")


def weight_of(rows: SparkRows, name: str, flag: str = "--weight") -> str:
    """SQL for a weight or a cost as a double, failing at one that is negative, null or not finite."""
    column = rows.column(name, flag)
    kind = rows.fields[int(column[1:])].dataType
    if not isinstance(kind, (T.NumericType, T.StringType)):
        raise UsageError(f"{flag}: the column {name!r} does not hold numbers")
    is_text = isinstance(kind, T.StringType)
    weight = rows.notation.cast(column) if is_text else f"CAST({column} AS DOUBLE)"
    failure = sql_failure(
        literal(f"{flag}: the column {name!r} has the value "),
        f"coalesce(CAST({column} AS STRING), 'null')",
        literal(". Its values must be finite and 0 or more; leave such rows out with --where"),
        f"if({weight} IS NULL AND string({column}) RLIKE '[0-9]', {literal(f'. {rows.notation.advice}')}, '')",
    )
    return f"if({weight} >= 0 AND {weight} < double('inf'), {weight}, {failure})"


def log_total() -> Column:
    """The logarithm of the sum of `w`, even where that sum overflows."""
    scaled = f"ln(sum(w * {_SCALE!r}D)) - ln({_SCALE!r}D)"
    return F.expr(f"coalesce(if(sum(w) < double('inf'), ln(sum(w)), {scaled}), 0D) AS log_total")


def in_key_order(found: Mapping[str, Any]) -> Ints:
    """The order of collected rows by `g`, if they have one, then by `key` and `id`."""
    order = np.argsort(found["key"])
    if _has_ties(found["key"][order]):  # so rare that the quicker sort is worth trying
        order = np.lexsort((found["id"], found["key"]))
    return order[by_group(found["g"][order])] if "g" in found else order


def _has_ties(ordered: Floats) -> bool:
    return bool((ordered[1:] == ordered[:-1]).any())
