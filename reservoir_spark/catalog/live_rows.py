"""The rows of a table's files that it has not deleted."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import IO

import numpy as np

from reservoir_spark.catalog.deleted import Deleted
from reservoir_spark.catalog.snapshot import InputFile, TableFile
from reservoir_spark.core.draws import Ints, located
from reservoir_spark.errors import InputError
from reservoir_spark.runtime.workers import in_threads


def deleted_rows(file: InputFile, open: Callable[[str, int], IO[bytes]]) -> Ints:
    """The sorted numbers of the rows that a table has deleted from a file."""
    return _numbers(file.deleted, file.path, file.rows, open) if isinstance(file, TableFile) else np.empty(0, np.int64)


def _numbers(deleted: Deleted | None, path: str, rows: int | None, open: Callable[[str, int], IO[bytes]]) -> Ints:
    numbers = deleted.numbers(open) if deleted else np.empty(0, np.int64)
    if len(numbers) and rows is not None and numbers[-1] >= rows:
        raise InputError(f"the table deletes a row that {path} does not have. Repair the table")
    return numbers


def surviving(ranks: Ints, deleted: Ints) -> Ints:
    """The row numbers of the rows that have these ranks among those not deleted."""
    return ranks + np.searchsorted(deleted - np.arange(len(deleted)), ranks, side="right")


class LiveRows:
    """The rows of some files that are not deleted. `stored` has each file's count with the deleted ones."""

    def __init__(self, files: Sequence[InputFile], stored: Ints, open: Callable[[str, int], IO[bytes]]) -> None:
        self._files, self._stored, self._open = files, stored, open
        self.deleted = {at: f.deleted for at, f in enumerate(files) if isinstance(f, TableFile) and f.deleted}

    @property
    def counts(self) -> Ints:
        """The number of live rows in each file."""
        counts = self._stored.copy()
        counts[list(self.deleted)] -= np.array([deleted.rows for deleted in self.deleted.values()], np.int64)
        return counts

    def deleted_in(self, file: int) -> Ints:
        """The sorted numbers of the deleted rows of the file at this place."""
        return _numbers(self.deleted.get(file), self._files[file].path, self._stored[file], self._open)

    def at_ranks(self, ranks: Ints) -> tuple[Ints, Ints]:
        """For positions among all the live rows: the file of each, and its row number there."""
        files, numbers = located(ranks, self.counts)

        def pass_over_deleted(share: Ints) -> None:
            if len(share) and (file := int(files[share[0]])) in self.deleted:
                numbers[share] = surviving(numbers[share], self.deleted_in(file))

        if self.deleted:
            order = np.argsort(files, kind="stable")
            in_threads(pass_over_deleted, np.split(order, np.flatnonzero(np.diff(files[order])) + 1))
        return files, numbers
