"""Hadoop's framing of Snappy and LZ4. It has no end mark, so a cut exactly between two blocks cannot be seen."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator
from importlib import import_module

from reservoir_spark.filesystems.codecs.framed import CUT_SHORT, decoded

_MOST_BLOCK_BYTES = 1 << 28


def _lz4_chunk(data: bytes, most: int) -> bytes:
    return bytes(import_module("lz4.block").decompress(data, most))


def _snappy_chunk(data: bytes, most: int) -> bytes:
    digits = re.match(rb"[\x80-\xff]{0,4}.?", data, re.S)
    size = sum((digit & 0x7F) << 7 * at for at, digit in enumerate(digits[0] if digits else b""))
    return bytes(import_module("pyarrow").decompress(data, min(size, most), "snappy", asbytes=True))


DECODERS = {"hadoop-lz4": _lz4_chunk, "hadoop-snappy": _snappy_chunk}


class _Bytes:
    """Chunks, read by exact lengths."""

    def __init__(self, chunks: Iterable[bytes]) -> None:
        self._chunks, self._rest = iter(chunks), memoryview(b"")

    def __bool__(self) -> bool:
        while not self._rest and (chunk := next(self._chunks, None)) is not None:
            self._rest = memoryview(chunk)
        return bool(self._rest)

    def take(self, length: int) -> bytes:
        parts = []
        while length:
            if not self:
                raise EOFError(CUT_SHORT)
            parts.append(self._rest[:length])
            self._rest, length = self._rest[length:], length - len(parts[-1])
        return b"".join(parts)

    def length(self) -> int:
        if (length := int.from_bytes(self.take(4), "big")) > _MOST_BLOCK_BYTES:
            raise OSError("its compressed data is damaged (a block has no plausible length)")
        return length


def decompress(chunks: Iterable[bytes], codec: str) -> Iterator[bytes]:
    """Decompress one of Hadoop's blocks after another."""
    source = _Bytes(chunks)
    while source:
        yield _block(source, DECODERS[codec])


def _block(source: _Bytes, decode: Callable[[bytes, int], bytes]) -> bytes:
    """Hadoop's block: its length once decompressed, then compressed chunks, each after its own length."""
    parts, left = [], source.length()
    while left:
        parts.append(decoded(decode, source.take(source.length()), left))
        left -= len(parts[-1])
    return b"".join(parts)
