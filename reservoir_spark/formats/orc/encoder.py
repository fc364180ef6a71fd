"""Rows that the ORC decoder has read, as a file that Spark reads alike."""

from __future__ import annotations

import io
from typing import Any

import pyorc
from pyspark.sql.types import StructType

from reservoir_spark.formats.arrow_types import plain_rows
from reservoir_spark.formats.orc.values import CONVERTERS, described


def encode(table: Any, schema: StructType) -> bytes:
    """PyArrow's writer has no way to mark a time that has no zone."""
    file, options = io.BytesIO(), {"struct_repr": pyorc.StructRepr.DICT, "converters": CONVERTERS}
    with pyorc.Writer(file, described(schema), compression=pyorc.CompressionKind.SNAPPY, **options) as writer:
        writer.writerows(dict(zip(schema.names, row, strict=True)) for row in plain_rows(table))
    return file.getvalue()
