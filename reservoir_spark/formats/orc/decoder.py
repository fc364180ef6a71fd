"""The ORC decoder: pyorc seeks to each chosen row, and PyArrow decodes a stripe that has many."""

from __future__ import annotations

import hashlib
import json
import math
from typing import Any

import pyarrow as pa
import pyorc
from pyarrow import orc

from reservoir_spark.catalog.snapshot import InputFile
from reservoir_spark.core.draws import Ints
from reservoir_spark.filesystems.access import Access
from reservoir_spark.filesystems.paths import is_local
from reservoir_spark.formats.arrow_types import to_arrow
from reservoir_spark.formats.calendars import GREGORIAN_START
from reservoir_spark.formats.orc.conversions import CONVERTERS, is_certain, spark_type
from reservoir_spark.formats.pieces import (
    ORC_TIMESTAMPS,
    ColumnarPiece,
    Decoded,
    Decoder,
    Footer,
    Names,
    columns_in,
    count_and_split_points,
    decoding,
    within,
)
from reservoir_spark.runtime.failures import NeedsSparkError

_SEEK_ROWS = 8000  # a seek takes as long as decoding so many rows
_FIRST_TIMES = {pyorc.TypeKind.DATE: GREGORIAN_START, pyorc.TypeKind.TIMESTAMP: 10**6}
_ERRORS = (pyorc.ParseError, ValueError, RuntimeError, TypeError)


def read_footer(access: Access, file: InputFile) -> Footer:
    """Read one footer."""
    with decoding(file.path, *_ERRORS), access.open(file.path, file.size) as stream:
        reader = pyorc.Reader(stream, converters=CONVERTERS)
        count, schema = len(reader), reader.schema
        stripes = max(1, reader.num_of_stripes)  # their own sizes would each take a read
        names = tuple(getattr(schema, "fields", ()))
        try:
            fields = to_arrow(spark_type(schema, as_stored=True))
            if not names:
                raise NeedsSparkError("the rows have no columns")
            _check_times(reader)
        except NeedsSparkError as refusal:
            return Footer(count, names=names, refusal=str(refusal))
    split_points = count_and_split_points([(count // stripes, file.size // stripes)] * stripes)[1]
    schema_digest = hashlib.blake2b(f"{schema} {_attributes(schema)}".encode(), digest_size=16).digest()
    traits = frozenset([ORC_TIMESTAMPS] if "timestamp[" in str(fields) else [])
    return Footer(count, split_points, schema_digest, names, json.dumps(spark_type(schema)), traits=traits)


def _check_times(reader: pyorc.Reader) -> None:
    """Fail unless the statistics rule out the dates and the instants on which Java and C++ differ."""
    for kind in (kind for kind in _types_in(reader.schema) if kind.kind in _FIRST_TIMES):
        found = reader[kind.column_id].statistics
        if found["number_of_values"] and found.get("minimum", -math.inf) < _FIRST_TIMES[kind.kind]:
            raise NeedsSparkError("there may be dates before 1583 or timestamps before 1970")


def _types_in(kind: pyorc.TypeDescription) -> list[pyorc.TypeDescription]:
    """A type, and all those within it."""
    inner = [*getattr(kind, "fields", {}).values(), *(getattr(kind, name, None) for name in ("type", "key", "value"))]
    return [kind, *(one for own in inner if own is not None for one in _types_in(own))]


def _attributes(kind: pyorc.TypeDescription) -> list[dict[str, str]]:
    return [one.attributes for one in _types_in(kind)]


def decode(access: Access, piece: ColumnarPiece, paths: list[Names]) -> Decoded:
    """The whole columns that these paths lead into, of the piece's rows."""
    with decoding(piece.file.path, *_ERRORS), access.open(piece.file.path, piece.file.size) as stream:
        options = {"struct_repr": pyorc.StructRepr.DICT, "converters": CONVERTERS}
        reader = pyorc.Reader(stream, batch_size=1, column_names=columns_in(paths), **options)
        kind, whole = to_arrow(spark_type(reader.selected_schema, as_stored=True)), orc.ORCFile(stream)
        for number in range(reader.num_of_stripes):
            stripe = reader.read_stripe(number)
            if stripe.row_offset > piece.numbers[-1]:
                break
            if not len(rows := within(piece.numbers, stripe.row_offset, len(stripe))):
                continue
            dense = len(rows) * _SEEK_ROWS > len(stripe)
            if not is_local(piece.file.path):  # one request, from which the stream serves all reads of the stripe
                stream.seek(stripe.bytes_offset)
                stream.read(stripe.bytes_length)
            columns = _decoded(whole, number, rows, kind) if dense else None
            yield len(rows), columns or _sought(reader, rows + stripe.row_offset, kind)


def _decoded(file: Any, stripe: int, rows: Ints, kind: pa.DataType) -> dict[str, pa.Array] | None:
    """A column at a time, which bounds the memory. None if a value is in doubt."""
    try:
        columns = {name: file.read_stripe(stripe, [name])[name].take(rows) for name in kind.names}
    except (pa.ArrowException, OSError):  # as for a time that nanoseconds cannot hold
        return None
    return columns if all(map(is_certain, columns.values())) else None


def _sought(reader: pyorc.Reader, numbers: Ints, kind: pa.DataType) -> dict[str, pa.Array]:
    rows = []
    for number in numbers.tolist():
        reader.seek(number)
        rows.append(next(reader))
    return dict(zip(kind.names, pa.array(rows, kind).flatten(), strict=True))


DECODER = Decoder(read_footer, decode, in_python=True)
