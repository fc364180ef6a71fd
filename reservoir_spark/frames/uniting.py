"""Joining the rows of several samples as frames."""

from __future__ import annotations

from collections.abc import Sequence
from typing import cast

from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import StructField

from reservoir_spark.catalog.table_columns import for_reading
from reservoir_spark.core.sql import literal
from reservoir_spark.core.types import Field, names_of, struct_of, type_text
from reservoir_spark.core.widening import TypeConflictError, common_schema, too_long_for_double, widened_sql
from reservoir_spark.errors import InputError
from reservoir_spark.frames.columns import to_spark
from reservoir_spark.frames.order import hold_chosen
from reservoir_spark.frames.rows import SparkRows
from reservoir_spark.protocol.row_set import MergedRows
from reservoir_spark.runtime.failures import short_errors, sql_failure
from reservoir_spark.spark import frames
from reservoir_spark.spark.sessions import as_written


def united(pieces: Sequence[MergedRows], size: int, weight_name: str | None) -> SparkRows:
    """The `size` rows of some pieces, held, in the order of their ids and without their weights."""

    def bare(rows: SparkRows, first_id: int) -> SparkRows:
        shifted = rows.on(rows.frame.withColumn("id", F.col("id") + first_id))
        return shifted.at([at for at, name in enumerate(rows.names) if name != weight_name])

    samples = [bare(cast(SparkRows, piece.rows), piece.first_id) for piece in pieces]
    schema = common_schema([piece.origin for piece in pieces], [rows.schema for rows in samples])
    try:
        with short_errors():
            held = hold_chosen(frames.union(_aligned(rows, schema) for rows in samples), size)
    except InputError as error:
        is_conflict = str(error) in map(too_long_for_double, names_of(schema))
        raise TypeConflictError(str(error)) if is_conflict else error from None
    kinds = zip(schema, held.schema.fields[1:], strict=True)
    return SparkRows(held, tuple(StructField(f.name, own.dataType, True, dict(f.metadata)) for f, own in kinds))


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
