"""The objects that the Python functions return."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, ClassVar

import pyarrow as pa

from reservoir_spark.api import on_demand
from reservoir_spark.api.own_frames import PandasFrame, PolarsFrame
from reservoir_spark.core.checks import known_keywords
from reservoir_spark.engines.engine import Engine
from reservoir_spark.errors import UsageError
from reservoir_spark.filesystems.locations import PathLike
from reservoir_spark.formats.restoring import RESTORED_FORMATS
from reservoir_spark.formats.settings import OUTPUT_TABLE_FORMATS, WriteSettings, format_name
from reservoir_spark.protocol.population import DrawnSample
from reservoir_spark.runtime.failures import short_errors
from reservoir_spark.runtime.site import check_pyspark
from reservoir_spark.runtime.warning import warn_of
from reservoir_spark.runtime.workers import lacking
from reservoir_spark.saved.publish import output_at, write_samples
from reservoir_spark.saved.restoration import as_table

if TYPE_CHECKING:
    import pandas as pd
    import polars as pl
    from pyspark.sql import DataFrame

    from reservoir_spark.frames.rows import SparkRows


class Sample:
    """Rows that have been drawn and are held, in this process or on the executors, so every use sees the same ones.

    If an executor that holds some is lost, actions fail; they never return other rows. `write` makes the
    sample durable. `release`, or leaving a `with` block, frees what is held.

    A sample of over 10 million rows is not held, but stays a fixed filter of its input. So that input must stay as
    it is until the sample has been written, which `write` checks.
    """

    def __init__(self, drawn: DrawnSample, engine: Engine, frame: PandasFrame | PolarsFrame | None = None) -> None:
        """If the input was a user's `frame`, the drawn rows are positions in that."""
        self._held: DrawnSample | None = drawn
        self._record, self._engine, self._frame = drawn.record, engine, frame and frame.taken(drawn)
        self._on_spark: SparkRows | None = None
        self._df: DataFrame | None = None

    @property
    def df(self) -> DataFrame:
        """The rows as a Spark frame, in input order unless shuffled or drawn to a budget. It may start a session."""
        if self._df is None:
            self._df = self._spark_rows("`.df` was asked for").public()
        return self._df

    @property
    def size(self) -> int:
        """The number of rows in the sample."""
        return self._record.size

    @property
    def population(self) -> int:
        """The number of rows that it was drawn from: an estimate, if there is a `population_interval`."""
        return self._record.population

    @property
    def population_interval(self) -> tuple[int, int] | None:
        """The 95% interval of a population that `estimate_population` left uncounted."""
        estimate = self._record.estimate
        return (estimate["low"], estimate["high"]) if estimate else None

    @property
    def seed(self) -> int:
        """The seed given, or the one drawn."""
        return self._record.seed

    @property
    def notes(self) -> list[str]:
        """What a reader of the sample should know, such as groups that were too small. Each was a warning."""
        return list(self._record.notes)

    def to_arrow(self) -> pa.Table:
        """The rows as an Arrow table, with the types that they had in Parquet or Arrow."""
        drawn = self._drawn_for("arrow")
        with short_errors():
            table = as_table(drawn.rows, drawn.record)
        if drawn.source:
            drawn.check_source()
        return table

    def to_pandas(self) -> pd.DataFrame:
        """The rows as a pandas frame. Those of a pandas frame are its own, with their labels in its index."""
        return self._frame.data.copy() if isinstance(self._frame, PandasFrame) else self.to_arrow().to_pandas()

    def to_polars(self) -> pl.DataFrame:
        """The rows as a Polars frame."""
        if lacking(["polars"]):
            raise UsageError("to_polars needs Polars. Install it with pip")
        import polars as pl

        return self._frame.data.clone() if isinstance(self._frame, PolarsFrame) else pl.DataFrame(self.to_arrow())

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self.to_arrow().__arrow_c_stream__(requested_schema)

    @known_keywords()
    def write(
        self,
        path: PathLike,
        format: str | None = None,
        mode: str = "error",
        *,
        escape_formulas: bool = False,
        shards: int | None = None,
        compression: str | None = None,
    ) -> None:
        """Write the rows whole: to one file if `path` is local and has an extension of data, and else to a folder.

        A folder gets a `_MANIFEST`. The `format` is by default that of the extension, or else Parquet. `mode` is
        error, overwrite or ignore.

        In CSV and TSV, `escape_formulas` puts an apostrophe before text that a spreadsheet would run. `shards` is
        the number of part files, and `compression` is gzip, zstd or none.
        """
        _write([self], path, (), WriteSettings(format, escape_formulas, shards, compression), mode, "parquet")

    @known_keywords()
    def write_table(self, name: str, mode: str = "error", *, format: str | None = None) -> None:
        """Publish the rows as a catalog table in one commit, with k, N, the seed and the design in its properties.

        `mode` is as for `write`. `format` is delta, iceberg, parquet or orc; by default it is the catalog's own.
        """
        format = format and format_name(format, OUTPUT_TABLE_FORMATS, "format")
        rows = self._spark_rows("of write_table")
        from reservoir_spark.engines.output_table import OutputTable

        with short_errors(), _warning_of_new_notes([self]):
            OutputTable(rows.frame.sparkSession, name, format).publish(replace(self._drawn, rows=rows), mode)

    def estimates(self) -> pd.DataFrame:
        """Estimates for the whole input with 95% intervals, one row for each column and statistic.

        The columns are column, statistic, value, estimate, low and high. Needs the extra `report`.
        """
        from reservoir_spark.report.profile import estimates_table

        with short_errors():
            return estimates_table(self._drawn)

    def release(self) -> None:
        """Free what the sample holds. Its rows cannot be used afterwards."""
        if self._held:
            self._held.release()
        self._held = self._frame = self._on_spark = self._df = None

    def __len__(self) -> int:
        return self.size

    def __bool__(self) -> bool:
        return True  # a sample of no rows is still a sample

    def __enter__(self) -> Sample:
        return self

    def __exit__(self, *error: object) -> None:
        self.release()

    def __repr__(self) -> str:
        return f"<Sample of {self._record.extent} rows, {self._record.describe()}, seed {self.seed}>"

    def _repr_html_(self) -> str | None:
        from reservoir_spark.report.notebook import preview

        return preview(self._drawn) if self._held else None

    def _spark_rows(self, reason: str) -> SparkRows:
        """The rows on Spark, which is needed for this reason. Arrow rows are converted once."""
        check_pyspark(reason)
        from reservoir_spark.engines.converting import as_frame
        from reservoir_spark.engines.spark_engine import SparkEngine

        if self._on_spark is None:
            own = self._engine.spark if isinstance(self._engine, SparkEngine) else None
            with short_errors():
                self._on_spark = as_frame(on_demand.spark_engine(own, reason).spark, self._drawn.rows)
        return self._on_spark

    @property
    def _drawn(self) -> DrawnSample:
        return self._drawn_for("csv")

    def _drawn_for(self, format: str | None) -> DrawnSample:
        """The rows and their record. Those of a user's frame are converted, as suits an output in this format."""
        if self._held is None:
            raise UsageError("this sample has been released; draw it again with the same seed")
        if self._frame is None:
            return self._held
        from reservoir_spark.files.in_memory import with_rows

        return with_rows(self._record, self._frame.to_arrow(as_text=format not in (None, *RESTORED_FORMATS)))


class Samples(dict[str, Sample]):
    """Samples by their names, which are published together."""

    _usual_format: ClassVar[str | None]

    @known_keywords()
    def write(
        self,
        path: PathLike,
        format: str | None = None,
        mode: str = "error",
        *,
        escape_formulas: bool = False,
        shards: int | None = None,
        compression: str | None = None,
    ) -> None:
        """Publish each sample in a folder of its name below `path`: all together, or after a crash not at all."""
        writing = WriteSettings(format, escape_formulas, shards, compression)
        _write(list(self.values()), path, list(self), writing, mode, self._usual_format)


class Split(Samples):
    """The parts of a split, by name. Its `write` is like that of a sample, and gives each part a folder."""

    _usual_format = "parquet"


class Subset(Samples):
    """The tables of a subset, by name. Its `write` gives each a folder, by default in its input's format."""

    _usual_format = None


def _write(
    samples: list[Sample],
    path: PathLike,
    parts: Sequence[str],
    writing: WriteSettings,
    mode: str,
    default_format: str | None,
) -> None:
    writing = writing.for_output(path)
    writing = writing if writing.format or writing.is_text else replace(writing, format=default_format)
    with _warning_of_new_notes(samples), short_errors():
        output = output_at(samples[0]._engine, path, writing, parts)
        write_samples(
            [sample._drawn_for("csv" if writing.is_text else writing.format) for sample in samples],
            output,
            writing,
            mode,
        )


@contextmanager
def _warning_of_new_notes(samples: Sequence[Sample]) -> Iterator[None]:
    """Issue a warning for each note that some samples gain during a block."""
    known = {note for sample in samples for note in sample.notes}
    yield
    warn_of(note for sample in samples for note in sample.notes if note not in known)
