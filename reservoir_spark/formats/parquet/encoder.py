"""Rows as a Parquet file: in the types of their source, and else in Spark's manner."""

from __future__ import annotations

from dataclasses import replace

import pyarrow as pa
import pyarrow.parquet as pq

from reservoir_spark.catalog.table_columns import for_reading
from reservoir_spark.core.types import Schema, canonical_json, struct_of
from reservoir_spark.formats.arrow_types import arrow_schema, leaves_of, viewed, with_integers_for, with_leaves
from reservoir_spark.formats.carried import INTERVAL, PARQUET_INTERVAL
from reservoir_spark.formats.conform import as_type
from reservoir_spark.formats.parquet.schema import SPARK_SCHEMA, SPARK_VERSION
from reservoir_spark.formats.restoring import Restoration
from reservoir_spark.formats.source_types import ARROW_SCHEMA, INT96, UTC_TIMES

_PROLEPTIC_SINCE = "3.5.0"  # a version in the footer tells Spark which calendar the dates are in
_SCHEMA, _TYPE, _CONVERTED, _LOGICAL, _TIMESTAMP, _MICROS = 2, 1, 6, 10, 8, 2  # field ids in parquet.thrift
_INTERVAL = 21  # among its converted types


def encode(table: pa.Table, schema: Schema, restoration: Restoration, compression: str | None) -> bytes:
    """The bytes of a Parquet file. Instants are INT96 only if the source's are, since readers find no zone in those."""
    plain = arrow_schema(for_reading(struct_of(schema)))
    leaves = leaves_of(pa.struct(plain))
    is_int96 = INT96 in restoration.stored and pa.timestamp("us", "UTC") in leaves
    restored = _without_coded_views(restoration.applied(table, schema))
    # PyArrow has no intervals, and stores all of a file's times alike. So these leaves pass it in disguise.
    own = leaves_of(pa.struct(restored.schema))
    intervals = [at for at, leaf in enumerate(own) if leaf == INTERVAL]
    local_times = [at for at, leaf in enumerate(leaves) if is_int96 and not intervals and leaf == pa.timestamp("us")]
    if local_times:
        for at, kind in enumerate(plain.types):
            restored = restored.set_column(
                at, plain.names[at], _with_integers_for_local_times(as_type(table[at], kind))
            )
        restoration = replace(restoration, fields=(), stored=frozenset())
    restored = _with_bytes_for_intervals(restored) if intervals else restored
    notes = {**(restored.schema.metadata or {}), SPARK_VERSION: _PROLEPTIC_SINCE}
    if not (restoration.changed(schema) or restored.num_columns > len(schema) or pa.null() in leaves):
        notes[SPARK_SCHEMA] = canonical_json(struct_of(schema))
    manner = {"use_deprecated_int96_timestamps": is_int96, "store_decimal_as_integer": True}
    manner |= {
        "store_schema": ARROW_SCHEMA in restoration.stored,
        "write_time_adjusted_to_utc": UTC_TIMES in restoration.stored,
    }
    file = pa.BufferOutputStream()
    with pq.ParquetWriter(
        file, restored.schema.with_metadata(notes), compression=compression or "snappy", **manner
    ) as writer:
        writer.write_table(restored)
        writer.add_key_value_metadata({} if manner["store_schema"] else notes)
    data = bytes(file.getvalue().to_pybytes())
    return _with_marks(data, local_times, intervals) if local_times or intervals else data


def _without_coded_views(table: pa.Table) -> pa.Table:
    """A table with plain text in its dictionaries. Those of Polars have views, which PyArrow cannot write."""
    for at, field in enumerate(table.schema):
        if pa.types.is_dictionary(kind := field.type) and kind.value_type == pa.string_view():
            plain = pa.dictionary(kind.index_type, pa.string(), kind.ordered)
            table = table.set_column(at, field.with_type(plain), table.column(at).cast(plain))
    return table


def _with_integers_for_local_times(column: pa.ChunkedArray) -> pa.ChunkedArray:
    return viewed(column, with_integers_for(column.type, lambda leaf: leaf == pa.timestamp("us")))


def _with_bytes_for_intervals(table: pa.Table) -> pa.Table:
    for at, field in enumerate(table.schema):
        if INTERVAL in leaves_of(field.type):
            kind = with_leaves(field.type, lambda leaf: PARQUET_INTERVAL if leaf == INTERVAL else leaf)
            table = table.set_column(at, field.with_type(kind), as_type(table[at], kind))
    return table


def _with_marks(file: bytes, local_times: list[int], intervals: list[int]) -> bytes:
    """A file's bytes with some leaves marked as times in microseconds that have no zone, and others as intervals."""
    from thrift.Thrift import TType

    from reservoir_spark.formats.parquet import compact

    start = len(file) - 8 - int.from_bytes(file[-8:-4], "little")
    footer = compact.decode(file[start:-8])
    elements = [element for element in footer[_SCHEMA][1][1] if _TYPE in element]
    local_time = {1: (TType.BOOL, False), 2: (TType.STRUCT, {_MICROS: (TType.STRUCT, {})})}
    for at in intervals:
        elements[at][_CONVERTED] = TType.I32, _INTERVAL
    for at in local_times:
        elements[at][_LOGICAL] = TType.STRUCT, {_TIMESTAMP: (TType.STRUCT, local_time)}
    encoded = compact.encode(footer)
    return b"".join([memoryview(file)[:start], encoded, len(encoded).to_bytes(4, "little"), file[-4:]])
