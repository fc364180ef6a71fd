"""The rows that estimates may rest on. Of a subset, those are only the roots."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from reservoir_spark.core.record import SampleRecord
from reservoir_spark.core.wording import plural
from reservoir_spark.errors import InputError
from reservoir_spark.protocol.population import DrawnSample


def check_has_random_rows(record: SampleRecord) -> None:
    """Refuse a table of a subset that is not its root."""
    if record.subset and not record.has_roots:
        raise InputError(
            f"{record.subset['table']} is a table of a subset, so its rows are not a random sample. "
            f"Use the root table, {record.subset['root']}, or draw from this table's input with `sample`"
        )


@contextmanager
def random_rows(drawn: DrawnSample) -> Iterator[DrawnSample]:
    """A sample without the rows that it has only because others refer to them."""
    record = drawn.record
    check_has_random_rows(record)
    if record.is_random:
        yield drawn
        return
    is_root, others = np.asarray(record.per_row["root"]), plural(record.reasons["up"], "row")
    note = f"only the roots of this subset are used, and not the {others} that came by its links"
    per_row = {name: values[is_root] for name, values in record.per_row.items()}
    of_roots = replace(record, size=record.reasons["root"], per_row=per_row, notes=[note, *record.notes], subset=None)
    of_roots.partitions = of_roots.as_one_partition
    rows = drawn.rows.take(np.sort(drawn.rows.ids())[is_root])
    try:
        yield DrawnSample(rows, of_roots)
    finally:
        rows.release()
