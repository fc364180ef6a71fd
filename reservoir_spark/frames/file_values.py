"""Telling which of some listed files a row of a frame comes from."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from reservoir_spark.catalog.snapshot import InputFile
from reservoir_spark.core.sql import literal
from reservoir_spark.filesystems.paths import spark_path
from reservoir_spark.runtime.failures import CHANGED, sql_failure
from reservoir_spark.spark import frames
from reservoir_spark.spark.session_locations import SparkLocations

FILE_COLUMNS = ("file_path", "file_size")  # the fields of Spark's `_metadata` that a frame carries for this


def metadata_of(loaded: DataFrame) -> Column:
    """What Spark knows of each row's file. The files may have a column of that name themselves."""
    return loaded.metadataColumn("_metadata") if "_metadata" in loaded.columns else loaded["_metadata"]


def with_file_values(
    frame: DataFrame, locations: SparkLocations, files: Sequence[InputFile], **values: NDArray[np.generic]
) -> DataFrame:
    """A frame of FILE_COLUMNS and others, with more that have one value for each file. The rows keep their places."""
    if len({file.size for file in files}) == len(files):  # a join on the path is far slower
        name, keys = "file_size", np.array([file.size for file in files], np.int64)
    else:
        plain, paths = re.compile(r"[\w./:=-]+", re.ASCII), (file.path for file in files)
        name = "file_path"
        keys = frames.strings(
            [spark_path(path) if plain.fullmatch(path) else locations.encoded(path) for path in paths]
        )
    listed = frames.unpacked(frame.sparkSession, {"listed": keys, **values}, len(keys))
    joined = frame.join(F.broadcast(listed), F.col(name) == F.col("listed"), "left")
    return joined.where(f"if(listed IS NULL, {sql_failure(literal(CHANGED))}, true)").drop("listed")
