"""A few of a text file's marks, kept with a sample so that one more row can be fetched without counting it again."""

from __future__ import annotations

import hashlib
from dataclasses import replace
from typing import Any

import numpy as np

from reservoir_spark.catalog.snapshot import InputFile
from reservoir_spark.formats.text.dialect import Dialect
from reservoir_spark.formats.text.index import FileIndex

SPACING = (1 << 20, 16 << 20)  # the least and the most bytes between two
_FOR_A_FILE = 16


def bookmarks_of(index: FileIndex) -> dict[str, Any] | None:
    """A few marks of a file's index. None for a file that is small, or in which one cannot seek."""
    if not index.dialect.seekable or index.footer or index.end < 2 * SPACING[0]:
        return None
    stretches = index.offsets // int(np.clip(index.end // _FOR_A_FILE, *SPACING))
    kept = np.flatnonzero(np.diff(stretches, prepend=-1))
    marks = {"offsets": index.offsets[kept].tolist(), "numbers": index.numbers[kept].tolist()}
    return {"dialect": _digest(index.dialect), "count": index.count, **marks}


def index_from(bookmarks: dict[str, Any], file: InputFile, dialect: Dialect) -> FileIndex | None:
    """A file's index from its bookmarks. None if counting had found another dialect than its head shows."""
    if bookmarks["dialect"] != _digest(dialect):
        return None
    offsets, numbers = (np.array(bookmarks[name], np.int64) for name in ("offsets", "numbers"))
    return FileIndex(dialect, bookmarks["count"], offsets, numbers, file.size)


def _digest(dialect: Dialect) -> str:
    return hashlib.blake2b(repr(replace(dialect, notes=())).encode(), digest_size=8).hexdigest()
