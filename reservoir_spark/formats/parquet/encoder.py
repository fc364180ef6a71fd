"""Rows as a Parquet file: in the types of their source, and else in Spark's manner."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from reservoir_spark.core.types import Schema, canonical_json, struct_of
from reservoir_spark.formats.arrow_types import leaves_of, viewed, with_integers_for
from reservoir_spark.formats.parquet.schema import SPARK_SCHEMA, SPARK_VERSION
from reservoir_spark.formats.restoring import Restoration
from reservoir_spark.formats.source_types import ARROW_SCHEMA, INT96, UTC_TIMES

_PROLEPTIC_SINCE = "3.5.0"  # a version in the footer tells Spark which calendar the dates are in
_SCHEMA, _TYPE, _LOGICAL, _TIMESTAMP, _MICROS = 2, 1, 10, 8, 2  # field ids in parquet.thrift


def encode(table: Any, schema: Schema, restoration: Restoration) -> bytes:
    """The bytes of a Parquet file. Instants are INT96 only if the source's are, since readers find no zone in those."""
    leaves = [leaf for kind in table.schema.types for leaf in leaves_of(kind)]
    is_int96 = INT96 in restoration.stored and pa.timestamp("us", "UTC") in leaves
    # PyArrow stores all of a file's times alike, so those without a zone pass it as integers.
    local_times = [at for at, leaf in enumerate(leaves) if is_int96 and leaf == pa.timestamp("us")]
    if local_times:
        table = pa.table([_with_integers_for_local_times(column) for column in table.columns], table.column_names)
        restoration = replace(restoration, fields=(), stored=frozenset())
    restored = _without_coded_views(restoration.applied(table, schema))
    notes = {**(restored.schema.metadata or {}), SPARK_VERSION: _PROLEPTIC_SINCE}
    if not (restoration.changed(schema) or restored.num_columns > len(schema) or pa.null() in leaves):
        notes[SPARK_SCHEMA] = canonical_json(struct_of(schema))
    manner = {"use_deprecated_int96_timestamps": is_int96, "store_decimal_as_integer": True}
    manner |= {
        "store_schema": ARROW_SCHEMA in restoration.stored,
        "write_time_adjusted_to_utc": UTC_TIMES in restoration.stored,
    }
    file = pa.BufferOutputStream()
    with pq.ParquetWriter(file, restored.schema.with_metadata(notes), **manner) as writer:
        writer.write_table(restored)
        writer.add_key_value_metadata({} if manner["store_schema"] else notes)
    data = bytes(file.getvalue().to_pybytes())
    return _with_local_times(data, local_times) if local_times else data


def _without_coded_views(table: Any) -> Any:
    """A table with plain text in its dictionaries. Those of Polars have views, which PyArrow cannot write."""
    for at, field in enumerate(table.schema):
        if pa.types.is_dictionary(kind := field.type) and kind.value_type == pa.string_view():
            plain = pa.dictionary(kind.index_type, pa.string(), kind.ordered)
            table = table.set_column(at, field.with_type(plain), table.column(at).cast(plain))
    return table


def _with_integers_for_local_times(column: Any) -> Any:
    return viewed(column, with_integers_for(column.type, lambda leaf: leaf == pa.timestamp("us")))


def _with_local_times(file: bytes, leaves: list[int]) -> bytes:
    """A file's bytes with these leaves marked as times in microseconds that have no zone."""
    from thrift.Thrift import TType

    from reservoir_spark.formats.parquet import compact

    start = len(file) - 8 - int.from_bytes(file[-8:-4], "little")
    footer = compact.decode(file[start:-8])
    elements = [element for element in footer[_SCHEMA][1][1] if _TYPE in element]
    local_time = {1: (TType.BOOL, False), 2: (TType.STRUCT, {_MICROS: (TType.STRUCT, {})})}
    for at in leaves:
        elements[at][_LOGICAL] = TType.STRUCT, {_TIMESTAMP: (TType.STRUCT, local_time)}
    encoded = compact.encode(footer)
    return b"".join([memoryview(file)[:start], encoded, len(encoded).to_bytes(4, "little"), file[-4:]])
