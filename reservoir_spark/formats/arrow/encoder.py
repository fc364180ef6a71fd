"""Rows as an Arrow file, which is also Feather."""

from __future__ import annotations

import pyarrow as pa

from reservoir_spark.core.types import Schema
from reservoir_spark.formats.restoring import Restoration

_BATCH_ROWS = 1 << 16


def encode(table: pa.Table, schema: Schema, restoration: Restoration, compression: str | None) -> bytes:
    """The bytes of an Arrow file. Unless it is compressed, readers can map it into memory."""
    restored, file = restoration.applied(table, schema), pa.BufferOutputStream()
    options = pa.ipc.IpcWriteOptions(unify_dictionaries=True, compression="zstd" if compression == "zstd" else None)
    with pa.ipc.new_file(file, restored.schema, options=options) as writer:
        writer.write_table(restored, _BATCH_ROWS)
    return bytes(file.getvalue().to_pybytes())
