"""The key columns of Parquet files, which can be read one at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from reservoir_spark.core.design import Design
from reservoir_spark.core.draws import Ints, are_among, joined
from reservoir_spark.files.key_columns import as_texts, named_by, rows_having
from reservoir_spark.files.rows import ArrowRows
from reservoir_spark.formats.outputs import ONE_FILE_ROWS
from reservoir_spark.protocol.population import KeyColumns, KeySet

if TYPE_CHECKING:
    from reservoir_spark.files.counted import CountedFiles

FEW_BYTES = 16 << 20  # of the files, for rows that are fetched as soon as they are found


class ParquetKeyColumns(KeyColumns):
    """Key columns of which a pass reads only those that it compares.

    The first rows that are found are often all that the table gives. If they are few, they are fetched whole at once,
    so that no page is unpacked twice. Other work is left to `together`, which reads all the key columns in each pass.
    """

    def __init__(self, files: CountedFiles, design: Design, together: Callable[[], KeyColumns]) -> None:
        self._files, self._design, self._read_together = files, design, cache(together)
        self.types = [field.type for field in named_by(design, files.rows_for(design)).schema]
        self._fetched: tuple[Ints, ArrowRows] | None = None

    def at(self, ids: Ints | None) -> Iterable[pa.Table]:
        may_fetch_ahead = not (self._fetched or self._files.inputs.settings.columns)
        if ids is not None and may_fetch_ahead and (rows := self.whole_rows(ids)):
            return as_texts(named_by(self._design, rows.for_design(self._design)), self.types)
        return self._together().at(ids)

    def having(self, places: Sequence[int], keys: KeySet, known: Ints) -> Iterable[pa.Table]:
        if len(keys) != 1:
            return self._together().having(places, keys, known)
        own = sorted(set(places))
        compared = replace(self._design, key=tuple(self._design.key[at] for at in own))
        rows, types = named_by(compared, self._files.rows_for(compared)), [self.types[at] for at in own]
        found = rows_having(rows, types, list(map(own.index, places)), keys[0]())
        if compared == self._design:
            return found
        ids = joined([table["id"].to_numpy() for table in found])
        new = ids[~are_among(ids, known)]
        return self.at(new) if len(new) else []

    def whole_rows(self, ids: Ints) -> ArrowRows | None:
        if self._fetched and np.array_equal(self._fetched[0], ids):
            return self._fetched[1]
        row_bytes = sum(file.size for file in self._files.inputs.files) / self._files.total
        if len(ids) > ONE_FILE_ROWS or len(ids) * row_bytes > FEW_BYTES:
            return None
        self._fetched = ids, self._files.fetch(ids)
        return self._fetched[1]

    def _together(self) -> KeyColumns:
        (keys := self._read_together()).types = self.types
        return keys
