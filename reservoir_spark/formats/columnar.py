"""Columnar files as a FormatReader: counts from their footers, and a native fetch wherever that is exact."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from pyspark.sql import SparkSession
from pyspark.sql.types import StructField, StructType

from reservoir_spark.catalog.snapshot import InputFile
from reservoir_spark.core.draws import Ints, starts_of
from reservoir_spark.engines.spark.reading.columnar_reader import FOR_MANY_ROWS, SparkColumnarReader
from reservoir_spark.engines.spark.reading.common_schema import from_footers, with_schema
from reservoir_spark.engines.spark.reading.file_scan import SparkScan
from reservoir_spark.engines.spark.reading.reader import numbered
from reservoir_spark.errors import InputError
from reservoir_spark.filesystems.access import Access
from reservoir_spark.formats.arrow_types import arrow_schema
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.formats.parquet.footer_notes import shared
from reservoir_spark.formats.pieces import Decoder, Footer, Piece, fetch_piece
from reservoir_spark.formats.tasks import Tasks
from reservoir_spark.runtime import workers
from reservoir_spark.runtime.failures import NotNativeError

_DRIVER_FOOTERS = 64  # so few take less time than a Spark job does
_PAGE_BYTES = 1 << 20


class NativeColumnarReader(SparkColumnarReader):
    """Scans are Spark's. So are fetches, once there is a `fallback_reason`."""

    def __init__(self, native: NativeFetch, inputs: Inputs) -> None:
        if set(inputs.settings.reader_options) - {"mergeschema"}:
            raise NotNativeError("only Spark knows the options given")
        scan, self._native = SparkScan.whole(inputs), native
        self._footers = footers = self._native.footers(inputs.files)
        reason = self._native.refusal(inputs.files, footers)
        counts = np.array([footer.count for footer in footers], np.int64)
        super().__init__(_with_schema(scan, footers, reason), inputs.settings.columns, counts)
        self.footer_notes = shared([footer.notes for footer in footers])
        if not {name for footer in footers for name in footer.names} <= set(self.schema.names):
            reason = reason or "the files spell a column's name in different letter cases"
        self.in_order, self.fallback_reason = reason is None, reason

    def tasks(self, ids: Ints, cells: Sequence[str] = ()) -> Tasks | None:
        if self._native.is_slow(len(ids), int(self.counts.sum())):
            self.fall_back(FOR_MANY_ROWS)
        if not self.in_order:
            return None
        return self._native.tasks(self._scan, self._places, self.counts, dict(enumerate(self._footers)), ids)


class NativeFetch(NamedTuple):
    """A decoder, and a way to the files that works on the driver and the executors."""

    decoder: Decoder
    spark: SparkSession | None
    access: Access
    by_id: bool = False

    def footers(self, files: Sequence[InputFile]) -> list[Footer]:
        """Read the footers of these files."""
        read = partial(self.decoder.read_footer, self.access)
        try:
            if len(files) <= _DRIVER_FOOTERS:
                return workers.in_threads(read, files)
            return workers.run(self.spark, read, files, [_PAGE_BYTES] * len(files), self.access.threads)
        except InputError as error:  # Spark may know better, and names the file too if it does not
            raise NotNativeError(str(error).removesuffix(". Repair the file or leave it out")) from None

    def refusal(self, files: Sequence[InputFile], footers: Sequence[Footer]) -> str | None:
        """Why Spark must read these files, if so."""
        own = (f"in {file.path}, {found.refusal}" for file, found in zip(files, footers, strict=True) if found.refusal)
        return next(own, None) or self.decoder.refusal(self.spark, footers)

    def is_slow(self, chosen: int, total: int) -> bool:
        """Whether Spark runs, and its reader is the quicker one for so many rows."""
        return self.spark is not None and chosen > self.decoder.most_rows(total)

    def tasks(
        self, scan: SparkScan, places: list[int], counts: Ints, footers: Mapping[int, Footer], ids: Ints
    ) -> Tasks:
        """The rows with these sorted ids, in order, with the columns at these places of the scan's schema."""
        assert scan.schema is not None
        starts, pieces = starts_of(counts), []
        for at, wanted in enumerate(np.split(ids, np.searchsorted(ids, starts[1:]))):
            if len(wanted):
                numbers, footer = wanted - starts[at], footers[at]
                shares = np.split(numbers, np.searchsorted(numbers, footer.cuts))
                pieces += [Piece(at, scan.files[at], int(starts[at]), n, footer) for n in shares if len(n)]
        costs = [
            _PAGE_BYTES + min(len(p.numbers) * _PAGE_BYTES, p.file.size // (len(p.footer.cuts) + 1)) for p in pieces
        ]
        fields = StructType([scan.schema[at] for at in places])
        schema = numbered([StructField(f"c{at}", scan.schema[at].dataType) for at in places])
        read = partial(fetch_piece, self.decoder, self.access, self.by_id, arrow_schema(fields), arrow_schema(schema))
        return Tasks(read, pieces, costs, schema, self.decoder.in_python)


def _with_schema(scan: SparkScan, footers: list[Footer], refusal: str | None) -> SparkScan:
    if scan.locations.alone:
        if refusal:
            raise NotNativeError(refusal)
        return replace(scan, schema=from_footers(scan, footers))
    first = footers[0]
    if not refusal and first.schema and all(footer.schema == first.schema and not footer.mends for footer in footers):
        return replace(scan, schema=StructType.fromJson(json.loads(first.schema)))
    return with_schema(scan, footers if all(footer.shape for footer in footers) else ())
