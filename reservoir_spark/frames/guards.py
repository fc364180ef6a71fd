"""Checks on each record that Spark's reader gives, which leave it out or fail the run."""

from __future__ import annotations

from collections.abc import Mapping

from pyspark.sql import DataFrame

from reservoir_spark.core.sql import literal
from reservoir_spark.runtime.failures import sql_failure
from reservoir_spark.spark.sessions import as_written


def kept_by(records: DataFrame, cases: Mapping[str, str]) -> DataFrame:
    """The records to keep. The first of these conditions that a record meets has the SQL for whether it is one.

    From a plain filter Spark would derive constraints, whose number doubles with each column that it names.
    """
    is_kept = f"CASE {' '.join(f'WHEN {case} THEN {outcome}' for case, outcome in cases.items())} ELSE true END"
    kept = f"inline(if({is_kept}, array(struct({', '.join(records.columns)})), NULL))"
    return records.selectExpr(as_written(records.sparkSession, kept))


def failure(message: str, *more: str) -> str:
    """SQL that fails with the path of a record's file, a message, and the values of any more SQL."""
    return sql_failure("file_path", literal(message), *more)
