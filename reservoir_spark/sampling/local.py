"""Sampling local text files with no JVM. The rows are those that Spark gives for the same seed."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from reservoir_spark.catalog.snapshot import check_unchanged, partition_keys
from reservoir_spark.core.design import Design
from reservoir_spark.core.draws import starts_of, tally
from reservoir_spark.core.names import find_column, matches
from reservoir_spark.core.seeds import derive
from reservoir_spark.filesystems.access import Access
from reservoir_spark.filesystems.paths import is_local
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.formats.text.cells import csv_values, json_object
from reservoir_spark.formats.text.fetch import Piece, fetch_piece, plan_pieces
from reservoir_spark.formats.text.headers import common_header
from reservoir_spark.formats.text.index import index_files
from reservoir_spark.formats.text.notes import notes_on
from reservoir_spark.sampling.designs.uniform import draw_ranks, is_listed
from reservoir_spark.sampling.picks import Picks
from reservoir_spark.sampling.provenance import describe_files, describe_input
from reservoir_spark.sampling.record import Record

Values = list[str | None]


def needs_no_spark(inputs: Inputs, design: Design, output_format: str | None) -> bool:
    """Whether the files are local, with no SQL to evaluate and no type to convert."""
    settings = inputs.settings
    if inputs.format in ("csv", "tsv"):
        simple = output_format != "text"
    else:
        same = inputs.format in ("json", "text") and output_format in (None, inputs.format)
        simple = same and not settings.columns and not partition_keys(inputs.files)
    return (
        simple
        and settings.reader == "auto"
        and not (settings.where or settings.schema or settings.infer_types or design.reads_values or design.add_weight)
        and all(is_local(file.path) for file in inputs.files)
    )


def draw_locally(inputs: Inputs, design: Design, seed: int) -> tuple[list[str], list[Values], Record] | None:
    """The column names, the rows and the record, unless they are too many. A JSON record or a line is one value."""
    stream, access = derive(seed, "sample", inputs.fingerprint()), Access()
    indexes = index_files(None, access, inputs.files, inputs.format, inputs.text_options)
    counts, dialects = [index.count for index in indexes], [index.dialect for index in indexes]
    if not is_listed(design, sum(counts)):
        return None
    record = Record(design, seed, population=sum(counts), reader="native")
    record.notes = notes_on(inputs.files, dialects, counts, inputs.text_options)
    header = list(common_header(inputs.files, dialects, record.notes))
    available = header + [key for key in partition_keys(inputs.files) if not matches(header, key)]
    names = [available[find_column(available, name, "--columns")] for name in inputs.settings.columns] or available
    picks = Picks(draw_ranks(design, record.population, stream)).arranged(design.shuffle, derive(stream, "part", 0))
    rows: dict[int, Values] = {}
    for piece in plan_pieces(inputs.files, indexes, np.unique(picks.ids)):
        for ids, batch, places in fetch_piece(access, piece):
            texts = batch.texts(places, piece.dialect)
            rows.update(zip(ids.tolist(), _parsed(texts, piece, names, inputs), strict=True))
    check_unchanged(inputs.locations, inputs.files)
    record.size = len(picks.ids)
    quotas = tally(picks.ids, starts_of(counts)).tolist()
    record.partitions = [{"index": at, "count": n, "quota": quotas[at]} for at, n in enumerate(counts)]
    describe_input(record, inputs)
    describe_files(record, inputs, np.array(counts), [dialect.detected() for dialect in dialects], [])
    return names, [rows[number] for number in picks.ids.tolist()], record


def _parsed(texts: list[str], piece: Piece, names: list[str], inputs: Inputs) -> Iterator[Values]:
    dialect, path = piece.dialect, piece.file.path
    folders, null = dict(piece.file.partition), inputs.text_options.null_value
    for text in texts:
        if dialect.kind == "text":
            yield [text]
        elif dialect.kind != "csv":
            yield [json_object(text, path)]
        else:
            values = folders | {name: None if v == null else v for name, v in csv_values(text, dialect, path).items()}
            yield [values.get(name) for name in names]
