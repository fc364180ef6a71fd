"""Finding the rows of earlier samples in an input as it is now, for `--exclude`."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import numpy as np

from reservoir_spark.catalog.snapshot import InputFile
from reservoir_spark.core.draws import Ints, joined
from reservoir_spark.core.exclusion import USE_KEY, EarlierRows
from reservoir_spark.core.notes import note
from reservoir_spark.core.wording import plural
from reservoir_spark.errors import InputError
from reservoir_spark.files.counted import CountedFiles
from reservoir_spark.filesystems.paths import is_local, name_of, real
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.formats.settings import TABLE_FORMATS

Found = list[tuple[InputFile, EarlierRows]]


def find_files(inputs: Inputs, earlier: Sequence[EarlierRows]) -> Found:
    """The input's file for each that gave rows, with a note on those that it lacks. This reads no file.

    A file that has changed or gone is refused, since its rows may now lie anywhere. So is an input with none of the
    files, which may well have their rows in another form.
    """
    by_path = {file.path: file for file in inputs.files}
    by_real_path = cache(lambda: {real(path): file for path, file in by_path.items() if is_local(path)})
    names_and_sizes = cache(lambda: {(file.name, file.size) for file in inputs.files})
    found, elsewhere = [], 0
    for rows in earlier:
        path, size = rows.file["path"], rows.file["size"]
        file = by_path.get(path) or (by_real_path().get(real(path)) if is_local(path) else None)
        if file and file.is_as_recorded(rows.file):
            found.append((file, rows))
            continue
        if file:
            raise _refusal(rows, "has changed since, in its bytes or its permissions")
        if inputs.table or rows.reading.get("format") in TABLE_FORMATS:
            raise _refusal(rows, "is not among the live files of this input, as after a table's compaction")
        entry = inputs.locations.of(path).stat(path)
        if entry is None:
            raise _refusal(rows, "has since been moved or removed")
        if (name_of(path), size) in names_and_sizes():
            raise _refusal(rows, "is not in this input, which has what seems to be a copy of it")
        elsewhere += len(rows.numbers)
    if earlier and not found:
        raise _refusal(earlier[0], "is not in this input. No earlier row is, so nothing would be left out")
    if elsewhere:
        note(f"--exclude: the earlier samples have {plural(elsewhere, 'row')} from files that are not in this input")
    return found


def ids_in(counted: CountedFiles, found: Found) -> Ints:
    """The sorted, distinct ids of earlier rows. Those of files that a filter has ruled out have none."""
    places, ids = {file.path: at for at, file in enumerate(counted.inputs.files)}, []
    for file, rows in found:
        if (at := places.get(file.path)) is None:
            continue
        skips = counted.inputs.settings.skips
        if counted.reader.counts[at] != rows.file["rows"] or any(rows.reading.get(n) != skips[n] for n in skips):
            raise _refusal(rows, "had other rows then: in an earlier release, or with other flags for reading it")
        ids.append(rows.numbers + counted.starts[at])
    return np.unique(joined(ids))


def _refusal(rows: EarlierRows, what: str) -> InputError:
    return InputError(f"--exclude: {rows.sample} has rows of {rows.file['path']}, which {what}. {USE_KEY}")
