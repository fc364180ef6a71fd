"""The Python functions' draws from each kind of data: paths, a Spark DataFrame, and frames and streams in memory."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import pyarrow as pa

from reservoir_spark.api import on_demand
from reservoir_spark.api.own_frames import PandasFrame, PolarsFrame
from reservoir_spark.api.result import Sample
from reservoir_spark.core.derivations import Derivations
from reservoir_spark.core.design import Design
from reservoir_spark.core.request import Request
from reservoir_spark.engines.engine import Engine
from reservoir_spark.errors import UsageError
from reservoir_spark.filesystems.locations import PathLike
from reservoir_spark.filesystems.paths import path_of
from reservoir_spark.formats.settings import ReadSettings
from reservoir_spark.protocol.population import DrawnSample
from reservoir_spark.runtime.failures import short_errors
from reservoir_spark.sampling.draw import draw_rows
from reservoir_spark.sampling.execute import draw_inputs
from reservoir_spark.sampling.masking import all_masked, check_mask
from reservoir_spark.sampling.named_columns import check_named_columns
from reservoir_spark.sampling.plan import InputSpec, plan
from reservoir_spark.saved.earlier_splits import refuse_same_hash

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

# Gives the request under `after`. It needs an engine to find the earlier split.
Continuing = Callable[[Engine], Request]


def draw(data: Any, settings: ReadSettings, request: Request, continuing: Continuing) -> list[Sample]:
    """The sample, or the parts of a split, from any data that `sample` takes."""
    if is_spark_frame(data):
        return _from_spark(data, settings, continuing)
    if is_arrow_data(data):
        return _from_arrow(data, settings, continuing)
    return from_paths(None, paths_in(data), settings, request, continuing)


def is_spark_frame(data: object) -> bool:
    """Whether some data is a Spark DataFrame. A pandas frame may have a column of any name."""
    return not _is_frame_in_memory(data) and hasattr(data, "sparkSession")


def session_of(some_data: Iterable[Any]) -> SparkSession | None:
    """The session of the first Spark DataFrame among some data, if there is one."""
    return next((data.sparkSession for data in some_data if is_spark_frame(data)), None)


def is_arrow_data(data: object) -> bool:
    """Whether some data that is not Spark's gives Arrow batches."""
    return _is_frame_in_memory(data) or _is_from(data, "polars", "LazyFrame") or hasattr(data, "__arrow_c_stream__")


def is_stream(data: object) -> bool:
    """Whether some Arrow data can be read only once."""
    return not (_is_frame_in_memory(data) or isinstance(data, pa.Table | pa.RecordBatch))


def with_sources(data: Any, design: Design, settings: ReadSettings) -> tuple[Any, Design, ReadSettings]:
    """The arguments of a call. If its data is a dictionary of sources, they are those of a shuffled mixture."""
    if not isinstance(data, Mapping):
        return data, design, settings
    if not (_are_paths(list(data.values())) and all(isinstance(name, str) for name in data)):
        raise UsageError("give sources as a dictionary from each name to one path or glob")
    return list(data.values()), replace(design, shuffle=True), replace(settings, sources=tuple(data))


def paths_in(data: Any) -> list[PathLike]:
    """Data that is no frame, as a list of paths."""
    paths = [data] if isinstance(data, str | os.PathLike) else data
    if not (isinstance(paths, list | tuple | set) or _is_iterator(paths)) or not _are_paths(paths := list(paths)):
        raise UsageError(
            "expected a Spark DataFrame, paths, a frame of pandas or Polars, or an Arrow table or stream, "
            f"not {type(data).__name__}; see sample_rdd and Reservoir"
        )
    return sorted(paths, key=str) if isinstance(data, set) else paths


def from_paths(
    spark: SparkSession | None,
    paths: Sequence[PathLike],
    settings: ReadSettings,
    request: Request,
    continuing: Continuing,
) -> list[Sample]:
    """Draw from files or a table, on the engine that the plan names."""
    source = InputSpec(paths, settings)
    engine = on_demand.engine_for(spark, plan(request, source, on_demand.demands(spark, None, source)).spark_reason)

    def run() -> list[DrawnSample]:
        inputs = engine.find(paths, settings)
        check_named_columns(request, inputs)
        refuse_same_hash(engine, (file.path for file in inputs.files), wanted := continuing(engine))
        return all_masked(draw_inputs(engine, inputs, wanted), settings.mask)

    return [Sample(drawn, engine) for drawn in engine.run(run)]


class FrameOrigin(NamedTuple):
    """The files and the tables that a Spark DataFrame reads."""

    files: list[str]
    tables: tuple[str, ...]

    @classmethod
    def of(cls, df: DataFrame) -> FrameOrigin:
        """Ask Spark what a frame reads."""
        from reservoir_spark.spark import plans

        return cls(sorted(path_of(uri) for uri in df.inputFiles()), tuple(plans.tables_in(df)))

    def salted(self, request: Request) -> Request:
        """The request with the paths in its subseed, so that daily jobs which share a seed draw independently."""
        return replace(request, salt="\n".join(self.files))

    def described(self, sample: DrawnSample) -> DrawnSample:
        """A sample that names what the frame reads."""
        sample.record.inputs = [{"path": path} for path in self.files]
        return replace(sample, tables=self.tables)


def check_spark_frame(df: DataFrame, settings: ReadSettings) -> None:
    """Refuse a streaming DataFrame, and the settings that only files have."""
    _refuse_reading(replace(settings, where=None, derive={}, mask=()), "a Spark DataFrame")
    if df.isStreaming:
        raise UsageError("a streaming DataFrame has no end; pass stream_sink(...) to writeStream.foreachBatch")


def derived_frame(df: DataFrame, derivations: Derivations) -> DataFrame:
    """A Spark DataFrame with derived columns, whose SQL means just what it does to `df.withColumn`."""
    for name, sql in derivations.items():
        from reservoir_spark.frames.where import one_value  # sqlglot is slow to import

        df = df.withColumn(name, one_value(df, sql))
    return df


def filtered_frame(df: DataFrame, where: str | None) -> DataFrame:
    """The rows of a Spark DataFrame that meet a condition, which means just what it does to `df.where`."""
    from reservoir_spark.spark import frames
    from reservoir_spark.spark.sessions import as_written

    return frames.analysed(df.where(as_written(df.sparkSession, where))) if where else df


def check_arrow_settings(settings: ReadSettings) -> None:
    """Refuse the settings that data in memory does not have."""
    _refuse_reading(replace(settings, where=None, columns=(), derive={}, mask=()), "a frame or a stream")


def own_frame(data: Any, settings: ReadSettings) -> PandasFrame | PolarsFrame | None:
    """Some data as a frame of pandas or Polars, if it is one or a Series."""
    for library, kind in (("pandas", PandasFrame), ("polars", PolarsFrame)):
        if _is_from(data, library, "DataFrame") or _is_from(data, library, "Series"):
            return kind(data.to_frame() if _is_from(data, library, "Series") else data, settings)
    return None


def batches_of(data: Any) -> pa.RecordBatchReader:
    """A reader of an Arrow table or stream, or of what a Polars LazyFrame gives."""
    if _is_from(data, "polars", "LazyFrame"):
        schema = PolarsFrame(data.clear().collect()).to_arrow(as_text=False).schema
        tables = (PolarsFrame(frame).to_arrow(as_text=False).cast(schema) for frame in data.collect_batches())
        return pa.RecordBatchReader.from_batches(schema, (batch for table in tables for batch in table.to_batches()))
    try:
        return pa.RecordBatchReader.from_stream(data)
    except pa.ArrowInvalid as error:
        raise UsageError(f"this {type(data).__name__} is no table ({error}). Make it a column of one") from None


def _from_spark(df: DataFrame, settings: ReadSettings, continuing: Continuing) -> list[Sample]:
    from reservoir_spark.engines.scans import source_of_frame
    from reservoir_spark.spark import jvm

    check_spark_frame(df, settings)
    engine = on_demand.spark_engine(df.sparkSession, "")
    with short_errors():
        df = filtered_frame(derived_frame(df, settings.derive), settings.where)
        origin = FrameOrigin.of(df)
        request = origin.salted(continuing(engine))
        if not jvm.is_connect(df.sparkSession):
            refuse_same_hash(engine, origin.files, request)
        check_mask(request.design, settings)
        source = source_of_frame(engine, df)
        drawn = [origin.described(one) for one in engine.run(lambda: draw_rows(source, request))]
        return [Sample(one, engine) for one in all_masked(drawn, settings.mask)]


def _from_arrow(data: Any, settings: ReadSettings, continuing: Continuing) -> list[Sample]:
    from reservoir_spark.files.in_memory import ArrowSource

    check_arrow_settings(settings)
    engine, frame = on_demand.engine_for(None, None), own_frame(data, settings)
    check_mask((request := continuing(engine)).design, settings)
    settings = frame.settings_for_draw if frame else settings
    request = replace(request, columns=settings.columns)
    batches = batches_of(frame.for_draw([request.design], settings.where) if frame else data)
    source = ArrowSource(batches, request.design, settings, are_in_memory=not is_stream(data))
    return [Sample(drawn, engine, frame) for drawn in all_masked(draw_rows(source, request), settings.mask)]


def _is_frame_in_memory(data: object) -> bool:
    return any(_is_from(data, library, name) for library in ("pandas", "polars") for name in ("DataFrame", "Series"))


def _refuse_reading(settings: ReadSettings, what: str) -> None:
    if given := [name for name, value in vars(settings).items() if value != getattr(ReadSettings(), name)]:
        fix = "Select them beforehand" if given[0] == "columns" else "Leave it out"
        raise UsageError(f"{what} takes no {given[0]!r}. {fix}")


def _is_from(data: object, library: str, name: str) -> bool:
    """Whether some data is of a library's class. That library need not be installed."""
    return isinstance(data, getattr(sys.modules.get(library), name, ()))


def _is_iterator(data: object) -> bool:
    return isinstance(data, Iterable) and iter(data) is data


def _are_paths(items: Sequence[Any]) -> bool:
    return all(isinstance(item, str | os.PathLike) for item in items)
