"""The schema that Spark finds for a Parquet file, or why only Spark can read it."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator

import pyarrow as pa
import pyarrow.parquet as pq

from reservoir_spark.core.types import INNER_TYPES, Type
from reservoir_spark.formats.arrow_types import from_arrow, leaves_of, with_leaves
from reservoir_spark.formats.carried import INTERVAL, has_nanoseconds, spark_type
from reservoir_spark.runtime.failures import NeedsSparkError

_UNANNOTATED = {"BOOLEAN": "boolean", "INT32": "integer", "INT64": "long", "FLOAT": "float", "DOUBLE": "double"}
_UNANNOTATED |= {"BYTE_ARRAY": "binary", "FIXED_LEN_BYTE_ARRAY": "binary", "INT96": "timestamp"}
_ANNOTATED = dict.fromkeys(("String", "Enum", "JSON", "Time", "UUID"), "string") | {"Date": "date", "Float16": "float"}
_INTEGERS = {8: "byte", 16: "short", 32: "integer", 64: "long", 128: "decimal(20,0)"}
_BEYOND_PYARROW = {"Interval": INTERVAL, "Enum": pa.string()}
SPARK_SCHEMA = b"org.apache.spark.sql.parquet.row.metadata"
SPARK_VERSION = b"org.apache.spark.version"


def spark_schema(file: pq.ParquetFile) -> str:
    """A file's schema as Spark's JSON. NeedsSparkError says why only Spark can read the file."""
    leaves, notes = list(file.metadata.schema), file.metadata.metadata or {}
    kinds = [_spark_type(leaf) for leaf in leaves]
    if len({leaf.path for leaf in leaves}) < max(1, len(leaves)):
        raise NeedsSparkError("the columns have no distinct names")
    if SPARK_SCHEMA in notes:
        schema = json.loads(notes[SPARK_SCHEMA])
        if list(_leaf_types(schema)) != kinds or any(map(has_nanoseconds, file.schema_arrow.types)):
            raise NeedsSparkError("it has types that only Spark knows")
        return json.dumps(schema)
    if len(leaves_of(pa.struct(file.schema_arrow))) != len(kinds):
        raise NeedsSparkError("it has a form of nesting that Arrow lacks")
    return json.dumps(from_arrow(pa.struct(file.schema_arrow), lambda path: kinds.pop(0)))


def has_plain_paths(file: pq.ParquetFile) -> bool:
    """Whether readers agree on the leaves: no list or map has an old form, and no two paths differ only in case."""
    paths: list[list[str]] = []
    from_arrow(pa.struct(file.schema_arrow), paths.append)
    are_distinct = len({leaf.path.lower() for leaf in file.metadata.schema}) == file.metadata.num_columns
    return are_distinct and all(map(_is_at, paths, file.reader.column_paths))


def source_schema(file: pq.ParquetFile) -> pa.Schema:
    """A file's Arrow schema, with the intervals and the enums that PyArrow takes for bytes."""
    meant = [_BEYOND_PYARROW.get(str(leaf.logical_type)) for leaf in file.metadata.schema]
    schema = file.schema_arrow
    for at, field in enumerate(schema if any(meant) else ()):
        own, meant = meant[: len(leaves_of(field.type))], meant[len(leaves_of(field.type)) :]
        if any(own):
            kind = with_leaves(field.type, lambda leaf: own.pop(0) or leaf)  # noqa: B023
            schema = schema.set(at, field.with_type(kind))
    return schema


def has_old_calendar(file: pq.ParquetFile) -> bool:
    """Whether Spark has written some dates or instants of a file in the hybrid calendar, as its release 2 did."""
    notes = file.metadata.metadata or {}
    version = tuple(map(int, re.findall(rb"\d+", notes.get(SPARK_VERSION, b"3.1"))[:2]))

    def is_old(leaf: pq.ColumnSchema) -> bool:
        if leaf.physical_type == "INT96":
            return b"org.apache.spark.legacyINT96" in notes or version < (3, 1)
        is_time = leaf.logical_type.type in ("DATE", "TIMESTAMP")
        return is_time and (b"org.apache.spark.legacyDateTime" in notes or version < (3, 0))

    return any(map(is_old, file.metadata.schema))


def _is_at(standard: list[str], path: list[str]) -> bool:
    """Whether a leaf's path is the standard one. Arrow long called a list's element `item`."""
    return len(standard) == len(path) and all(
        a == b or (a, b) == ("element", "item") for a, b in zip(standard, path, strict=True)
    )


def _leaf_types(kind: Type) -> Iterator[str]:
    """The types at the leaves of one of Spark's. On the way, all becomes nullable, as it is when Spark reads a file."""
    if isinstance(kind, str):
        yield kind
        return
    kind.update({name: True for name in ("nullable", "containsNull", "valueContainsNull") if name in kind})
    if kind["type"] == "udt" or re.search(r'"__(?!CHAR_VARCHAR)|\bchar\(', json.dumps(kind.get("metadata"))):
        yield "special"
    inner = [kind["type"]] if "name" in kind else [kind[n] for n in INNER_TYPES if n in kind]
    for part in inner + kind.get("fields", []):
        yield from _leaf_types(part)


def _spark_type(column: pq.ColumnSchema) -> Type:
    logical, physical = json.loads(column.logical_type.to_json()), column.physical_type
    kind = logical["Type"]
    if kind in ("None", "Null"):
        return _UNANNOTATED[physical]
    if kind in _ANNOTATED:
        return _ANNOTATED[kind]
    if kind == "Interval":
        return spark_type(INTERVAL)
    if kind == "Int":  # an unsigned one gets the next wider type
        return _INTEGERS[logical["bitWidth"] * (1 if logical["isSigned"] else 2)]
    if kind == "Decimal":
        return f"decimal({logical['precision']},{logical['scale']})" if logical["precision"] <= 38 else "string"
    if kind == "Timestamp":
        return "timestamp" if logical["isAdjustedToUTC"] else "timestamp_ntz"
    raise NeedsSparkError(f"the column {column.path!r} is of type {kind}")
