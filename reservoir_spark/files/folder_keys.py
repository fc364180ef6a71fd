"""Whether the files below `key=value` folders have columns of those names, with other values."""

from __future__ import annotations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reservoir_spark.core.draws import Ints, Mask, joined
from reservoir_spark.core.names import column_at, matches
from reservoir_spark.core.notation import Notation
from reservoir_spark.core.types import Field, Type
from reservoir_spark.files.counted import CountedFiles
from reservoir_spark.formats.text.dialect import TextOptions
from reservoir_spark.values.arrays import decoded, mask_of, nulls_of
from reservoir_spark.values.from_text import values_in


def is_contradicted(files: CountedFiles, key: str) -> bool:
    """Whether a file has a column of a key's name, with a value that is not its folder's. It takes one pass."""
    rows, starts = files.scan([key]), files.starts
    rows = rows.only([column_at(rows.schema, matches(rows.names, key)[0])]).typed()
    texts = pa.array([dict(file.partition).get(key) for file in files.inputs.files], pa.string())
    folders = _as_own(texts, rows.schema[0].type)

    def compared(table: pa.Table) -> tuple[Ints, Ints]:
        """The numbers of the files whose values differ from their folders', and of those that have any."""
        numbers, own = np.searchsorted(starts, table["id"].to_numpy(), side="right") - 1, decoded(table["c0"])
        return np.unique(numbers[_differ(own, folders, numbers)]), np.unique(numbers[~nulls_of(own)])

    differing, with_values = (set(joined(found).tolist()) for found in zip(*rows.each_table(compared), strict=True))
    headers = [dialect.names for dialect in files.reader.dialects] or [()] * len(texts)
    return any(matches(headers[at], key) if headers[at] else at in with_values for at in differing)


def _as_own(texts: pa.Array, kind: Type) -> pa.Array | None:
    """The values of folders in the type of the files' own column, or None if no folder can stand for such a value."""
    if kind == "binary":
        return texts.cast(pa.binary())
    return values_in(texts, Field("", kind), TextOptions(), Notation.PLAIN) if isinstance(kind, str) else None


def _differ(own: pa.Array, folders: pa.Array | None, files: Ints) -> Mask:
    if folders is None:
        return np.ones(len(own), bool)
    theirs = folders.take(files)
    return ~(mask_of(pc.equal(own, theirs)) | (nulls_of(own) & nulls_of(theirs)))
