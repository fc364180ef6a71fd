"""Rows on standard output, in UTF-8: as a table on a terminal, and else as they would be in a file."""

from __future__ import annotations

import csv
import json
import re
import shutil
import sys
from collections.abc import Iterable, Iterator
from itertools import islice

from reservoir_spark.cli.streams import write_output
from reservoir_spark.formats import outputs
from reservoir_spark.formats.settings import WriteSettings
from reservoir_spark.protocol.population import DrawnSample

_PAGE_ROWS = 1000  # that are aligned together
_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff]")  # a terminal would obey some, and cannot show the others


def print_rows(sample: DrawnSample, writing: WriteSettings) -> None:
    """Print a sample whatever the locale."""
    rows, schema = sample.rows, sample.rows.schema
    format = writing.format or outputs.default_format(sample.record.source.get("format"), len(schema))
    format = outputs.as_text_format(format, schema)
    outputs.check_holds(schema, format)
    lines = rows.lines(sample.record, format, writing.escape) if schema or rows.verbatim else ()
    print_lines(lines, "text" if writing.format else format, outputs.delimiter_for(format, sample.record))


def print_lines(lines: Iterable[str], format: str, delimiter: str) -> None:
    """Print the records of a text format. A terminal gets those that have columns as a table."""
    if format != "text" and sys.stdout.isatty():
        lines = _as_tables(_json_pages(iter(lines)) if format == "json" else _delimited_pages(iter(lines), delimiter))
    write_output(line.encode() + b"\n" for line in lines)


def _as_tables(pages: Iterable[list[list[str]]]) -> Iterator[str]:
    from reservoir_spark.cli.aligned import aligned  # most runs can do without importing Rich

    width = shutil.get_terminal_size().columns
    for number, rows in enumerate(pages):
        yield from [""] if number else []
        yield from aligned(
            [[_CONTROLS.sub(lambda found: ascii(found[0])[1:-1], cell) for cell in row] for row in rows], width
        )


def _delimited_pages(lines: Iterator[str], delimiter: str) -> Iterator[list[list[str]]]:
    """The cells of some rows at a time, each time below the names."""
    csv.field_size_limit(2**31 - 1)
    rows = csv.reader((line.replace("\0", r"\x00") for line in lines), delimiter=delimiter)
    names, page = list(islice(rows, 1)), list(islice(rows, _PAGE_ROWS))
    yield names + page
    while page := list(islice(rows, _PAGE_ROWS)):
        yield names + page


def _json_pages(lines: Iterator[str]) -> Iterator[list[list[str]]]:
    """The members of some records at a time, each time below the names that those have."""
    while records := [json.loads(line) for line in islice(lines, _PAGE_ROWS)]:
        names = list(dict.fromkeys(name for record in records for name in record))
        yield [names, *([_member_text(record.get(name)) for name in names] for record in records)]


def _member_text(value: object) -> str:
    return "" if value is None else value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
