"""Records from bytes that Spark delivered in pieces. It runs on executors with the standard library alone."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from enum import Enum
from itertools import groupby
from typing import Any

from reservoir_spark.catalog.snapshot import InputFile
from reservoir_spark.errors import InputError
from reservoir_spark.filesystems.codecs import decompress
from reservoir_spark.filesystems.requests import CHUNK_BYTES, reading
from reservoir_spark.formats.text import recoding
from reservoir_spark.formats.text.dialect import Dialect
from reservoir_spark.formats.text.doubts import Watch
from reservoir_spark.formats.text.records import batches
from reservoir_spark.runtime.failures import on_executor

FAILED, NOTED = -1, -2


class Delivery(Enum):
    """How Spark brings a file."""

    RAW = "in pieces, as stored"
    UNPACKED = "in pieces, decompressed by Hadoop"
    WHOLE = "as one value, because the name would select a codec that cannot read it"


def separator(dialect: Dialect) -> str:
    """Where Spark is to break a file. Any byte does, if it comes often enough."""
    return "," if dialect.kind == "json-values" else dialect.line_end


def records(
    files: Mapping[int, tuple[InputFile, Dialect, Delivery]], pieces: Iterable[Any]
) -> Iterator[tuple[int, int, str, bytes | None]]:
    """Cut files into records.

    It yields (file, number, text, None) for each, or (file, NOTED, note, None), or (file, FAILED, message, sample).
    """
    with on_executor():
        for f, rows in groupby(pieces, key=lambda row: row[0]):
            file, dialect, way = files[f]
            count, watch = 0, Watch(dialect, file.path)
            try:
                with reading(file.path):
                    for batch in batches(_chunks(file, dialect, way, (row[1] for row in rows)), dialect, file.path):
                        watch.see(batch, len(batch.cut.starts))
                        for text in batch.texts(None, dialect):
                            yield f, count, text, None
                            count += 1
                yield from ((f, NOTED, note, None) for note in watch.noted().notes)
            except InputError as error:
                yield f, FAILED, str(error), getattr(error, "sample", b"")


def _chunks(file: InputFile, dialect: Dialect, way: Delivery, pieces: Iterator[bytes]) -> Iterator[bytes]:
    unpacked = way is Delivery.UNPACKED
    if way is Delivery.WHOLE:
        chunks: Iterator[bytes] = (
            bytes(whole[at : at + CHUNK_BYTES]) for whole in pieces for at in range(0, len(whole), CHUNK_BYTES)
        )
    else:
        chunks = _gathered(_joined(pieces, dialect, None if unpacked else file.size))
    return recoding.record_bytes(decompress(chunks, None if unpacked else dialect.compression), dialect, file.path)


def _joined(pieces: Iterator[bytes], dialect: Dialect, size: int | None) -> Iterator[bytes]:
    mark, total = separator(dialect).encode(), 0
    hadoop_read_the_text = size is None or dialect.compression is None
    for at, piece in enumerate(pieces):
        lead = mark if at else b"\xef\xbb\xbf" if dialect.bom == 3 and hadoop_read_the_text else b""  # it drops a BOM
        total += len(lead) + len(piece)
        yield lead + bytes(piece)
    # Spark does not say whether the file ended with the separator. The length does, where it matters.
    if total < size if size is not None else dialect.encoding.endswith("-be") and total % 2:
        yield mark


def _gathered(pieces: Iterator[bytes]) -> Iterator[bytes]:
    chunk = bytearray()
    for piece in pieces:
        chunk += piece
        if len(chunk) >= CHUNK_BYTES:
            yield bytes(chunk)
            chunk.clear()
    yield bytes(chunk)
