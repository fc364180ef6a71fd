"""A text file's count and marks as JSON, so that a later run can fetch its records without counting it again.

`--index` keeps all the marks, with the dialect. A saved sample keeps a few, with a digest of the dialect.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from reservoir_spark.catalog.snapshot import InputFile
from reservoir_spark.core.record import Json
from reservoir_spark.formats.text.dialect import Dialect
from reservoir_spark.formats.text.index import MOST_MARKS, FileIndex

SPACING = (1 << 20, 16 << 20)  # the least and the most bytes between two of the few
_FOR_A_FILE = 16
_NUMBERS = ("count", "end", "footer", "left_out")


def all_bookmarks(index: FileIndex, share: float) -> Json:
    """All that counting a file has found. The marks are the steps from each to the next, which compress better.

    They are thinned to the file's `share` of the most that an input has, since it may be one of many counted apart.
    """
    every = max(1, len(index.offsets) // (1 + int(share * MOST_MARKS)))
    dialect = {name: list(value) if isinstance(value, tuple) else value for name, value in vars(index.dialect).items()}
    steps = [np.diff(marks[::every], prepend=0).tolist() for marks in (index.offsets, index.numbers)]
    return {"dialect": dialect, "steps": steps} | {name: getattr(index, name) for name in _NUMBERS}


def few_bookmarks(index: FileIndex) -> Json | None:
    """A few marks of a file's index. None for a file that is small, or in which one cannot seek."""
    if not index.dialect.seekable or index.footer or index.end < 2 * SPACING[0]:
        return None
    stretches = index.offsets // int(np.clip(index.end // _FOR_A_FILE, *SPACING))
    kept = np.flatnonzero(np.diff(stretches, prepend=-1))
    marks = {"offsets": index.offsets[kept].tolist(), "numbers": index.numbers[kept].tolist()}
    return {"dialect": _digest(index.dialect), "count": index.count, **marks}


def index_from(bookmarks: Json, file: InputFile, detect: Callable[[InputFile], Dialect]) -> FileIndex | None:
    """A file's index from its bookmarks. None if they are few, and counting had found another dialect than `detect`."""
    if "steps" in bookmarks:
        fields: Any = {name: tuple(one) if isinstance(one, list) else one for name, one in bookmarks["dialect"].items()}
        offsets, numbers = np.cumsum(np.array(bookmarks["steps"], np.int64), axis=1)
        return FileIndex(
            Dialect(**fields), offsets=offsets, numbers=numbers, **{name: bookmarks[name] for name in _NUMBERS}
        )
    if bookmarks["dialect"] != _digest(dialect := detect(file)):
        return None
    offsets, numbers = (np.array(bookmarks[name], np.int64) for name in ("offsets", "numbers"))
    return FileIndex(dialect, bookmarks["count"], offsets, numbers, file.size)


def _digest(dialect: Dialect) -> str:
    return hashlib.blake2b(repr(replace(dialect, names=())).encode(), digest_size=8).hexdigest()
