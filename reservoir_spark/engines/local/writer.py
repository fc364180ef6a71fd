"""An Arrow table as lines or as part files. Spark's writers give the same rows."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, cast

from reservoir_spark.core import formulas
from reservoir_spark.core.record import SampleRecord
from reservoir_spark.core.types import Schema, names_of
from reservoir_spark.engines.local.spelling import Spelling, as_record, as_text, decoded_rows
from reservoir_spark.engines.row_set import Staging
from reservoir_spark.errors import InputError
from reservoir_spark.filesystems.paths import child
from reservoir_spark.formats import outputs
from reservoir_spark.formats.settings import TEXT_FORMATS
from reservoir_spark.formats.text.json_values import cut_down

_SUFFIXES = {"text": "txt", "tsv": "csv", "parquet": "snappy.parquet", "orc": "snappy.orc"}  # as Spark's


def write_parts(table: Any, schema: Schema, record: SampleRecord, staging: Staging) -> None:
    """Write a table's rows in files of about `outputs.FILE_BYTES`."""
    files = 1 if staging.restoration.wants_one_file else 1 + table.nbytes // outputs.FILE_BYTES
    format, step = staging.format, max(1, -(-len(table) // files))
    for number, first in enumerate(range(0, max(1, len(table)), step)):
        some = table.slice(first, step)
        if format in TEXT_FORMATS:
            lines = lines_of(some, schema, record, format, escape=staging.escape, stored=True)
            data = b"".join(line.encode() + b"\n" for line in lines)
        else:
            data = outputs.encoded(some, schema, format, staging.restoration.of_rows(first, len(some)))
        name = f"part-{number:05}-{staging.run}-c000.{_SUFFIXES.get(format, format)}"
        staging.system.write(child(staging.folder, name), data)


def lines_of(
    table: Any, schema: Schema, record: SampleRecord, format: str, *, escape: bool, stored: bool
) -> Iterator[str]:
    """A table's rows in a text format. CSV that is `stored` has ISO times, and only its text columns are escaped."""
    values, names = decoded_rows(table), names_of(schema)
    if table.schema.names[:1] == ["raw"]:
        return (cut_down(raw, names) if record.source.get("columns") else raw for (raw,) in values)
    if format == "json":
        return map(as_record(schema), values)
    if format == "text":
        return (_line(text, names[0]) for (text,) in values)
    texts = [field.type == "string" for field in schema]
    spellings = [as_text(field.type, iso=stored) for field in schema]
    if stored and escape:
        names = [formulas.escaped(name) or "" for name in names]
        spellings = [
            cast(Spelling, formulas.escaped) if text else spell for text, spell in zip(texts, spellings, strict=True)
        ]
    if escape or not all(texts):
        values = ([v if v is None else spell(v) for spell, v in zip(spellings, row, strict=True)] for row in values)
    return outputs.delimited(names, values, format, escape=escape and not stored)


def _line(text: str | None, name: str) -> str:
    if text is None or "\n" in text or "\r" in text:
        raise InputError(outputs.not_lines(name))
    return text
