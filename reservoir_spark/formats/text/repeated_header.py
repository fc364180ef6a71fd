"""The header of a CSV file where it comes again as a record, as after `cat a.csv b.csv`."""

from __future__ import annotations

from collections import Counter
from functools import lru_cache

from reservoir_spark.formats.text import grammar
from reservoir_spark.formats.text.dialect import Dialect

SAME = "repeats its header, which counts as a row each time. --skip-repeated-headers leaves those out"
REORDERED = (
    "repeats its header in another order, so the rows below that have their values in other columns. "
    "Sample the files that it was joined from"
)
_BOM = "\ufeff"


def forms_of(text: str, dialect: Dialect) -> tuple[str, ...]:
    """A header's record as it is, then as other writers would quote it; each also after a byte-order mark."""
    forms = [text]
    if dialect.quote == '"' and dialect.escape != "\\":
        cells = grammar.field_reader(dialect)(text)
        forms.append(grammar.format_record(cells, dialect.delimiter))
        forms.append(dialect.delimiter.join('"' + (cell or "").replace('"', '""') + '"' for cell in cells))
    return tuple(dict.fromkeys([*forms, *(_BOM + form for form in forms)]))


@lru_cache(maxsize=256)
def encoded_forms(dialect: Dialect) -> frozenset[bytes]:
    """The forms as records have them. A byte-order mark in a code page is that of UTF-8."""
    marked = (
        (_BOM.encode() if form.startswith(_BOM) else b"", form.removeprefix(_BOM)) for form in dialect.header_forms
    )
    return frozenset(mark + form.encode(dialect.scan_encoding) for mark, form in marked)


def note_on(record: bytes, dialect: Dialect) -> str | None:
    """SAME or REORDERED, if a record has the bytes of one of the forms, and the header's names."""
    forms = encoded_forms(dialect)
    if record in forms:
        return SAME
    if not any(len(record) == len(form) and sum(record) == sum(form) for form in forms):
        return None
    text = record.removeprefix(_BOM.encode()).decode(dialect.scan_encoding, "replace")
    names, cells = (grammar.field_reader(dialect)(line) for line in (dialect.header_forms[0], text))
    if Counter(names) != Counter(cells):
        return None
    return SAME if names == cells else REORDERED
