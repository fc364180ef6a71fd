"""Joining the rows of samples on Spark."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import replace

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import StructField

from reservoir_spark.catalog.table_columns import for_reading
from reservoir_spark.core.sql import literal
from reservoir_spark.core.types import Field, Schema, Type, names_of, struct_of, type_text
from reservoir_spark.core.widening import TypeConflictError, too_long_for_double, widened_sql
from reservoir_spark.engines.reconciling import Uniting, with_asked_columns
from reservoir_spark.engines.spark.reading import parse
from reservoir_spark.engines.spark.reading.json_types import json_schema
from reservoir_spark.errors import InputError
from reservoir_spark.formats.text.dialect import TextOptions
from reservoir_spark.frames.order import hold_chosen
from reservoir_spark.frames.rows import SparkRows, from_spark, to_spark
from reservoir_spark.runtime.failures import short_errors, sql_failure
from reservoir_spark.spark import frames
from reservoir_spark.spark.sessions import as_written


class SparkUniting(Uniting[SparkRows]):
    """The steps of a merge on frames."""

    def _shifted(self, rows: SparkRows, first_id: int) -> SparkRows:
        return rows.on(rows.frame.withColumn("id", F.col("id") + first_id))

    def _without_last_member(self, rows: SparkRows, name: str) -> SparkRows:
        last_member = literal(rf",?\Q{json.dumps(name, ensure_ascii=False)}\E:[^,]*\}}$")
        return rows.on(rows.frame.withColumn("raw", F.expr(f"regexp_replace(raw, {last_member}, '}}')")))

    def _cut_down(self, rows: SparkRows) -> SparkRows:
        return rows.cut_down()

    def _described_as(self, rows: SparkRows, schema: Schema) -> SparkRows:
        return replace(rows, fields=tuple(to_spark(schema)))

    def _largest(self, rows: SparkRows, place: int) -> float:
        return float(rows.frame.selectExpr(f"max(abs(double(c{place})))").collect()[0][0] or 0)

    def _json_type(self, columns: Sequence[tuple[SparkRows, int]]) -> Type | None:
        texts = (rows.frame.select(_as_json(f"c{place}").alias("text")) for rows, place in columns)
        return next((field.type for field in from_spark(json_schema(frames.union(texts)))), None)

    def _converted(self, rows: SparkRows, place: int, kind: Type, *, as_json: bool) -> SparkRows:
        column, as_member = f"c{place}", to_spark([Field("v", kind)])
        value = F.from_json(_as_json(column), as_member)["v"] if as_json else F.col(column).cast(as_member[0].dataType)
        fields = (
            *rows.fields[:place],
            StructField(rows.names[place], as_member[0].dataType),
            *rows.fields[place + 1 :],
        )
        return SparkRows(rows.frame.withColumn(column, value), fields)

    def _joined(self, pieces: Sequence[SparkRows], schema: Schema, size: int) -> SparkRows:
        try:
            with short_errors():
                held = hold_chosen(frames.union(_aligned(rows, schema) for rows in pieces), size)
        except InputError as error:
            is_conflict = str(error) in map(too_long_for_double, names_of(schema))
            raise TypeConflictError(str(error)) if is_conflict else error from None
        kinds = zip(schema, held.schema.fields[1:], strict=True)
        return SparkRows(held, tuple(StructField(f.name, own.dataType, True, dict(f.metadata)) for f, own in kinds))

    def _joined_json(self, pieces: Sequence[SparkRows], size: int, asked: Schema | None) -> SparkRows:
        texts = (rows.frame.selectExpr("id", "0 AS f", "'' AS path", "raw AS text") for rows in pieces)
        held = hold_chosen(frames.union(texts), size)
        schema = to_spark(with_asked_columns(from_spark(json_schema(held)), asked))
        return parse.parse_json(held, schema, TextOptions(), verbatim=True).tidy()


def _aligned(rows: SparkRows, schema: Sequence[Field]) -> DataFrame:
    """The rows with the columns of a wider schema."""
    places, values = {name: at for at, name in enumerate(rows.names)}, []
    for at, field in enumerate(schema):
        own = rows.schema[places[field.name]].type if field.name in places else "void"
        too_long = sql_failure(literal(too_long_for_double(field.name)))
        sql = widened_sql(f"c{places[field.name]}", own, field.type, too_long) if own != "void" else "NULL"
        value = F.expr(as_written(rows.frame.sparkSession, sql))
        if type_text(own) != type_text(field.type):
            value = value.cast(to_spark(for_reading(struct_of([field])))[0].dataType)
        values.append(value.alias(f"c{at}"))
    return rows.frame.select("id", *values)


def _as_json(column: str) -> Column:
    return F.to_json(F.struct(F.col(column).alias("v")), {"ignoreNullFields": "false"})
