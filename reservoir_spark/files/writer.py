"""Pieces of rows as part files or as printed lines. Spark's writers give the same rows."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import chain, pairwise
from typing import Any

import pyarrow as pa

from reservoir_spark.core.record import SampleRecord
from reservoir_spark.core.types import Schema
from reservoir_spark.executors.executor import Pieces
from reservoir_spark.files.lines import LineFormat
from reservoir_spark.filesystems.file_system import FileSystem
from reservoir_spark.filesystems.paths import child
from reservoir_spark.formats import outputs
from reservoir_spark.formats.arrow_types import leaves_of
from reservoir_spark.formats.pieces import ORC_NEEDS_UTC
from reservoir_spark.formats.settings import TEXT_FORMATS
from reservoir_spark.protocol.row_set import Staging
from reservoir_spark.runtime.failures import NotNativeError, only_spark
from reservoir_spark.runtime.workers import cores, give_back_memory, on_all_cores
from reservoir_spark.values.arrays import bytes_of, decoded
from reservoir_spark.values.zones import is_utc

Chunks = list[bytes | memoryview]
Encode = Callable[[list[Any], int], Chunks]  # a file's bytes, from its tables and the number of its first row
_SUFFIXES = {"text": "txt", "tsv": "csv", "parquet": "snappy.parquet", "orc": "snappy.orc"}  # as Spark's
_RANGE_BYTES = 256 << 20  # of the one file in which a pandas index can stay a range
_MOST_THREADS = 4  # each holds the rows of one file, and another of its files may be waiting for the store


def write_parts(pieces: Pieces, empty: Any, schema: Schema, record: SampleRecord, staging: Staging) -> None:
    """Write a sample's rows. A table that is `empty` shows their columns."""
    format, restoration = staging.format, staging.restoration
    if format == "avro":
        raise only_spark("write Avro")
    if format in TEXT_FORMATS:
        lines = LineFormat(schema, format, escape=staging.escape, is_stored=True)
        pieces, head = pieces.changed(lines.of), "".join(lines.head()).encode()

    def encoded(tables: list[Any], first: int) -> Chunks:
        if format in TEXT_FORMATS:
            return [head, *(bytes_of(chunk) for table in tables for chunk in table["line"].chunks)]
        table = pa.concat_tables(tables or [empty]).remove_column(0)
        if format == "orc" and record.source.get("format") != "orc":
            _check_for_orc(table)
        return [outputs.encoded(table, schema, format, restoration.of_rows(first, len(table)))]

    in_turn_bytes = _RANGE_BYTES if restoration.wants_one_file else outputs.FILE_BYTES
    is_small = record.size <= outputs.ONE_FILE_ROWS or restoration.labels is not None
    suffix = _SUFFIXES.get(format, format)
    write_files(pieces, encoded, *staging[:3], suffix, in_turn_bytes if is_small else None)


def write_files(
    pieces: Pieces,
    encode: Encode,
    system: FileSystem,
    folder: str,
    run: str,
    suffix: str,
    in_turn_bytes: int | None = None,
) -> None:
    """Write at least one file. Threads share the pieces, unless files of so many bytes are to be filled in turn."""
    threads, limit = (1, in_turn_bytes) if in_turn_bytes else (min(cores(), _MOST_THREADS), outputs.FILE_BYTES // 4)
    shares = 1 if in_turn_bytes else 4 * threads
    ends = sorted({len(pieces.items) * share // shares for share in range(shares + 1)})
    slots, failures = threading.Semaphore(threads), list[BaseException]()

    def store(path: str, chunks: Chunks) -> None:
        try:
            system.write(path, *chunks)
        except BaseException as failure:
            failures.append(failure)
        finally:
            slots.release()

    def write(number: int, turn: int, tables: list[Any], first: int) -> None:
        """Write one file. One of many goes to the storing threads, so that this thread can go on while they wait."""
        path, chunks = child(folder, f"part-{number:05}-{run}-c{turn:03}.{suffix}"), encode(tables, first)
        if in_turn_bytes:
            return system.write(path, *chunks)
        slots.acquire()
        try:
            if failures:
                raise failures[0]
            storing.submit(store, path, chunks)
        except BaseException:
            slots.release()
            raise

    def write_share(share: tuple[int, tuple[int, int]]) -> int:
        (number, (start, end)), first = share, 0
        for turn, tables in enumerate(_in_files(replace(pieces, items=pieces.items[start:end]).in_turn(), limit)):
            write(number, turn, tables, first)
            first += sum(map(len, tables))
            tables.clear()
        return first

    # After a failure the folder is removed. Leaving this block waits for the files under way, and refuses all others.
    with ThreadPoolExecutor(threads) as storing:
        if not any(on_all_cores(write_share, list(enumerate(pairwise(ends))), threads)):
            write(0, 0, [], 0)
    if failures:
        raise failures[0]
    give_back_memory()


def printed(pieces: Pieces, schema: Schema, format: str, escape: bool) -> Iterator[str]:
    """The rows as lines. All are made before any is given, since the last may yet fail or need Spark."""
    lines = LineFormat(schema, format, escape=escape, is_stored=False)
    tables = pieces.changed(lines.of).in_order()
    return (line[:-1] for line in chain(lines.head(), chain.from_iterable(t["line"].to_pylist() for t in tables)))


def _in_files(tables: Iterator[Any], limit: int) -> Iterator[list[Any]]:
    """The tables of each file, which has up to about so many bytes."""
    waiting, size = list[Any](), 0
    for table in filter(len, tables):
        count, width = len(table), max(1, table.nbytes // len(table))
        for start in range(0, count, step := max(1, limit // width)):
            if waiting and size + width * min(step, count - start) > limit:
                yield waiting
                waiting, size = [], 0
            waiting.append(table.slice(start, step))
            size += width * len(waiting[-1])
    yield from [waiting] if waiting else ()


def _check_for_orc(table: Any) -> None:
    """Leave to Spark the times that it would not read back from a file of ours."""
    from reservoir_spark.formats.orc.conversions import can_write

    if pa.timestamp("us", "UTC") in leaves_of(pa.struct(table.schema)) and not is_utc():
        raise NotNativeError(ORC_NEEDS_UTC)
    if not all(can_write(decoded(column)) for column in table.columns):
        raise only_spark("write ORC with times before 1970, or with dates before 1583")
