"""Pieces of rows as part files, which the executor's own workers write, or as printed lines."""

from __future__ import annotations

import secrets
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from itertools import chain

import pyarrow as pa

from reservoir_spark.core.record import SampleRecord
from reservoir_spark.core.types import Schema
from reservoir_spark.errors import OutputError
from reservoir_spark.executors.executor import Pieces, Put, Tables
from reservoir_spark.files.lines import LineFormat
from reservoir_spark.filesystems.paths import child
from reservoir_spark.formats import outputs
from reservoir_spark.formats.arrow_types import leaves_of
from reservoir_spark.formats.pieces import ORC_NEEDS_UTC
from reservoir_spark.formats.settings import TEXT_FORMATS
from reservoir_spark.protocol.row_set import Staging
from reservoir_spark.runtime.failures import changed_input
from reservoir_spark.runtime.workers import give_back_memory
from reservoir_spark.values.arrays import bytes_of
from reservoir_spark.values.zones import is_utc

Chunks = list[bytes | memoryview]
Encode = Callable[[list[pa.Table], int], Chunks]  # a file's bytes, from its tables and the number of its first row
_SUFFIXES = {"text": "txt", "tsv": "csv", "parquet": "snappy.parquet", "orc": "snappy.orc"}  # as Spark's
_RANGE_BYTES = 256 << 20  # of the one file in which a pandas index can stay a range


def write_parts(pieces: Pieces, empty: pa.Table, schema: Schema, record: SampleRecord, staging: Staging) -> list[str]:
    """Write a sample's rows to at least one file, and return the paths in order. An `empty` table shows the columns."""
    executor, restoration, system = pieces.executor, staging.restoration, staging.locations.of(staging.folder)
    is_small = restoration.labels is not None or (record.size <= outputs.ONE_FILE_ROWS and not _are_wide(pieces))
    pieces, encode = _with_encoder(pieces, empty, schema, record, staging)
    write = partial(_write_share, staging.folder, _SUFFIXES.get(staging.format, staging.format), encode)
    if not is_small and (put := executor.writer_for(staging.locations, staging.folder)):
        limit = outputs.FILE_BYTES // 4 if executor.is_local else outputs.FILE_BYTES
        shares = executor.each_share(pieces, lambda number, tables: write(put, number, _in_files(tables, limit)))
    else:
        limit = _RANGE_BYTES if restoration.wants_one_file else outputs.FILE_BYTES
        with executor.rules():
            shares = [write(system.write, 0, _in_files(pieces.in_turn(), limit))]
    written = {path: size for share in shares for path, size in share.items()}
    if sum(written.values()) != record.size:
        raise changed_input()
    give_back_memory()
    return list(written or write(system.write, 0, [[]]))


def _are_wide(pieces: Pieces) -> bool:
    """Whether some rows on a cluster would fill more than one file, and so should not pass through the driver."""
    return not pieces.executor.is_local and sum(pieces.each_table(lambda table: table.nbytes)) > outputs.FILE_BYTES


def _with_encoder(
    pieces: Pieces, empty: pa.Table, schema: Schema, record: SampleRecord, staging: Staging
) -> tuple[Pieces, Encode]:
    """The rows in the form from which a file of the staged format is made, and the function that makes it."""
    format, restoration, is_of_orc = staging.format, staging.restoration, record.source.get("format") == "orc"
    if format in TEXT_FORMATS:
        lines = LineFormat(schema, format, outputs.delimiter_for(format, record), escape=staging.escape, is_stored=True)
        head = "".join(lines.head()).encode()
        return pieces.changed(lines.of), lambda tables, first: [
            head,
            *(bytes_of(chunk) for table in tables for chunk in table["line"].chunks),
        ]

    def encoded(tables: list[pa.Table], first: int) -> Chunks:
        table = pa.concat_tables(tables or [empty]).remove_column(0)
        if format == "orc" and not is_of_orc:
            _check_for_orc(table)
        return [outputs.encoded(table, schema, format, restoration.of_rows(first, len(table)))]

    return pieces, encoded


def _write_share(
    folder: str, suffix: str, encode: Encode, put: Put, number: int, files: Iterable[list[pa.Table]]
) -> dict[str, int]:
    """Write the tables of each of some files, and return each path with its number of rows.

    The names are this attempt's own, since Spark may run two attempts at a task side by side.
    """
    attempt, written, stored = secrets.token_hex(8), dict[str, int](), list[Future[None]]()
    with ThreadPoolExecutor(1) as storing:  # this thread makes the next file while that one waits for the store
        for turn, tables in enumerate(files):
            path = child(folder, f"part-{number:05}-{attempt}-c{turn:03}.{suffix}")
            chunks = encode(tables, sum(written.values()))
            written[path] = sum(map(len, tables))
            tables.clear()
            if stored:
                stored.pop().result()
            stored.append(storing.submit(put, path, *chunks))
        if stored:
            stored.pop().result()
    return written


def printed(pieces: Pieces, schema: Schema, record: SampleRecord, format: str, escape: bool) -> Iterator[str]:
    """The rows as lines. All are made before any is given, since the last may yet fail."""
    lines = LineFormat(schema, format, outputs.delimiter_for(format, record), escape=escape, is_stored=False)
    tables = pieces.changed(lines.of).in_order()
    return (line[:-1] for line in chain(lines.head(), chain.from_iterable(t["line"].to_pylist() for t in tables)))


def _in_files(tables: Tables, limit: int) -> Iterator[list[pa.Table]]:
    """The tables of each file, which has up to about so many bytes."""
    waiting, size = list[pa.Table](), 0
    for table in filter(len, tables):
        count, width = len(table), max(1, table.nbytes // len(table))
        for start in range(0, count, step := max(1, limit // width)):
            if waiting and size + width * min(step, count - start) > limit:
                yield waiting
                waiting, size = [], 0
            waiting.append(table.slice(start, step))
            size += width * len(waiting[-1])
    yield from [waiting] if waiting else ()


def _check_for_orc(table: pa.Table) -> None:
    """Fail at the times that Spark would not read back from an ORC file of ours."""
    from reservoir_spark.formats.orc.conversions import has_early_times

    fix = "Have Spark write it, with --master local or on a session, or give another --output-format"
    if pa.timestamp("us", "UTC") in leaves_of(pa.struct(table.schema)) and not is_utc():
        raise OutputError(f"{ORC_NEEDS_UTC}. {fix}")
    if any(map(has_early_times, table.columns)):
        raise OutputError(f"the sample has times before 1970 or dates before 1583, which we cannot write as ORC. {fix}")
