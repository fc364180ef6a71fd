"""Rows on standard output, in UTF-8."""

from __future__ import annotations

import sys
from collections.abc import Iterable

from pyspark.sql import functions as F

from reservoir_spark.core.request import DrawnSample
from reservoir_spark.engines.local import writer
from reservoir_spark.engines.local.rows import ArrowRows
from reservoir_spark.formats import outputs
from reservoir_spark.formats.settings import TEXT_FORMATS


def print_lines(lines: Iterable[str]) -> None:
    """Write lines whatever the locale."""
    sys.stdout.flush()
    sys.stdout.buffer.writelines(line.encode() + b"\n" for line in lines)
    sys.stdout.buffer.flush()


def lines_of(drawn: DrawnSample, format: str | None, escape: bool) -> Iterable[str]:
    """A sample as lines, from Spark a partition at a time. Columnar input is printed as CSV, or if need be as JSON."""
    rows, format = drawn.rows, format or outputs.default_format(drawn)
    format = format if format in TEXT_FORMATS else "json" if outputs.misfit(rows, "csv") else "csv"
    outputs.check_holds(rows, format)
    if not rows.payload:
        return ()
    if isinstance(rows, ArrowRows):  # all of them first, since the last may yet call for Spark
        return list(writer.lines_of(rows, drawn.record, format, escape=escape, stored=False))
    if format == "json" and rows.verbatim:
        frame = outputs.json_records(drawn)
    elif format == "json":
        members = (F.col(column).alias(name) for column, name in zip(rows.columns, rows.names, strict=True))
        frame = rows.frame.select(F.to_json(F.struct(*members), outputs.JSON_OPTIONS))
    elif format == "text":
        frame = outputs.as_lines(rows)
    else:
        frame = rows.frame.selectExpr(*(f"CAST({column} AS STRING)" for column in rows.columns))
        return writer.delimited(rows.names, frame.toLocalIterator(), format, escape=escape)
    return (row[0] for row in frame.toLocalIterator())
