"""The Arrow decoder. A file's batches can be reached one by one, and a stream's only in turn."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import pyarrow as pa

from reservoir_spark.catalog.snapshot import InputFile
from reservoir_spark.core.draws import Ints
from reservoir_spark.core.types import Field, struct_of
from reservoir_spark.errors import InputError
from reservoir_spark.filesystems.access import Access
from reservoir_spark.filesystems.paths import is_local
from reservoir_spark.filesystems.requests import reading
from reservoir_spark.formats.carried import (
    carried_type,
    spark_type,
    untyped_in,
)
from reservoir_spark.formats.conform import as_type
from reservoir_spark.formats.footer_notes import worth_keeping
from reservoir_spark.formats.pieces import (
    ColumnarPiece,
    Decoded,
    Decoder,
    Footer,
    Names,
    columns_in,
    count_and_split_points,
    within,
)
from reservoir_spark.formats.source_types import ARROW_SCHEMA, SourceTypes


def read_footer(access: Access, file: InputFile) -> Footer:
    """Count a file's rows. Arrow has no total, so that takes the head of each batch."""
    with _opened(access, file) as source:
        if source.read(4) == b"FEA1":
            raise InputError(f"{file.path} is of Feather's first version. Write it again in the current one")
        schema = _reader(source).schema
        coded = [at for at, kind in enumerate(schema.types) if pa.types.is_dictionary(kind)]
        narrow = [at for at, kind in enumerate(schema.types) if pa.types.is_primitive(kind)]
        reader, counts, dictionaries = _reader(source, coded or narrow[:1] or [0]), [], dict[str, pa.Array]()
        is_stream = not hasattr(reader, "get_batch")
        for batch in reader if is_stream else map(reader.get_batch, range(reader.num_record_batches)):
            counts.append(len(batch))
            if coded and not dictionaries:
                batch.validate(full=True)
                dictionaries = {name: batch[at].dictionary for at, name in enumerate(batch.schema.names)}
        if is_stream and source.read(1):
            raise InputError(f"{file.path} goes on after the end of its Arrow stream. Keep each stream in its own file")
    types = SourceTypes.of_file(file.path, schema, sum(counts), dictionaries, [ARROW_SCHEMA])
    split_points = () if is_stream else count_and_split_points((count, file.size // len(counts)) for count in counts)[1]
    return replace(
        _described(schema),
        count=sum(counts),
        split_points=split_points,
        batches=tuple(counts),
        types=json.dumps(types.to_json()),
    )


def decode(access: Access, piece: ColumnarPiece, paths: list[Names]) -> Decoded:
    """The whole columns that these paths lead into, of the piece's rows."""
    with _opened(access, piece.file) as source:
        reader, first = _reader(source, sorted(map(piece.footer.names.index, columns_in(paths)))), 0
        for number, count in enumerate(piece.footer.batches):
            is_scan = isinstance(piece.numbers, range)
            rows = range(count * (first in piece.numbers)) if is_scan else within(piece.numbers, first, count)
            batch = None if hasattr(reader, "get_batch") else reader.read_next_batch()
            if len(rows):
                batch = reader.get_batch(number) if batch is None else batch
                batch.validate(full=True)  # Arrow's reader trusts a file's offsets
                columns = (taken(column, None if is_scan else rows) for column in batch.columns)
                yield len(rows), dict(zip(batch.schema.names, columns, strict=True))
            if (first := first + count) > piece.numbers[-1]:
                break


def taken(column: pa.Array, rows: Ints | range | None) -> pa.Array:
    """Some rows of a column, or with None all, in the type in which they travel."""
    kind = carried_type(column.type)
    column = as_type(column, kind) if "_view" in str(column.type) else column  # Arrow cannot take from views
    return as_type(column if rows is None else column.take(rows), kind)


def _described(schema: pa.Schema) -> Footer:
    """A footer with all that an Arrow schema says, and no rows."""
    kinds = [spark_type(kind) for kind in schema.types]
    text = json.dumps(struct_of(Field(name, kind or "binary") for name, kind in zip(schema.names, kinds, strict=True)))
    return Footer(
        0,
        schema_digest=hashlib.blake2b(str(schema.types).encode(), digest_size=16).digest(),
        names=tuple(schema.names),
        schema=text,
        refusal="" if len(set(schema.names)) == len(schema) > 0 else "the columns have no distinct names",
        untyped=untyped_in(schema),
        notes=worth_keeping(schema.metadata or {}),
    )


@contextmanager
def _opened(access: Access, file: InputFile) -> Iterator[Any]:
    """A file for Arrow to read. A local one is mapped, so that only the pages which are used come from the disk."""
    with (
        reading(file.path, pa.ArrowException),
        pa.memory_map(file.path) if is_local(file.path) else access.open(file.path, file.size) as source,
    ):
        yield source


def _reader(source: Any, places: Sequence[int] = ()) -> Any:
    """A reader of the columns at these places, or of all."""
    source.seek(0)
    is_file = source.read(6) == b"ARROW1"
    source.seek(0)
    options = pa.ipc.IpcReadOptions(included_fields=list(places), use_threads=False)
    return (pa.ipc.open_file if is_file else pa.ipc.open_stream)(source, options=options)


DECODER = Decoder(read_footer, decode)
