"""Codecs whose frames mark their own end: gzip, deflate, bzip2, Zstandard and LZ4."""

from __future__ import annotations

import bz2
import sys
import zlib
from collections.abc import Callable, Iterable, Iterator
from importlib import import_module
from typing import Any

ZSTD_MODULE = "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
CUT_SHORT = "its compressed data is cut short"
_OUTPUT_BYTES = 1 << 20


class _Inflater:
    """zlib's decoder with the interface of the others."""

    def __init__(self, wbits: int) -> None:
        self._inner = zlib.decompressobj(wbits)

    def decompress(self, data: bytes, most: int) -> bytes:
        output = self._inner.decompress(self._inner.unconsumed_tail + data, most)
        self.eof, self.unused_data, self.needs_input = self._inner.eof, self._inner.unused_data, len(output) < most
        return output


def _gzip() -> Any:
    """A decoder of gzip. ISA-L's is several times as fast as zlib's, on the processors that it is built for."""
    try:
        isal = import_module("isal.igzip_lib")
    except ImportError:
        return _Inflater(31)
    return isal.IgzipDecompressor(isal.DECOMP_GZIP)


def _zstd() -> Any:
    zstd = import_module(ZSTD_MODULE)
    window = zstd.DecompressionParameter.window_log_max
    return zstd.ZstdDecompressor(options={window: window.bounds()[1]})


DECODERS: dict[str, Callable[[], Any]] = {
    "gzip": _gzip,
    "deflate": lambda: _Inflater(15),
    "bzip2": bz2.BZ2Decompressor,
    "zstd": _zstd,
    "lz4": lambda: import_module("lz4.frame").LZ4FrameDecompressor(),
}


def decompress(chunks: Iterable[bytes], codec: str) -> Iterator[bytes]:
    """Decompress one frame after another. The libraries' file classes would take a damaged later one for rubbish."""
    decoder: Any = None
    for data in chunks:
        while data or (decoder and not decoder.needs_input):
            if decoder is None:
                if not (data := data.lstrip(b"\0")):  # tapes and some uploads pad with zeros
                    break
                decoder = DECODERS[codec]()
            output, data = decoded(decoder.decompress, data, _OUTPUT_BYTES), b""
            if decoder.eof:
                decoder, data = None, decoder.unused_data or b""
            if output:
                yield output
    if decoder:
        raise EOFError(CUT_SHORT)


def decoded(decode: Callable[[bytes, int], bytes], data: bytes, most: int) -> bytes:
    """Decode up to `most` bytes."""
    try:
        return decode(data, most)
    except (ImportError, MemoryError):
        raise
    except Exception as error:  # each library has a class of its own
        raise OSError(f"its compressed data is damaged ({error})") from None
