"""`--where` on a table: leaving out the files whose partition values, in the metadata, cannot meet it."""

from __future__ import annotations

from collections.abc import Sequence

from pyspark.sql import SparkSession
from pyspark.sql.types import StructField

from reservoir_spark.catalog.snapshot import InputFile, TableFile, partition_keys
from reservoir_spark.core.condition import Term, one_sided, terms_of
from reservoir_spark.core.names import matches
from reservoir_spark.engines.sources import Pruned
from reservoir_spark.engines.spark.rows import to_spark
from reservoir_spark.engines.spark.where import meeting
from reservoir_spark.formats.inputs import Inputs


def prune_table(spark: SparkSession, inputs: Inputs) -> Pruned:
    """Leave out a table's files that cannot meet the filter. Those of another partitioning stay, to be filtered."""
    assert inputs.table
    schema = to_spark(inputs.table.schema)
    files, on_rows, notes, names = inputs.files, list[str](), list[str](), schema.names
    for term in terms_of(inputs.settings.where or ""):
        places = sorted({at for name in term.columns for at in matches(names, name)})
        fields = [schema[at] for at in places]
        exact = term.is_only_on(names) and {field.name for field in fields} <= set(partition_keys(files))
        if exact:
            files, exact = _by_values(spark, files, fields, term, notes)
        if not exact and term.is_only_on(names) and len(fields) == 1:
            for condition in one_sided(term):
                files = _by_ranges(spark, files, fields[0], condition)
        on_rows += [] if exact else [term.text]
    return Pruned(files, on_rows, notes)


def _by_values(
    spark: SparkSession, files: Sequence[InputFile], fields: list[StructField], term: Term, notes: list[str]
) -> tuple[list[InputFile], bool]:
    """The files that are left, and whether each had values for all the columns."""
    partitions = {partition: dict(partition) for partition in (file.partition for file in files)}
    known = {key: found for key, found in partitions.items() if all(field.name in found for field in fields)}
    values = {key: tuple(found[field.name] for field in fields) for key, found in known.items()}
    met = meeting(spark, fields, list(set(values.values())), [term.text], notes) if values else set()
    return [f for f in files if f.partition not in values or values[f.partition] in met], len(known) == len(partitions)


def _by_ranges(spark: SparkSession, files: Sequence[InputFile], field: StructField, condition: str) -> list[InputFile]:
    """A one-sided condition that holds anywhere in a range holds at one of its ends."""

    def ranges(file: InputFile) -> list[list[str | None]]:
        return [ends for name, *ends in file.ranges if name == field.name] if isinstance(file, TableFile) else []

    ends = list({(end,) for file in files for pair in ranges(file) for end in pair})
    met = meeting(spark, [field], ends, [condition], []) if ends else set()
    return [file for file in files if all((low,) in met or (high,) in met for low, high in ranges(file))]
