"""`--where` as Spark evaluates it."""

from __future__ import annotations

from pyspark.errors import AnalysisException

from reservoir_spark.core.condition import check_quotes, terms_of, with_nulls_for_absent, without_stars
from reservoir_spark.core.names import find_columns
from reservoir_spark.errors import UsageError
from reservoir_spark.frames.rows import SparkRows
from reservoir_spark.frames.typed_text_sql import with_typed_text
from reservoir_spark.runtime.failures import cause_of
from reservoir_spark.spark.frames import analysed
from reservoir_spark.spark.sessions import as_written, setting


def filtered(rows: SparkRows, where: str) -> SparkRows:
    """The rows for which the condition holds."""
    theirs = dict(zip(rows.columns, rows.names, strict=True))
    named = rows.frame.toDF(*(theirs.get(name, f"\0{name}") for name in rows.frame.columns))
    terms = terms_of(without_stars(with_nulls_for_absent(where, rows.schema) if rows.is_partial else where, rows.names))
    settings = (f"spark.sql.ansi.{name}" for name in ("doubleQuotedIdentifiers", "enabled"))
    if not ('"' in where and all(setting(rows.frame.sparkSession, name) == "true" for name in settings)):
        for term in terms_of(without_stars(where, rows.names)):
            check_quotes(term, rows.names)
    try:
        for term in terms:
            named = named.where(as_written(named.sparkSession, with_typed_text(term, rows)))
        return rows.on(analysed(named.toDF(*rows.frame.columns)))
    except AnalysisException as error:
        for name in (name for term in terms for name in term.columns if "UNRESOLVED_COLUMN" in str(error)):
            find_columns(rows.schema, [name], "--where")
        raise UsageError(f"--where is not a valid SQL condition: {cause_of(error)}") from None
