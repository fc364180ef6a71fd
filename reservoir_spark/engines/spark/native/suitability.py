"""Which files and designs are left to shares. This module needs none of the local engine's libraries."""

from __future__ import annotations

from typing import TYPE_CHECKING

from pyspark.sql import SparkSession

from reservoir_spark.core.design import Design
from reservoir_spark.engines.sources import CountedFiles
from reservoir_spark.engines.spark.reading.frame_reader import FrameReader
from reservoir_spark.runtime.failures import NotNativeError

if TYPE_CHECKING:
    from reservoir_spark.engines.spark.native.shared_files import SharedFiles

FEWEST_SHARED_ROWS = 1_000_000  # Spark scans fewer in less time than Python takes to start
_MOST_SHARED_FILES = 20_000  # each task is told of them all


def suits_shares(design: Design, format: str) -> bool:
    """Whether shares can make a design's passes over files of a format.

    A share cannot know the types of all JSON records, and the driver has no room for all the keys or costs.
    """
    return not (design.key or design.budget or (format == "json" and design.reads_values))


def shared_if_suitable(
    spark: SparkSession, files: CountedFiles, reader: FrameReader, *, however_few: bool = False
) -> SharedFiles | None:
    """Counted files with their shares, if passes over those are exact and the quicker way."""
    pays = (however_few or files.total >= FEWEST_SHARED_ROWS) and len(files.inputs.files) <= _MOST_SHARED_FILES
    if not pays or files.inputs.settings.infer_types or files.inputs.is_sample:
        return None
    try:
        inputs, scan = reader.for_local_engine(files.by_position() if files.inputs.table else files.inputs)
        # Only now is the driver known to have the libraries.
        from reservoir_spark.engines.spark.native.shared_files import SharedFiles
        from reservoir_spark.engines.spark.native.shares import FileShares

        return SharedFiles(files, FileShares.of(spark, inputs, scan, int(reader.counts.sum())))
    except NotNativeError:
        return None
