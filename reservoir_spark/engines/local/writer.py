"""Rows that are in this process, as lines or as part files. Spark's writers give the same rows."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from importlib import import_module
from itertools import chain
from typing import Any, cast

from pyspark.sql.types import StringType, StructType

from reservoir_spark.core import formulas
from reservoir_spark.core.record import SampleRecord
from reservoir_spark.engines.local.rows import ArrowRows
from reservoir_spark.engines.local.spelling import Spelling, as_record, as_text
from reservoir_spark.engines.spark import file_sizes
from reservoir_spark.errors import InputError
from reservoir_spark.formats import outputs
from reservoir_spark.formats.arrow_types import plain_rows
from reservoir_spark.formats.settings import TEXT_FORMATS
from reservoir_spark.formats.text.grammar import format_record
from reservoir_spark.formats.text.json_values import cut_down
from reservoir_spark.runtime.failures import NeedsSpark

_SUFFIXES = {"text": "txt", "tsv": "csv", "parquet": "snappy.parquet", "orc": "snappy.orc"}  # as Spark's


def parts_of(
    rows: ArrowRows, record: SampleRecord, format: str, run: str, *, escape: bool
) -> Iterator[tuple[str, bytes]]:
    """The name and the content of each part file."""
    if rows.doubt:
        raise NeedsSpark(rows.doubt)
    _check_can_write(rows, record, format)
    size, schema = len(rows.frame), StructType(list(rows.fields))
    step = max(1, -(-size // (1 + rows.frame.nbytes // file_sizes.FILE_BYTES)))
    for number, first in enumerate(range(0, max(1, size), step)):
        some = rows.on(rows.frame.slice(first, step))
        if format in TEXT_FORMATS:
            data = b"".join(
                line.encode() + b"\n" for line in lines_of(some, record, format, escape=escape, stored=True)
            )
        else:
            data = import_module(f"reservoir_spark.formats.{format}.encoder").encode(some.values, schema)
        yield f"part-{number:05}-{run}-c000.{_SUFFIXES.get(format, format)}", data


def lines_of(rows: ArrowRows, record: SampleRecord, format: str, *, escape: bool, stored: bool) -> Iterator[str]:
    """In a text format. CSV that is `stored` has ISO times, and only its text columns are escaped."""
    _check_can_write(rows, record, format)
    values = _decoded(rows)
    if rows.verbatim:
        narrow = bool(record.source.get("columns"))
        return (cut_down(raw, rows.names) if narrow else raw for (raw,) in values)
    if format == "json":
        return map(as_record(rows.fields), values)
    if format == "text":
        return (_line(text, rows.names[0]) for (text,) in values)
    texts = [isinstance(field.dataType, StringType) for field in rows.fields]
    names, spellings = rows.names, [as_text(field.dataType, iso=stored) for field in rows.fields]
    if stored and escape:
        names = [formulas.escaped(name) or "" for name in names]
        spellings = [
            cast(Spelling, formulas.escaped) if text else spell for text, spell in zip(texts, spellings, strict=True)
        ]
    if escape or not all(texts):
        values = ([v if v is None else spell(v) for spell, v in zip(spellings, row, strict=True)] for row in values)
    return delimited(names, values, format, escape=escape and not stored)


def delimited(
    names: Sequence[str], rows: Iterable[Sequence[str | None]], format: str, *, escape: bool
) -> Iterator[str]:
    """The header and the rows as CSV or TSV."""
    for row in chain([names], rows):
        yield format_record(list(map(formulas.escaped, row)) if escape else row, "\t" if format == "tsv" else ",")


def _check_can_write(rows: ArrowRows, record: SampleRecord, format: str) -> None:
    if (rows.verbatim and format != "json") or (format in ("orc", "avro") and format != record.source["format"]):
        raise NeedsSpark(f"--output-format {format} takes Spark's writer for {record.source['format']} input")


def _decoded(rows: ArrowRows) -> Iterator[Sequence[Any]]:
    try:
        yield from plain_rows(rows.values)
    except UnicodeDecodeError:
        raise NeedsSpark("a text is not valid UTF-8") from None


def _line(text: str | None, name: str) -> str:
    if text is None or "\n" in text or "\r" in text:
        raise InputError(outputs.not_lines(name))
    return text
