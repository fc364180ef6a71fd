"""Rows as an Arrow file, which is also Feather."""

from __future__ import annotations

import pyarrow as pa

from reservoir_spark.core.types import Schema
from reservoir_spark.formats.restoring import Restoration

_BATCH_ROWS = 1 << 16


def encode(table: pa.Table, schema: Schema, restoration: Restoration) -> bytes:
    """The bytes of an Arrow file. It is not compressed, so that readers can map it into memory."""
    restored, file = restoration.applied(table, schema), pa.BufferOutputStream()
    with pa.ipc.new_file(file, restored.schema, options=pa.ipc.IpcWriteOptions(unify_dictionaries=True)) as writer:
        writer.write_table(restored, _BATCH_ROWS)
    return bytes(file.getvalue().to_pybytes())
