"""Merging samples' rows, once `combine` has said which."""

from __future__ import annotations

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import NullType, StructField

from reservoir_spark.core.draws import Ints, starts_of
from reservoir_spark.core.record import SampleRecord
from reservoir_spark.core.request import DrawnSample
from reservoir_spark.core.sql import literal
from reservoir_spark.engines.spark import frames, jvm
from reservoir_spark.engines.spark.order import hold_chosen
from reservoir_spark.engines.spark.reading import parse
from reservoir_spark.engines.spark.reconcile import reconciled
from reservoir_spark.engines.spark.rows import SparkRows
from reservoir_spark.errors import MergeError
from reservoir_spark.formats.text.dialect import TextOptions
from reservoir_spark.sampling.finish import describe, finish
from reservoir_spark.saved.merge_records import check_compatible, combine
from reservoir_spark.saved.overlap import check_disjoint
from reservoir_spark.saved.saved_sample import SavedSample


@dataclass(frozen=True)
class Part:
    """A sample to be merged. `fetch` gives the rows at some sorted places, with those places as their ids."""

    name: str
    record: SampleRecord
    fetch: Callable[[Ints], SparkRows]

    @classmethod
    def saved(cls, saved: SavedSample) -> Part:
        return cls(saved.folder.path, saved.record, saved.fetch)

    @classmethod
    def fresh(cls, drawn: DrawnSample) -> Part:
        def fetch(places: Ints) -> SparkRows:
            frame = drawn.rows.frame
            ids = np.sort(frames.to_arrays(frame.select("id"))["id"])
            chosen = frame.join(frames.from_arrays(frame.sparkSession, id=ids[places], place=places), "id")
            return drawn.rows.on(chosen.selectExpr("place AS id", *drawn.rows.payload))

        return cls("the new data", drawn.record, fetch)


def merge_parts(parts: Sequence[Part], k: int | None, seed: int, *, disjoint: bool = False) -> DrawnSample:
    """An exact sample of all that the parts were drawn from, which may be known to be `disjoint`.

    Their sources are not touched.
    """
    records, names = [part.record for part in parts], [part.name for part in parts]
    doubts = [] if disjoint else check_disjoint(records, names)
    check_compatible(records, names)
    picks, record = combine(records, k, seed)
    record.notes += doubts
    describe(record, picks)
    ids, pieces = np.sort(picks.ids), []
    for part, start in zip(parts, starts_of([r.size for r in records]).tolist(), strict=True):
        rows = part.fetch(ids[(ids >= start) & (ids < start + part.record.size)] - start)
        pieces.append((part.name, rows.on(rows.frame.withColumn("id", F.col("id") + start))))
    return DrawnSample(finish(united(pieces, len(ids), record, records), picks, record), record)


def united(
    pieces: list[tuple[str, SparkRows]], size: int, record: SampleRecord, records: Sequence[SampleRecord]
) -> SparkRows:
    """Named sets of held rows as one, in the order of their ids and without their weights. They are released."""
    try:
        bare = [(name, _without_weight(rows, record.design.add_weight)) for name, rows in pieces]
        return _united([piece for piece in bare if piece[1].payload] or bare[:1], size, record, records)
    finally:
        for _, rows in pieces:
            jvm.release(rows.frame)


def _united(
    pieces: list[tuple[str, SparkRows]], size: int, record: SampleRecord, records: Sequence[SampleRecord]
) -> SparkRows:
    if all(rows.verbatim for _, rows in pieces):  # JSON records as written: any mix of types can stay
        texts = (rows.frame.selectExpr("id", "0 AS f", "'' AS path", "raw AS text") for _, rows in pieces)
        held = hold_chosen(reduce(DataFrame.union, texts), size)
        rows = parse.parse_json(held, parse.json_schema(held), TextOptions(), verbatim=True).tidy()
        asked = {name for _, piece in pieces for name in piece.names}
        return rows.select([n for n in rows.names if n in asked]) if record.source.get("columns") else rows
    pieces = list(zip((name for name, _ in pieces), reconciled([rows for _, rows in pieces], records), strict=True))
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
    """A part's weights are for its own population, so they are worked out anew."""
    if name is None or name not in rows.names:
        return rows
    rows = rows.select([other for other in rows.names if other != name])
    if not rows.verbatim:
        return rows
    last_member = literal(rf",?\Q{json.dumps(name, ensure_ascii=False)}\E:[^,]*\}}$")
    return replace(rows, frame=rows.frame.withColumn("raw", F.expr(f"regexp_replace(raw, {last_member}, '}}')")))
