"""The header of a CSV file where it comes again as a record, as after `cat a.csv b.csv`."""

from __future__ import annotations

from collections import Counter
from functools import lru_cache

from reservoir_spark.core.names import folded
from reservoir_spark.formats.text import grammar
from reservoir_spark.formats.text.dialect import Dialect

REORDERED = (
    "repeats its header in another order, so the rows below that have their values in other columns. "
    "Sample the files that it was joined from"
)
LIKE_THE_HEADER = (
    "has its header again, or a value like it. Give --option header=true to keep such rows, "
    "and with that --where to leave them out"
)
_BOM = "\ufeff"
CASE_BIT = 0x20
_WITH_CASE_BIT = bytes(byte | CASE_BIT for byte in range(256))


class DoubtError(Exception):
    """A record may or may not be data. The message is to follow the name of its file."""


def forms_of(text: str, dialect: Dialect) -> tuple[str, ...]:
    """A header's record as it is, then as other writers would quote it."""
    forms = [text]
    if dialect.quote == '"' and dialect.escape != "\\":
        cells = grammar.field_reader(dialect)(text)
        forms.append(grammar.format_record(cells, dialect.delimiter))
        forms.append(dialect.delimiter.join('"' + (cell or "").replace('"', '""') + '"' for cell in cells))
    return tuple(dict.fromkeys(forms))


@lru_cache(maxsize=256)
def measures(dialect: Dialect) -> frozenset[tuple[int, int]]:
    """The `measure_of` each record that could repeat the header. A byte-order mark in a code page is that of UTF-8."""
    forms = {cased for form in dialect.header_forms for cased in (form, form.lower(), form.upper(), form.title())}
    encoded = (form.encode(dialect.scan_encoding, "replace") for form in forms)
    return frozenset(measure_of(mark + form) for form in encoded for mark in (b"", _BOM.encode()))


def measure_of(record: bytes) -> tuple[int, int]:
    """A record's length and a sum of its bytes. Neither changes with the order of its fields or with ASCII's case."""
    return len(record), sum(record.translate(_WITH_CASE_BIT))


def is_header(record: bytes, dialect: Dialect) -> bool:
    """Whether a record has the header's names in any letter case. DoubtError says why it cannot just be left out."""
    if measure_of(record) not in measures(dialect):
        return False
    text = record.removeprefix(_BOM.encode()).decode(dialect.scan_encoding, "replace")
    read = grammar.field_reader(dialect)
    if len(dialect.names) == 1:
        if read(text) == read(dialect.header_forms[0]):
            raise DoubtError(LIKE_THE_HEADER)
        return False
    names, cells = ([folded(cell or "") for cell in read(line)] for line in (dialect.header_forms[0], text))
    if names != cells and Counter(names) == Counter(cells):
        raise DoubtError(REORDERED)
    if names == cells and dialect.preamble_lines > len(dialect.header_forms[0].splitlines()):
        raise DoubtError("joins several files that have more than a header above their rows. Sample those files")
    return names == cells
