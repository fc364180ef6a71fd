"""Sampling a user's DataFrame."""

from __future__ import annotations

from contextlib import closing
from dataclasses import replace
from functools import partial

from pyspark.sql import DataFrame
from pyspark.sql import types as T

from reservoir_spark.catalog.snapshot import as_they_are, check_unchanged
from reservoir_spark.core.request import DrawnSample, Request
from reservoir_spark.engines.spark import frames, jvm, plans, reservoirs, sessions
from reservoir_spark.engines.spark.population import CountedFrame
from reservoir_spark.engines.spark.reading.scanned import CountedScan, ScannedFiles
from reservoir_spark.engines.spark.rows import SparkRows
from reservoir_spark.filesystems.locations import Locations
from reservoir_spark.filesystems.paths import path_of
from reservoir_spark.sampling.draw import draw_counted, draw_rows, record_of
from reservoir_spark.sampling.finish import finished_plain


def draw_frame(df: DataFrame, request: Request) -> list[DrawnSample]:
    """Only a plain scan of Parquet, ORC or a range is ever read twice."""
    rows, design, spark = SparkRows.of(df), request.design, df.sparkSession
    if not plans.is_repeatable(df):
        return draw_rows(rows, request)
    reservoirs = design.is_plain and not request.parts and _seeds_reservoirs(rows, design.target(0))
    cores = spark.sparkContext.defaultParallelism
    if reservoirs:  # their seeds are bound to the splits that the user's own session makes
        cores = int(spark.conf.get("spark.sql.leafNodeDefaultParallelism", None) or cores)
    pinned = plans.split_as_in(sessions.private(spark, sessions.pinned_splits(spark, cores)), df)
    steady = rows.on(SparkRows.of(pinned).frame)
    files = ScannedFiles.of(steady, pinned)
    if reservoirs and not (files.free_counts if files else not plans.has_filter(df)):
        if files is None or design.target(0) > frames.ONE_TASK_ROWS:
            return draw_rows(rows, request)
        drawn = [_by_places(files, request)]
    else:
        with closing(CountedScan(steady, files) if files else CountedFrame(steady)) as counted:
            drawn = [_by_winners(counted, request)] if reservoirs else draw_counted(counted, request)
    if drawn[0].source:
        locations = Locations(lambda: spark)
        listed = as_they_are(locations, [path_of(uri) for uri in df.inputFiles()])
        return [replace(one, check_source=partial(check_unchanged, locations, listed)) for one in drawn]
    if files:
        for sample in drawn:
            sample.record.reader = "spark" if files.fallback_reason else "native"
            sample.record.fallback_reason = files.fallback_reason
    return drawn


def _by_winners(counted: CountedFrame, request: Request) -> DrawnSample:
    ids, found = reservoirs.winners(
        counted.spark, counted.numbers, counted.counts, request.design.target(0), request.subseed
    )
    return finished_plain(counted.fetch(ids), record_of(found, request), request)


def _by_places(files: ScannedFiles, request: Request) -> DrawnSample:
    chosen, found = reservoirs.sample_once(files.places, request.design.target(0), request.subseed)
    try:
        fetched = files.fetch(chosen.frame, int(found.quotas.sum()))
    finally:
        jvm.release(chosen.frame)
    return finished_plain(fetched, record_of(found, request), request)


def _seeds_reservoirs(rows: SparkRows, k: int) -> bool:
    """Whether released seeds give the rows of reservoirs, and not those of counting first. Only the types decide."""
    return k * sum(_nominal_bytes(field.dataType) for field in rows.fields) <= 16 << 20


def _nominal_bytes(kind: T.DataType) -> int:
    if isinstance(kind, T.StructType):
        return sum(_nominal_bytes(field.dataType) for field in kind)
    return {"string": 64, "array": 4096, "map": 4096, "variant": 4096, "udt": 4096, "binary": 65536}.get(
        "udt" if isinstance(kind, T.UserDefinedType) else kind.typeName(), 8
    )
