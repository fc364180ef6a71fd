"""The Python functions. Each validates its arguments once and hands frozen settings down."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypedDict

from pyspark.sql import DataFrame, SparkSession

from reservoir_spark.core.amounts import Amounts
from reservoir_spark.core.checks import known_keywords
from reservoir_spark.core.deal import Parts
from reservoir_spark.core.design import Design, Names, as_names
from reservoir_spark.core.request import Request
from reservoir_spark.core.seeds import resolve_seed
from reservoir_spark.engines.spark import jvm, plans
from reservoir_spark.engines.spark.dataframes import source_of_frame
from reservoir_spark.engines.spark.engine import SparkEngine
from reservoir_spark.engines.spark.tables.output_table import OutputTable
from reservoir_spark.errors import UsageError
from reservoir_spark.filesystems.locations import PathLike
from reservoir_spark.filesystems.paths import path_of
from reservoir_spark.formats.settings import FILE_FORMATS, ReadSettings, format_name
from reservoir_spark.result import Sample, Split
from reservoir_spark.runtime.failures import again_if_lost, short_errors
from reservoir_spark.sampling.draw import draw_rows
from reservoir_spark.sampling.execute import draw_inputs
from reservoir_spark.saved.earlier_splits import continuing, records_of_split, refuse_same_hash
from reservoir_spark.saved.folder import Folder
from reservoir_spark.saved.merge_rows import MergePart, merge_parts
from reservoir_spark.saved.saved_sample import SavedSample

if TYPE_CHECKING:
    from typing_extensions import Unpack

Paths = PathLike | Iterable[PathLike]


class _DesignKeywords(TypedDict, total=False):
    fraction: float | None
    by: Names
    allocation: str
    min_per_group: int
    weight: str | None
    replace: bool
    key: Names
    add_weight: str | None
    shuffle: bool
    quota: Amounts | None
    budget: Amounts | None


class _FileKeywords(_DesignKeywords, total=False):
    options: Mapping[str, Any] | None
    schema: str | None
    infer_types: bool
    skip_rows: int | None
    where: str | None
    columns: Names
    skip_open_files: bool
    skip_below_header: int | None
    skip_footer: int | None
    skip_repeated_headers: bool
    estimate_population: bool


@known_keywords(*_DesignKeywords.__annotations__, "stable")
def sample(
    df: DataFrame, k: int | None = None, *, seed: int | None = None, **design: Unpack[_DesignKeywords]
) -> Sample:
    """Draw exactly min(k, N) rows of any DataFrame, every subset equally likely.

    The keywords `fraction`, `by`, `allocation`, `min_per_group`, `weight`, `replace`, `key`, `quota`, `budget`,
    `add_weight` and `shuffle` choose another design, as the flags of those names do.
    """
    return _from_frame(df, Design.of(k, design), seed, None)[0]


@known_keywords()
def split(
    df: DataFrame,
    parts: Mapping[str, float],
    *,
    seed: int | None = None,
    by: Names = None,
    key: Names = None,
    add_weight: str | None = None,
    shuffle: bool = False,
    stable: bool = False,
    after: PathLike | Split | None = None,
) -> Split:
    """Draw disjoint parts of exact sizes, given as counts or as fractions. With `key`, sizes count entities.

    If `stable`, a key keeps its part whatever other keys there are, sizes are approximate, and `seed` defaults to 0.
    `after` is an earlier stable split or its folder: its seed is taken, and each part keeps as many keys as it can.
    """
    sizes = Parts.of(parts)
    design = Design(0, by=as_names(by), key=as_names(key), add_weight=add_weight, shuffle=shuffle, stable=stable)
    return Split(zip(sizes.names, _from_frame(df, sizes.whole(design), seed, sizes, after), strict=True))


@known_keywords(*_FileKeywords.__annotations__)
def sample_files(
    spark: SparkSession,
    paths: Paths,
    k: int | None = None,
    *,
    seed: int | None = None,
    format: str | None = None,
    reader: str = "auto",
    **keywords: Unpack[_FileKeywords],
) -> Sample:
    """Draw from files, folders or globs, reading only the chosen rows where it can.

    It takes the keywords of `sample`, and `options`, `schema`, `infer_types`, `skip_rows`, `skip_below_header`,
    `skip_footer`, `skip_repeated_headers`, `where`, `estimate_population`, `columns` and `skip_open_files`.
    """
    design, settings = _file_settings(k, format, reader, keywords)
    request, engine, listed = Request(design, resolve_seed(seed)), SparkEngine(lambda: spark), _listed(paths)
    return Sample(again_if_lost(lambda: draw_inputs(engine, engine.find(listed, settings), request)[0]))


@known_keywords()
def open_sample(spark: SparkSession, path: PathLike) -> Sample:
    """Open a saved sample. A damaged one is refused with the reason."""
    return Sample(again_if_lost(lambda: SavedSample(Folder(SparkEngine(lambda: spark), path)).load()))


@known_keywords()
def merge_samples(spark: SparkSession, paths: Paths, k: int | None = None, *, seed: int | None = None) -> Sample:
    """Join saved samples of disjoint inputs into an exact sample of them all. k defaults to the largest possible."""
    engine, listed, seed = SparkEngine(lambda: spark), _listed(paths), resolve_seed(seed)
    if not listed:
        raise UsageError("name at least one saved sample")
    with short_errors():
        parts = [MergePart.saved(saved) for saved in SavedSample.find(engine, listed)]
    return Sample(again_if_lost(lambda: merge_parts(engine, parts, k, resolve_seed(seed))))


@known_keywords(*_FileKeywords.__annotations__)
def update(
    spark: SparkSession,
    paths: Paths,
    k: int | None = None,
    *,
    output: PathLike,
    seed: int | None = None,
    follow: bool = False,
    rebuild: bool = False,
    output_table: str | None = None,
    format: str | None = None,
    output_format: str | None = None,
    escape_formulas: bool = False,
    reader: str = "auto",
    **keywords: Unpack[_FileKeywords],
) -> Sample:
    """Sample the files that `output` has not seen, merge them in, and return the saved sample.

    With `follow`, and for any table, rows that the input has lost leave the sample too. `output_table` gets a copy.
    """
    from reservoir_spark.saved.update import Update, update_folder

    design, settings = _file_settings(k, format, reader, keywords)
    request, engine, listed = Request(design, resolve_seed(seed)), SparkEngine(lambda: spark), _listed(paths)
    written = output_format and format_name(output_format, FILE_FORMATS, "output_format")

    how = Update(follow, rebuild, written, escape_formulas, OutputTable(spark, output_table) if output_table else None)

    notes = again_if_lost(lambda: update_folder(listed, settings, Folder(engine, output), request, how))[0].notes
    saved = open_sample(spark, output)
    saved._record.notes = notes  # a run that writes nothing may still have something to say
    return saved


def _from_frame(
    df: DataFrame, design: Design, seed: int | None, parts: Parts | None, after: PathLike | Split | None = None
) -> list[Sample]:
    if not hasattr(df, "sparkSession"):
        raise UsageError(
            f"expected a Spark DataFrame, not {type(df).__name__}; see sample_files, sample_rdd and Reservoir"
        )
    if df.isStreaming:
        raise UsageError("a streaming DataFrame has no end; pass stream_sink(...) to writeStream.foreachBatch")
    with short_errors():
        files = sorted(path_of(uri) for uri in df.inputFiles())
    # The paths are in the subseed, so that daily jobs which share a seed draw independently and can be merged.
    request = Request(design, resolve_seed(seed, fixed=design.stable), parts, salt="\n".join(files))
    engine = SparkEngine(lambda: df.sparkSession)
    with short_errors():
        if isinstance(after, Split):
            request = continuing(request, [part._record for part in after.values()], seed)
        elif after is not None:
            request = continuing(request, records_of_split(engine, after), seed)
        if not jvm.is_connect(df.sparkSession):
            refuse_same_hash(engine, files, request)
        drawn, tables = draw_rows(source_of_frame(df), request), tuple(plans.tables_in(df))
    for one in drawn:
        one.record.inputs = [{"path": path} for path in files]
    return [Sample(replace(one, tables=tables)) for one in drawn]


def _listed(paths: Paths) -> list[PathLike]:
    return [paths] if isinstance(paths, (str, os.PathLike)) else list(paths)


def _file_settings(
    k: int | None, format: str | None, reader: str, keywords: Mapping[str, Any]
) -> tuple[Design, ReadSettings]:
    rules = {name: value for name, value in keywords.items() if name in _DesignKeywords.__annotations__}
    reading = {name: value for name, value in keywords.items() if name not in rules}
    return Design.of(k, rules), ReadSettings.of(reading | {"format": format, "reader": reader})
