"""A file's dialect, from its first bytes. The answer depends on that file and the options alone."""

from __future__ import annotations

import re
from codecs import getincrementaldecoder
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import IO, NamedTuple

from reservoir_spark.catalog.snapshot import InputFile
from reservoir_spark.errors import InputError
from reservoir_spark.filesystems import codecs
from reservoir_spark.filesystems.locations import Locations
from reservoir_spark.filesystems.requests import CHUNK_BYTES, read_chunks, reading
from reservoir_spark.formats.text import json_values, not_data
from reservoir_spark.formats.text.dialect import MAX_RECORD_BYTES, Dialect, TextOptions
from reservoir_spark.formats.text.encoding import find_encoding, validated
from reservoir_spark.formats.text.grammar import LINE_END
from reservoir_spark.formats.text.layout import find_layout

HEAD_BYTES = 1 << 16
OPENING_FENCE = re.compile(r"\s*```\w*[ \t]*(?:\r\n|\r|\n)")  # Markdown's


class Head(NamedTuple):
    """The start of a file as text, whether that is all of it, and how it was stored."""

    text: str
    complete: bool
    stored: Dialect


def read_head(stream: IO[bytes], file: InputFile, options: TextOptions, size: int = HEAD_BYTES) -> Head:
    """Decompress and decode the start of a file."""
    with reading(file.path):
        stream.seek(0)
        data = stream.read(size)
        if compression := codecs.codec_of(data, file.name):
            rest = read_chunks(stream, len(data), file.size, len(data), CHUNK_BYTES)
            chunks, data = codecs.decompress(chain([data], rest), compression), b""
            while len(data) < size and (chunk := next(chunks, None)) is not None:
                data += chunk[: size - len(data)]
    return head_of(data, len(data) < size, compression, options, file.path)


def head_of(data: bytes, complete: bool, compression: str | None, options: TextOptions, path: str) -> Head:
    """Decode the first bytes of a file, once they are decompressed."""
    if not options.is_sample:
        not_data.refuse_known(data, path)
    encoding, bom = find_encoding(data, options.encoding)
    if not (bom or options.encoding):
        not_data.refuse_binary(data, path)
    next(validated([data], encoding, path))  # a last character that is cut off is left for the count to judge
    return Head(
        getincrementaldecoder(encoding)().decode(data[bom:]), complete, Dialect("text", compression, encoding, bom)
    )


def detect(stream: IO[bytes], file: InputFile, format: str, options: TextOptions) -> Dialect:
    """The dialect of a file in a text format."""
    return dialect_of(partial(read_head, stream, file, options), file.path, format, options)


def dialect_of(head_of_size: Callable[[int], Head], path: str, format: str, options: TextOptions) -> Dialect:
    """The dialect of a file or a pipe, from a function that gives its head. A longer one is taken if need be."""
    for size in (HEAD_BYTES, HEAD_BYTES << 5, MAX_RECORD_BYTES + HEAD_BYTES):
        if dialect := _from_head(head_of_size(size), path, format, options):
            return dialect
    raise InputError(
        f"{path} starts with a record over the {MAX_RECORD_BYTES >> 20} MiB limit, "
        "or a quote that never closes. Repair the file"
    )


def detect_on_driver(locations: Locations, file: InputFile, format: str, options: TextOptions) -> Dialect:
    """The dialect of a file on any store that the driver can reach."""
    with reading(file.path), locations.open(file.path) as stream:
        return detect(stream, file, format, options)


def _from_head(head: Head, path: str, format: str, options: TextOptions) -> Dialect | None:
    text, at = head.text, _past_lines(head.text, 0, options.skip_rows)
    dialect = replace(head.stored, title_rows=options.skip_rows or 0, comment=options.comment)
    if at == len(text) and not head.complete:
        return None
    if format != "text" and not options.delimiter:
        not_data.refuse_page(text[at:], path)
    if format != "text" and options.skip_rows is None and (fence := OPENING_FENCE.match(text)):
        dialect, at = replace(dialect, title_rows=1), fence.end()
    if format == "json":
        while options.comment and text.startswith(options.comment, at):
            at = _past_lines(text, at, 1)
        dialect = _of_json(dialect, text[at:].lstrip(), head.complete, options)
    elif format != "text":
        if declared := re.compile(r'"?sep=([^\r\n])"?[,;\t]*(?:\r\n|\r|\n)', re.I).match(text, at):
            options, at = replace(options, delimiter=options.delimiter or declared[1]), declared.end()
        tabs = format == "tsv" or codecs.strip_suffix(path.lower()).endswith((".tsv", ".tab"))
        layout = find_layout(text[at:], head.complete, options, "\t" if tabs else ",", path)
        if layout is None:
            return None
        titles = dialect.title_rows + len(LINE_END.findall(text[at : at + layout.header_at]))
        stored = {name: getattr(dialect, name) for name in ("compression", "encoding", "bom")}
        drops_empty_rows = len(layout.dialect.names) > 1 and not options.is_sample
        dialect = replace(layout.dialect, title_rows=titles, drops_empty_rows=drops_empty_rows, **stored)
        at += layout.data_at
    at = _past_lines(text, at, options.skip_below_header)
    if at == len(text) and not head.complete:
        return None
    lines = LINE_END.split(text[:at])
    lines = [line for line in (lines if lines[-1] else lines[:-1]) if line[:1] != (dialect.comment or None)]
    preamble = sum(dialect.padding is None or bool(line.strip(dialect.padding)) for line in lines)
    return replace(dialect, start=len(text[:at].encode(dialect.scan_encoding)), preamble_lines=preamble)


def _of_json(dialect: Dialect, text: str, complete: bool, options: TextOptions) -> Dialect:
    kind = "json-values" if options.records else json_values.kind_of(text, complete)
    dialect = replace(dialect, kind=kind, records=options.records)
    if "records" in options.given or options.is_sample:
        return dialect
    dialect = replace(dialect, wrapper=json_values.wrapper_in(text), is_whole_table=json_values.is_a_whole_table(text))
    return replace(dialect, is_lone=not re.search(r"[\r\n]\s*\{", text))


def _past_lines(text: str, at: int, count: int | None) -> int:
    for _ in range(min(count or 0, len(text))):
        at = line_end.end() if (line_end := LINE_END.search(text, at)) else len(text)
    return at
