"""What only a pass over a whole file can show: records that are not what its head promised."""

from __future__ import annotations

import json
import re
from bisect import bisect_right
from collections.abc import Callable
from contextlib import suppress

from reservoir_spark.errors import InputError
from reservoir_spark.formats.text import grammar, json_values
from reservoir_spark.formats.text.dialect import Dialect
from reservoir_spark.formats.text.encoding import MisledError
from reservoir_spark.formats.text.records import Cut, Records

FOOTER = "ends in a row that looks like a total or a remark, not data. --skip-footer N leaves out the last N rows"
MERGED = (
    "has quotes that enclose what look like whole rows. Give --option quote= if it has no quoting, "
    "or --option quote='\"' if it has"
)
_TOTALS = "total|totals|subtotal|grand total|sum|summe|gesamt|insgesamt|totaal|totale|source|note|notes"
_NOT_LINES = re.compile(json_values.ADJACENT.encode() + rb"|\{(?![^\r\n])")


def _footer_pattern(dialect: Dialect) -> str:
    """A total, a database client's row count, a comment, or at most one cell under several columns."""
    d = grammar.code(dialect.delimiter)
    lone = rf'|[^{d}]*$|"[^"]*"$|[^{d}]* [^{d}]*{d}+$|{d}+$' if len(dialect.names) > 1 else ""
    return rf'(?i)^(?:[{d}" ]*(?:{_TOTALS})(?:[{d}":]| \W|$)|\(?[0-9]+ (?:rows?|records?)\b|# {lone})'


class Watch:
    """Sees a file's batches in order. `vouch` may know quickly that a buffer has one JSON object on each line."""

    def __init__(self, dialect: Dialect, path: str, vouch: Callable[[bytes, Cut], bool] | None = None) -> None:
        self._dialect, self._path, self._vouch = dialect, path, vouch
        self._merged, self._last, self._headers = False, b"", set[str]()

    def see(self, batch: Records, count: int) -> int:
        """Look at a batch whose first `count` records are ours, and return that count."""
        if not (self._dialect.kind == "json" and self._vouch and self._vouch(batch.data, batch.cut)):
            _check(batch, self._dialect, self._path)
        self._merged = self._merged or (batch.cut.spanning < count and _has_merged_rows(batch, self._dialect))
        self._headers |= batch.cut.headers
        if count and self._dialect.kind == "csv":
            self._last = batch.data[batch.cut.starts[count - 1] : batch.cut.ends[count - 1]]
        return count

    def noted(self) -> Dialect:
        """The dialect, with a note for each doubt."""
        dialect = self._dialect
        footer = bool(self._last and re.match(_footer_pattern(dialect), self._last.decode(dialect.scan_encoding)))
        return dialect.noting(
            *([MERGED] if self._merged else []), *sorted(self._headers), *([FOOTER] if footer else [])
        )


def _has_merged_rows(batch: Records, dialect: Dialect) -> bool:
    """Whether stray quotes have joined rows. In a file that never quotes, any record that spans lines shows that."""
    at, width = batch.cut.spanning, len(dialect.names)
    if at < 0 or width < 2:
        return False
    lines = list(filter(None, batch.data[batch.cut.starts[at] : batch.cut.ends[at]].splitlines()))
    whole = sum(line.count(dialect.delimiter.encode()) == width - 1 for line in lines)
    return len(lines) > 1 and whole >= 0.8 * len(lines)


def _check(batch: Records, dialect: Dialect, path: str) -> None:
    """Fail if JSON turns out not to be in lines, or a log changes its columns."""
    data, used = batch.data, batch.cut.used
    if dialect.kind == "json":
        at = 0
        while found := _NOT_LINES.search(data, at, used):
            number = bisect_right(batch.cut.starts, found.start()) - 1
            if number < 0 or found.start() >= batch.cut.ends[number]:  # in a comment
                at = found.end()
                continue
            start, at = batch.cut.starts[number], batch.cut.ends[number]
            if _is_not_one_object(data[start:at].decode(dialect.scan_encoding).strip()):
                raise MisledError(f"{path} does not have one JSON object on each line", json_values.NOT_LINES)
    elif dialect.fields_line:
        lines = re.findall(rb"(?<![^\r\n])#[Ff]ields[:\t][^\r\n]*", data[:used])
        if set(lines) - {dialect.fields_line.encode(dialect.scan_encoding)}:
            raise InputError(f"{path} changes its #Fields line partway. Split it there, or use --format text")


def _is_not_one_object(line: str) -> bool:
    with suppress(json.JSONDecodeError, RecursionError):
        return line[json_values.DECODER.raw_decode(line)[1] :].lstrip().startswith("{")
    return line == "{"  # as an indenting writer starts
