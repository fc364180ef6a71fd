"""What each output format can hold."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from importlib import import_module
from itertools import chain
from typing import cast

import pyarrow as pa

from reservoir_spark.core import formulas
from reservoir_spark.core.notation import COMMA
from reservoir_spark.core.record import SampleRecord
from reservoir_spark.core.types import INNER_TYPES, Field, Schema, Type, fields_of, names_of, type_text
from reservoir_spark.errors import OutputError
from reservoir_spark.formats.arrow_types import is_known_to_arrow
from reservoir_spark.formats.restoring import Restoration
from reservoir_spark.formats.settings import FILE_FORMATS, TEXT_FORMATS
from reservoir_spark.formats.text.grammar import format_record

ONE_FILE_ROWS = 250_000  # a sample of up to so many is not shared among writers
FILE_BYTES = 256 << 20  # of a part file, before compression
_MOST_PARQUET_LEVELS = 100  # with the root. PyArrow opens no file that has more


def encoded(table: pa.Table, schema: Schema, format: str, restoration: Restoration, compression: str | None) -> bytes:
    """An Arrow table as the bytes of a Parquet, ORC or Arrow file. With no `compression`, it has the format's usual."""
    encode = import_module(f"reservoir_spark.formats.{format}.encoder").encode
    try:
        return cast(bytes, encode(table, schema, restoration, compression))
    except pa.ArrowException as error:
        raise OutputError(f"cannot write {format}: {error}. Give --output-format arrow") from None


def compressed(text: bytes, codec: str) -> memoryview:
    """The bytes of a text file in gzip or zstd. Higher levels would take several times as long, and gain little."""
    return memoryview(pa.Codec(codec, compression_level=3).compress(text))


def default_format(input_format: str | None, columns: int) -> str:
    """The input's format, where it can hold rows of so many columns."""
    if input_format == "text" and columns > 1:  # partition columns or a weight were added
        return "csv"
    return str(input_format) if input_format in FILE_FORMATS else "parquet"


def as_text_format(format: str, schema: Schema) -> str:
    """A text format itself. For a columnar one it is CSV, or if need be JSON."""
    return format if format in TEXT_FORMATS else "json" if misfit(schema, "csv") else "csv"


def check_holds(schema: Schema, format: str) -> None:
    """Fail, naming the column, if the format cannot hold one."""
    for names in _siblings(schema):
        if twice := [name for name, times in Counter(names).items() if times > 1]:
            raise OutputError(f"two columns or fields are named {twice[0]!r}, which no file can hold. Rename one")
    for name, kind, *_ in schema if format == "parquet" else ():
        if _parquet_levels(kind) >= _MOST_PARQUET_LEVELS:
            raise OutputError(f"the column {name!r} is nested too deeply for Parquet. Give --output-format json")
    if field := misfit(schema, format):
        raise OutputError(
            f"{format} cannot hold the column {field.name!r} ({type_text(field.type)[:60]}). "
            "Give --output-format parquet or json (for one file, its extension), or leave it out with --columns"
        )


def misfit(schema: Schema, format: str) -> Field | None:
    """The first column of a type that the format cannot hold."""
    for at, field in enumerate(schema):
        is_flat = isinstance(field.type, str) and field.type not in ("binary", "variant", "interval")
        is_one_text = at == 0 and field.type == "string"
        if format == "arrow" and not is_known_to_arrow(field.type):
            return field
        if (format in ("csv", "tsv") and not is_flat) or (format == "text" and not is_one_text):
            return field
    return None


def differ_in_case(schema: Schema) -> bool:
    """Whether two names, at any depth, are the same to a session that ignores letter case."""
    return any(len(set(map(str.lower, names))) < len(names) for names in _siblings(schema))


def names_at_any_depth(schema: Schema) -> list[str]:
    """The names of the columns and of all their fields."""
    return [name for names in _siblings(schema) for name in names]


def _parquet_levels(kind: Type) -> int:
    """How deep a type's leaves lie in a Parquet schema, where a list or a map takes two levels."""
    if isinstance(kind, str):
        return 1
    if kind["type"] == "struct":
        return 1 + max((_parquet_levels(field.type) for field in fields_of(kind)), default=0)
    return 2 + max((_parquet_levels(kind[name]) for name in INNER_TYPES if name in kind), default=0)


def _siblings(schema: Schema) -> Iterator[list[str]]:
    """The names of the columns, and then those of each struct's fields."""
    yield names_of(schema)
    kinds = [field.type for field in schema if not isinstance(field.type, str)]
    while kinds:
        kind = kinds.pop()
        kinds += [kind[name] for name in INNER_TYPES if isinstance(kind.get(name), dict)]
        if kind["type"] == "struct":
            yield from _siblings(fields_of(kind))


def delimiter_for(format: str, record: SampleRecord) -> str:
    """The delimiter of a sample's CSV or TSV. With decimal commas it is a semicolon, lest 246.000 be read as 246."""
    return "\t" if format == "tsv" else ";" if record.notation.marks == COMMA else ","


def not_lines(name: str) -> str:
    """Why a column cannot be text output."""
    return f"text cannot hold the column {name!r}, which has nulls or line breaks. Give --output-format csv"


def delimited(
    names: Sequence[str], rows: Iterable[Sequence[str | None]], delimiter: str, *, escape: bool
) -> Iterator[str]:
    """The header and the rows as CSV or TSV."""
    for row in chain([names], rows):
        yield format_record(list(map(formulas.escaped, row)) if escape else row, delimiter)
