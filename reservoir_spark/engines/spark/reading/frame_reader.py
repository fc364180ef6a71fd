"""What a reader of files offers to Spark's engine, and the native reader of text in that form."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from pyspark.sql import DataFrame

from reservoir_spark.core.draws import Ints
from reservoir_spark.core.sql import literal
from reservoir_spark.executors.spark_workers import Executors
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.formats.reader import Reader
from reservoir_spark.formats.text.text_files import TextFiles
from reservoir_spark.runtime.failures import NotNativeError
from reservoir_spark.spark import frames

_INLINE_FILES = 100


class FrameReader(Reader, ABC):
    """Counted files as frames of `id`, the file's number `f`, and `text` or the columns c0, c1, ..."""

    in_order = False  # whether `fetch` and `scan_apart` give exactly the rows asked for, in order, or else fail

    is_native_only = False  # whether `scan` reads all the columns, however few are used

    @abstractmethod
    def scan(self) -> DataFrame:
        """Every row."""

    def scan_of(self, names: Sequence[str]) -> DataFrame:
        """Every row, with the values of at least these columns or fields."""
        return self.scan()

    def scan_apart(self) -> DataFrame:
        """Every row, and if it can, only consecutive ones in each partition."""
        return self.scan()

    @abstractmethod
    def fetch(self, ids: Ints) -> DataFrame:
        """The rows with these sorted ids."""

    def cells(self, names: Sequence[str], ids: Ints | None = None) -> DataFrame | None:
        """These CSV or JSON records, or all, with the texts c0, c1, ... of these columns. None if Spark must parse."""
        return None

    def for_local_engine(self, inputs: Inputs) -> tuple[Inputs, Reader]:
        """The input with what its footers show, and a native reader that has counted it."""
        raise NotNativeError(self.fallback_reason)

    def fall_back(self, reason: str) -> bool:
        """Let Spark fetch from now on, if it may succeed where this reader has failed."""
        return False

    def close(self) -> None:
        """Free what the reader holds on the executors."""


class NativeTextReader(FrameReader):
    """Text files that Python on the executors counts and fetches."""

    in_order = True

    def __init__(self, inputs: Inputs, executors: Executors) -> None:
        self._files, self._executors = TextFiles(inputs, executors), executors
        self.counts, self.dialects = self._files.counts, self._files.dialects

    def bookmarks(self) -> Sequence[dict[str, Any] | None]:
        return self._files.bookmarks()

    def scan(self) -> DataFrame:
        return self._executors.frame(self._files.tasks(None))

    def fetch(self, ids: Ints) -> DataFrame:
        return self._executors.frame(self._files.tasks(ids))

    def cells(self, names: Sequence[str], ids: Ints | None = None) -> DataFrame:
        return self._executors.frame(self._files.tasks(ids, names))

    def for_local_engine(self, inputs: Inputs) -> tuple[Inputs, Reader]:
        return inputs, self._files


def with_file_values(frame: DataFrame, **values: Sequence[str | None]) -> DataFrame:
    """Add string columns that have one value for each file."""
    if not values:
        return frame
    size = len(next(iter(values.values())))
    if size > _INLINE_FILES:
        arrays = {name: frames.strings(column) for name, column in values.items()}
        return frame.join(frames.from_arrays(frame.sparkSession, f=np.arange(size), **arrays), "f")

    def lookup(column: Sequence[str | None]) -> str:
        constants = ["CAST(NULL AS STRING)" if value is None else literal(value) for value in column]
        return f"array({', '.join(constants)})[CAST(f AS INT)]"

    return frame.selectExpr("*", *(f"{lookup(column)} AS {name}" for name, column in values.items()))
