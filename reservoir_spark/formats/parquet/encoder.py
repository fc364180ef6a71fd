"""Rows as a Parquet file in Spark's manner."""

from __future__ import annotations

from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from reservoir_spark.core.types import Schema, canonical_json, names_of, struct_of
from reservoir_spark.formats.arrow_types import leaves_of
from reservoir_spark.formats.parquet.schema import SPARK_SCHEMA, SPARK_VERSION

_PROLEPTIC_SINCE = "3.5.0"  # a version in the footer tells Spark which calendar the dates are in


def encode(table: Any, schema: Schema) -> bytes:
    """The bytes of a Parquet file.

    Instants are INT96, unless there are times without a zone too: PyArrow stores all of a file's alike.
    """
    zones = {leaf.tz for kind in table.schema.types for leaf in leaves_of(kind) if pa.types.is_timestamp(leaf)}
    manner = {"use_deprecated_int96_timestamps": None not in zones, "store_decimal_as_integer": True}
    file, table = pa.BufferOutputStream(), table.rename_columns(names_of(schema))
    with pq.ParquetWriter(file, table.schema, store_schema=False, **manner) as writer:
        writer.write_table(table)
        writer.add_key_value_metadata(
            {SPARK_SCHEMA: canonical_json(struct_of(schema)), SPARK_VERSION: _PROLEPTIC_SINCE}
        )
    return bytes(file.getvalue().to_pybytes())
