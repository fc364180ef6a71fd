"""A Parquet file's count, its types, and what its decoder must know."""

from __future__ import annotations

import hashlib
import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import IO

import pyarrow as pa
import pyarrow.parquet as pq

from reservoir_spark.catalog.snapshot import InputFile
from reservoir_spark.filesystems.access import Access
from reservoir_spark.formats.carried import is_beyond_spark, untyped_in
from reservoir_spark.formats.footer_notes import worth_keeping
from reservoir_spark.formats.parquet.schema import (
    SPARK_SCHEMA,
    has_old_calendar,
    has_plain_paths,
    source_schema,
    spark_schema,
)
from reservoir_spark.formats.pieces import NO_PAGE_INDEX, OLD_CALENDAR, Footer, count_and_split_points, decoding
from reservoir_spark.formats.source_types import ARROW_SCHEMA, INT96, UTC_TIMES, SourceTypes
from reservoir_spark.runtime.failures import NeedsSparkError

ARROW_TYPES = "has views or extensions, which only Arrow's note in the footer asks for"
NOT_FOR_DUCKDB = "has geometries, odd paths or types that Spark lacks, which DuckDB may decode otherwise"


def opened(stream: IO[bytes]) -> pq.ParquetFile:
    """A file in whose Arrow schema only true nanoseconds show as such, and no INT96."""
    return pq.ParquetFile(stream, coerce_int96_timestamp_unit="us", pre_buffer=False, buffer_size=1 << 16)


def read_footer(access: Access, file: InputFile) -> Footer:
    """Read one footer."""
    with decoding(file.path), access.open(file.path, file.size) as stream:
        return footer_in(stream, file.path)


def footer_in(stream: IO[bytes], path: str) -> Footer:
    """The footer of an open file."""
    parsed = opened(stream)
    metadata, arrow = parsed.metadata, source_schema(parsed)
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    count, split_points = count_and_split_points((group.num_rows, group.total_byte_size) for group in groups)
    notes = metadata.metadata or {}
    layout = str(metadata.schema).partition("\n")[2]  # the first line is the object's address
    schema_digest = hashlib.blake2b(layout.encode() + notes.get(SPARK_SCHEMA, b""), digest_size=16).digest()
    types = _source_types(parsed, arrow, path)
    footer = Footer(
        count,
        schema_digest=schema_digest,
        names=tuple(arrow.names),
        untyped=untyped_in(arrow),
        notes=worth_keeping(notes),
    )
    footer = replace(footer, types=json.dumps(types.to_json()))
    try:
        schema = spark_schema(parsed)
    except NeedsSparkError as refusal:
        return replace(footer, refusal=str(refusal))
    traits = {
        INT96: INT96 in types.stored,
        ARROW_TYPES: any(re.search("_view|extension<|fixed_size_list|duration", str(kind)) for kind in arrow.types),
        NO_PAGE_INDEX: bool(count and metadata.num_columns) and not metadata.row_group(0).column(0).has_offset_index,
        OLD_CALENDAR: has_old_calendar(parsed),
        NOT_FOR_DUCKDB: b"geo" in notes or any(map(is_beyond_spark, arrow.types)) or not has_plain_paths(parsed),
    }
    found, ids = frozenset(filter(traits.get, traits)), dict(_ids(arrow))
    return replace(footer, split_points=split_points, schema=schema, traits=found, names_by_id=ids)


def _source_types(file: pq.ParquetFile, arrow: pa.Schema, path: str) -> SourceTypes:
    """The types that Arrow's readers find. The order of a column's categories takes a look at its first page."""
    metadata, leaves = file.metadata, list(file.metadata.schema)
    coded = [at for at, names in enumerate(file.reader.column_paths) if _is_dictionary(arrow, names)]
    groups = [at for at in range(metadata.num_row_groups) if metadata.row_group(at).num_rows][:1] if coded else []
    first = next(file.reader.iter_batches(1, groups, coded, use_threads=False)) if groups else pa.record_batch({})
    stored = {
        INT96: any(leaf.physical_type == "INT96" for leaf in leaves),
        UTC_TIMES: any("Time(isAdjustedToUTC=true" in str(leaf.logical_type) for leaf in leaves),
        ARROW_SCHEMA: b"ARROW:schema" in (metadata.metadata or {}),
    }
    dictionaries = {name: column.dictionary for name, column in zip(first.schema.names, first.columns, strict=True)}
    return SourceTypes.of_file(path, arrow, metadata.num_rows, dictionaries, filter(stored.get, stored))


def _is_dictionary(schema: pa.Schema, path: list[str]) -> bool:
    place = schema.get_field_index(path[0])
    return len(path) == 1 and place >= 0 and pa.types.is_dictionary(schema.field(place).type)


def _ids(fields: Iterable[pa.Field]) -> Iterator[tuple[str, str]]:
    for field in fields:
        if id := (field.metadata or {}).get(b"PARQUET:field_id"):
            yield id.decode(), field.name
        yield from _ids(map(field.type.field, range(field.type.num_fields)))
