"""A sample's per-row values as Parquet. The files have no suffix, so that no `*.parquet` takes them for rows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pyarrow as pa

from reservoir_spark.core.record import SampleRecord
from reservoir_spark.filesystems.file_system import FileSystem
from reservoir_spark.filesystems.paths import child
from reservoir_spark.protocol.row_set import Staging, UnlistedValues
from reservoir_spark.saved.folder import FIGURES, Folder
from reservoir_spark.saved.lock import Lock


def write_per_row(record: SampleRecord, folder: Folder, lock: Lock) -> list[str]:
    """Put a record's per-row values beside the staged parts, and return the files' paths."""
    values, staging = record.per_row, folder.staging(lock)

    def path_of_file(number: int) -> str:
        return child(staging, f"{FIGURES}{number:05}-{lock.run}")

    if isinstance(values, UnlistedValues):
        parts = folder.engine.write(
            values.rows, record, Staging(folder.locations, child(staging, "_values"), "parquet")
        )
        for number, part in enumerate(parts):
            folder.system.move(part, path_of_file(number))
        return list(map(path_of_file, range(len(parts))))
    if not values:
        return []
    import pyarrow.parquet as pq  # it is slow to import

    pq.write_table(pa.table(dict(values)), file := pa.BufferOutputStream())
    folder.system.write(path_of_file(0), file.getvalue().to_pybytes())
    return [path_of_file(0)]


def read_per_row(system: FileSystem, paths: Sequence[str], size: int) -> dict[str, Any]:
    """One array for each per-row value. A ValueError says what is wrong with the files."""
    import pyarrow.parquet as pq

    try:
        table = pa.concat_tables(pq.ParquetFile(pa.BufferReader(system.read(path))).read() for path in paths)
    except (OSError, pa.ArrowException) as error:
        raise ValueError(f"its _figures files cannot be read ({error})") from None
    if len(table) != size:
        raise ValueError(f"it has figures for {len(table):,} rows, and its manifest says {size:,}")
    return {name: table[name].to_numpy() for name in table.column_names}
