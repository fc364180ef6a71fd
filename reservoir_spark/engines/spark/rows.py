"""Rows on Spark under names of our own, so that no name of the user's can clash or need quoting."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from pyspark.sql import DataFrame
from pyspark.sql.types import StructField, StructType

from reservoir_spark.core.names import find_column, find_columns
from reservoir_spark.core.notation import Notation
from reservoir_spark.core.sql import literal
from reservoir_spark.engines.spark import jvm


@dataclass(frozen=True)
class SparkRows:
    """`frame` has the row number `id`, then c0, c1, ... for `fields`, then `raw` for JSON records as written."""

    frame: DataFrame
    fields: tuple[StructField, ...]
    notation: Notation = Notation.PLAIN  # of the numbers in text columns

    @classmethod
    def of(cls, df: DataFrame) -> SparkRows:
        """Number a user's frame by partition and position."""
        fields = tuple(df.schema.fields)
        inner = df.toDF(*(f"c{at}" for at in range(len(fields))))
        return cls(inner.selectExpr("monotonically_increasing_id() AS id", "*"), fields)

    @property
    def names(self) -> list[str]:
        return [field.name for field in self.fields]

    @property
    def columns(self) -> list[str]:
        """The inner names of the user's columns."""
        return [f"c{at}" for at in range(len(self.fields))]

    @property
    def verbatim(self) -> bool:
        """Whether each row carries its JSON text."""
        return "raw" in self.frame.columns

    @property
    def payload(self) -> list[str]:
        """All inner names but `id`."""
        return self.columns + ["raw"] * self.verbatim

    def column(self, name: str, flag: str) -> str:
        """The inner name of the column that a flag names."""
        return f"c{find_column(self.names, name, flag)}"

    def on(self, frame: DataFrame) -> SparkRows:
        """The same columns in another frame."""
        return replace(self, frame=frame)

    def select(self, names: Sequence[str], *working: str) -> SparkRows:
        """Only these columns, in this order. `raw` is cut down when it is written."""
        return self.at(find_columns(self.names, names, "--columns"), *working)

    def at(self, places: Sequence[int], *working: str) -> SparkRows:
        """Only the columns at these places."""
        kept = [f"c{old} AS c{new}" for new, old in enumerate(places)]
        frame = self.frame.selectExpr("id", *kept, *["raw"] * self.verbatim, *working)
        return SparkRows(frame, tuple(self.fields[at] for at in places), self.notation)

    def append(self, field: StructField, value: str | float) -> SparkRows:
        """Add a last column from a number or an SQL expression. Other columns of the frame stay."""
        value = value if isinstance(value, str) else f"{value!r}D"
        frame = self.frame.selectExpr("*", f"{value} AS c{len(self.fields)}")
        if self.verbatim:
            member = f"to_json(map({literal(field.name)}, {value}))"
            opened = f"regexp_replace(raw, {literal('[}] *$')}, '')"
            empty = f"raw RLIKE {literal('^ *[{] *[}] *$')}"
            spliced = f"if({empty}, {member}, concat({opened}, ',', substr({member}, 2))) AS raw"
            frame = frame.selectExpr(*(spliced if name == "raw" else name for name in frame.columns))
        return SparkRows(frame, (*self.fields, field), self.notation)

    def tidy(self, *working: str) -> SparkRows:
        """Drop all working columns but these."""
        return self.on(self.frame.select("id", *self.payload, *working))

    def public(self) -> DataFrame:
        """The user's columns under the user's names."""
        return jvm.with_schema(self.frame.select(*self.columns), StructType(list(self.fields)))
