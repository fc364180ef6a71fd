"""The values in records, of a few columns or of all.

PyArrow and msgspec read a whole batch at once. A batch that they could read otherwise than the grammar does, or that
they refuse, is read record by record.
"""

from __future__ import annotations

import json
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from operator import attrgetter
from typing import TYPE_CHECKING, Any

from reservoir_spark.core.draws import Ints
from reservoir_spark.core.names import spelt_as
from reservoir_spark.errors import InputError
from reservoir_spark.formats.text import grammar
from reservoir_spark.formats.text.dialect import Dialect
from reservoir_spark.formats.text.headers import NOT_AN_OBJECT, TOO_MANY_FIELDS
from reservoir_spark.formats.text.json_values import (
    DECODER,
    TOO_DEEP,
    is_too_deep,
    members,
    value_in,
)
from reservoir_spark.formats.text.records import Records
from reservoir_spark.formats.text.respelt_keys import has_other_spellings

if TYPE_CHECKING:
    import pyarrow as pa  # a helper process that only counts does without it

_FEW_RECORDS = 32  # PyArrow takes as long to set up a column as Python does to read so many cells


def csv_values(text: str, dialect: Dialect, path: str) -> dict[str, str | None]:
    """One record's values by name."""
    cells = grammar.field_reader(dialect)(text)
    if dialect.is_spaced:
        cells[1:] = ((cell or "").lstrip(" ") or None for cell in cells[1:])
    spare = cells[len(dialect.names) :]
    if len(spare) > dialect.spare_fields or any(cell is not None for cell in spare):
        raise InputError(path + TOO_MANY_FIELDS + text[:80])
    return dict(zip(dialect.names, cells, strict=False))


def json_object(text: str, path: str) -> str:
    """A record without its outer spaces, if it is one object."""
    if is_too_deep(text):
        raise InputError(path + TOO_DEEP)
    with suppress(json.JSONDecodeError):
        if isinstance(DECODER.decode(text), dict):
            return text.strip(" \t")
    raise InputError(path + NOT_AN_OBJECT + text[:80])


def cells_of(batch: Records, places: Ints, dialect: Dialect, path: str, names: Sequence[str]) -> list[pa.Array]:
    """For each name, an Arrow array with a text for each of these consecutive records.

    In JSON that is the value as written, or empty where there is no such member.
    """
    import pyarrow as pa

    from reservoir_spark.formats.text.picking import picked_cells

    if columns := picked_cells(batch, places, dialect, names):
        return columns
    data = batch.data[batch.cut.starts[places[0]] : batch.cut.ends[places[-1]]]
    if (columns := quick_cells(data, len(places), dialect, names)) is not None:
        return columns
    texts = batch.texts(places, dialect)
    if dialect.kind == "csv":
        rows = [[*map(csv_values(text, dialect, path).get, names)] for text in texts]
    else:
        rows = [_json_row(text, path, tuple(names)) for text in texts]
    by_column = pa.array([cell for column in zip(*rows, strict=True) for cell in column], pa.string())
    return [by_column.slice(start, len(rows)) for start in range(0, len(by_column), len(rows))]


def quick_cells(data: bytes, count: int, dialect: Dialect, names: Sequence[str]) -> list[pa.Array] | None:
    """What `cells_of` gives for some whole records, if a library reads them at once and finds just so many."""
    is_few = dialect.kind == "csv" and count < _FEW_RECORDS
    if not (is_few or (dialect.comment and dialect.comment.encode() in data)):
        with suppress(ValueError, RecursionError):
            data = data if dialect.scan_encoding == "utf-8" else data.decode(dialect.scan_encoding).encode()
            columns = _csv_columns(data, dialect, names) if dialect.kind == "csv" else _json_columns(data, names)
            if all(len(column) == count for column in columns):
                return columns
    return None


def _csv_columns(data: bytes, dialect: Dialect, names: Sequence[str]) -> list[pa.Array]:
    import pyarrow as pa
    from pyarrow import csv

    if dialect.escape == "\\" and b"\\" in data:
        raise ValueError("to PyArrow a backslash is an escape outside quotes too")
    spare = [f"spare{at}" for at in range(dialect.spare_fields)]
    own = {name: str(at) for at, name in enumerate(dialect.names)}
    wanted = [own.get(name, "absent") for name in names]
    # At the very start a byte order mark would be dropped, and at the very end a null would pass for "".
    data = data if data.endswith(b"\n") and data[:1].isascii() else b"".join([b"\n", data, b"\n"])
    table = csv.read_csv(  # it reads one block, so it need not look for line breaks in values first
        pa.BufferReader(data),
        csv.ReadOptions(use_threads=False, block_size=len(data) + 3, column_names=[*own.values(), *spare]),
        csv.ParseOptions(
            delimiter=dialect.delimiter,
            quote_char=dialect.quote or False,
            double_quote=dialect.escape != "\\",
        ),
        csv.ConvertOptions(
            column_types=dict.fromkeys(wanted + spare, pa.string()),
            include_columns=list(dict.fromkeys(wanted + spare)),
            include_missing_columns=True,
            null_values=[""],
            strings_can_be_null=True,
            quoted_strings_can_be_null=False,
        ),
    )
    if any(table[name].null_count < len(table) for name in spare):
        raise ValueError("a record has too many fields")
    (batch,) = table.to_batches()  # it was read as one block
    return [_unspaced(batch[name]) if dialect.is_spaced and name != "0" else batch[name] for name in wanted]


def _unspaced(cells: pa.Array) -> pa.Array:
    """Cells without the spaces that follow their delimiter."""
    import pyarrow.compute as pc

    trimmed = pc.ascii_ltrim(cells, " ")
    return pc.if_else(pc.equal(trimmed, ""), None, trimmed)


def _json_columns(data: bytes, names: Sequence[str]) -> list[pa.Array]:
    from reservoir_spark.formats.text.spans import of_lines

    records = _decoder(tuple(names)).decode_lines(data)
    columns = [of_lines(b"\n".join([*map(attrgetter(f"m{at}"), records), b""])) for at in range(len(names))]
    lacking = [name for name, column in zip(names, columns, strict=True) if column.index("").as_py() >= 0]
    if has_other_spellings(data, lacking):
        raise ValueError("only Python's parser finds a name in another letter case")
    return columns


def _json_row(text: str, path: str, names: Sequence[str]) -> list[str | None]:
    found = members(json_object(text, path))  # Spark and Python take NaN and Infinity too
    found = dict(zip(spelt_as(list(found), names), found.values(), strict=True))
    return [value_in(found[name]) if name in found else "" for name in names]


@lru_cache(maxsize=8)
def _decoder(names: tuple[str, ...]) -> Any:
    import msgspec

    inner = {f"m{at}": name for at, name in enumerate(names)}
    fields = [(field, msgspec.Raw, msgspec.Raw()) for field in inner]
    return msgspec.json.Decoder(msgspec.defstruct("Record", fields, rename=inner, gc=False))
