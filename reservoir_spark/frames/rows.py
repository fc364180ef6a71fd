"""Rows on Spark under names of our own, so that no name of the user's can clash or need quoting."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import DoubleType, StringType, StructField, StructType

from reservoir_spark.core.bins import Scale, Tally, Values
from reservoir_spark.core.design import Design
from reservoir_spark.core.draws import Floats, Ints
from reservoir_spark.core.names import Column, column_at
from reservoir_spark.core.notation import Notation
from reservoir_spark.core.record import SampleRecord
from reservoir_spark.core.sql import literal, quoted
from reservoir_spark.core.types import Field, Schema, fields_of, struct_of
from reservoir_spark.formats.text.json_values import cut_down
from reservoir_spark.frames.ids import only
from reservoir_spark.frames.order import hold_chosen
from reservoir_spark.protocol.row_set import RowSet, Staging
from reservoir_spark.spark import frames, jvm
from reservoir_spark.spark.sessions import as_written


@dataclass(frozen=True)
class SparkRows(RowSet):
    """Rows as a `frame` of `id`, then c0, c1, ... for the `fields`, then `raw` for JSON records as written."""

    frame: DataFrame
    fields: tuple[StructField, ...]
    notation: Notation = Notation.PLAIN  # of the numbers in text columns
    is_held: bool = True  # unless a sample stays a filter of its input
    is_partial: bool = False

    @classmethod
    def of(cls, df: DataFrame) -> SparkRows:
        """Number a user's frame by partition and position."""
        fields = tuple(df.schema.fields)
        inner = df.toDF(*(f"c{at}" for at in range(len(fields))))
        return cls(inner.selectExpr("monotonically_increasing_id() AS id", "*"), fields)

    @cached_property
    def schema(self) -> Schema:
        return from_spark(self.fields)

    @property
    def names(self) -> list[str]:
        return [field.name for field in self.fields]

    @property
    def columns(self) -> list[str]:
        """The inner names of the user's columns."""
        return [f"c{at}" for at in range(len(self.fields))]

    @property
    def verbatim(self) -> bool:
        return "raw" in self.frame.columns

    @property
    def payload(self) -> list[str]:
        """All inner names but `id`."""
        return [*self.columns, "raw"] if self.verbatim else self.columns

    def sql_of(self, column: Column) -> str:
        """SQL for a column or a field of these rows."""
        if not column.path:
            return "NULL"
        return as_written(self.frame.sparkSession, ".".join([f"c{column.path[0]}", *map(quoted, column.names[1:])]))

    def on(self, frame: DataFrame) -> SparkRows:
        """Rows with the same columns in another frame."""
        return replace(self, frame=frame)

    def select(self, names: Sequence[str], *working: str) -> SparkRows:
        """Only the columns that `--columns` names, or all if it names none. The `working` ones of the frame stay."""
        return self.only(self.find(names, "--columns"), *working) if names else self

    def only(self, columns: Sequence[Column], *working: str) -> SparkRows:
        """Only these columns or fields. The `working` columns of the frame stay."""
        kept = [f"{self.sql_of(column)} AS c{at}" for at, column in enumerate(columns)]
        frame = self.frame.selectExpr("id", *kept, *(["raw"] if self.verbatim else []), *working)
        fields = (self.fields[c.path[0]] if len(c.path) == 1 else to_spark([c.field])[0] for c in columns)
        return replace(self, frame=frame, fields=tuple(fields))

    def at(self, places: Sequence[int]) -> SparkRows:
        """Only the columns at these places."""
        return self.only([column_at(self.schema, place) for place in places])

    def cut_down(self) -> SparkRows:
        """The JSON records with only the members of these columns, and with no other column but `id`."""
        names = self.names

        def cut(rows: Iterable[Any]) -> Iterable[Any]:
            return ((id, cut_down(raw, names)) for id, raw in rows)

        return self.on(frames.through_python(self.frame.select("id", "raw"), cut, "id bigint, raw string"))

    def append(self, field: StructField, value: str) -> SparkRows:
        """Add a last column from an SQL expression. Other columns of the frame stay."""
        frame = self.frame.selectExpr("*", f"{value} AS c{len(self.fields)}")
        if self.verbatim:
            member = f"to_json(map({literal(field.name)}, {value}))"
            opened = f"regexp_replace(raw, {literal('[}] *$')}, '')"
            empty = f"raw RLIKE {literal('^ *[{] *[}] *$')}"
            spliced = f"if({empty}, {member}, concat({opened}, ',', substr({member}, 2))) AS raw"
            frame = frame.selectExpr(*(spliced if name == "raw" else name for name in frame.columns))
        return replace(self, frame=frame, fields=(*self.fields, field))

    def tidy(self, *working: str) -> SparkRows:
        """Drop all working columns but these."""
        return self.on(self.frame.selectExpr("id", *self.payload, *working))

    def public(self) -> DataFrame:
        """The user's columns under the user's names."""
        return jvm.with_schema(self.frame.selectExpr(*self.columns), StructType(list(self.fields)))

    def with_constant(self, name: str, value: float) -> SparkRows:
        return self.append(StructField(name, DoubleType()), f"{value!r}D")

    def arranged(self, ids: Ints, name: str | None, values: Floats) -> SparkRows:
        plan = frames.from_arrays(self.frame.sparkSession, id=ids, place=np.arange(len(ids)), w=values)
        placed = self.on(self.frame.join(plan, "id"))
        placed = placed if name is None else placed.append(StructField(name, DoubleType()), "w")
        try:
            return placed.on(hold_chosen(placed.frame.selectExpr("place AS id", *placed.payload), len(ids)))
        finally:
            self.release()

    def ids(self) -> Ints:
        return frames.to_arrays(self.frame.select("id"))["id"]

    def renumbered(self, ids: Ints, places: Ints) -> SparkRows:
        plan = frames.from_arrays(self.frame.sparkSession, id=ids, place=places)
        return self.on(self.frame.join(plan, "id").selectExpr("place AS id", *self.payload))

    def take(self, ids: Ints) -> SparkRows:
        return self.on(frames.hold(only(self.frame, ids)))  # so few ids are broadcast, which keeps the order

    def matching(self, where: str, notes: list[str]) -> SparkRows:
        from reservoir_spark.frames.where import filtered  # sqlglot is slow to import

        return filtered(self, where, notes)

    def in_groups(self, design: Design, labels: Sequence[str], *, inside: bool) -> SparkRows:
        from reservoir_spark.frames.values import values_of

        by = values_of(self, design.by, "--by")
        return self.on(self.frame.selectExpr("*", *by.selected).where(F.expr(by.label).isin(list(labels)) == inside))

    def lasting_hashes(self, key: Sequence[str]) -> Ints:
        from reservoir_spark.frames.values import values_of

        values = values_of(self, key, "--key")
        hashes = self.frame.selectExpr(*values.selected).selectExpr(f"{values.lasting_hash} AS lasting")
        return frames.to_arrays(hashes.distinct())["lasting"]

    def tables(self) -> Iterable[Any]:
        return (pa.Table.from_batches([batch]) for batch in jvm.arrow_batches(self.frame.select(*self.columns)))

    def first_texts(self, count: int) -> list[tuple[str | None, ...]]:
        from reservoir_spark.frames.readings import first_texts

        return first_texts(self, count)

    def values(self, notation: Notation) -> list[Values]:
        from reservoir_spark.frames.readings import values_of

        return values_of(self, notation)

    def tally(self, scales: Sequence[Scale], notation: Notation) -> list[Tally]:
        from reservoir_spark.frames.readings import tally

        return tally(self, scales, notation)

    def count_values(self) -> list[int]:
        return list(
            self.frame.selectExpr("count(1)", *(f"count({column})" for column in self.columns)).collect()[0][1:]
        )

    def write(self, record: SampleRecord, staging: Staging) -> None:
        from reservoir_spark.frames.writer import write_parts

        write_parts(self, record, staging)

    def lines(self, record: SampleRecord, format: str, escape: bool) -> Iterable[str]:
        from reservoir_spark.frames.writer import lines_of

        return lines_of(self, record, format, escape)

    def release(self) -> None:
        jvm.release(self.frame)

    def with_texts(self, change: Callable[[str], str]) -> SparkRows:
        """Apply SQL to each text column."""
        kinds = zip(self.columns, self.fields, strict=True)
        values = (f"{change(c)} AS {c}" if isinstance(field.dataType, StringType) else c for c, field in kinds)
        return self.on(self.frame.selectExpr("id", *values))


def to_spark(schema: Iterable[Field]) -> StructType:
    """A schema in PySpark's classes."""
    return StructType.fromJson(struct_of(schema))


def from_spark(fields: Iterable[StructField]) -> Schema:
    """The schema of PySpark's fields."""
    return fields_of({"fields": [field.jsonValue() for field in fields]})


def type_sql(kind: Any) -> str:
    """One of PySpark's types as SQL, with the names of its fields quoted."""
    if kind.typeName() == "struct":
        return f"STRUCT<{', '.join(f'{quoted(field.name)}: {type_sql(field.dataType)}' for field in kind)}>"
    if kind.typeName() == "array":
        return f"ARRAY<{type_sql(kind.elementType)}>"
    if kind.typeName() == "map":
        return f"MAP<{type_sql(kind.keyType)}, {type_sql(kind.valueType)}>"
    return "TIMESTAMP_LTZ" if kind.typeName() == "timestamp" else str(kind.simpleString())
