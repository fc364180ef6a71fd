"""The delimiter, the escape, the title rows and the header of a CSV file, from its first rows.

The csv module's Sniffer is not used: it guesses where this must refuse, and knows nothing of title rows.
"""

from __future__ import annotations

import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

from reservoir_spark.errors import InputError
from reservoir_spark.formats.text import grammar, header_row, repeated_header
from reservoir_spark.formats.text.dialect import MAX_COLUMNS, Dialect, TextOptions
from reservoir_spark.formats.text.header_row import Row, could_be_header

_DELIMITERS = ",;\t|"
_ROWS = 50
_MOST_CELLS = 1 << 19  # fewer rows do for a very wide file
_COMMENT_LINE = re.compile(r"[ \t\r\n]*?(?<![ \t])(#[^\r\n]*)(?:\r\n|\r|\n|\Z)")
FIELDS_LINE = re.compile(r"^#(?:Fields: ?|fields\t)([^\r\n]+)", re.M)  # W3C's extended logs, and Zeek's


@dataclass
class _Reading:
    """The first rows under one delimiter and escape."""

    dialect: Dialect
    rows: list[Row]
    broken: bool

    def __post_init__(self) -> None:
        widths = Counter(len(row.cells) for row in self.rows if len(row.cells) > 1)
        self.width = max(widths, key=lambda width: (widths[width], width), default=1)
        self.fitting = widths[self.width]
        self.first = next((at for at, row in enumerate(self.rows) if len(row.cells) >= self.width), 0)

    @property
    def is_table(self) -> bool:
        """Whether the delimiter is more than a character that some values hold."""
        below = len(self.rows) - self.first
        return self.width > 1 and (len(self.rows[0].cells) > 1 or self.fitting >= max(2, 0.7 * below))

    @property
    def score(self) -> tuple[float, bool, int]:
        return self.fitting / (len(self.rows) + self.broken), self.first == 0, self.width


class Layout(NamedTuple):
    """A dialect, and where in the text its header and its first record start."""

    dialect: Dialect
    header_at: int
    data_at: int


def find_layout(text: str, complete: bool, options: TextOptions, preferred: str, path: str) -> Layout | None:
    """Read the head of a file. None means that more of it is needed."""
    comments: list[re.Match[str]] = []
    if options.header is not False and options.skip_rows is None:
        while line := _COMMENT_LINE.match(text, comments[-1].end() if comments else 0):
            if not options.comment and line[1].count('"') % 2 and re.search(r'[,;\t|]"', line[1]):
                break  # a field in quotes goes on in the next line
            comments.append(line)
    end = comments[-1].end() if comments else 0
    if end == len(text) and not complete:
        return None
    if fields := FIELDS_LINE.search("\n".join(line[1] for line in comments)):
        return _log_layout(fields, text[end:], end, options)
    skipped = 0
    if comments and not options.comment and text[end:].strip():
        with suppress(InputError):  # then the rows have no clear delimiter, with the comments or without
            skipped = _end_of_prose(comments, text, complete, options, preferred)
    layout = _table_layout(text[skipped:], complete, options, preferred, path)
    if layout is None or not skipped:
        return layout
    dialect = replace(layout.dialect, skips_prose="comment" not in options.given)
    return Layout(dialect, skipped + layout.header_at, skipped + layout.data_at)


def _end_of_prose(
    comments: list[re.Match[str]], text: str, complete: bool, options: TextOptions, preferred: str
) -> int:
    """Where the lines that start with # stop being comments. The last one may be the header, and show the delimiter."""
    with_last = None
    with suppress(InputError):
        with_last = _best_reading(text[comments[-1].start() :], complete, options, preferred, "")
    if with_last and with_last.fitting == len(with_last.rows) > 1:
        dialect, rows = with_last.dialect, with_last.rows[1:]
    else:
        below = _best_reading(text[comments[-1].end() :], complete, options, preferred, "")
        dialect, rows = below.dialect, below.rows
    for line in comments if rows else ():
        cells = _rows(line[1], True, dialect, 1).rows
        if cells and not header_row.is_comment(cells[0].cells, rows):
            return line.start()
    return comments[-1].end() if rows else 0


def _log_layout(fields: re.Match[str], data: str, data_at: int, options: TextOptions) -> Layout:
    """The layout of a web log. CloudFront puts spaces between the names, and tabs between the values."""
    names = re.split(r"[ \t]+|,", fields[1].strip())
    tabs = "\t" in fields[0] or "\t" in data.lstrip().partition("\n")[0]
    delimiter = options.delimiter or ("\t" if tabs else "," if "," in fields[1] else " ")
    dialect = replace(_dialect(delimiter, options), comment="#", fields_line=fields[0])
    return Layout(replace(dialect, names=header_row.unique_names(list(names))), data_at, data_at)


def _table_layout(text: str, complete: bool, options: TextOptions, preferred: str, path: str) -> Layout | None:
    reading = _best_reading(text, complete, options, preferred, path)
    if max((len(row.cells) for row in reading.rows), default=0) > MAX_COLUMNS:
        raise InputError(
            f"{path} has over {MAX_COLUMNS:,} columns, the limit. Check --option sep, or use --format text"
        )
    if not complete and len(reading.rows) < 2 and not (reading.rows and reading.broken):
        return None
    if not reading.rows:  # empty, or the first record is malformed, which counting will report
        return Layout(reading.dialect, 0, 0)
    line_end = next((end for end in ("\r\n", "\r") if text.endswith(end, 0, reading.rows[0].end)), "\n")
    reading.dialect = replace(reading.dialect, line_end=line_end)
    if options.header is False:
        names = tuple(f"_c{at}" for at in range(max(len(reading.rows[0].cells), reading.width)))
        return Layout(replace(reading.dialect, names=names, decimal=_decimal_mark(reading)), 0, 0)
    reading = _without_spare_fields(reading)
    rows, at = reading.rows, 0
    if options.skip_rows is None and reading.is_table:
        at = header_row.header_index(rows, reading.width, path)
    header, below = rows[at], rows[at + 1 + (options.skip_below_header or 0) :]
    names = header_row.unique_names(header.cells)
    dialect = replace(reading.dialect, names=names, decimal=_decimal_mark(reading))
    if options.is_sample:
        return Layout(dialect, header.start, header.end)
    has_rule = options.skip_below_header is None and bool(below) and header_row.is_rule(below[0].cells)
    data_at, below = below[0].end if has_rule else header.end, header_row.data_rows(header, below[has_rule:])
    if options.skip_below_header is None:
        header_row.refuse_second_header(header, below, at + (options.skip_rows or 0), options.skip_rows is None, path)
    if options.header is None:
        header_row.refuse_data_as_header(header, below, path)
    if len(names) > 1 or options.header is None:
        forms = repeated_header.forms_of(text[header.start : header.end].rstrip("\r\n"), dialect)
        dialect = replace(dialect, header_forms=forms)
    return Layout(
        replace(dialect, has_rule=has_rule, is_spaced=header_row.is_spaced(header.cells)), header.start, data_at
    )


def _without_spare_fields(reading: _Reading) -> _Reading:
    """Some writers end each row, but not the header, with a delimiter.

    If only some rows do, and the last column can be empty, an unquoted delimiter may have pushed their values along.
    """
    rows = reading.rows
    at = next((at for at, row in enumerate(rows) if any(row.cells[1:])), 0)
    width, below = len(rows[at].cells), rows[at + 1 :]
    spare = [row.cells[width:] for row in below if len(row.cells) > width]
    if not spare or not all(rows[at].cells[-1:]) or any(cell is not None for cells in spare for cell in cells):
        return reading
    if not all(len(row.cells) > width or (len(row.cells) == width and row.cells[-1]) for row in below):
        return reading
    dialect = replace(reading.dialect, spare_fields=max(map(len, spare)))
    return _Reading(dialect, [row._replace(cells=row.cells[:width]) for row in rows], reading.broken)


def _decimal_mark(reading: _Reading) -> str:
    """The decimal mark of numbers in which it cannot mark thousands. Beside semicolons, a comma outweighs a point."""
    cells = "\n".join(cell.strip() for row in reading.rows for cell in row.cells if cell and len(cell) < 40)
    has_comma = re.search(r"^[-+]?(?![1-9]\d{0,2},\d{3}$)(\d+|\d{1,3}(\.\d{3})+),\d+$", cells, re.M)
    has_point = re.search(r"^[-+]?(?![1-9]\d{0,2}\.\d{3}$)\d*\.\d+$", cells, re.M)
    if reading.dialect.delimiter == ";":
        return "," if has_comma else "." if has_point else ""
    return "," if has_comma and not has_point else ""


def table_in(text: str, complete: bool) -> list[Row]:
    """The first rows of a file whose name does not tell its format, if it is delimited and is not prose or a log."""
    for reading in (_read(text, complete, delimiter, TextOptions()) for delimiter in _DELIMITERS):
        rows = reading.rows[reading.first :]
        rows = [row for row in rows if any(row.cells) and not header_row.is_remark(row.cells[0] or "")]
        if not (reading.is_table and len(rows) > 1 and could_be_header(cells := rows[0].cells)):
            continue
        names_values = header_row.names_values(cells, header_row.data_rows(rows[0], rows[1:-1] or rows[1:]))
        fitting = sum(len(row.cells) == reading.width for row in rows)
        is_prose = any(re.search(r"^\[|\d\d:\d\d|(\S+ ){6}", cell or "") for cell in cells)
        is_plain = reading.first == 0 and fitting == len(rows) and not header_row.is_spaced(cells)
        if not is_prose and (is_plain or (names_values and fitting >= max(2, len(rows) - 2))):
            return rows
    return []


def _best_reading(text: str, complete: bool, options: TextOptions, preferred: str, path: str) -> _Reading:
    if options.delimiter:
        return _read(text, complete, options.delimiter, options)
    readings = [_read(text, complete, delimiter, options) for delimiter in _DELIMITERS if delimiter in text]
    tables = sorted((r for r in readings if r.is_table), key=lambda r: r.score, reverse=True)
    if not tables:
        return _read(text, complete, preferred, options)
    tied = {r.dialect.delimiter: r for r in tables if r.score == tables[0].score}
    if len(tied) > 1 and "\t" not in tied:
        raise InputError(
            f"{path} splits equally well at {' as at '.join(map(repr, tied))}. "
            "Name the delimiter with --option sep=CHAR"
        )
    tabs = [r for r in tables if r.dialect.delimiter == preferred == "\t" and r.score[:2] >= tables[0].score[:2]]
    return tabs[0] if tabs else tied.get("\t", tables[0])


def _dialect(delimiter: str, options: TextOptions) -> Dialect:
    escape = options.escape or options.quote
    return Dialect("csv", delimiter=delimiter, quote=options.quote, escape=escape, comment=options.comment)


def _read(text: str, complete: bool, delimiter: str, options: TextOptions) -> _Reading:
    dialect = _dialect(delimiter, options)
    reading = _rows(text, complete, dialect, _ROWS)
    if options.escape is None and options.quote and f"\\{options.quote}" in text:
        # Spark writes \" by default. RFC 4180 wins wherever it can read the whole head.
        spark = replace(dialect, escape="\\")
        if _rows(text, complete, dialect, len(text)).broken and not _rows(text, complete, spark, len(text)).broken:
            return _rows(text, complete, spark, _ROWS)
    return reading


def _rows(text: str, complete: bool, dialect: Dialect, most: int) -> _Reading:
    whole, unfinished = _patterns(dialect)
    read = grammar.field_reader(dialect)
    rows: list[Row] = []
    at = 0
    while at < len(text) and len(rows) < most and not (rows[2:] and len(rows) * len(rows[-1].cells) > _MOST_CELLS):
        if dialect.comment and text.startswith(dialect.comment, at):
            at = line_end.end() if (line_end := grammar.LINE_END.search(text, at)) else len(text)
            continue
        found = whole.match(text, at)
        if found is None or not (complete or found[2]):
            return _Reading(dialect, rows, complete or not unfinished.match(text, at))
        if found[1].strip(" \t".replace(dialect.delimiter, "")):
            rows.append(Row(read(found[1]), at, found.end()))
        at = found.end()
    return _Reading(dialect, rows, False)


@lru_cache(maxsize=64)
def _patterns(dialect: Dialect) -> tuple[re.Pattern[str], re.Pattern[str]]:
    whole = rf"({grammar.record(dialect)})(\r\n|\r|\n|\Z)"
    if not dialect.quote:
        return re.compile(whole), re.compile("")
    field, delimiter = grammar.field(dialect), grammar.code(dialect.delimiter)
    open_quote = f"(?!{grammar.quoted_field(dialect)}){grammar.code(dialect.quote)}"
    return re.compile(whole), re.compile(rf"(?:{field}{delimiter})*(?:{field}\Z|{open_quote})")
