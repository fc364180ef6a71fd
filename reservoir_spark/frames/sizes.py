"""The bytes of a row, measured on the row itself."""

import re

from pyspark.sql import types as T

from reservoir_spark.frames.columns import FrameColumns

_NESTED = ("array", "map", "struct", "variant")
_OPAQUE = re.compile(r'"type":"udt"|"geo(metry|graphy)')


def is_measurable(rows: FrameColumns) -> bool:
    """Whether `row_bytes` sees every value."""
    return not any(_OPAQUE.search(field.dataType.json()) for field in rows.fields)


def row_bytes(rows: FrameColumns) -> str:
    """SQL for the bytes of a row. A nested value counts as long as its text, which is within a small factor."""
    texts, lengths = ["raw"] if rows.verbatim else [], [f"{8 * len(rows.fields) + 8}L"]
    for column, field in zip(rows.columns, rows.fields, strict=True):
        kind = field.dataType
        if isinstance(kind, T.BinaryType):
            lengths.append(f"coalesce(octet_length({column}), 0)")
        elif isinstance(kind, T.StringType) or (kind.typeName() in _NESTED and not _OPAQUE.search(kind.json())):
            texts.append(f"CAST({column} AS STRING)")
    if texts:
        lengths.append(f"octet_length(concat_ws('', {', '.join(texts)}))")
    return " + ".join(lengths)
