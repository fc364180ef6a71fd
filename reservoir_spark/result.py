"""The objects that the Python functions return."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, cast

from pyspark.sql import DataFrame

from reservoir_spark.core.checks import known_keywords
from reservoir_spark.engines.protocol import DrawnSample
from reservoir_spark.engines.spark.engine import SparkEngine
from reservoir_spark.engines.spark.rows import SparkRows
from reservoir_spark.engines.spark.tables.output_table import OutputTable
from reservoir_spark.errors import UsageError
from reservoir_spark.filesystems.locations import PathLike
from reservoir_spark.formats.settings import FILE_FORMATS, OUTPUT_TABLE_FORMATS, format_name
from reservoir_spark.runtime.failures import short_errors
from reservoir_spark.saved.destination import Destination
from reservoir_spark.saved.publish import write_samples

if TYPE_CHECKING:
    import pandas as pd


class Sample:
    """Rows that have been drawn and are held on the executors, so every action sees the same ones.

    If an executor that holds some is lost, actions fail; they never return other rows. `write` makes the
    sample durable. `release`, or leaving a `with` block, frees the executors.

    A sample of over 10 million rows is not held, but stays a fixed filter of its input. So that input must stay as
    it is until the sample has been written, which `write` checks.
    """

    def __init__(self, drawn: DrawnSample) -> None:
        self._held: DrawnSample | None = drawn
        self._record = drawn.record
        self._df: DataFrame | None = None

    @property
    def df(self) -> DataFrame:
        """The rows, in input order unless shuffled or drawn to a budget."""
        if self._df is None:
            self._df = _spark_rows(self._drawn).public()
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
        """What a reader of the sample should know, such as groups that were too small."""
        return list(self._record.notes)

    @known_keywords()
    def write(
        self, path: PathLike, format: str = "parquet", mode: str = "error", *, escape_formulas: bool = False
    ) -> None:
        """Publish the rows whole, with `_MANIFEST`. `mode` is error, overwrite (an earlier sample only) or ignore.

        In CSV and TSV, `escape_formulas` puts an apostrophe before text that a spreadsheet would run.
        """
        _write([self._drawn], path, (), format, mode, escape_formulas)

    @known_keywords()
    def write_table(self, name: str, mode: str = "error", *, format: str | None = None) -> None:
        """Publish the rows as a catalog table in one commit, with k, N, the seed and the design in its properties.

        `mode` is as for `write`. `format` is delta, iceberg, parquet or orc; by default it is the catalog's own.
        """
        format = format and format_name(format, OUTPUT_TABLE_FORMATS, "format")
        with short_errors():
            OutputTable(_spark_rows(self._drawn).frame.sparkSession, name, format).publish(self._drawn, mode)

    def estimates(self) -> pd.DataFrame:
        """Estimates for the whole input with 95% intervals, one row for each column and statistic.

        The columns are column, statistic, value, estimate, low and high. Needs the extra `report`.
        """
        from reservoir_spark.report.profile import estimates_table

        with short_errors():
            return estimates_table(self._drawn)

    def release(self) -> None:
        """Free what the sample holds on the executors. Its rows cannot be used afterwards."""
        if self._held:
            self._held.release()
        self._held = self._df = None

    def __enter__(self) -> Sample:
        return self

    def __exit__(self, *error: object) -> None:
        self.release()

    def __repr__(self) -> str:
        return f"<Sample of {self._record.extent} rows, {self._record.design.describe()}, seed {self.seed}>"

    def _repr_html_(self) -> str | None:
        from reservoir_spark.report.notebook import preview

        return preview(self._held) if self._held else None

    @property
    def _drawn(self) -> DrawnSample:
        if self._held is None:
            raise UsageError("this sample has been released; draw it again with the same seed")
        return self._held


class Split(dict[str, Sample]):
    """The parts of a split, by name."""

    @known_keywords()
    def write(
        self, path: PathLike, format: str = "parquet", mode: str = "error", *, escape_formulas: bool = False
    ) -> None:
        """Publish each part in a folder of its name below `path`: all together, or after a crash not at all."""
        _write([part._drawn for part in self.values()], path, list(self), format, mode, escape_formulas)


def _write(
    samples: list[DrawnSample], path: PathLike, parts: Sequence[str], format: str, mode: str, escape: bool
) -> None:
    format, spark = format_name(format, FILE_FORMATS, "format"), _spark_rows(samples[0]).frame.sparkSession
    with short_errors():
        write_samples(samples, Destination(SparkEngine(lambda: spark), path, parts), format, mode, escape=escape)


def _spark_rows(sample: DrawnSample) -> SparkRows:
    """The rows of a sample from the Python functions, which all run on the caller's session."""
    return cast(SparkRows, sample.rows)
