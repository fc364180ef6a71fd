"""A sample's rows in this process."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql.types import StructField

from reservoir_spark.core.draws import Ints
from reservoir_spark.engines.local.memory import Allowance
from reservoir_spark.engines.local.spelling import as_record
from reservoir_spark.engines.spark.rows import SparkRows
from reservoir_spark.runtime.failures import NeedsSpark


@dataclass(frozen=True)
class ArrowRows(SparkRows):
    """`frame` is an Arrow table of the same columns, but JSON records have only `raw`.

    If there is a `doubt`, it says why Spark might find other `fields` for those.
    """

    frame: Any
    allowance: Allowance = field(default_factory=Allowance)
    doubt: str | None = None

    @property
    def verbatim(self) -> bool:
        return bool(self.frame.schema.get_field_index("raw") >= 0)

    @property
    def values(self) -> Any:
        """The table without `id`."""
        return self.frame.select(["raw"] if self.verbatim else self.columns)

    def on(self, frame: Any) -> ArrowRows:
        return replace(self, frame=frame)

    def at(self, places: Sequence[int], *working: str) -> ArrowRows:
        others, kept = ["id", *["raw"] * self.verbatim, *working], () if self.verbatim else places
        frame = self.frame.select([*others, *(f"c{old}" for old in kept)])
        if list(kept) != list(range(len(kept))):
            frame = frame.rename_columns([*others, *(f"c{new}" for new in range(len(kept)))])
        return replace(self, frame=frame, fields=tuple(self.fields[at] for at in places))

    def append(self, field: StructField, value: Any) -> ArrowRows:
        """Add a last column from a number, or from an array."""
        if self.doubt:
            raise NeedsSpark(self.doubt)
        values = pa.array(np.full(len(self.frame), value)) if isinstance(value, float) else value
        self.allowance.spend(values.nbytes)
        if not self.verbatim:
            frame = self.frame.append_column(f"c{len(self.fields)}", values)
        else:
            alone, pairs = as_record([field]), zip(self.frame["raw"].to_pylist(), values.to_pylist(), strict=True)
            records = [f"{raw[:-1]},{alone([v])[1:]}" if raw[1:-1].strip(" \t") else alone([v]) for raw, v in pairs]
            frame = self.frame.drop_columns("raw").append_column("raw", pa.array(records, pa.string()))
        return replace(self, frame=frame, fields=(*self.fields, field))

    def tidy(self, *working: str) -> ArrowRows:
        return self.at(range(len(self.fields)), *working)

    def in_order_of(self, ids: Ints) -> ArrowRows:
        """The rows with these ids, each as often as it is named."""
        self.allowance.expect(self.frame.nbytes * (len(ids) - len(self.frame)) // max(1, len(self.frame)))
        return replace(self, frame=self.frame.take(np.searchsorted(self.frame["id"].to_numpy(), ids)))
