"""Copying many ascending spans of a buffer together, with no Python object for any of them."""

import numpy as np
import pyarrow as pa

from reservoir_spark.core.draws import Ints, Mask

MANY_SPANS = 100  # from which Arrow copies them sooner than Python does


def as_texts(data: bytes, starts: Ints, ends: Ints, nulls: Mask | None = None) -> pa.Array:
    """An Arrow array of these spans of some UTF-8, in which `nulls` marks those that stand for no value."""
    return _copied(data, starts, ends, nulls).cast(pa.string())


def as_lines(data: bytes, starts: Ints, ends: Ints) -> bytes | memoryview:
    """The bytes of these spans end to end, each with a line feed. No span touches the next."""
    if len(starts) < MANY_SPANS:
        return b"".join(data[start:end] + b"\n" for start, end in zip(starts.tolist(), ends.tolist(), strict=True))
    lines = _copied(data if ends[-1] < len(data) else data + b"\n", starts, ends + 1)
    octets = np.frombuffer(lines.buffers()[2], np.uint8, int((ends - starts).sum()) + len(starts))
    octets[np.cumsum(ends - starts + 1) - 1] = ord("\n")
    return octets.data


def of_lines(lines: bytes) -> pa.Array:
    """An Arrow array of some lines of UTF-8, each without the line feed that ends it."""
    ends = np.flatnonzero(np.frombuffer(lines, np.uint8) == ord("\n"))
    offsets = np.append(0, ends - np.arange(len(ends))).astype(np.int32)
    return pa.StringArray.from_buffers(len(ends), pa.py_buffer(offsets), pa.py_buffer(lines.replace(b"\n", b"")))


def _copied(data: bytes, starts: Ints, ends: Ints, nulls: Mask | None = None) -> pa.Array:
    offsets = np.empty(2 * len(starts), np.int32)
    offsets[::2], offsets[1::2] = starts, ends
    with_gaps = pa.Array.from_buffers(pa.binary(), len(offsets) - 1, [None, pa.py_buffer(offsets), pa.py_buffer(data)])
    return with_gaps.take(pa.array(np.arange(0, len(offsets), 2), mask=nulls))
