"""What a sample's part files get back of their source, as far as its record knows that."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from reservoir_spark.catalog.table_columns import for_reading
from reservoir_spark.core.draws import Ints, located
from reservoir_spark.core.record import SampleRecord
from reservoir_spark.core.types import struct_of
from reservoir_spark.formats.arrow_types import is_known_to_arrow
from reservoir_spark.formats.footer_notes import narrowed
from reservoir_spark.formats.restoring import RESTORED_FORMATS, Restoration
from reservoir_spark.formats.source_types import SourceTypes
from reservoir_spark.protocol.row_set import RowSet


def restoration_of(record: SampleRecord, names: Sequence[str], format: str) -> Restoration:
    """The restoration of these columns in a format. The record gets a note on what that cannot carry."""
    types = SourceTypes.from_json(record.source_types) if record.source_types else SourceTypes()
    can_restore, wants_labels = format in RESTORED_FORMATS, types.indexes and not record.source.get("columns")
    if dropped := [name for name, text in record.footer.items() if not (can_restore and text)]:
        record.add_notes([f"the input's footer metadata {', '.join(map(repr, dropped[:9]))} is not in the output"])
    labels = _labels(record, types) if wants_labels and can_restore else None
    if wants_labels and labels is None:
        record.add_notes(
            ["the pandas index in the input's footers is not in the output. reset_index() makes it a column"]
        )
    if not can_restore:
        return Restoration()
    fields = [
        None if name == record.design.add_weight else one
        for name, one in zip(names, types.fields_for(names), strict=True)
    ]
    record.add_notes(
        f"the order of the categories of {one.name!r} is not kept, since they are too many or of an unusual type"
        for one in fields
        if one is not None and getattr(one.type, "ordered", False) and one.name not in types.categories and record.size
    )
    notes = {name: text for name, text in narrowed(record.footer, names).items() if text}
    return Restoration(fields, types.categories, types.stored, types.pandas, notes, labels)


def as_table(rows: RowSet, record: SampleRecord) -> pa.Table:
    """A sample as the Arrow table that a file of it would hold. A type that only Spark knows is as Spark gives it."""
    schema = for_reading(struct_of(rows.schema))
    if not is_known_to_arrow(struct_of(schema)):
        return pa.concat_tables(rows.tables()).rename_columns(rows.names)
    return restoration_of(replace(record), rows.names, "arrow").applied(rows.as_one_table(), schema)


def _labels(record: SampleRecord, types: SourceTypes) -> Ints | None:
    """Each row's label in the index of its file, if the record says where the rows lay."""
    if types.pandas is None or "origin" not in record.per_row:
        return None
    starts, steps = np.array([types.indexes.get(entry["path"], [0, 1]) for entry in record.inputs], np.int64).T
    files, numbers = located(record.per_row["origin"], np.array([entry["rows"] for entry in record.inputs], np.int64))
    return np.asarray(starts[files] + steps[files] * numbers)
