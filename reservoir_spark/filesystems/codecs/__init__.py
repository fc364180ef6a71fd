"""Compressed bytes. A file is decompressed to its very end or it fails: half of one never passes for the whole.

A library is imported only when a file needs it.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator

from reservoir_spark.filesystems.codecs import framed, hadoop_blocks

SUFFIXES = {
    ".gz": "gzip",
    ".gzip": "gzip",
    ".bz2": "bzip2",
    ".zst": "zstd",
    ".zstd": "zstd",
    ".deflate": "deflate",
    ".lz4": "hadoop-lz4",
    ".snappy": "hadoop-snappy",
}
_MAGIC = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh.(1AY&SY|\x17rE8P\x90)",
    "zstd": rb"\x28\xb5\x2f\xfd",
    "lz4": rb"\x04\x22\x4d\x18",
}
_BLOCK = rb"(?!\x02\x21\x4c\x18)[\0-\x08]"  # a length, and not the signature of LZ4's legacy format
_UNMARKED = {"deflate": rb"\x78[\x01\x5e\x9c\xda]", "hadoop-lz4": _BLOCK, "hadoop-snappy": _BLOCK}
_SKIPPABLE_FRAME = re.compile(rb"[\x50-\x5f]\x2a\x4d\x18(....)", re.S)  # pzstd starts with one


def strip_suffix(name: str) -> str:
    """A lower-case file name without its compression suffix."""
    return name.rpartition(".")[0] if codec_named(name) else name


def codec_named(name: str) -> str | None:
    """The codec that Hadoop and Spark take a file of this name to have."""
    return SUFFIXES.get(name[name.rfind(".") :].lower())


def codec_of(head: bytes, name: str) -> str | None:
    """The codec that a file's first bytes show. Hadoop's own have no signature, so they need the name too."""
    at = 0
    while skipped := _SKIPPABLE_FRAME.match(head, at):
        at = skipped.end() + int.from_bytes(skipped[1], "little")
    for codec, magic in _MAGIC.items():
        if re.match(magic, head[at : at + 10], re.S):
            return codec
    named = codec_named(name)
    if named in _UNMARKED and re.match(_UNMARKED[named], head):
        return named
    return "zstd" if at else None


def decompress(chunks: Iterable[bytes], codec: str | None) -> Iterator[bytes]:
    """The bytes that these chunks stand for. Damage is an OSError or an EOFError."""
    if codec is None:
        return iter(chunks)
    return (hadoop_blocks.decompress if codec in hadoop_blocks.DECODERS else framed.decompress)(chunks, codec)
