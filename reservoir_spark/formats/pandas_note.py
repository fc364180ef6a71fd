"""The note that pandas leaves in Parquet and Arrow files: the dtypes of the columns, and which are the index."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np

from reservoir_spark.core.draws import Ints
from reservoir_spark.core.record import Json

NAME = "pandas"

_UNNAMED = "__index_level_0__"


def read(metadata: Mapping[bytes, bytes], count: int) -> tuple[Json | None, list[int] | None]:
    """The note of a file of `count` rows, without what is true of that file alone.

    The second result is the start and the step of an index that is only in the note, unless it just numbers the rows.
    """
    with suppress(ValueError, LookupError, TypeError):
        note, index = json.loads(metadata[NAME.encode()]), None
        for level in (level for level in note["index_columns"] if isinstance(level, dict)):
            start, stop, step = map(level.pop, ("start", "stop", "step"))
            if len(range(start, stop, step)) == count and (level["name"], start, step) != (None, 0, 1):
                index = [start, step]
        return note | {"columns": [column for column in note["columns"] if column["field_name"]]}, index
    return None, None


def shared(notes: Sequence[Json | None]) -> Json | None:
    """One note for several files, with the columns on whose dtypes they agree. None unless they have one index."""
    known = [note for note in notes if note]
    if not known or len(known) < len(notes) or any(n["index_columns"] != known[0]["index_columns"] for n in known):
        return None
    columns, dtypes = dict[str, Json](), dict[str, set[str]]()
    for column in (column for note in known for column in note["columns"]):
        columns.setdefault(column["field_name"], column)
        dtype = "categorical" if column.get("pandas_type") == "categorical" else str(column.get("numpy_type"))
        dtypes.setdefault(column["field_name"], set()).add(dtype)
    index = known[0]["index_columns"]
    return known[0] | {
        "columns": [column for name, column in columns.items() if len(dtypes[name]) == 1 or name in index]
    }


def step_of(labels: Ints) -> int:
    """The step between labels that are evenly spaced, and 0 for others."""
    steps = np.unique(np.diff(labels)).tolist() or [1]
    return int(steps[0]) if len(steps) == 1 else 0


def for_rows(note: Json, names: Sequence[str], labels: Ints | None, *, is_whole: bool) -> tuple[str, str | None]:
    """The note for a file with these columns, whose rows had these `labels` in an index that was only in the note.

    Such an index stays there if the labels of the whole sample are evenly spaced. Else they need a last column, and
    the second result is its name.
    """
    kept, levels, added = set(names), note["index_columns"], None
    index = levels if all(isinstance(level, str) and level in kept for level in levels) else []
    columns = [c for c in note["columns"] if c["field_name"] in kept and (index or c["field_name"] not in levels)]
    column_indexes = note.get("column_indexes", []) if len(columns) == len(names) else []
    if labels is not None:
        name = levels[0]["name"]
        if is_whole and (step := step_of(labels)):
            start = int(labels[0]) if len(labels) else 0
            index = [levels[0] | {"start": start, "stop": start + step * len(labels), "step": step}]
        else:
            index = [added := name if isinstance(name, str) and name.lower() not in map(str.lower, names) else _UNNAMED]
            columns.append(
                {"name": name, "field_name": added, "pandas_type": "int64", "numpy_type": "int64", "metadata": None}
            )
    return json.dumps(note | {"index_columns": index, "columns": columns, "column_indexes": column_indexes}), added
