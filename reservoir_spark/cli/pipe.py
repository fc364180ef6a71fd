"""Input from a pipe."""

from __future__ import annotations

import codecs
import io
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import chain

from reservoir_spark.cli.job import Job
from reservoir_spark.core.draws import permutation
from reservoir_spark.core.record import SampleRecord
from reservoir_spark.core.reservoir import Reservoir
from reservoir_spark.errors import InputError
from reservoir_spark.filesystems.codecs import codec_of, decompress
from reservoir_spark.filesystems.requests import CHUNK_BYTES, reading
from reservoir_spark.formats.settings import ReadSettings
from reservoir_spark.formats.text import not_data
from reservoir_spark.formats.text.dialect import MAX_RECORD_BYTES

_NAME = "standard input"


def is_piped(job: Job) -> bool:
    """Whether the one input can be read only once: `-`, a named pipe or a process substitution."""
    first = job.inputs[0]
    return len(job.inputs) == 1 and (
        first == "-" or (os.path.exists(first) and not (os.path.isfile(first) or os.path.isdir(first)))
    )


def wants_lines(job: Job) -> bool:
    """Whether a reservoir of raw lines does all that is asked."""
    untouched = replace(job.reading, format=None) == ReadSettings() and job.reading.format in (None, "text")
    printed = job.command == "sample" and not (job.output or job.output_table) and job.output_format in (None, "text")
    return (
        job.inputs == ["-"]
        and untouched
        and printed
        and job.design.is_plain
        and not (job.design.add_weight or job.exclude)
    )


def sample_lines(job: Job) -> tuple[list[bytes], SampleRecord]:
    """Lines of standard input, byte for byte, in one pass and O(k) memory."""
    reservoir: Reservoir[tuple[int, bytes]] = Reservoir(job.design.target(0), seed=job.seed)
    reservoir.extend(enumerate(chain.from_iterable(_lines())))
    lines = [line if line.endswith(b"\n") else line + b"\n" for _, line in sorted(reservoir.items)]
    if job.design.shuffle:
        lines = [lines[at] for at in permutation(len(lines), job.seed)]
    return lines, SampleRecord(job.design, job.seed, len(lines), reservoir.count, source={"format": "text"})


def _lines() -> Iterator[list[bytes]]:
    """Standard input's lines, a chunk's worth at a time. Only a line that spans chunks can be too long."""
    unfinished = bytearray()
    with reading(_NAME, UnicodeDecodeError):
        for chunk in _text_chunks():
            lines = io.BytesIO(chunk).readlines()
            unfinished += lines[0]
            if len(unfinished) - unfinished[-2:].count(b"\r") - unfinished.endswith(b"\n") > MAX_RECORD_BYTES:
                raise InputError(
                    f"{_NAME} has a line over the {MAX_RECORD_BYTES >> 20} MiB limit. Check that it is text"
                )
            if unfinished.endswith(b"\n"):
                lines[0] = bytes(unfinished)
                unfinished = bytearray(b"" if lines[-1].endswith(b"\n") else lines.pop())
                yield lines
    yield [bytes(unfinished)] if unfinished else []


def _text_chunks() -> Iterator[bytes]:
    """Standard input, decompressed. UTF-16 and UTF-32 become UTF-8, since their lines do not end at a byte."""
    head, chunks = _with_head(iter(partial(sys.stdin.buffer.read, CHUNK_BYTES), b""))
    head, chunks = _with_head(decompress(chunks, codec_of(head, "")))
    not_data.refuse_known(head, _NAME)
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE)):
        wide = head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE))
        chunks = map(str.encode, codecs.iterdecode(chunks, "utf-32" if wide else "utf-16"))
    return filter(None, chunks)


def _with_head(chunks: Iterator[bytes]) -> tuple[bytes, Iterator[bytes]]:
    """Enough of the first bytes to tell what they are, and all the chunks."""
    head = b""
    while len(head) < 1 << 16 and (chunk := next(chunks, None)) is not None:
        head += chunk
    return head, chain([head], chunks)


def notes_on_reading(job: Job, record: SampleRecord) -> list[str]:
    """A note if a copied pipe was guessed to be more than lines, which gives another N than `-k` alone does."""
    format = record.source.get("format")
    if not job.is_from_pipe or job.reading.format or format not in ("csv", "tsv", "json"):
        return []
    has_header = record.header and job.reading.options.get("header") != "false"
    how = f"{format.upper()}{', and its first line was taken for the header' if has_header else ''}"
    return [f"the pipe was read as {how}. To sample its lines as they are, give --format text"]


@contextmanager
def spooled(job: Job) -> Iterator[Job]:
    """The job on a temporary copy of the pipe, for all that needs to read its input twice."""
    with tempfile.TemporaryDirectory(prefix="reservoir-spark-") as folder:
        path = os.path.join(folder, "stdin")
        with open(path, "wb") as copy:
            if job.inputs == ["-"]:
                shutil.copyfileobj(sys.stdin.buffer, copy)
            else:
                with open(job.inputs[0], "rb") as pipe:
                    shutil.copyfileobj(pipe, copy)
        yield replace(job, inputs=[f"file:{path}"], is_from_pipe=True)
