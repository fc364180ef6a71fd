"""`--where` and `--derive` as Spark evaluates them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from pyspark.errors import AnalysisException
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import StructField

from reservoir_spark.core.condition import Term, check_quotes, terms_of, with_nulls_for_absent, without_stars
from reservoir_spark.core.names import find_columns, matches
from reservoir_spark.errors import UsageError
from reservoir_spark.frames.columns import type_sql
from reservoir_spark.frames.rows import SparkRows
from reservoir_spark.frames.typed_text_sql import with_typed_text
from reservoir_spark.runtime.failures import cause_of
from reservoir_spark.spark.frames import analysed
from reservoir_spark.spark.sessions import as_written, setting


def filtered(rows: SparkRows, where: str) -> SparkRows:
    """The rows for which the condition holds."""
    named, terms = _named(rows), terms_of(_for_rows(rows, where))
    with _explained(rows, terms, "--where", "condition"):
        for term in terms:
            typed = with_typed_text(term, rows, "--where", lambda sql: "BOOLEAN")
            named = named.where(as_written(named.sparkSession, typed))
        return rows.on(analysed(named.toDF(*rows.frame.columns)))


def derived(rows: SparkRows, name: str, sql: str) -> SparkRows:
    """The rows with a derived column, which replaces any of its name."""
    named, term, flag = _named(rows), Term.of(_for_rows(rows, sql)), f"--derive {name}"

    def type_of(text: str) -> str:
        return type_sql(named.select(one_value(named, text)).schema[0].dataType)

    with _explained(rows, [term], flag, "expression"):
        value = one_value(named, with_typed_text(term, rows, flag, type_of))
        frame = named.select("*", value).toDF(*rows.frame.columns, "derived")
        kind = frame.schema["derived"].dataType
    if matches(rows.names, name):
        rows = rows.on(frame).replaced(rows.find([name], flag)[0].path[0], kind, F.col("derived"))
    else:
        rows = rows.on(frame).append(StructField(name, kind), "derived")
    return rows.on(rows.frame.drop("derived"))


def one_value(frame: DataFrame, sql: str) -> Column:
    """A user's SQL as one value for each row of a frame. Within a call, Spark refuses one that would multiply rows."""
    return F.coalesce(F.expr(as_written(frame.sparkSession, sql)))


def _named(rows: SparkRows) -> DataFrame:
    """The frame under the user's names, with ours out of their way."""
    theirs = dict(zip(rows.columns, rows.names, strict=True))
    return rows.frame.toDF(*(theirs.get(name, f"\0{name}") for name in rows.frame.columns))


def _for_rows(rows: SparkRows, sql: str) -> str:
    """Some SQL that names only the columns which the rows have. A name in quotes may be refused."""
    settings = (f"spark.sql.ansi.{name}" for name in ("doubleQuotedIdentifiers", "enabled"))
    if not ('"' in sql and all(setting(rows.frame.sparkSession, name) == "true" for name in settings)):
        for term in terms_of(without_stars(sql, rows.names)):
            check_quotes(term, rows.names)
    return without_stars(with_nulls_for_absent(sql, rows.schema) if rows.is_partial else sql, rows.names)


@contextmanager
def _explained(rows: SparkRows, terms: Sequence[Term], flag: str, kind: str) -> Iterator[None]:
    """Turn Spark's verdict on some terms into a short error."""
    try:
        yield
    except AnalysisException as error:
        for name in (name for term in terms for name in term.columns if "UNRESOLVED_COLUMN" in str(error)):
            find_columns(rows.schema, [name], flag)
        raise UsageError(f"{flag} is not a valid SQL {kind}: {cause_of(error)}") from None
