"""One schema for all the columnar files of an input."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import pyarrow as pa
from pyspark.sql.types import StructType

from reservoir_spark.engines.spark.reading.file_scan import FileScan
from reservoir_spark.engines.spark.rows import from_spark, to_spark
from reservoir_spark.errors import InputError, SamplingError
from reservoir_spark.filesystems.requests import reading
from reservoir_spark.formats.columnar_files import joined_schema, type_mismatch
from reservoir_spark.formats.mends import NANOS_AS_LONG, Mend, mends_of
from reservoir_spark.formats.parquet.footer import opened
from reservoir_spark.formats.pieces import Footer
from reservoir_spark.runtime.failures import explain
from reservoir_spark.runtime.workers import in_threads


def with_schema(scan: FileScan, footers: Sequence[Footer] = ()) -> FileScan:
    """The scan with its schema, and with mends if Spark alone finds none. Given footers, it opens few files."""
    last_first = sorted(scan.numbers, key=lambda number: scan.files[number].path, reverse=True)
    some = sorted({footers[number].shape: number for number in last_first}.values()) if footers else scan.numbers
    try:
        return replace(scan, schema=_merged(scan.of(some)))
    except SamplingError:
        if scan.format != "parquet":
            raise
        found = [footer.mends for footer in footers] or in_threads(lambda at: _mends(scan, at), scan.numbers)
        if not any(found):
            raise
    scan = replace(scan, settings={NANOS_AS_LONG: "true"}, mends=dict(zip(scan.numbers, found, strict=True)))
    return replace(scan, schema=_mended(scan.of(some)))


def _mends(scan: FileScan, number: int) -> tuple[Mend, ...]:
    path = scan.files[number].path
    with reading(path, pa.ArrowException), scan.locations.open(path) as stream:
        return mends_of(opened(stream).schema_arrow)


def _mended(scan: FileScan) -> StructType:
    groups = scan.alike().items()
    return to_spark(joined_schema((g.files[g.numbers[0]].path, from_spark(_merged(g)), mends) for mends, g in groups))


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
    return InputError("the files have nested columns of types that do not fit together. Sample them apart")
