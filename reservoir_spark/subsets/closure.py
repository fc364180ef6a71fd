"""Following links until nothing is missing.

Only key columns are read. The driver has a bitmap of the ids taken from each table, and their keys in a spool.
"""

from __future__ import annotations

from array import array
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
import pyarrow as pa
from pyroaring import BitMap64

from reservoir_spark.core.draws import Ints, Mask, are_among
from reservoir_spark.core.record import REASONS
from reservoir_spark.core.request import Progress
from reservoir_spark.core.wording import plural
from reservoir_spark.errors import InputError
from reservoir_spark.executors.spool import Kept, Spool
from reservoir_spark.files.key_sets import KeyIndex, dangling, distinct_keys
from reservoir_spark.protocol.population import KeyColumns, KeySet, Population
from reservoir_spark.subsets.linked_tables import LinkedTables, naming
from reservoir_spark.subsets.links import Link, Step

# In a cycle, a table is scanned a few times, and more often the longer its index would take. Then it gets that index.
FEWEST_SCANS, _MOST_SCANS, _ROWS_FOR_A_SCAN = 2, 20, 2_000_000


class TakenRows:
    """The rows that have been taken from one table, with their keys. `reasons` counts them by why they came."""

    def __init__(self, population: Population, names: Sequence[str], keys: KeyColumns | None, *, whole: bool) -> None:
        self.total, self.whole, self.keys, self._names = population.total, whole, keys, list(names)
        self.reasons = dict.fromkeys(REASONS, 0) | {"whole": self.total if whole else 0}
        self.kept: list[Kept] = []
        self._ids = BitMap64()
        self._scans: dict[tuple[str, ...], int] = {}
        self._indexes: dict[tuple[str, ...], KeyIndex] = {}

    @property
    def size(self) -> int:
        """The number of rows that the subset has of this table so far."""
        return sum(self.reasons.values())

    def ids(self) -> Ints:
        """The sorted ids of the rows that were taken."""
        return _as_array(self._ids)

    def add(self, ids: Ints, reason: str) -> Mask:
        """Take the rows with these ids, and tell for each whether it is new."""
        new = BitMap64(array("Q", ids.tobytes())) - self._ids
        self._ids |= new
        self.reasons[reason] += 0 if self.whole else len(new)
        return np.full(len(ids), bool(new)) if len(new) in (0, len(ids)) else are_among(ids, _as_array(new))

    def places(self, columns: Sequence[str]) -> list[int]:
        """The places of some columns among the key columns."""
        return [self._names.index(name) for name in columns]

    def tables(self, start: int = 0) -> Iterator[pa.Table]:
        """The ids and keys of the rows that were taken, from one of the `kept` tables on."""
        return (load() for load in self.kept[start:])

    def having(self, columns: tuple[str, ...], keys: KeySet) -> Iterable[pa.Table]:
        """The table's rows that have one of these keys in some columns. Any that were taken before may be left out."""
        if not (self.keys and keys) or len(self._ids) == self.total:
            return []
        self._scans[columns] = self._scans.get(columns, 0) + 1
        if self._scans[columns] <= min(_MOST_SCANS, FEWEST_SCANS + self.total // _ROWS_FOR_A_SCAN):
            return self.keys.having(self.places(columns), keys, self.ids())
        if columns not in self._indexes:
            self._indexes[columns] = KeyIndex(self.keys.at(None), self.places(columns))
        return self._indexes[columns].having(keys)


class Closure:
    """The rows of a subset, as they grow from its roots."""

    def __init__(self, linked: LinkedTables, taken: Mapping[str, TakenRows], progress: Progress) -> None:
        self._linked, self._taken, self._progress, self._spool = linked, taken, progress, Spool()
        self._followed = dict.fromkeys(linked.steps, 0)  # how many of its source's kept tables each step has seen
        self._check_size("the whole tables")

    def grow_from(self, roots: Ints) -> None:
        """Take these rows of the root table, all that lies below them, and all that any of those refer to."""
        linked, root = self._linked, self._taken[self._linked.root]
        root.add(roots, "root")
        self._check_size(f"the roots from {linked.root}")
        if root.keys and len(roots):
            with naming(linked.root):
                root.kept += map(self._spool.keep, root.keys.at(roots))
        self._follow([step for step in linked.steps if step.direction == "down"])
        for name, table in self._taken.items():  # only now, since the other rows of a whole table bring no children
            if table.whole and table.keys and any(link.child == name for link in linked.links):
                with naming(name):
                    self._take(table, table.keys.at(None), "whole", "the whole tables")
        self._follow([step for step in linked.steps if step.direction == "up"])

    def dangling(self, link: Link) -> int:
        """How many rows that were taken refer by a link to a row that does not exist."""
        child, parent = self._taken[link.child], self._taken[link.parent]
        return dangling(child.tables(), child.places(link.columns), parent.tables(), parent.places(link.references))

    def finds_no_child(self, step: Step) -> bool:
        """Whether a step down had keys to look for, and its target has no row at all."""
        target = self._taken[step.target]
        return step.direction == "down" and bool(self._followed[step] and target.total) and not target.size

    def _follow(self, steps: Sequence[Step]) -> None:
        """Take the first step whose source has new rows, until there is none."""
        while step := next((one for one in steps if self._followed[one] < len(self._taken[one.source].kept)), None):
            source, target = self._taken[step.source], self._taken[step.target]
            if not self._followed[step]:
                self._progress(f"following {step.link} {step.direction}")
            keys = distinct_keys(source.tables(self._followed[step]), source.places(step.source_columns))
            self._followed[step] = len(source.kept)
            with naming(step.target):
                found = target.having(step.target_columns, keys)
                self._take(target, found, step.direction, f"the link {step.link}, going {step.direction}")

    def _take(self, table: TakenRows, found: Iterable[pa.Table], reason: str, cause: str) -> None:
        for rows in found:
            if (is_new := table.add(rows["id"].to_numpy(), reason)).any():
                table.kept.append(self._spool.keep(rows.filter(is_new)))
                self._check_size(cause, went_down=reason == "down")

    def _check_size(self, cause: str, *, went_down: bool = False) -> None:
        most = self._linked.max_rows
        if most is not None and sum(table.size for table in self._taken.values()) > most:
            fixes = "Draw fewer roots, raise the limit"
            if went_down:
                fixes += ", or set down = false there"
            raise TooManyRowsError(
                f"--max-rows: the subset grew past {plural(most, 'row')} through {cause}. Nothing was written. {fixes}"
            )


def _as_array(ids: BitMap64) -> Ints:
    return np.frombuffer(ids.to_array(), np.int64)


class TooManyRowsError(InputError):
    """A subset has passed `--max-rows`."""

    names_its_table = True
