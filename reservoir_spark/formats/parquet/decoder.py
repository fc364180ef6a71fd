"""The Parquet decoder: chosen rows of one file by the cheapest of three ways, or some columns of all its rows."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from reservoir_spark.core.draws import Ints
from reservoir_spark.filesystems.access import Access
from reservoir_spark.filesystems.paths import is_local
from reservoir_spark.filesystems.requests import reader_at
from reservoir_spark.formats.calendars import as_integers, times_within
from reservoir_spark.formats.parquet.footer import ARROW_TYPES, NOT_FOR_DUCKDB, read_footer
from reservoir_spark.formats.parquet.pages import PageReader
from reservoir_spark.formats.pieces import ColumnarPiece, Decoded, Decoder, Names, RowGroup, columns_in, within
from reservoir_spark.formats.source_types import INT96

# Skipping pays when fewer than one row in this many is chosen: within pages on a disk, and whole pages on a store.
_SPARSE, _SPARSE_FOR_PAGES = 50, 8000
_LISTED_ROWS = 300  # DuckDB tries each number of a list in turn, so it joins more than these
_BATCH_BYTES = 16 << 20
_YEARS = (-62_135_596_800_000_000, 253_402_300_800_000_000)  # 1 and 10000, in microseconds


def decode(access: Access, piece: ColumnarPiece, paths: list[Names]) -> Decoded:
    """What these paths lead to, of the piece's rows."""
    sparse = len(piece.numbers) * _SPARSE < piece.footer.count and NOT_FOR_DUCKDB not in piece.footer.traits
    can_skip = sparse and is_local(piece.file.path) and all(len(path) == 1 for path in paths)
    columns = _skipping_locally(piece, columns_in(paths)) if can_skip else None
    return iter([(len(piece.numbers), columns)]) if columns else _by_row_group(access, piece, paths)


def _skipping_locally(piece: ColumnarPiece, names: list[str]) -> dict[str, pa.ChunkedArray] | None:
    """Decode rows with DuckDB, which skips within pages too. None leaves the file, and any verdict, to PyArrow."""
    import duckdb

    if re.search(r"[*?\[\\]", piece.file.path):  # DuckDB would take the path for a glob
        return None
    places = "".join(f"#{piece.footer.names.index(name) + 1}, " for name in names)
    wanted = ",".join(map(str, piece.numbers.tolist()))
    if len(piece.numbers) > _LISTED_ROWS:
        wanted = f"SELECT unnest(string_split('{wanted}', ',')::BIGINT[])"
    try:
        with _duckdb().cursor() as own:  # threads cannot share a connection
            rows = own.read_parquet(piece.file.path, file_row_number=True, hive_partitioning=False)
            table = pa.table(rows.filter(f"file_row_number IN ({wanted})").project(f"{places}file_row_number"))
    except (duckdb.Error, OSError):
        return None
    *columns, numbers = table.columns
    if not np.array_equal(numbers.to_numpy(), piece.numbers):
        return None
    if INT96 in piece.footer.traits and any(map(_has_remote_times, columns)):
        return None
    return dict(zip(names, columns, strict=True))


def _has_remote_times(column: pa.ChunkedArray) -> bool:
    """Whether a time lies outside the years 1 to 9999, where DuckDB's arithmetic for INT96 is not Spark's."""
    every = (as_integers(times) for times in times_within(column) if pa.types.is_timestamp(times.type))
    return any(((micros < _YEARS[0]) | (micros >= _YEARS[1])).any() for micros in every)


@cache
def _duckdb() -> Any:
    import duckdb

    off = dict.fromkeys(("autoinstall_known_extensions", "enable_external_file_cache"), False)
    connection = duckdb.connect(config={"threads": 1, **off})  # there is one task on each core
    return connection.execute("SET GLOBAL disable_parquet_prefetching = true")  # or each would hold whole row groups


def _by_row_group(access: Access, piece: ColumnarPiece, paths: list[Names]) -> Decoded:
    with access.open(piece.file.path, piece.file.size) as stream:
        pages = cache(lambda: PageReader(reader_at(stream), piece.file.size))
        file, leaves = _opened(stream, piece, paths, pages)
        for number, group, rows in _groups_of(file, piece):
            if not leaves:  # the file is older than the fields
                yield len(rows), {}
                continue
            if _goes_by_pages(piece, group, rows) and (columns := pages().take(number, rows, leaves, piece.pages)):
                yield len(rows), columns
                continue
            at, size = 0, _batch_rows(group, leaves, 1 << 16)
            for batch in file.reader.iter_batches(size, [number], leaves, use_threads=False):
                if len(wanted := within(rows, at, len(batch))):
                    yield len(wanted), dict(zip(batch.schema.names, batch.take(wanted).columns, strict=True))
                at += len(batch)
                if at > rows[-1]:
                    break


def find_pages(access: Access, piece: ColumnarPiece, paths: list[Names]) -> dict[str, Any]:
    """The places of those pages of the piece's row groups that `decode` would have to look for."""
    with access.open(piece.file.path, piece.file.size) as stream:
        pages, found = cache(lambda: PageReader(reader_at(stream), piece.file.size)), dict[str, Any]()
        file, leaves = _opened(stream, piece, paths, pages)
        for number, group, rows in _groups_of(file, piece):
            found |= pages().find_pages(number, leaves, piece.pages) if _goes_by_pages(piece, group, rows) else {}
    return found


def _groups_of(file: pq.ParquetFile, piece: ColumnarPiece) -> Iterator[tuple[int, pq.RowGroupMetaData, Ints]]:
    """The number and the metadata of each row group that has some of a piece's rows, with their numbers in it."""
    first = 0
    for number, group in enumerate(map(file.metadata.row_group, range(file.num_row_groups))):
        if len(rows := within(piece.numbers, first, group.num_rows)):
            yield number, group, rows
        first += group.num_rows


def _goes_by_pages(piece: ColumnarPiece, group: pq.RowGroupMetaData, rows: Ints) -> bool:
    return not is_local(piece.file.path) and bool(len(rows) * _SPARSE_FOR_PAGES < group.num_rows)


def scan(access: Access, piece: ColumnarPiece, paths: list[Names]) -> Decoded:
    """What these paths lead to, in a piece of whole row groups. Text stays in its dictionary, which is far quicker."""
    with access.open(piece.file.path, piece.file.size) as stream:
        file, leaves = _opened(
            stream, piece, paths, partial(PageReader, reader_at(stream), piece.file.size), as_dictionaries=True
        )
        first = 0
        for number, group in enumerate(map(file.metadata.row_group, range(file.num_row_groups))):
            if first in piece.numbers:
                size = _batch_rows(group, leaves, piece.batch_rows)
                for batch in file.reader.iter_batches(size, [number], leaves, use_threads=False):
                    yield len(batch), dict(zip(batch.schema.names, batch.columns, strict=True))
            first += group.num_rows


def _batch_rows(group: pq.RowGroupMetaData, leaves: list[int], most: int) -> int:
    """How many rows of these leaves of a row group to decode at a time."""
    size = sum(group.column(leaf).total_uncompressed_size for leaf in leaves)
    return int(min(most, 1 + _BATCH_BYTES * group.num_rows // max(1, size)))


def row_groups(access: Access, piece: ColumnarPiece) -> list[RowGroup]:
    """The row groups of a piece, with the statistics of the columns that are not nested."""
    with access.open(piece.file.path, piece.file.size) as stream:
        file = pq.ParquetFile(stream)
    flat = ((path[0], at) for at, path in enumerate(file.reader.column_paths) if len(path) == 1)
    leaves = {name: at for name, at in flat if not _is_decimal_in_bytes(file.schema.column(at))}

    def ends(group: pq.RowGroupMetaData, name: str | None) -> tuple[Any, Any]:
        with suppress(ValueError, OverflowError, ImportError):  # a bound may be cut off, or be no value of Python's
            found = group.column(leaves[name]).statistics if name in leaves else None
            if found and found.has_min_max:
                return found.min, found.max
        return None, None

    groups, first = [], 0
    for group in map(file.metadata.row_group, range(file.num_row_groups)):
        if first in piece.numbers and group.num_rows:
            groups.append(RowGroup(range(first, first + group.num_rows), partial(ends, group)))
        first += group.num_rows
    return groups


def _is_decimal_in_bytes(leaf: pq.ColumnSchema) -> bool:
    """Whether a column's statistics cannot be trusted. PyArrow itself drops those of text that may be wrong.

    Releases of parquet-mr (PARQUET-686), parquet-cpp (PARQUET-1655), Polars and ClickHouse each put such decimals in
    a wrong order.
    """
    return bool(leaf.logical_type.type == "DECIMAL" and "BYTE_ARRAY" in leaf.physical_type)


def _opened(
    stream: IO[bytes],
    piece: ColumnarPiece,
    paths: list[Names],
    pages: Callable[[], PageReader],
    *,
    as_dictionaries: bool = False,
) -> tuple[pq.ParquetFile, list[int]]:
    """PyArrow's reader of a piece's file, and the numbers of the leaves on these paths."""
    remote, is_plain = not is_local(piece.file.path), not piece.footer.traits & {INT96, ARROW_TYPES}
    metadata = None if is_plain else pages().plain_metadata()
    options = {"pre_buffer": remote, "buffer_size": 0 if remote else 1 << 20}
    file = pq.ParquetFile(stream, metadata=metadata, **options)
    if as_dictionaries:
        flat = [path[0] for path in file.reader.column_paths if tuple(path) in paths and len(path) == 1]
        file = pq.ParquetFile(stream, metadata=file.metadata, read_dictionary=flat, **options)
    # A field in another letter case is read too: Spark may take it for the wanted one, so it must not pass for null.
    wanted = {(path[0], *map(str.lower, path[1:])) for path in paths}
    found = ((path[0], *map(str.lower, path[1:])) for path in file.reader.column_paths)
    return file, [at for at, path in enumerate(found) if any(path[: end + 1] in wanted for end in range(len(path)))]


DECODER = Decoder(read_footer, decode, scan=scan, row_groups=row_groups, find_pages=find_pages)
