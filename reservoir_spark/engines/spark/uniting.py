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

from reservoir_spark.core.record import SampleRecord
from reservoir_spark.core.sql import literal
from reservoir_spark.engines.sources import MergedRows
from reservoir_spark.engines.spark.order import hold_chosen
from reservoir_spark.engines.spark.reading import parse
from reservoir_spark.engines.spark.rows import SparkRows
from reservoir_spark.errors import MergeError
from reservoir_spark.formats.text.dialect import TextOptions

_LONG_INTEGERS = literal(r"[:,\[](-?\d{16,})(?=[,\]}])")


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
    if all(rows.verbatim for _, rows in pieces):  # JSON records as written: any mix of types can stay
        texts = (rows.frame.selectExpr("id", "0 AS f", "'' AS path", "raw AS text") for _, rows in pieces)
        held = hold_chosen(reduce(DataFrame.union, texts), size)
        rows = parse.parse_json(held, parse.json_schema(held), TextOptions(), verbatim=True).tidy()
        asked = {name for _, piece in pieces for name in piece.names}
        return rows.at([at for at, n in enumerate(rows.names) if n in asked]) if record.source.get("columns") else rows
    pieces = list(zip((name for name, _ in pieces), _reconciled([rows for _, rows in pieces], records), strict=True))
    fields: dict[str, tuple[StructField, str]] = {}
    for name, rows in pieces:
        for field in rows.fields:
            known, owner = fields.setdefault(field.name, (field, name))
            if isinstance(known.dataType, NullType):
                fields[field.name] = field, name
            elif not isinstance(field.dataType, NullType) and _kind(known) != _kind(field):
                raise MergeError(
                    f"the column {field.name!r} is {_kind(known)} in {owner} but {_kind(field)} in {name}. "
                    "Give both one type, as with --schema, or sample them apart"
                )
    aligned = (
        rows.frame.selectExpr(
            "id",
            *(f"{f'c{rows.names.index(n)}' if n in rows.names else 'NULL'} AS c{at}" for at, n in enumerate(fields)),
        )
        for _, rows in pieces
    )
    held = hold_chosen(reduce(DataFrame.union, aligned), size)
    kinds = (field.dataType for field in held.schema.fields[1:])
    return SparkRows(
        held, tuple(StructField(f.name, t, True, f.metadata) for (f, _), t in zip(fields.values(), kinds, strict=True))
    )


def _kind(field: StructField) -> str:
    return field.dataType.simpleString()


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
    """The samples with common names and types. A type is widened only if it was guessed, and no value changes."""
    sources, results = [record.source for record in records], list(samples)
    if all(source.get("format") in ("parquet", "orc") for source in sources):
        return _in_one_case(results)
    json = all(source.get("format") == "json" and not source.get("schema") for source in sources)
    kinds: dict[str, dict[int, str]] = {}
    for at, rows in enumerate(samples if json or all(source.get("infer_types") for source in sources) else ()):
        for field in rows.fields:
            kinds.setdefault(field.name, {})[at] = field.dataType.simpleString()
    for name, found in kinds.items():
        if len(set(found.values())) > 1:
            for at, rows in zip(found, _widened([results[at] for at in found], name, json=json) or (), strict=False):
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


def _json_type(frames: list[DataFrame]) -> T.DataType | None:
    """The type that one draw from all these records would have found. None if a double would lose an integer."""
    texts = reduce(DataFrame.union, (frame.select(_as_json("v").alias("text")) for frame in frames))
    schema = parse.json_schema(texts)
    if not schema.fields:
        return frames[0].schema[0].dataType
    again = texts.select("text", F.to_json(F.from_json("text", schema)).alias("again"))
    lost = f"exists(regexp_extract_all(text, {_LONG_INTEGERS}), digits -> NOT contains(again, digits))"
    return schema[0].dataType if again.where(lost).isEmpty() else None


def _as_json(column: str) -> Column:
    return F.to_json(F.struct(F.col(column).alias("v")), {"ignoreNullFields": "false"})


def _through_json(column: str, kind: T.DataType) -> Column:
    return F.from_json(_as_json(column), T.StructType([T.StructField("v", kind)]))["v"]


def _csv_type(frames: list[DataFrame]) -> T.DataType | None:
    """A type that holds all these inferred columns. Text does, unless one has doubles, which it would respell."""
    kinds = {frame.schema[0].dataType for frame in frames}
    if len(kinds) == 1:
        return kinds.pop()
    if not all(isinstance(kind, T.NumericType) for kind in kinds):
        return None if T.DoubleType() in kinds else T.StringType()
    scale = max(getattr(kind, "scale", 0) for kind in kinds)
    wide = T.DoubleType() if T.DoubleType() in kinds else T.DecimalType(38, scale)
    for frame in frames:
        back = f"try_cast(try_cast(v AS {wide.simpleString()}) AS {frame.dtypes[0][1]})"
        if not frame.where(f"NOT {back} <=> v").isEmpty():
            return None
    return wide
