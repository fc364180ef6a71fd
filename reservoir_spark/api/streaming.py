"""A Structured Streaming sink that keeps a uniform sample of all that a query has seen."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from pyspark.sql import DataFrame

from reservoir_spark.core.checks import known_keywords
from reservoir_spark.core.design import Design, Names, as_names
from reservoir_spark.core.request import Request
from reservoir_spark.core.seeds import resolve_seed
from reservoir_spark.designs.methods import UnmergeableDesignError, why_unmergeable
from reservoir_spark.engines.spark_engine import SparkEngine
from reservoir_spark.errors import OutputError
from reservoir_spark.filesystems.locations import PathLike
from reservoir_spark.formats.settings import WriteSettings
from reservoir_spark.frames.dataframes import FrameReadOnce
from reservoir_spark.frames.rows import SparkRows
from reservoir_spark.runtime.failures import short_errors
from reservoir_spark.runtime.warning import warn_of
from reservoir_spark.sampling.changes import check_same_design
from reservoir_spark.sampling.draw import draw_rows
from reservoir_spark.saved.folder import Folder
from reservoir_spark.saved.merge_rows import add_to
from reservoir_spark.saved.publish import replace_sample
from reservoir_spark.saved.saved_sample import SavedSample


@known_keywords()
def stream_sink(
    path: PathLike,
    k: int,
    *,
    seed: int | None = None,
    format: str = "parquet",
    by: Names = None,
    weight: str | None = None,
) -> Callable[[DataFrame, int], None]:
    """A function for `writeStream.foreachBatch`. With `by`, it keeps k rows of each group.

    The last batch's number is published with the rows, so a batch that is replayed after a crash counts once.
    """
    design = Design(k, by=as_names(by), allocation="each" if by else "proportional", weight=weight)
    if obstacle := why_unmergeable(design):
        keywords = obstacle.flags.replace("--", "")
        raise UnmergeableDesignError(f"stream_sink cannot keep a sample exact under {keywords}. Leave out one")
    request = Request(design, resolve_seed(seed))
    writing = WriteSettings(format)

    @short_errors()
    def sink(batch: DataFrame, number: int) -> None:
        spark = batch.sparkSession
        folder = Folder(SparkEngine.of(spark), path)
        query = spark.sparkContext.getLocalProperty("sql.streaming.queryId") or "unnamed"
        folder.admits("overwrite")
        with folder.locked() as lock:
            saved = SavedSample(folder) if folder.current() else None
            if saved:
                check_same_design(saved.record, request, "Write to a new folder")
                if query not in saved.record.batches:
                    raise OutputError(
                        f"{folder.path} is the sample of another query or checkpoint, whose rows could be counted "
                        "twice. Restore the checkpoint, or write to a new folder"
                    )
                if number <= saved.record.batches[query]:
                    batch.write.format("noop").mode("overwrite").save()  # a stateful query must see its batch run
                    return
            drawn = draw_rows(
                FrameReadOnce(SparkRows.of(batch)), replace(request, salt=f"batch {number} {folder.path}")
            )[0]
            drawn = add_to(saved, drawn, request.seed) if saved else drawn
            drawn.record.batches = {query: number}
            drawn.record.streams = drawn.record.streams[:1]  # the first names them all, and the list must not grow
            try:
                replace_sample(drawn, folder, lock, writing)
            finally:
                drawn.release()
        warn_of(drawn.record.notes)

    return sink
