"""Joining the rows of samples, under the names and types that one draw from all their inputs would have found."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from typing import cast

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T
from pyspark.sql.types import NullType, StructField

from reservoir_spark.catalog.table_columns import for_reading
from reservoir_spark.core.record import SampleRecord
from reservoir_spark.core.sql import literal
from reservoir_spark.core.types import Field, struct_of, type_text
from reservoir_spark.core.widening import TypeConflictError, common_type, too_long_for_double, widened_sql
from reservoir_spark.engines.sources import MergedRows
from reservoir_spark.engines.spark.order import hold_chosen
from reservoir_spark.engines.spark.reading import parse
from reservoir_spark.engines.spark.reading.json_types import json_schema
from reservoir_spark.engines.spark.rows import SparkRows, to_spark
from reservoir_spark.engines.spark.sessions import as_written
from reservoir_spark.errors import InputError
from reservoir_spark.formats.text.dialect import TextOptions
from reservoir_spark.runtime.failures import short_errors, sql_failure


def united(pieces: Sequence[MergedRows], size: int, record: SampleRecord, records: Sequence[SampleRecord]) -> SparkRows:
    """Join pieces of `size` rows in all, in the order of their ids and without their weights. They are released."""
    try:
        bare = []
        for origin, held, first_id in pieces:
            rows = _without_weight(cast(SparkRows, held), record.design.add_weight)
            bare.append((origin, rows.on(rows.frame.withColumn("id", F.col("id") + first_id))))
        return _united([piece for piece in bare if piece[1].payload] or bare[:1], size, record, records)
    finally:
        for piece in pieces:
            piece.rows.release()


def _united(
    pieces: list[tuple[str, SparkRows]], size: int, record: SampleRecord, records: Sequence[SampleRecord]
) -> SparkRows:
    if all(rows.verbatim for _, rows in pieces):
        return _united_json([rows for _, rows in pieces], size, is_cut=bool(record.source.get("columns")))
    pieces = list(zip((name for name, _ in pieces), _reconciled([rows for _, rows in pieces], records), strict=True))
    fields: dict[str, tuple[Field, str]] = {}
    for origin, rows in pieces:
        for field in rows.schema:
            known, owner = fields.setdefault(field.name, (field, origin))
            if not (kind := common_type(known.type, field.type)):
                raise TypeConflictError(
                    f"the column {field.name!r} is {type_text(known.type)} in {owner} but {type_text(field.type)} in "
                    f"{origin}. Give both one type, as with --schema, or sample them apart"
                )
            fields[field.name] = known._replace(type=kind), owner if kind == known.type else origin
    schema = [field for field, _ in fields.values()]
    try:
        with short_errors():
            held = hold_chosen(reduce(DataFrame.union, (_aligned(rows, schema) for _, rows in pieces)), size)
    except InputError as error:
        is_conflict = str(error) in map(too_long_for_double, fields)
        raise TypeConflictError(str(error)) if is_conflict else error from None
    kinds = (field.dataType for field in held.schema.fields[1:])
    return SparkRows(
        held, tuple(StructField(f.name, t, True, dict(f.metadata)) for f, t in zip(schema, kinds, strict=True))
    )


def _united_json(pieces: list[SparkRows], size: int, *, is_cut: bool) -> SparkRows:
    """Join JSON records as written, so any mix of types can stay. `is_cut` says that `--columns` was given."""
    asked = {field.name: field for rows in pieces for field in rows.fields if field.dataType != NullType()}
    pieces = [rows.cut_down() for rows in pieces] if is_cut and any("." in name for name in asked) else pieces
    texts = (rows.frame.selectExpr("id", "0 AS f", "'' AS path", "raw AS text") for rows in pieces)
    held = hold_chosen(reduce(DataFrame.union, texts), size)
    schema = json_schema(held)
    if is_cut:
        schema = T.StructType([schema[name] if name in schema.names else field for name, field in asked.items()])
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


def _without_weight(rows: SparkRows, name: str | None) -> SparkRows:
    """Rows without the column of `--add-weight`, whose values were for the sample's own population."""
    if name is None or name not in rows.names:
        return rows
    rows = rows.at([at for at, other in enumerate(rows.names) if other != name])
    if not rows.verbatim:
        return rows
    last_member = literal(rf",?\Q{json.dumps(name, ensure_ascii=False)}\E:[^,]*\}}$")
    return replace(rows, frame=rows.frame.withColumn("raw", F.expr(f"regexp_replace(raw, {last_member}, '}}')")))


def _reconciled(samples: Sequence[SparkRows], records: Sequence[SampleRecord]) -> list[SparkRows]:
    """The samples with common names and types. A type that was guessed becomes the one that all their rows give."""
    sources, results = [record.source for record in records], list(samples)
    if all(source.get("format") in ("parquet", "orc", "arrow") for source in sources):
        return _without_blanks(_in_one_case(results))
    json = all(source.get("format") == "json" and not source.get("schema") for source in sources)
    kinds: dict[str, dict[int, str]] = {}
    for at, rows in enumerate(samples if json or all(source.get("infer_types") for source in sources) else ()):
        for field in (field for field in rows.schema if field.type != "void"):
            kinds.setdefault(field.name, {})[at] = type_text(field.type)
    for name, found in kinds.items():
        if len(set(found.values())) > 1:
            widened = _widened([results[at] for at in found], name, json=json)
            if widened is None:
                types = " in one sample but ".join(dict.fromkeys(found.values()))
                raise TypeConflictError(f"the column {name!r} is {types} in another. Give it one type with --schema")
            for at, rows in zip(found, widened, strict=True):
                results[at] = rows
    return results


def _in_one_case(samples: list[SparkRows]) -> list[SparkRows]:
    """The samples with one spelling of each name: Spark takes one file's `ID` and another's `id` for one column."""
    if any(len(set(map(str.lower, rows.names))) < len(rows.names) for rows in samples):
        return samples
    first = {name.lower(): name for rows in reversed(samples) for name in rows.names}
    return [
        SparkRows(
            rows.frame, tuple(T.StructField(first[f.name.lower()], f.dataType, True, f.metadata) for f in rows.fields)
        )
        for rows in samples
    ]


def _without_blanks(samples: list[SparkRows]) -> list[SparkRows]:
    """The samples without the type of a column that had none in its files, where another sample has one for it."""
    typed = {field.name for rows in samples for field in rows.schema if field.type not in ("integer", "void")}
    results = []
    for rows in samples:
        doubted = [at for at, field in enumerate(rows.schema) if field.type == "integer" and field.name in typed]
        filled = rows.frame.selectExpr(*(f"count(c{at})" for at in doubted)).collect()[0] if doubted else ()
        blank = {at for at, count in zip(doubted, filled, strict=True) if not count}
        fields = (StructField(f.name, NullType()) if at in blank else f for at, f in enumerate(rows.fields))
        results.append(replace(rows, fields=tuple(fields)))
    return results


def _widened(samples: Sequence[SparkRows], name: str, *, json: bool) -> list[SparkRows] | None:
    """The samples with one type for this column, which all have. None if that would lose something."""
    values = [rows.frame.select(F.col(f"c{rows.names.index(name)}").alias("v")) for rows in samples]
    filled = [frame for frame in values if not frame.dropna().isEmpty()] or values[:1]
    kind = _json_type(filled) if json else _csv_type(filled)
    if kind is None:
        return None
    results = []
    for rows in samples:
        at = rows.names.index(name)
        value = _through_json(f"c{at}", kind) if json else F.col(f"c{at}").cast(kind)
        fields = (*rows.fields[:at], T.StructField(name, kind), *rows.fields[at + 1 :])
        results.append(SparkRows(rows.frame.withColumn(f"c{at}", value), fields))
    return results


def _json_type(frames: list[DataFrame]) -> T.DataType:
    """The type that one draw from all these records would have found."""
    schema = json_schema(reduce(DataFrame.union, (frame.select(_as_json("v").alias("text")) for frame in frames)))
    return (schema if schema.fields else frames[0].schema)[0].dataType


def _as_json(column: str) -> Column:
    return F.to_json(F.struct(F.col(column).alias("v")), {"ignoreNullFields": "false"})


def _through_json(column: str, kind: T.DataType) -> Column:
    return F.from_json(_as_json(column), T.StructType([T.StructField("v", kind)]))["v"]


def _csv_type(frames: list[DataFrame]) -> T.DataType | None:
    """A type that holds all these inferred columns. Text does, unless one has doubles, which it would respell."""
    kinds = {frame.schema[0].dataType for frame in frames}
    if len(kinds) == 1:
        return kinds.pop()
    if T.DoubleType() not in kinds:
        return T.StringType()
    if kinds != {T.DoubleType(), T.LongType()}:
        return None
    integers = (frame for frame in frames if frame.schema[0].dataType == T.LongType())
    return T.DoubleType() if all(frame.where("abs(double(v)) >= 1e15").isEmpty() for frame in integers) else None
