"""Rows on standard output, in UTF-8."""

from __future__ import annotations

from reservoir_spark.cli.streams import write_output
from reservoir_spark.formats import outputs
from reservoir_spark.formats.settings import TEXT_FORMATS
from reservoir_spark.protocol.population import DrawnSample


def print_rows(sample: DrawnSample, format: str | None, escape: bool) -> None:
    """Print a sample whatever the locale. Columnar input is printed as CSV, or if need be as JSON."""
    rows, schema = sample.rows, sample.rows.schema
    format = format or outputs.default_format(sample.record.source.get("format"), len(schema))
    format = format if format in TEXT_FORMATS else "json" if outputs.misfit(schema, "csv") else "csv"
    outputs.check_holds(schema, format)
    lines = rows.lines(sample.record, format, escape) if schema or rows.verbatim else ()
    write_output(line.encode() + b"\n" for line in lines)
