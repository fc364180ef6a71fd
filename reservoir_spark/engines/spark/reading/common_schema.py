"""One schema for all the columnar files of an input."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import replace

import pyarrow as pa
from pyspark.sql.types import StructField, StructType

from reservoir_spark.engines.spark.reading.file_scan import SparkScan
from reservoir_spark.errors import InputError, SamplingError
from reservoir_spark.filesystems.requests import reading
from reservoir_spark.formats.parquet.footer import opened
from reservoir_spark.formats.parquet.mends import NANOS_AS_LONG, Mend, mends_of
from reservoir_spark.formats.pieces import Footer
from reservoir_spark.runtime.failures import NotNativeError, explain
from reservoir_spark.runtime.workers import in_threads


def with_schema(scan: SparkScan, footers: Sequence[Footer] = ()) -> SparkScan:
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


def from_footers(scan: SparkScan, footers: Sequence[Footer]) -> StructType:
    """What `with_schema` gives, found without Spark where that is plain to see."""
    by_path = sorted(zip((file.path for file in scan.files), footers, strict=True), key=lambda pair: pair[0])
    shapes = {(footer.schema, footer.mends): footer for _, footer in by_path}.values()
    if unknown := [path for path, footer in by_path if not footer.schema]:
        raise NotNativeError(f"only Spark knows the types of {unknown[0]}")
    differ = NotNativeError("the files have different schemas, which Spark must join")
    only_adds = scan.format == "parquet" and not any(footer.mends for footer in shapes)
    if len({footer.names for footer in shapes}) > 1 and not only_adds:
        raise differ
    fields: dict[str, StructField] = {}
    typed: dict[str, StructField] = {}
    for footer in shapes:
        untyped = {mend.name for mend in footer.mends if mend.untyped}
        for field in StructType.fromJson(json.loads(footer.schema)):
            fields.setdefault(field.name, field)
            if field.name not in untyped and typed.setdefault(field.name, field).dataType != field.dataType:
                raise differ
    if len(set(map(str.lower, fields))) < len(fields):
        raise differ
    return StructType([typed.get(name, field) for name, field in fields.items()])


def _mends(scan: SparkScan, number: int) -> tuple[Mend, ...]:
    path = scan.files[number].path
    with reading(path, pa.ArrowException), scan.locations.open(path) as stream:
        return mends_of(opened(stream).schema_arrow)


def _mended(scan: SparkScan) -> StructType:
    fields: dict[str, StructField] = {}
    typed: dict[str, tuple[StructField, str]] = {}
    for mends, group in scan.alike().items():
        by_name, path = {mend.name: mend for mend in mends}, group.files[group.numbers[0]].path
        for field in _merged(group):
            mend = by_name.get(field.name)
            field = StructField(field.name, mend.kind) if mend and mend.kind else field
            fields.setdefault(field.name, field)
            if not (mend and mend.untyped):
                other, where = typed.setdefault(field.name, (field, path))
                if other.dataType != field.dataType:
                    kinds = other.dataType.simpleString(), field.dataType.simpleString()
                    raise _mismatch(field.name, (kinds[0], where), (kinds[1], path))
    return StructType([typed[name][0] if name in typed else field for name, field in fields.items()])


def _merged(scan: SparkScan) -> StructType:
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


def _conflict(scan: SparkScan) -> InputError:
    seen: dict[str, tuple[str, str]] = {}
    for number in scan.numbers:
        path = scan.files[number].path
        for name, kind in scan.of([number]).load().dtypes:
            other, where = seen.setdefault(name, (kind, path))
            if other != kind and not (kind.startswith("struct") and other.startswith("struct")):
                return _mismatch(name, (other, where), (kind, path))
    return InputError("the files have nested columns of types that do not fit together. Sample them apart")


def _mismatch(name: str, *kinds_and_paths: tuple[str, str]) -> InputError:
    return InputError(f"the column {name!r} is {' but '.join(map(' in '.join, kinds_and_paths))}. Sample them apart")
