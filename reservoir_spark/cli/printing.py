"""Rows on standard output, in UTF-8."""

from __future__ import annotations

import json
import sys
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import TYPE_CHECKING

from reservoir_spark.formats.text.grammar import format_record
from reservoir_spark.store.formulas import escaped

if TYPE_CHECKING:
    from reservoir_spark.sampling.request import Drawn


def print_lines(lines: Iterable[str]) -> None:
    """Write lines whatever the locale."""
    sys.stdout.flush()
    sys.stdout.buffer.writelines(line.encode() + b"\n" for line in lines)
    sys.stdout.buffer.flush()


def formatted(names: Sequence[str], rows: Iterable[Sequence[str | None]], format: str, escape: bool) -> Iterator[str]:
    """Rows of text as lines. Rows without names are whole lines already."""
    if not names:
        yield from (row[0] or "" for row in rows)
    elif format == "json":
        yield from (
            json.dumps(dict(zip(names, row, strict=True)), ensure_ascii=False, separators=(",", ":")) for row in rows
        )
    else:
        delimiter = "\t" if format == "tsv" else ","
        for row in chain([names], rows):
            yield format_record(list(map(escaped, row)) if escape else row, delimiter)


def spark_lines(drawn: Drawn, format: str | None, escape: bool) -> Iterator[str]:
    """A held sample as lines, a partition at a time. Columnar input is printed as CSV."""
    from pyspark.sql import functions as F

    from reservoir_spark.formats.settings import TEXT_FORMATS
    from reservoir_spark.store import outputs

    rows, names = drawn.rows, []
    format = format or outputs.default_format(drawn)
    format = format if format in TEXT_FORMATS else "csv"
    outputs.check_holds(rows, format)
    if not rows.payload:
        return iter(())
    if format == "json" and rows.verbatim:
        frame = outputs.json_records(drawn)
    elif format == "json":
        members = (F.col(column).alias(name) for column, name in zip(rows.columns, rows.names, strict=True))
        frame = rows.frame.select(F.to_json(F.struct(*members), outputs.JSON_OPTIONS))
    elif format == "text":
        frame = outputs.as_lines(rows)
    else:
        frame, names = rows.frame.selectExpr(*(f"CAST({column} AS STRING)" for column in rows.columns)), rows.names
    return formatted(names, frame.toLocalIterator(), format, escape)
