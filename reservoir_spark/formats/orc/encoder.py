"""Rows as an ORC file that Spark reads alike."""

from __future__ import annotations

import io

import pyarrow as pa
import pyorc

from reservoir_spark.core.types import Schema, names_of, struct_of
from reservoir_spark.formats.arrow_types import plain_rows
from reservoir_spark.formats.orc.conversions import CONVERTERS, described
from reservoir_spark.formats.restoring import Restoration

_CODECS = {None: "SNAPPY", "gzip": "ZLIB", "zstd": "ZSTD", "none": "NONE"}


def encode(table: pa.Table, schema: Schema, restoration: Restoration, compression: str | None) -> bytes:
    """The bytes of an ORC file. pyorc writes it, since PyArrow has no way to mark a time that has no zone."""
    file, options = io.BytesIO(), {"struct_repr": pyorc.StructRepr.DICT, "converters": CONVERTERS}
    names = names_of(schema)
    with pyorc.Writer(
        file, described(struct_of(schema)), compression=pyorc.CompressionKind[_CODECS[compression]], **options
    ) as writer:
        writer.writerows(dict(zip(names, row, strict=True)) for row in plain_rows(table))
    return file.getvalue()
