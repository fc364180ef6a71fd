"""A Parquet file's count, and whether a native reader returns its values exactly as Spark does."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Iterable, Iterator
from typing import IO, Any

import pyarrow as pa
import pyarrow.parquet as pq

from reservoir_spark.catalog.snapshot import InputFile
from reservoir_spark.filesystems.access import Access
from reservoir_spark.filesystems.requests import reading
from reservoir_spark.formats.footer_notes import worth_keeping
from reservoir_spark.formats.mends import has_nanoseconds, mends_of
from reservoir_spark.formats.parquet.schema import SPARK_SCHEMA, spark_schema
from reservoir_spark.formats.pieces import INT96, Footer, count_and_cuts
from reservoir_spark.runtime.failures import NotNativeError

ARROW_TYPES = "has views or extensions, which only Arrow's note in the footer asks for"
GEO = "is GeoParquet, whose geometries DuckDB decodes and writes again in its own byte order"
NANOS = "has nanoseconds, which DuckDB may round"


def opened(stream: IO[bytes]) -> Any:
    """A file in whose Arrow schema only true nanoseconds show as such, and no INT96."""
    return pq.ParquetFile(stream, coerce_int96_timestamp_unit="us")


def read_footer(access: Access, file: InputFile) -> Footer:
    """Read one footer."""
    with reading(file.path, pa.ArrowException), access.open(file.path, file.size) as stream:
        parsed = opened(stream)
    metadata, arrow = parsed.metadata, parsed.schema_arrow
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    count, cuts = count_and_cuts((group.num_rows, group.total_byte_size) for group in groups)
    notes = metadata.metadata or {}
    layout = str(metadata.schema).partition("\n")[2]  # the first line is the object's address
    shape = hashlib.blake2b(layout.encode() + notes.get(SPARK_SCHEMA, b""), digest_size=16).digest()
    kept = worth_keeping(notes)
    try:
        schema = spark_schema(parsed)
    except NotNativeError as refusal:
        return Footer(count, shape=shape, refusal=str(refusal), mends=mends_of(arrow), notes=kept)
    traits = {
        INT96: any(leaf.physical_type == "INT96" for leaf in metadata.schema),
        ARROW_TYPES: any(re.search("_view|extension<|fixed_size_list|duration", str(kind)) for kind in arrow.types),
        GEO: b"geo" in notes,
        NANOS: any(map(has_nanoseconds, arrow.types)),
    }
    found = frozenset(filter(traits.get, traits))
    return Footer(count, cuts, shape, tuple(arrow.names), schema, "", found, dict(_ids(arrow)), mends_of(arrow), kept)


def _ids(fields: Iterable[Any]) -> Iterator[tuple[str, str]]:
    for field in fields:
        if id := (field.metadata or {}).get(b"PARQUET:field_id"):
            yield id.decode(), field.name
        yield from _ids(map(field.type.field, range(field.type.num_fields)))
