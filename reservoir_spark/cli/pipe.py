"""Input from a pipe."""

from __future__ import annotations

import io
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import cast

import numpy as np

from reservoir_spark.cli.job import Job
from reservoir_spark.core.draws import permutation
from reservoir_spark.core.notes import collecting, note
from reservoir_spark.core.record import SampleRecord
from reservoir_spark.core.reservoir import Reservoir
from reservoir_spark.filesystems.codecs import codec_of, decompress
from reservoir_spark.filesystems.requests import CHUNK_BYTES, reading
from reservoir_spark.formats.identify import binary_format, text_format
from reservoir_spark.formats.settings import ReadSettings
from reservoir_spark.formats.text.blocks import cut_block
from reservoir_spark.formats.text.cells import csv_values, json_object
from reservoir_spark.formats.text.detect import HEAD_BYTES, Head, dialect_of, head_of
from reservoir_spark.formats.text.dialect import Dialect, TextOptions
from reservoir_spark.formats.text.doubts import Watch, notes_on_left_out, refuse_lone_objects
from reservoir_spark.formats.text.encoding import validated
from reservoir_spark.formats.text.grammar import format_record
from reservoir_spark.formats.text.last_lines import TAIL_RECORDS, footer_size
from reservoir_spark.formats.text.recoding import record_bytes
from reservoir_spark.formats.text.records import batches
from reservoir_spark.runtime.failures import no_room

_NAME, _OPTIONS = "standard input", TextOptions()


def is_piped(job: Job) -> bool:
    """Whether the one input can be read only once: `-`, a named pipe or a process substitution."""
    first = job.inputs[0]
    return len(job.inputs) == 1 and (
        first == "-" or (os.path.exists(first) and not (os.path.isfile(first) or os.path.isdir(first)))
    )


def takes_one_pass(job: Job) -> bool:
    """Whether a reservoir of the pipe's records does all that is asked, so that it need not be copied."""
    untouched = replace(job.reading, format=None) == ReadSettings() and job.reading.format in (None, "text")
    printed = job.command == "sample" and not (job.output or job.output_table or job.writing.format)
    is_plain = job.design.is_plain and not (job.design.add_weight or job.exclude or job.writing.escape)
    return job.inputs == ["-"] and untouched and printed and is_plain and (job.explain or not _is_binary())


def _is_binary() -> bool:
    """Whether standard input starts as a columnar file does. Nothing is taken from it."""
    return binary_format(cast(io.BufferedReader, sys.stdin.buffer).peek(64)[:64]) is not None


def sample_records(job: Job) -> tuple[list[str], SampleRecord]:
    """The lines to print for a sample of standard input, which is read like a file, in one pass and O(k) memory."""
    reservoir: Reservoir[tuple[int, str]] = Reservoir(job.design.target(0), seed=job.seed)
    with reading(_NAME), collecting() as notes:
        pipe = _Pipe()
        format = job.reading.format or text_format(pipe.head(HEAD_BYTES), _OPTIONS)
        dialect = dialect_of(pipe.head, _NAME, format, _OPTIONS)
        reservoir.extend(enumerate(chain.from_iterable(_rows(pipe.chunks(), dialect))))
    refuse_lone_objects([_NAME], [dialect], [reservoir.count])
    lines = [_as_printed(text, dialect) for _, text in sorted(reservoir.items)]
    if job.design.shuffle:
        lines = [lines[at] for at in permutation(len(lines), job.seed)]
    record = SampleRecord(job.design, job.seed, len(lines), reservoir.count, notes=notes)
    record.source, record.detected = {"format": format}, [dialect.detected()]
    header = [format_record(dialect.names, ",")] if dialect.names else []
    return [*header, *lines], record


class _Pipe:
    """Standard input, decompressed. What has been read for its head is kept."""

    def __init__(self) -> None:
        chunks = iter(partial(sys.stdin.buffer.read, CHUNK_BYTES), b"")
        first = sys.stdin.buffer.read(HEAD_BYTES)
        self._compression = codec_of(first, "")
        self._rest, self._start = decompress(chain([first], chunks), self._compression), bytearray()

    def head(self, size: int) -> Head:
        """The start of the text."""
        while len(self._start) < size and (chunk := next(self._rest, None)) is not None:
            self._start += chunk
        return head_of(bytes(self._start[:size]), len(self._start) < size, self._compression, _OPTIONS, _NAME)

    def chunks(self) -> Iterator[bytes]:
        """All the bytes, once."""
        return chain([bytes(self._start)], self._rest)


def _rows(chunks: Iterator[bytes], dialect: Dialect) -> Iterator[list[str]]:
    """The records that are rows, some at a time. The last few wait, since they may turn out to be a footer."""
    watch, waiting = Watch(dialect, _OPTIONS, _NAME), list[str]()
    stream = record_bytes(validated(chunks, dialect.encoding, _NAME), dialect, _NAME)
    for batch in batches(stream, dialect, _NAME, cut_block):
        watch.see(batch, len(batch.cut.starts))
        waiting += batch.texts(np.arange(len(batch.cut.starts)), dialect)
        yield waiting[:-TAIL_RECORDS]
        del waiting[:-TAIL_RECORDS]
    footer = footer_size(watch.tail(), dialect, _OPTIONS, _NAME)
    note(*notes_on_left_out({_NAME: dialect.has_rule + watch.dropped + footer}))
    yield waiting[: len(waiting) - footer]


def _as_printed(record: str, dialect: Dialect) -> str:
    if dialect.kind == "csv":
        return format_record([*map(csv_values(record, dialect, _NAME).get, dialect.names)], ",")
    return record if dialect.kind == "text" else json_object(record, _NAME)


@contextmanager
def spooled(job: Job) -> Iterator[Job]:
    """The job on a temporary copy of the pipe, for all that needs to read its input twice."""
    with tempfile.TemporaryDirectory(prefix="reservoir-spark-") as folder:
        path = os.path.join(folder, "stdin")
        with reading(job.inputs[0]):
            pipe = nullcontext(sys.stdin.buffer) if job.inputs == ["-"] else open(job.inputs[0], "rb")  # noqa: SIM115
        try:
            with pipe as source, open(path, "wb") as copy:
                shutil.copyfileobj(source, copy)
        except OSError as error:
            raise no_room("a copy of the pipe", error) from None
        yield replace(job, inputs=[f"file:{path}"])
