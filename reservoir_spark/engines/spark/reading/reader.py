"""What a reader of files offers. Which rows are chosen is decided elsewhere, so all readers give the same ones."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql.types import LongType, StructField, StructType

from reservoir_spark.catalog.snapshot import InputFile
from reservoir_spark.core.draws import Ints
from reservoir_spark.core.sql import literal
from reservoir_spark.engines.spark import frames
from reservoir_spark.formats.tasks import Tasks
from reservoir_spark.formats.text.dialect import Dialect

_INLINE_FILES = 100


class FormatReader(ABC):
    """Its frames have `id`, the file's number `f`, and `text` or the columns c0, c1, ..."""

    counts: Ints
    dialects: Sequence[Dialect] = ()  # one for each file, if they are text
    fallback_reason: str | None = None  # why Spark reads the files, if it does
    footer_notes: Mapping[str, str] = {}  # what Parquet writers said of the data; see `parquet.notes`
    in_order = False  # whether `fetch` and `scan_apart` give exactly the rows asked for, in order, or else fail

    @abstractmethod
    def scan(self) -> DataFrame:
        """Every row."""

    def scan_apart(self) -> DataFrame:
        """Every row, and if it can, only consecutive ones in each partition."""
        return self.scan()

    @abstractmethod
    def fetch(self, ids: Ints) -> DataFrame:
        """The rows with these sorted ids."""

    def tasks(self, ids: Ints, cells: Sequence[str] = ()) -> Tasks | None:
        """The work of `fetch`, or of `cells` for those names, if Python does it. If not, `fallback_reason` says why."""
        return None

    def cells(self, names: Sequence[str], ids: Ints | None = None) -> DataFrame | None:
        """These CSV or JSON records, or all, with the texts c0, c1, ... of these columns. None if Spark must parse."""
        return None

    def bookmarks(self) -> Sequence[dict[str, Any] | None]:
        """For each file, what would spare counting it again. `Inputs` can bring them back."""
        return ()

    def fall_back(self, reason: str) -> bool:
        """Let Spark fetch from now on, if it may succeed where this reader has failed."""
        return False

    def close(self) -> None:  # noqa: B027
        """Free what the reader holds on the executors."""


def numbered(fields: Sequence[StructField]) -> StructType:
    """The schema of a reader's frame."""
    return StructType([StructField("id", LongType()), StructField("f", LongType()), *fields])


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


def files_with(files: Sequence[InputFile], starts: Ints, ids: Ints) -> list[int]:
    """The numbers of the files that hold these rows; the first file if there are none, for its schema."""
    numbers: list[int] = np.unique(np.searchsorted(starts, ids, side="right") - 1).tolist()
    return numbers or list(range(len(files)))[:1]
