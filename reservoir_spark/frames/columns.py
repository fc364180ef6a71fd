"""A frame's columns under names of our own, so that no name of the user's can clash or need quoting."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from pyspark.sql import Column as SparkColumn
from pyspark.sql import DataFrame
from pyspark.sql.types import DataType, StringType, StructField, StructType

from reservoir_spark.core.names import Column, column_at
from reservoir_spark.core.notation import Notation
from reservoir_spark.core.sql import literal, quoted
from reservoir_spark.core.types import Field, Schema, fields_of, struct_of
from reservoir_spark.formats.text.json_values import cut_down
from reservoir_spark.protocol.row_set import RowSet
from reservoir_spark.spark import frames, jvm
from reservoir_spark.spark.sessions import as_written

if TYPE_CHECKING:
    from typing_extensions import Self


@dataclass(frozen=True)
class FrameColumns(RowSet):
    """Rows as a `frame` of `id`, then c0, c1, ... for the `fields`, then `raw` for JSON records as written."""

    frame: DataFrame
    fields: tuple[StructField, ...]
    notation: Notation = Notation.PLAIN  # of the numbers in text columns
    is_held: bool = True  # unless a sample stays a filter of its input
    is_partial: bool = False

    @classmethod
    def of(cls, df: DataFrame) -> Self:
        """Number a user's frame by partition and position."""
        fields = tuple(df.schema.fields)
        inner = df.toDF(*(f"c{at}" for at in range(len(fields))))
        return cls(inner, fields).numbered()

    def numbered(self) -> Self:
        """The rows of a frame that has no ids yet, with ids by partition and position."""
        return self.on(self.frame.selectExpr("monotonically_increasing_id() AS id", "*"))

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

    def on(self, frame: DataFrame) -> Self:
        """Rows with the same columns in another frame."""
        return replace(self, frame=frame)

    def select(self, names: Sequence[str], *working: str) -> Self:
        """Only the columns that `--columns` names, or all if it names none. The `working` ones of the frame stay."""
        return self.only(self.find(names, "--columns"), *working) if names else self

    def only(self, columns: Sequence[Column], *working: str) -> Self:
        """Only these columns or fields. The `working` columns of the frame stay."""
        kept = [f"{self.sql_of(column)} AS c{at}" for at, column in enumerate(columns)]
        frame = self.frame.selectExpr("id", *kept, *(["raw"] if self.verbatim else []), *working)
        fields = (self.fields[c.path[0]] if len(c.path) == 1 else to_spark([c.field])[0] for c in columns)
        return replace(self, frame=frame, fields=tuple(fields))

    def at(self, places: Sequence[int]) -> Self:
        """Only the columns at these places."""
        return self.only([column_at(self.schema, place) for place in places])

    def cut_down(self) -> Self:
        """The JSON records with only the members of these columns, and with no other column but `id`."""
        names = self.names

        def cut(rows: Iterable[Any]) -> Iterable[Any]:
            return ((id, cut_down(raw, names)) for id, raw in rows)

        return self.on(frames.through_python(self.frame.select("id", "raw"), cut, "id bigint, raw string"))

    def append(self, field: StructField, value: str) -> Self:
        """Add a last column from an SQL expression. Other columns of the frame stay."""
        frame = self.frame.selectExpr("*", f"{value} AS c{len(self.fields)}")
        if self.verbatim:
            member = f"to_json(map({literal(field.name)}, {value}))"
            opened = f"regexp_replace(raw, {literal('[}] *$')}, '')"
            empty = f"raw RLIKE {literal('^ *[{] *[}] *$')}"
            spliced = f"if({empty}, {member}, concat({opened}, ',', substr({member}, 2))) AS raw"
            frame = frame.selectExpr(*(spliced if name == "raw" else name for name in frame.columns))
        return replace(self, frame=frame, fields=(*self.fields, field))

    def replaced(self, place: int, kind: DataType, value: SparkColumn) -> Self:
        """Give the column at a place other values, of this type. JSON records lose their text, which has the old."""
        fields = (*self.fields[:place], StructField(self.fields[place].name, kind), *self.fields[place + 1 :])
        return replace(self, frame=self.frame.withColumn(f"c{place}", value).drop("raw"), fields=fields)

    def tidy(self, *working: str) -> Self:
        """Drop all working columns but these."""
        return self.on(self.frame.selectExpr("id", *self.payload, *working))

    def public(self) -> DataFrame:
        """The user's columns under the user's names."""
        return jvm.with_schema(self.frame.selectExpr(*self.columns), StructType(list(self.fields)))

    def with_texts(self, change: Callable[[str], str]) -> Self:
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
