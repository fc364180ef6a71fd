"""An input on the file road. The modules of each format are imported on first use, to keep a short run short."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass

from reservoir_spark.catalog.snapshot import staying_unchanged
from reservoir_spark.core.ddl import parse_ddl
from reservoir_spark.core.design import Design
from reservoir_spark.core.types import Schema
from reservoir_spark.executors.executor import Executor
from reservoir_spark.executors.spool import Spool
from reservoir_spark.files.counted import CountedFiles
from reservoir_spark.files.population import Matches
from reservoir_spark.files.rows import Evaluator
from reservoir_spark.formats.columnar_files import ColumnarFiles
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.formats.settings import TEXT_FORMATS


@dataclass(frozen=True)
class FileRoad:
    """Files that our readers read, the `executor` on which they do, and what evaluates a filter on their rows."""

    inputs: Inputs
    executor: Executor
    evaluate: Evaluator

    def count(self, given: Schema | None = None) -> CountedFiles:
        """Count the files. Text gets the types that are `given`, or else those of `--schema`. The caller closes it."""
        inputs, executor = self.by_position(), self.executor
        if inputs.format not in TEXT_FORMATS:
            from reservoir_spark.files.columnar import ColumnarPopulation

            return ColumnarPopulation(inputs, ColumnarFiles(inputs, executor), executor)
        from reservoir_spark.formats.text.cut_out import Extras
        from reservoir_spark.formats.text_files import TextFiles

        cut_out = inputs.scanned if executor.is_local else ()  # a task could keep its cells only on the driver
        reader = TextFiles(inputs, executor, Extras(cut_out, inputs.gives_many, Spool().keep))
        given = parse_ddl(inputs.settings.schema) if inputs.settings.schema else given
        if inputs.format == "json":
            from reservoir_spark.files.json_files import JsonPopulation

            return JsonPopulation(inputs, reader, executor, given)
        from reservoir_spark.files.delimited import DelimitedPopulation

        return DelimitedPopulation(inputs, reader, executor, given)

    @contextmanager
    def counted(self) -> Iterator[CountedFiles]:
        """The counted files. Leaving the block fails if any has changed since it was listed."""
        with staying_unchanged(self.inputs.locations, self.inputs.files), closing(self.count()) as files:
            yield files

    def by_position(self) -> Inputs:
        """The input with all of a table's deleted rows known by their numbers, even those that it deletes by value."""
        if not (self.inputs.table and self.inputs.table.equality_deletes):
            return self.inputs
        from reservoir_spark.files.equality_deletes import by_position

        return by_position(self.inputs, self.executor)

    def matches_in(self, files: CountedFiles, where: str, design: Design) -> Matches:
        """The counted rows that pass a filter. Finding them takes one pass over its columns and those of a design."""
        return files.population.matches_of(where, design, self.evaluate)
