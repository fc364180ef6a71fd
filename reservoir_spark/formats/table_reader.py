"""A table's data files as a FormatReader. It opens a file only to fetch from it, or if no log has its count."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from reservoir_spark.catalog.snapshot import InputFile, Table, TableFile
from reservoir_spark.core.draws import Ints, starts_of
from reservoir_spark.engines.spark.reading.choice import native_fetch, proven_access
from reservoir_spark.engines.spark.reading.columnar_reader import FOR_MANY_ROWS, SparkColumnarReader
from reservoir_spark.engines.spark.reading.file_scan import SparkScan
from reservoir_spark.engines.spark.reading.reader import files_with
from reservoir_spark.errors import InputError
from reservoir_spark.formats.columnar import NativeFetch
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.formats.pieces import Footer
from reservoir_spark.formats.tasks import Tasks
from reservoir_spark.runtime.failures import NotNativeError, redact

_BY_ID = {"spark.sql.parquet.fieldId.read.enabled": "true", "spark.sql.parquet.fieldId.read.ignoreMissing": "false"}
_BY_ID |= {f"spark.sql.parquet.{kind}RebaseModeInRead": "CORRECTED" for kind in ("datetime", "int96")}  # as in Iceberg


class TableReader(SparkColumnarReader):
    """Its rows and counts include the deleted ones, and its schema is the table's `stored` one."""

    def __init__(self, inputs: Inputs, table: Table, wanted: list[str]) -> None:
        self._inputs, self._table, self._footers, self.in_order = inputs, table, dict[int, Footer](), True
        files, settings = inputs.files, _BY_ID if table.by_id else {}
        counts = [file.rows if isinstance(file, TableFile) else None for file in files]
        if unknown := [at for at, count in enumerate(counts) if count is None]:
            self._native(unknown)
            counts = [self._footers[at].count if at in self._footers else count for at, count in enumerate(counts)]
        scan = SparkScan(inputs.locations, files, range(len(files)), table.file_format, {}, table.stored, settings)
        super().__init__(scan, wanted, None if None in counts else np.array(counts, np.int64))
        self.footer_notes = {}

    def tasks(self, ids: Ints, cells: Sequence[str] = ()) -> Tasks | None:
        numbers = files_with(self._scan.files, starts_of(self.counts), ids)
        native = self._native(numbers if len(ids) else [])
        if native and native.is_slow(len(ids), int(self.counts.sum())):
            self.fall_back(FOR_MANY_ROWS)
        for at in numbers:
            if at in self._footers and self._footers[at].count != self.counts[at]:
                found = f"has {self._footers[at].count:,} rows, and the table's log says {self.counts[at]:,}"
                raise InputError(f"{self._scan.files[at].path} {found}. Repair the table")
        if native is None or not self.in_order:
            return None
        return native.tasks(self._scan, self._places, self.counts, self._footers, ids)

    def _native(self, numbers: list[int]) -> NativeFetch | None:
        """Read the footers of these files, and fall back unless the native decoder gives what Spark does for them."""
        files, unread = [self._inputs.files[at] for at in numbers], [at for at in numbers if at not in self._footers]
        try:
            if not self.in_order:
                return None
            access = proven_access(self._inputs.narrowed(files))
            native = native_fetch(self._table.file_format, self._inputs, access)._replace(by_id=self._table.by_id)
            self._footers.update(zip(unread, native.footers([self._inputs.files[at] for at in unread]), strict=True))
            footers = [self._footers[at] for at in numbers]
            # The table says whether fields are found by their ids, and the session does not.
            reason = native.refusal(files, [replace(footer, names_by_id={}) for footer in footers])
            reason = reason or next(filter(None, map(self._misfit, files, footers)), None)
        except NotNativeError as refusal:
            reason = redact(str(refusal))
        if reason:
            self.fall_back(reason)
        return None if reason else native

    def _misfit(self, file: InputFile, footer: Footer) -> str | None:
        """A log may have dropped a column. Otherwise Spark may match it in another letter case, or by its place."""
        names = self._table.stored.names
        strangers = {name.lower() for name in set(footer.names) - set(names)}
        if self._table.by_id:
            fits = set(footer.names) <= set(footer.names_by_id.values())
        else:
            fits = not (strangers & {name.lower() for name in names} if self._table.identity else strangers)
        return None if fits else f"{file.path} has other columns than the table"
