"""What only a pass over a whole file can show: records that are not what its head promised."""

from __future__ import annotations

import json
import re
from bisect import bisect_right
from collections import deque
from collections.abc import Mapping, Sequence
from contextlib import suppress
from operator import attrgetter

import numpy as np

from reservoir_spark.core.wording import plural
from reservoir_spark.errors import InputError
from reservoir_spark.filesystems.paths import name_of
from reservoir_spark.formats.text import json_values
from reservoir_spark.formats.text.blocks import has_one_object_a_line
from reservoir_spark.formats.text.dialect import Dialect, TextOptions
from reservoir_spark.formats.text.last_lines import TAIL_RECORDS, Tail
from reservoir_spark.formats.text.records import Records

MERGED = (
    " has quotes that enclose what look like whole rows. Give --option quote= if it has no quoting, "
    "or --option quote='\"' if it has"
)
_NOT_LINES = re.compile(json_values.ADJACENT.encode() + rb"|\{(?![^\r\n])")


class NotLinesError(InputError):
    """JSON turns out not to have one object on each line, as its head had."""


class Watch:
    """Sees the batches of a file, or of a range of one, in order. It fails at what may or may not be data.

    `dropped` counts the records that were left out after the first that is ours, or from the start of the file.
    """

    def __init__(self, dialect: Dialect, options: TextOptions, path: str, *, from_start: bool = True) -> None:
        self._dialect, self._options, self._path, self._has_begun = dialect, options, path, from_start
        self._latest: deque[tuple[Records, int, list[int]]] = deque(maxlen=3)
        self.dropped = 0

    def see(self, batch: Records, count: int) -> None:
        """Look at a batch whose first `count` records are ours."""
        dialect, cut = self._dialect, batch.cut
        if dialect.kind == "json" and not has_one_object_a_line(batch.data, cut):
            _check_lines(batch, dialect, self._path)
        if dialect.fields_line:
            _check_fields(batch, dialect, self._path)
        if "quote" not in self._options.given and 0 <= cut.spanning < count and _has_merged_rows(batch, dialect):
            raise InputError(self._path + MERGED)
        if dialect.skips_prose and (np.frombuffer(batch.data, np.uint8).take(cut.starts) == ord("#")).any():
            raise InputError(
                f"{self._path} has comments above its header, and lines with # below it. "
                "Give --option comment=# if those are comments too, or --option comment= if they are rows"
            )
        low = 0 if self._has_begun else cut.starts[0] if len(cut.starts) else cut.used
        high = cut.starts[count] if count < len(cut.starts) else cut.used
        dropped = [start for start in cut.dropped if low <= start < high]
        self._has_begun, self.dropped = self._has_begun or bool(count), self.dropped + len(dropped)
        if count or dropped:
            self._latest.append((batch, count, dropped))

    def tail(self) -> Tail:
        """The last records that were seen."""
        tail: list[str | None] = []
        for batch, count, dropped in self._latest if self._dialect.kind != "text" else ():
            places = np.arange(max(0, count - TAIL_RECORDS), count)
            texts = dict(zip(batch.cut.starts[places].tolist(), batch.texts(places, self._dialect), strict=True))
            tail += map(texts.get, sorted([*texts, *dropped]))
        return tail[-TAIL_RECORDS:]


def notes_on_left_out(counts: Mapping[str, int]) -> list[str]:
    """A note on the lines of some files that were left out, given their number for each path."""
    paths = [path for path, count in counts.items() if count]
    where = f"{paths[0]}{f' and {len(paths) - 1:,} more' if paths[1:] else ''}" if paths else ""
    kinds = "empty rows, repeated headers, dashes or remarks"
    return [f"left out {plural(sum(counts.values()), 'line')} of {where} as no data ({kinds})"] if paths else []


def refuse_lone_objects(paths: Sequence[str], dialects: Sequence[Dialect], counts: Sequence[int]) -> None:
    """Fail at a file of one JSON object that looks like many rows. Other files may show that a row looks just so."""
    looks = attrgetter("wrapper", "is_whole_table")
    usual = {looks(dialect) for dialect, count in zip(dialects, counts, strict=True) if count > 1}
    for path, dialect, count in zip(paths, dialects, counts, strict=True):
        if count != 1 or looks(dialect) in usual or name_of(path).startswith("part-"):  # Spark writes only rows
            continue
        as_one_row = "If the object is one row, give --option records="
        if dialect.wrapper:
            raise InputError(
                f"{path} is one object with an array in it. Give --option records={dialect.wrapper} to sample "
                f"that array. {as_one_row}"
            )
        if dialect.is_whole_table:
            raise InputError(
                f"{path} is one object that looks like a whole table. Write it by rows, as with pandas' "
                f"to_json(path, orient='records', lines=True). {as_one_row}"
            )


def _has_merged_rows(batch: Records, dialect: Dialect) -> bool:
    """Whether stray quotes have joined rows. In a file that never quotes, any record that spans lines shows that.

    Its lines then have the fields of a row. Prose may too, but it puts a space after a comma, or has only a few.
    """
    at, gaps, delimiter = batch.cut.spanning, len(dialect.names) - 1, dialect.delimiter.encode()
    record = batch.data[batch.cut.starts[at] : batch.cut.ends[at]]
    if record.count(dialect.quote.encode()) > 2:  # its writer quotes as it should
        return False
    lines = list(filter(None, record.splitlines()))
    rows = sum(line.count(delimiter) == gaps and (delimiter == b"\t" or delimiter + b" " not in line) for line in lines)
    return (len(lines) - 1) * gaps >= (1 if delimiter == b"\t" else 2) and rows >= 0.8 * len(lines)


def _check_lines(batch: Records, dialect: Dialect, path: str) -> None:
    """Fail if JSON turns out not to be in lines."""
    at = 0
    while found := _NOT_LINES.search(batch.data, at, batch.cut.used):
        number = bisect_right(batch.cut.starts, found.start()) - 1
        if number < 0 or found.start() >= batch.cut.ends[number]:  # in a comment
            at = found.end()
            continue
        start, at = batch.cut.starts[number], batch.cut.ends[number]
        if _is_not_one_object(batch.data[start:at].decode(dialect.scan_encoding).strip()):
            raise NotLinesError(f"{path} does not have one JSON object on each line. Give --format json")


def _check_fields(batch: Records, dialect: Dialect, path: str) -> None:
    """Fail if a log changes its columns."""
    lines = re.findall(rb"(?<![^\r\n])#[Ff]ields[:\t][^\r\n]*", batch.data[: batch.cut.used])
    if set(lines) - {dialect.fields_line.encode(dialect.scan_encoding)}:
        raise InputError(f"{path} changes its #Fields line partway. Split it there, or use --format text")


def _is_not_one_object(line: str) -> bool:
    with suppress(json.JSONDecodeError, RecursionError):
        return line[json_values.DECODER.raw_decode(line)[1] :].lstrip().startswith("{")
    return line == "{"  # as an indenting writer starts
