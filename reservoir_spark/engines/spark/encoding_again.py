"""Writing Spark's Parquet parts again on the driver, for what its writer lacks: Arrow, its types, and footer notes."""

from __future__ import annotations

from typing import Any

import pyarrow as pa

from reservoir_spark.catalog.table_columns import for_reading
from reservoir_spark.core.record import SampleRecord
from reservoir_spark.core.types import Schema, struct_of
from reservoir_spark.core.wording import first_few
from reservoir_spark.filesystems.paths import child
from reservoir_spark.formats import outputs
from reservoir_spark.formats.arrow_types import arrow_schema, is_known_to_arrow
from reservoir_spark.formats.conform import conformed
from reservoir_spark.formats.parquet.footer import opened
from reservoir_spark.formats.source_types import ARROW_SCHEMA
from reservoir_spark.protocol.row_set import Staging, parts_in

MOST_BYTES = 1 << 30  # that pass through the driver, unless the format or a column's meaning depends on it


def encode_again(schema: Schema, record: SampleRecord, staging: Staging) -> None:
    """Replace the staged parts, one at a time, if they lack something. What they must do without gets a note."""
    restoration, system, can_encode = staging.restoration, staging.system, is_known_to_arrow(struct_of(schema))
    retyped = restoration.changed(schema)
    lacking = [f"the type of {name!r}" for name in retyped] + [f"the metadata {name!r}" for name in restoration.notes]
    lacking += ["the index and dtypes of pandas"] if restoration.pandas else []
    has_untyped = any(field.type == "void" for field in schema)
    if not (lacking or has_untyped or ARROW_SCHEMA in restoration.stored or staging.format == "arrow"):
        return
    parts, first = parts_in(system, staging.folder), 0
    size, is_needed = sum(part.size for part in parts), staging.format == "arrow" or restoration.is_essential
    if not (can_encode and (is_needed or size <= MOST_BYTES)):
        record.add_notes([f"Spark could not write the output with {first_few(lacking, 9)}"] if lacking else [])
        return
    fields = arrow_schema(for_reading(struct_of(schema)))
    suffix = "arrow" if staging.format == "arrow" else "snappy.parquet"
    as_one = restoration.wants_one_file and 0 < size <= outputs.FILE_BYTES
    for some in [parts] if as_one else [[part] for part in parts]:
        table = pa.concat_tables(_table_in(system.read(part.path), fields) for part in some)
        data = outputs.encoded(table, schema, staging.format, restoration.of_rows(first, len(table)))
        for name in (name for part in some for name in (part.name, f".{part.name}.crc")):
            system.delete(child(staging.folder, name))
        system.write(child(staging.folder, f"{some[0].name.partition('.')[0]}.{suffix}"), data)
        first += len(table)


def _table_in(file: bytes, fields: Any) -> Any:
    written = opened(pa.BufferReader(file)).read()
    columns = dict(zip(written.column_names, written.columns, strict=True))
    return pa.table(conformed(columns, fields, len(written)), fields)
