"""Byte strings of any length as rows of a frame, each under a `key`.

Spark hands Python up to 10,000 rows at a time, however long they are. So a blob is cut into short rows, of which the
last is marked.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa

from reservoir_spark.values.arrays import bytes_of

BLOB_SCHEMA = "key long, is_last boolean, data binary"
ROW_BYTES = 8 << 10

Blob = tuple[int, bytes | pa.Buffer]  # with its key


def as_rows(blobs: Iterable[Blob]) -> Iterator[pa.RecordBatch]:
    """Blobs as batches of BLOB_SCHEMA. None of them is empty."""
    for key, data in blobs:
        offsets = np.append(np.arange(0, len(data), ROW_BYTES), len(data)).astype(np.int32)
        size = len(offsets) - 1
        rows = pa.Array.from_buffers(pa.binary(), size, [None, pa.py_buffer(offsets), pa.py_buffer(data)])
        yield pa.record_batch({"key": np.full(size, key), "is_last": np.arange(size) == size - 1, "data": rows})


def from_rows(batches: Iterable[pa.RecordBatch]) -> Iterator[Blob]:
    """The blobs whose rows stand in order in some batches."""
    begun: list[memoryview] = []
    for batch in batches:
        rows, start = batch["data"].cast(pa.binary()), 0
        for last in np.flatnonzero(batch["is_last"].to_numpy(zero_copy_only=False)).tolist():
            yield batch["key"][last].as_py(), b"".join([*begun, bytes_of(rows[start : last + 1])])
            begun, start = [], last + 1
        begun.append(bytes_of(rows[start:]))
