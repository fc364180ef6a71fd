"""Counting the records of text files in parallel, and noting where some of them start."""

from __future__ import annotations

import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import IO, Any

import numpy as np

from reservoir_spark.catalog.snapshot import InputFile, changed_error
from reservoir_spark.core.draws import Ints, joined, starts_of
from reservoir_spark.errors import InputError
from reservoir_spark.filesystems import codecs
from reservoir_spark.filesystems.access import Access
from reservoir_spark.filesystems.requests import read_chunks, reading
from reservoir_spark.formats.text import doubts, encoding, recoding
from reservoir_spark.formats.text.blocks import cut_block, cut_by_parity, delimiters_in
from reservoir_spark.formats.text.cut_out import MOST_BYTES, ColumnCutter, CutOut, Extras
from reservoir_spark.formats.text.detect import detect
from reservoir_spark.formats.text.dialect import Dialect, TextOptions
from reservoir_spark.formats.text.last_lines import TAIL_RECORDS, Tail, footer_size
from reservoir_spark.formats.text.records import batches
from reservoir_spark.runtime.workers import Workers, in_threads

RANGE_BYTES = (16 << 20, 256 << 20)  # the least and the most that one task counts of one file
_RANGES_FOR_A_CORE = 8  # so that a core that starts late, or is slow, keeps none waiting
MARK_BYTES = 1 << 16  # about what is read again to fetch one record
MOST_MARKS = 1 << 21  # beyond this they are set further apart, so the driver's memory does not follow N
_INFLATION = 16  # a generous guess at how far compressed text grows
_GUESS_BYTES = 1 << 16
OPEN_COST = 1 << 19  # opening a file takes about as long as counting this many bytes


@dataclass(frozen=True)
class FileIndex:
    """A file's count, and its marks: record number `numbers[i]` starts at byte `offsets[i]`.

    Unless the dialect is seekable, those are bytes of `from_start`. They `end` after `footer` more records than count.
    `cut_out` has the cells of all of them, if some columns were wanted and could be cut out.
    A CSV file `is_well_formed` if each record was checked, and is RFC 4180 with one field for each name.
    `left_out` counts the lines below the header that were found to be no data.
    """

    dialect: Dialect
    count: int
    offsets: Ints
    numbers: Ints
    end: int
    footer: int = 0
    cut_out: Sequence[CutOut] | None = None
    is_well_formed: bool = False
    left_out: int = 0


@dataclass(frozen=True)
class _Range:
    """The records that start in bytes [start, stop) of a file. `exact` says that one starts at `start`."""

    file: InputFile
    dialect: Dialect | None
    start: int
    stop: int
    exact: bool


@dataclass(frozen=True)
class _Counted:
    """A range's index, its first record's offset and the next range's; or what went wrong.

    `tables` have the cells of its records, until they are kept. If it is one of several, it has a `tail`.
    """

    dialect: Dialect
    result: FileIndex | InputError
    first: int
    following: int = -1
    tail: Tail = ()
    tables: Sequence[Any] | None = None


def index_files(
    workers: Workers,
    access: Access,
    files: Sequence[InputFile],
    format: str,
    options: TextOptions,
    extras: Extras | None = None,
) -> list[FileIndex]:
    """Count every file, and find any `extras` on the way.

    A large file is cut into ranges. A range cannot know whether it starts inside quotes, so it guesses where
    its first record is. The guess stands only if the range before it ends just there; otherwise the range is
    counted again from the right place.
    """
    total = sum(file.size for file in files)
    size = min(max(RANGE_BYTES[0], total // (_RANGES_FOR_A_CORE * workers.cores)), RANGE_BYTES[1])
    columns, checks_fields = extras[:2] if extras else ((), False)
    size = min(size, MOST_BYTES) if columns else size
    count = partial(_count, access, format, options, total // MOST_MARKS, columns, checks_fields)
    large = [file for file in files if file.size > size]
    dialects = dict(zip(large, in_threads(partial(detect_with, access, format, options), large), strict=True))
    plans = [_ranges(file, dialects.get(file), size) for file in files]
    done: dict[_Range, _Counted] = {}
    checked = None
    while plans != checked:
        waiting = [part for plan in plans for part in plan if part not in done]
        costs = [OPEN_COST + max(0, min(part.stop, part.file.size) - part.start) for part in waiting]
        results = workers.map(count, waiting, costs, access.threads, partial(_kept, extras))
        done.update(zip(waiting, results, strict=True))
        checked = plans
        plans = [_corrected(plan, [done[part] for part in plan], size) for plan in plans]
    return [_joined([done[part] for part in plan], options, plan[0].file.path) for plan in plans]


def from_start(stream: IO[bytes], file: InputFile, dialect: Dialect) -> Iterator[bytes]:
    """The bytes of the records of a file in which one cannot seek."""
    chunks = codecs.decompress(read_chunks(stream, 0, file.size), dialect.compression)
    return recoding.record_bytes(chunks, dialect, file.path)


def detect_with(access: Access, format: str, options: TextOptions, file: InputFile) -> Dialect:
    """The dialect that a file's head shows."""
    with reading(file.path), access.open(file.path, file.size) as stream:
        return detect(stream, file, format, options)


def _ranges(file: InputFile, dialect: Dialect | None, size: int) -> list[_Range]:
    if dialect is None or not dialect.seekable:
        return [_Range(file, dialect, 0, file.size, True)]
    first = dialect.bom + dialect.start
    pieces = -(-file.size // size)
    cuts = [first + (file.size - first) * piece // pieces for piece in range(pieces + 1)]
    return [_Range(file, dialect, cuts[at], cuts[at + 1], at == 0) for at in range(pieces)]


def _kept(extras: Extras | None, counted: _Counted) -> _Counted:
    """A range's result with its cells kept, so that they need not stay in memory."""
    if not extras or counted.tables is None or isinstance(counted.result, InputError):
        return counted
    cut_out = [CutOut(len(table), extras.keep(table)) for table in counted.tables]
    return replace(counted, result=replace(counted.result, cut_out=cut_out), tables=None)


def _corrected(plan: list[_Range], results: list[_Counted], size: int) -> list[_Range]:
    """The plan with each doubtful range restarted where the one before it ended."""
    plan = list(plan)
    trusted = True
    for at, counted in enumerate(results):
        if at and counted.first != (expected := results[at - 1].following):
            trusted = False
            if expected >= 0:
                plan[at] = replace(plan[at], start=expected, exact=True)
        elif trusted and isinstance(counted.result, InputError):
            if isinstance(counted.result, doubts.NotLinesError):
                return _ranges(plan[at].file, replace(counted.dialect, kind="json-values"), size)
            raise counted.result
    return plan


def _joined(results: list[_Counted], options: TextOptions, path: str) -> FileIndex:
    """The index of a file, from those of its ranges."""
    parts = [counted.result for counted in results if isinstance(counted.result, FileIndex)]
    if len(parts) == 1:
        return parts[0]
    counts = [part.count for part in parts]
    numbers = joined([part.numbers + start for part, start in zip(parts, starts_of(counts), strict=True)])
    index = FileIndex(parts[0].dialect, sum(counts), joined([part.offsets for part in parts]), numbers, parts[0].end)
    index = replace(index, left_out=sum(part.left_out for part in parts))
    index = replace(index, is_well_formed=all(part.is_well_formed for part in parts))
    if all(part.cut_out is not None for part in parts):
        index = replace(index, cut_out=[cells for part in parts for cells in part.cut_out or ()])
    return _without_footer(index, [record for one in results for record in one.tail][-TAIL_RECORDS:], options, path)


def _without_footer(index: FileIndex, tail: Tail, options: TextOptions, path: str) -> FileIndex:
    """The index of a whole file without the last records that are no rows."""
    size = min(footer_size(tail, index.dialect, options, path), index.count)
    found = index.dialect.has_rule + (0 if options.skip_footer else size)
    return replace(index, count=index.count - size, footer=size, left_out=index.left_out + found)


def _count(
    access: Access,
    format: str,
    options: TextOptions,
    spacing: int,
    wanted: Sequence[str],
    checks_fields: bool,
    part: _Range,
) -> _Counted:
    file = part.file
    with reading(file.path), access.open(file.path, file.size) as stream:
        dialect = part.dialect or detect(stream, file, format, options)
        try:
            spacing = max(MARK_BYTES, spacing * (_INFLATION if dialect.compression else 1))
            with _naming_bad_bytes(stream, file, dialect):
                return _count_range(
                    stream, dialect, part, options, spacing, ColumnCutter(wanted, dialect), checks_fields
                )
        except InputError as error:  # perhaps only the fault of a wrong guess, so the driver decides
            return _Counted(dialect, error.with_traceback(None), part.start if part.exact else -2)


@contextmanager
def _naming_bad_bytes(stream: IO[bytes], file: InputFile, dialect: Dialect) -> Iterator[None]:
    """If a block meets a byte that it cannot decode, read the file from its start to name the line."""
    try:
        yield
    except UnicodeDecodeError:
        chunks = codecs.decompress(read_chunks(stream, 0, file.size), dialect.compression)
        for _ in encoding.validated(chunks, dialect.encoding, file.path):
            pass
        raise changed_error(file.path) from None


def _count_range(
    stream: IO[bytes],
    dialect: Dialect,
    part: _Range,
    options: TextOptions,
    spacing: int,
    cutter: ColumnCutter,
    checks_fields: bool,
) -> _Counted:
    file = part.file
    if dialect.seekable:
        start = max(part.start, dialect.bom + dialect.start) if part.exact else _guess_start(stream, dialect, part)
        stop, chunks = part.stop, read_chunks(stream, start, file.size, part.stop, _GUESS_BYTES)
    else:
        start, stop, chunks = 0, sys.maxsize, from_start(stream, file, dialect)
    offsets, numbers = list[Ints](), list[Ints]()
    count, first, following, end = 0, None, file.size, 0
    is_well_formed = checks_fields and dialect.kind == "csv"
    is_first = part.start <= dialect.bom + dialect.start
    watch = doubts.Watch(dialect, options, file.path, from_start=is_first)
    for batch in batches(chunks, dialect, file.path, cut_block):
        starts, end = batch.cut.starts + (start + batch.offset), batch.offset + batch.cut.used
        if first is None and len(starts):
            first = int(starts[0])
        owned = int(np.searchsorted(starts, stop))
        if owned:
            marks = np.searchsorted(starts, np.arange(starts[0], starts[owned - 1] + 1, spacing))
            marks = marks[np.diff(marks, prepend=-1) > 0]
            if not offsets or starts[0] - offsets[-1][-1] >= spacing or len(marks) > 1:
                offsets.append(starts[marks])
                numbers.append(marks + count)
        watch.see(batch, owned)
        count += owned
        cutter.see(batch, owned)
        is_well_formed = is_well_formed and delimiters_in(batch, np.arange(owned), dialect) is not None
        if owned < len(starts):
            following = int(starts[owned])
            break
    index = FileIndex(dialect, count, joined(offsets), joined(numbers), file.size if dialect.seekable else end)
    index, tail = replace(index, is_well_formed=is_well_formed, left_out=watch.dropped), watch.tail()
    if is_first and part.stop >= file.size:
        index, tail = _without_footer(index, tail, options, file.path), ()
    return _Counted(dialect, index, file.size if first is None else first, following, tail, cutter.tables())


def _guess_start(stream: IO[bytes], dialect: Dialect, part: _Range) -> int:
    """The first line start in the range from which the quotes pair up."""
    stream.seek(part.start - 1)
    data = stream.read(_GUESS_BYTES)
    lines = [found.end() for found, _ in zip(re.finditer(rb"\r\n|\r|\n", data), range(64), strict=False)]
    quoting = replace(dialect, header_forms=())
    likely = next((at for at in lines if cut_by_parity(data[at:], quoting, False)), lines[0] if lines else 1)
    return part.start - 1 + likely
