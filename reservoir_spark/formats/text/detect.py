"""A file's dialect, from its first bytes. The answer depends on that file and the options alone."""

from __future__ import annotations

import re
from codecs import getincrementaldecoder
from dataclasses import replace
from itertools import chain
from typing import IO, NamedTuple

from reservoir_spark.catalog.snapshot import InputFile
from reservoir_spark.errors import InputError
from reservoir_spark.filesystems import codecs
from reservoir_spark.filesystems.locations import Locations
from reservoir_spark.filesystems.requests import CHUNK_BYTES, read_chunks, reading
from reservoir_spark.formats.text import json_values, not_data
from reservoir_spark.formats.text.dialect import MAX_RECORD_BYTES, Dialect, TextOptions
from reservoir_spark.formats.text.encoding import find_encoding, guess_code_page, undecodable
from reservoir_spark.formats.text.grammar import LINE_END
from reservoir_spark.formats.text.layout import FIELDS_LINE, find_layout

_HEAD_BYTES = 1 << 16


class Head(NamedTuple):
    """The start of a file as text, whether that is all of it, and how it was stored."""

    text: str
    complete: bool
    stored: Dialect


def read_head(stream: IO[bytes], file: InputFile, options: TextOptions, size: int = _HEAD_BYTES) -> Head:
    """Decompress and decode the start of a file."""
    with reading(file.path):
        stream.seek(0)
        data = stream.read(size)
        if compression := codecs.codec_of(data, file.name):
            rest = read_chunks(stream, len(data), file.size, len(data), CHUNK_BYTES)
            chunks, data = codecs.decompress(chain([data], rest), compression), b""
            while len(data) < size and (chunk := next(chunks, None)) is not None:
                data += chunk[: size - len(data)]
    if not options.is_sample:
        not_data.refuse_known(data, file.path)
    encoding, certainty, bom = find_encoding(data, file.path, options.encoding)
    stored = Dialect("text", compression, encoding, certainty, bom)
    try:
        # A last character that is cut off is left for the count to judge, which sees the whole file.
        text = getincrementaldecoder(encoding)().decode(data[bom:])
    except UnicodeDecodeError as error:
        raise undecodable(error, stored, file.path) from None
    if certainty != "known":
        not_data.refuse_binary(text, file.path)
    return Head(text, len(data) < size, stored)


def detect(stream: IO[bytes], file: InputFile, format: str, options: TextOptions) -> Dialect:
    """The dialect of a file in a text format."""
    for size in (_HEAD_BYTES, _HEAD_BYTES << 5, MAX_RECORD_BYTES + _HEAD_BYTES):
        if dialect := _from_head(read_head(stream, file, options, size), file, format, options):
            return dialect
    raise InputError(
        f"{file.path} starts with a record over the {MAX_RECORD_BYTES >> 20} MiB limit, "
        "or a quote that never closes. Repair the file"
    )


def detect_on_driver(locations: Locations, file: InputFile, format: str, options: TextOptions) -> Dialect:
    """The dialect of a file on any store that the driver can reach."""
    with reading(file.path), locations.open(file.path) as stream:
        return detect(stream, file, format, options)


def reconsidered(dialect: Dialect, sample: bytes, path: str) -> Dialect | None:
    """The dialect of a file whose head misled, given the line that showed it. None if the file is at fault."""
    if sample == json_values.NOT_LINES:
        return replace(dialect, kind="json-values")
    if dialect.certainty != "assumed" or not sample:
        return None
    return replace(dialect, encoding=guess_code_page(sample, path), certainty="guessed")


def _from_head(head: Head, file: InputFile, format: str, options: TextOptions) -> Dialect | None:
    text, at = head.text, _past_lines(head.text, 0, options.skip_rows)
    dialect = replace(head.stored, title_rows=options.skip_rows or 0, comment=options.comment)
    if at == len(text) and not head.complete:
        return None
    if format != "text" and not options.delimiter:
        not_data.refuse_page(text[at:], file.path)
    if format == "json":
        while options.comment and text.startswith(options.comment, at):
            at = _past_lines(text, at, 1)
        kind = "json-values" if options.records else json_values.kind_of(text[at:].lstrip(), head.complete)
        dialect = replace(dialect, kind=kind, records=options.records, wrapper=json_values.wrapper_in(text[at:]))
        dialect = dialect.noting(json_values.WHOLE_TABLE) if json_values.is_a_whole_table(text[at:]) else dialect
    elif format == "text":
        if text.startswith("#", at) and FIELDS_LINE.search(text, at, at + 4096):
            dialect = dialect.noting("is a log with a #Fields line. --format csv gives its columns, without comments")
    else:
        if declared := re.compile(r'"?sep=([^\r\n])"?[,;\t]*(?:\r\n|\r|\n)', re.I).match(text, at):
            options, at = replace(options, delimiter=options.delimiter or declared[1]), declared.end()
        tabs = format == "tsv" or codecs.strip_suffix(file.name.lower()).endswith((".tsv", ".tab"))
        layout = find_layout(text[at:], head.complete, options, "\t" if tabs else ",", file.path)
        if layout is None:
            return None
        titles = dialect.title_rows + len(LINE_END.findall(text[at : at + layout.header_at]))
        stored = {name: getattr(dialect, name) for name in ("compression", "encoding", "certainty", "bom")}
        dialect, at = replace(layout.dialect, title_rows=titles, **stored), at + layout.data_at
    at = _past_lines(text, at, options.skip_below_header)
    if at == len(text) and not head.complete:
        return None
    lines = LINE_END.split(text[:at])
    lines = [line for line in (lines if lines[-1] else lines[:-1]) if line[:1] != (dialect.comment or None)]
    preamble = sum(dialect.padding is None or bool(line.strip(dialect.padding)) for line in lines)
    return replace(dialect, start=len(text[:at].encode(dialect.scan_encoding)), preamble_lines=preamble)


def _past_lines(text: str, at: int, count: int | None) -> int:
    for _ in range(min(count or 0, len(text))):
        at = line_end.end() if (line_end := LINE_END.search(text, at)) else len(text)
    return at
