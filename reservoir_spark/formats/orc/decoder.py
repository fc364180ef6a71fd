"""The ORC decoder: pyorc seeks to each chosen row, and PyArrow decodes a stripe that has many."""

from __future__ import annotations

import hashlib
import json
from typing import Any

import pyarrow as pa
import pyorc
from pyarrow import orc

from reservoir_spark.catalog.snapshot import InputFile
from reservoir_spark.core.draws import Ints
from reservoir_spark.filesystems.access import Access
from reservoir_spark.filesystems.paths import is_local
from reservoir_spark.filesystems.requests import reading
from reservoir_spark.formats.arrow_types import to_arrow
from reservoir_spark.formats.orc.conversions import CONVERTERS, is_certain, spark_type
from reservoir_spark.formats.pieces import (
    ORC_REMOTE,
    ORC_TIMESTAMPS,
    Decoded,
    Decoder,
    Footer,
    Names,
    Piece,
    columns_in,
    count_and_cuts,
    within,
)
from reservoir_spark.runtime.failures import NotNativeError

_SEEK_ROWS = 8000  # a seek takes as long as decoding so many rows
_FEW_SEEKS = 2000
_ERRORS = (pyorc.ParseError, ValueError, RuntimeError, TypeError)


def read_footer(access: Access, file: InputFile) -> Footer:
    """Read one footer."""
    with reading(file.path, *_ERRORS), access.open(file.path, file.size) as stream:
        reader = pyorc.Reader(stream)
        count, schema = len(reader), reader.schema
        stripes = max(1, reader.num_of_stripes)  # their own sizes would each take a read
    cuts = count_and_cuts([(count // stripes, file.size // stripes)] * stripes)[1]
    try:
        fields = to_arrow(spark_type(schema, as_stored=True))
        if not pa.types.is_struct(fields) or not len(fields):
            raise NotNativeError("the rows have no columns")
    except NotNativeError as refusal:
        return Footer(count, refusal=str(refusal))
    shape = hashlib.blake2b(f"{schema} {_attributes(schema)}".encode(), digest_size=16).digest()
    traits = {ORC_TIMESTAMPS: "timestamp[" in str(fields), ORC_REMOTE: not is_local(file.path)}
    as_json = "" if "varchar(" in str(schema) else json.dumps(spark_type(schema))  # Spark notes a text's length
    return Footer(count, cuts, shape, tuple(fields.names), as_json, traits=frozenset(filter(traits.get, traits)))


def _attributes(kind: Any) -> list[Any]:
    inner = [
        *getattr(kind, "fields", {}).values(),
        *filter(None, (getattr(kind, n, None) for n in ("type", "key", "value"))),
    ]
    return [kind.attributes, *map(_attributes, inner)]


def _most_rows(count: int) -> int:
    return max(_FEW_SEEKS, count // _SEEK_ROWS)


def decode(access: Access, piece: Piece, paths: list[Names]) -> Decoded:
    """The whole columns that these paths lead into, of the piece's rows."""
    with reading(piece.file.path, *_ERRORS), access.open(piece.file.path, piece.file.size) as stream:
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
            if columns is None and len(rows) > _FEW_SEEKS:
                raise NotNativeError("many rows are chosen, and some have times that are very old, far off or fine")
            yield len(rows), columns or _sought(reader, rows + stripe.row_offset, kind)


def _decoded(file: Any, stripe: int, rows: Ints, kind: Any) -> dict[str, Any] | None:
    """A column at a time, which bounds the memory. None if a value is in doubt."""
    try:
        columns = {name: file.read_stripe(stripe, [name])[name].take(rows) for name in kind.names}
    except (pa.ArrowException, OSError):  # as for a time that nanoseconds cannot hold
        return None
    return columns if all(map(is_certain, columns.values())) else None


def _sought(reader: Any, numbers: Ints, kind: Any) -> dict[str, Any]:
    rows = []
    for number in numbers.tolist():
        reader.seek(number)
        rows.append(next(reader))
    return dict(zip(kind.names, pa.array(rows, kind).flatten(), strict=True))


DECODER = Decoder(read_footer, decode, _most_rows, in_python=True)
