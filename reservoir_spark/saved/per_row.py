"""A sample's per-row values as Parquet. The files have no suffix, so that no `*.parquet` takes them for rows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from reservoir_spark.core.record import Deferred, Json, SampleRecord
from reservoir_spark.filesystems.file_system import FileSystem
from reservoir_spark.filesystems.paths import child
from reservoir_spark.protocol.row_set import parts_in
from reservoir_spark.saved.folder import FIGURES


def write_per_row(record: SampleRecord, system: FileSystem, staging: str, run: str) -> list[Json]:
    """Put a record's per-row values beside the staged parts, and return each file's name and size."""
    values = record.per_row
    if isinstance(values, Deferred) and values.write:
        place = child(staging, "_by-engine")
        values.write(place)
        files = []
        for at, entry in enumerate(parts_in(system, place)):
            files.append({"name": f"{FIGURES}{at:05}-{run}", "size": entry.size})
            system.move(entry.path, child(staging, str(files[-1]["name"])))
        return files
    if not values:
        return []
    sink, name = pa.BufferOutputStream(), f"{FIGURES}00000-{run}"
    pq.write_table(pa.table(dict(values)), sink)
    system.write(child(staging, name), data := sink.getvalue().to_pybytes())
    return [{"name": name, "size": len(data)}]


def read_per_row(system: FileSystem, paths: Sequence[str], size: int) -> dict[str, Any]:
    """One array for each per-row value. A ValueError says what is wrong with the files."""
    try:
        table = pa.concat_tables(pq.ParquetFile(pa.BufferReader(system.read(path))).read() for path in paths)
    except (OSError, pa.ArrowException) as error:
        raise ValueError(f"its _figures files cannot be read ({error})") from None
    if len(table) != size:
        raise ValueError(f"it has figures for {len(table):,} rows, and its manifest says {size:,}")
    return {name: table[name].to_numpy() for name in table.column_names}
