"""One schema for all the columnar files of an input."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace

import pyarrow as pa
from pyspark.sql.types import StructType

from reservoir_spark.catalog.snapshot import InputFile
from reservoir_spark.core.types import Schema
from reservoir_spark.engines.spark.reading.file_scan import FileScan
from reservoir_spark.errors import InputError, SamplingError
from reservoir_spark.formats.joined_files import Factors, joined_schema, schema_in, type_mismatch
from reservoir_spark.formats.mends import NANOS_AS_LONG, Mend, widening_mends
from reservoir_spark.formats.parquet.footer import footer_in
from reservoir_spark.formats.pieces import Footer
from reservoir_spark.formats.source_types import ARROW_SCHEMA
from reservoir_spark.frames.rows import from_spark, to_spark
from reservoir_spark.runtime.failures import explain
from reservoir_spark.runtime.workers import in_threads

_FEW_FILES = 64


def footers_on_driver(scan: FileScan, *, of_all: bool = False) -> list[Footer]:
    """The footers of Parquet files that the native reader has not read, as far as PyArrow can.

    Of many files, only the first is read if Arrow did not write it, unless the footers `of_all` are needed.
    """

    def read(file: InputFile) -> Footer:
        with scan.locations.open(file.path) as stream:
            return footer_in(stream, file.path)

    with suppress(OSError, pa.ArrowException):
        first = read(scan.files[0])
        is_plain = not (first.mends or ARROW_SCHEMA in json.loads(first.types)["stored"])
        is_enough = is_plain and len(scan.files) > _FEW_FILES and not of_all
        return [first] if is_enough else [first, *in_threads(read, scan.files[1:])]
    return []


def with_schema(scan: FileScan, footers: Sequence[Footer], factors: Factors) -> FileScan:
    """The scan with its schema, and with mends if Spark alone finds none. With all footers, it opens few files."""
    are_known = len(footers) == len(scan.files) and all(footer.shape for footer in footers)
    last_first = sorted(scan.numbers, key=lambda number: scan.files[number].path, reverse=True)
    some = sorted({footers[number].shape: number for number in last_first}.values()) if are_known else scan.numbers
    if not (factors or any(map(has_unread_columns, footers))):
        try:
            return replace(scan, schema=_merged(scan.of(some)))
        except SamplingError:
            if scan.format == "parquet" and not are_known:
                footers = footers_on_driver(scan, of_all=True)
            if len(footers) < len(scan.files):
                raise
    scan = replace(
        scan, settings={NANOS_AS_LONG: "true"}, mends={at: footer.mends for at, footer in enumerate(footers)}
    )
    schema = joined_schema(_schemas(scan.of(sorted(some, key=lambda at: scan.files[at].path)), footers))
    by_kind: dict[tuple[bytes, str], tuple[Mend, ...]] = {}
    for footer in {(footer.shape, footer.types): footer for footer in footers}.values():
        mended = {mend.name for mend in footer.mends}
        others = tuple(field for field in schema_in(footer) if field.name not in mended) if footer.schema else ()
        by_kind[footer.shape, footer.types] = (
            *footer.mends,
            *widening_mends(others, schema, factors.get(footer.types, {})),
        )
    mends = {at: by_kind[footer.shape, footer.types] for at, footer in enumerate(footers)}
    return replace(scan, schema=to_spark(schema), mends=mends)


def has_unread_columns(footer: Footer) -> bool:
    """Whether Spark's reader refuses a type in this file."""
    return any(mend.stored is None for mend in footer.mends)


def _schemas(scan: FileScan, footers: Sequence[Footer]) -> Iterator[tuple[str, Schema, Sequence[Mend]]]:
    """The schemas of some files with their mends: one for all that need the same, if Spark can merge those."""
    for mends, group in scan.alike():
        own = [(scan.files[number].path, footers[number]) for number in group.numbers]
        are_plain = all(footer.schema for _, footer in own)
        if not (are_plain and has_unread_columns(own[0][1])):
            with suppress(SamplingError) if are_plain else nullcontext():
                yield own[0][0], from_spark(_merged(group)), mends
                continue
        yield from ((path, schema_in(footer), mends) for path, footer in own)


def _merged(scan: FileScan) -> StructType:
    """The columns of all these files, as Spark joins them."""
    try:
        if scan.format != "avro":
            return scan.load().schema
        # Spark's Avro reader takes the first file's schema for all.
        fields = {field.name: field for number in scan.numbers for field in scan.of([number]).load().schema}
        return StructType(list(fields.values()))
    except InputError:
        raise
    except Exception as error:
        if "CANNOT_MERGE" in str(error):
            raise _conflict(scan) from None
        cause = explain(error)
        if len(scan.numbers) == 1 and str(cause).startswith("Spark failed"):
            reason = str(cause).removeprefix("Spark failed: ")
            raise InputError(
                f"Spark cannot read {scan.files[scan.numbers[0]].path}: {reason}. Rewrite or leave it out"
            ) from None
        raise cause from None


def _conflict(scan: FileScan) -> InputError:
    seen: dict[str, tuple[str, str]] = {}
    for number in scan.numbers:
        path = scan.files[number].path
        for name, kind in scan.of([number]).load().dtypes:
            other, where = seen.setdefault(name, (kind, path))
            if other != kind and not (kind.startswith("struct") and other.startswith("struct")):
                return type_mismatch(name, (other, where), (kind, path))
    return InputError("the files have nested columns of types that do not fit together. Sample them separately")
