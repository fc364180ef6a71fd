"""The values that a design reads, as SQL: the texts of groups and entities, and weights."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from pyspark.sql import Column
from pyspark.sql import functions as F
from pyspark.sql import types as T

from reservoir_spark.core.names import BAD_WEIGHT_ADVICE, bad_weight, number_column, plain_column
from reservoir_spark.core.sql import literal
from reservoir_spark.engines.spark.rows import SparkRows
from reservoir_spark.runtime.failures import sql_failure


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
        """The condition of a join with a frame that has these values `renamed`."""
        return F.expr(" AND ".join(f"{column} <=> v{at}" for at, column in enumerate(self.columns)))


def values_of(rows: SparkRows, names: Sequence[str], flag: str, *, whole: bool = False) -> Values:
    """The columns that a flag names, which must hold plain values. If `whole`, 7.0 reads as 7."""
    places, texts = [plain_column(rows.schema, name, flag) for name in names], []
    for place in places:
        column, kind = f"c{place}", rows.fields[place].dataType
        forms = {"binary": f"hex({column})", "timestamp": f"unix_micros({column})"}  # not the session's time zone
        forms |= dict.fromkeys(("float", "double"), f"{column} + CAST(0 AS {kind.simpleString()})")  # -0.0 is 0.0
        text = f"CAST({forms.get(kind.typeName(), column)} AS STRING)"
        if whole and isinstance(kind, T.FractionalType):
            text = f"if({column} % 1 = 0 AND abs({column}) < 9e18, string(bigint({column})), {text})"
        elif whole and isinstance(kind, T.StringType):
            text = f"if(contains({text}, '.0'), regexp_replace({text}, '^(-?[0-9]+)[.]0+$', '$1'), {text})"
        texts.append(text)
    return Values([f"c{place}" for place in dict.fromkeys(places)], texts)


def weight_of(rows: SparkRows, name: str, flag: str = "--weight") -> str:
    """SQL for a weight or a cost as a double, failing at one that is negative, null or not finite."""
    place = number_column(rows.schema, name, flag)
    column, is_text = f"c{place}", isinstance(rows.fields[place].dataType, T.StringType)
    weight = rows.notation.cast(column) if is_text else f"CAST({column} AS DOUBLE)"
    failure = sql_failure(
        literal(bad_weight(name, flag)),
        f"coalesce(CAST({column} AS STRING), 'null')",
        literal(BAD_WEIGHT_ADVICE),
        f"if({weight} IS NULL AND string({column}) RLIKE '[0-9]', {literal(f'. {rows.notation.advice}')}, '')",
    )
    return f"if({weight} >= 0 AND {weight} < double('inf'), {weight}, {failure})"
