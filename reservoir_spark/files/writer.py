"""Pieces of rows as part files, which the executor's own workers write, or as printed lines."""

from __future__ import annotations

import secrets
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from itertools import chain
from typing import NamedTuple

import pyarrow as pa

from reservoir_spark.core.record import SampleRecord
from reservoir_spark.core.types import Schema
from reservoir_spark.errors import OutputError
from reservoir_spark.executors.executor import Pieces, Put, Tables
from reservoir_spark.files import shards
from reservoir_spark.files.lines import LineFormat
from reservoir_spark.filesystems.paths import child
from reservoir_spark.formats import outputs
from reservoir_spark.formats.arrow_types import leaves_of
from reservoir_spark.formats.pieces import ORC_NEEDS_UTC
from reservoir_spark.formats.settings import TEXT_FORMATS
from reservoir_spark.protocol.row_set import Staging
from reservoir_spark.runtime.failures import changed_input
from reservoir_spark.runtime.workers import give_back_memory, unchanged
from reservoir_spark.values.arrays import bytes_of
from reservoir_spark.values.zones import is_utc

Chunks = list[bytes | memoryview]
_SUFFIXES = {"text": "txt", "tsv": "csv"}  # these and the codecs' are as Spark's
_CODEC_SUFFIXES = {"gzip": "gz", "zstd": "zst"}
_RANGE_BYTES = 256 << 20  # of the one file in which a pandas index can stay a range


class _Encoder(NamedTuple):
    """How part files are made. Tables are `prepared`, and `encode` takes those of a file, and its first row's rank."""

    suffix: str
    prepared: Callable[[pa.Table], pa.Table]
    encode: Callable[[list[pa.Table], int], Chunks]


class _File(NamedTuple):
    """A part file to be written: the two numbers that put its name in order, its first row's rank, and its tables."""

    number: int
    turn: int
    first: int
    tables: list[pa.Table]


def write_parts(pieces: Pieces, empty: pa.Table, schema: Schema, record: SampleRecord, staging: Staging) -> list[str]:
    """Write a sample's rows to at least one file, and return the paths in order. An `empty` table shows the columns."""
    encoder, system = _encoder(empty, schema, record, staging), staging.locations.of(staging.folder)
    write = partial(_write_files, staging.folder, encoder)
    restoration, firsts = staging.restoration, shards.firsts_of(record.size, staging.shards or 1)
    is_one_share = staging.for_one_file or restoration.labels is not None
    is_one_share = is_one_share or (record.size <= outputs.ONE_FILE_ROWS and not _are_wide(pieces))
    is_sharded = staging.shards is not None

    def files_of(number: int, tables: Tables, limit: int) -> Iterator[_File]:
        if is_sharded:
            own = shards.each_shard(tables, firsts)
            return (_File(at, 0, int(firsts[at]), list(map(encoder.prepared, some))) for at, some in own)
        return _in_files(number, tables, limit)

    with ExitStack() as stack:
        if is_sharded:
            stack.callback((pieces := shards.in_shards(pieces, firsts)).release)
        else:
            pieces = pieces.changed(encoder.prepared)
        executor = pieces.executor
        if not is_one_share and (put := executor.writer_for(staging.locations, staging.folder)):
            limit = outputs.FILE_BYTES // 4 if executor.is_local else outputs.FILE_BYTES
            shares = executor.each_share(pieces, lambda number, tables: write(put, files_of(number, tables, limit)))
        else:
            with executor.rules():
                shares = [write(system.write, files_of(0, pieces.in_turn(), _bytes_of_a_part(staging)))]
    written = {path: size for share in shares for path, size in share.items()}
    if sum(written.values()) != record.size:
        raise changed_input()
    give_back_memory()
    without_rows = (_File(number, 0, record.size, []) for number in range(len(written), len(firsts)))
    return [*written, *write(system.write, without_rows)]


def _bytes_of_a_part(staging: Staging) -> int:
    """How large a file may be, before compression, if one process writes them all."""
    if staging.for_one_file:
        return outputs.FILE_BYTES // 4 if staging.format in TEXT_FORMATS else shards.MOST_BYTES
    return _RANGE_BYTES if staging.restoration.wants_one_file else outputs.FILE_BYTES


def _are_wide(pieces: Pieces) -> bool:
    """Whether some rows on a cluster would fill more than one file, and so should not pass through the driver."""
    return not pieces.executor.is_local and sum(pieces.each_table(lambda table: table.nbytes)) > outputs.FILE_BYTES


def _encoder(empty: pa.Table, schema: Schema, record: SampleRecord, staging: Staging) -> _Encoder:
    """The encoder of the staged format. Text is compressed as a whole, and a columnar file within."""
    format, restoration, compression = staging.format, staging.restoration, staging.compression
    for_one_file, size = staging.for_one_file, record.size  # the encoder travels to tasks, and `staging` cannot
    if format in TEXT_FORMATS:
        lines = LineFormat(schema, format, outputs.delimiter_for(format, record), escape=staging.escape, is_stored=True)
        head, codec = "".join(lines.head()).encode(), _CODEC_SUFFIXES.get(compression or "")

        def as_text(tables: list[pa.Table], first: int) -> Chunks:
            chunks: Chunks = [b"" if for_one_file and first else head]
            chunks += (bytes_of(chunk) for table in tables for chunk in table["line"].chunks)
            return [outputs.compressed(b"".join(chunks), str(compression))] if codec else chunks

        return _Encoder(".".join(filter(None, [_SUFFIXES.get(format, format), codec])), lines.of, as_text)
    is_of_orc = record.source.get("format") == "orc"

    def as_columns(tables: list[pa.Table], first: int) -> Chunks:
        if for_one_file and sum(map(len, tables)) < size:
            most = f"one {format} file is made in memory, and may hold {shards.MOST_BYTES >> 20:,} MiB"
            raise OutputError(f"{most} before compression. End the output's name with / to get a folder of files")
        table = pa.concat_tables(tables or [empty]).remove_column(0)
        if format == "orc" and not is_of_orc:
            _check_for_orc(table)
        return [outputs.encoded(table, schema, format, restoration.of_rows(first, len(table)), compression)]

    is_named = format != "arrow" and compression != "none"
    return _Encoder(f"{compression or 'snappy'}.{format}" if is_named else format, unchanged, as_columns)


def _write_files(folder: str, encoder: _Encoder, put: Put, files: Iterable[_File]) -> dict[str, int]:
    """Write some files, and return each path with its number of rows.

    The names are this attempt's own, since Spark may run two attempts at a task side by side.
    """
    attempt, written, stored = secrets.token_hex(8), dict[str, int](), list[Future[None]]()
    with ThreadPoolExecutor(1) as storing:  # this thread makes the next file while that one waits for the store
        for number, turn, first, tables in files:
            path = child(folder, f"part-{number:05}-{attempt}-c{turn:03}.{encoder.suffix}")
            chunks, written[path] = encoder.encode(tables, first), sum(map(len, tables))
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


def _in_files(number: int, tables: Tables, limit: int) -> Iterator[_File]:
    """The files of the share of this number, each with up to about so many bytes. Ranks count within the share."""
    file, size, rank = _File(number, 0, 0, []), 0, 0
    for table in filter(len, tables):
        count, width = len(table), max(1, table.nbytes // len(table))
        for start in range(0, count, step := max(1, limit // width)):
            some = table.slice(start, step)
            if file.tables and size + width * len(some) > limit:
                yield file
                file, size = _File(number, file.turn + 1, rank, []), 0
            file.tables.append(some)
            size, rank = size + width * len(some), rank + len(some)
    yield from [file] if file.tables else ()


def _check_for_orc(table: pa.Table) -> None:
    """Fail at the times that Spark would not read back from an ORC file of ours."""
    from reservoir_spark.formats.orc.conversions import has_early_times

    fix = "Have Spark write it, with --master local or on a session, or give another --output-format"
    if pa.timestamp("us", "UTC") in leaves_of(pa.struct(table.schema)) and not is_utc():
        raise OutputError(f"{ORC_NEEDS_UTC}. {fix}")
    if any(map(has_early_times, table.columns)):
        raise OutputError(f"the sample has times before 1970 or dates before 1583, which we cannot write as ORC. {fix}")
