"""A file's bytes as chunks that can be cut into records: recoded and past the header."""

from __future__ import annotations

import codecs
from collections.abc import Iterable, Iterator

from reservoir_spark.formats.text.dialect import Dialect
from reservoir_spark.formats.text.json_values import as_json_lines


def record_bytes(chunks: Iterable[bytes], dialect: Dialect, path: str) -> Iterator[bytes]:
    """From a whole file's decompressed chunks, those that hold its records, one to a line or quoted."""
    chunks = _skip(chunks, dialect.bom)
    if not dialect.bytewise:
        chunks = (text.encode() for text in codecs.iterdecode(chunks, dialect.encoding))
    chunks = _skip(chunks, dialect.start)
    if dialect.kind == "json-values":
        lines = as_json_lines(codecs.iterdecode(chunks, dialect.scan_encoding), path, dialect.records)
        chunks = (text.encode(dialect.scan_encoding) for text in lines)
    return iter(chunks)


def _skip(chunks: Iterable[bytes], count: int) -> Iterator[bytes]:
    for chunk in chunks:
        if len(chunk) > count:
            yield chunk[count:]
        count = max(0, count - len(chunk))
