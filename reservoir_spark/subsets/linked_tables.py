"""Which subset is wanted: its tables, its root and its links, validated once."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from reservoir_spark.core.checks import FOLDER_NAME, FOLDER_NAME_RULE, whole_number
from reservoir_spark.core.design import Design
from reservoir_spark.core.names import matches
from reservoir_spark.core.request import Request
from reservoir_spark.errors import SamplingError, UsageError
from reservoir_spark.formats.settings import ReadSettings
from reservoir_spark.runtime.failures import short_errors
from reservoir_spark.subsets.links import Link, Step, known_table, steps_of


class GivenTable(NamedTuple):
    """A table as the user gave it. Its `data` is a list of paths, or a frame. If it is `whole`, all its rows come."""

    data: Any
    settings: ReadSettings
    whole: bool = False


@dataclass(frozen=True)
class KeysOfLinks(Design):
    """The columns of a table that its links name, as the `key` of a design. That is how a road is told of them."""

    @property
    def columns(self) -> list[tuple[str, str]]:
        return [("links", name) for name in self.key]


@dataclass(frozen=True)
class LinkedTables:
    """The tables of a subset by their names. `where` limits the roots, and not the rows that others refer to."""

    tables: Mapping[str, GivenTable]
    root: str
    links: tuple[Link, ...]
    where: str | None
    max_rows: int | None

    @classmethod
    def of(
        cls, tables: Mapping[str, GivenTable], root: Any, links: Any, where: str | None, max_rows: int | None
    ) -> LinkedTables:
        """Validate all that can be judged without looking at any table."""
        _check_names(list(tables))
        if root is None:
            raise UsageError("name the table that is to be sampled as the root")
        if tables[known_table(root, list(tables), "root")].whole:
            raise UsageError(f"the root {root} is sampled, so it cannot be whole")
        if not isinstance(links, list | tuple):
            raise UsageError("links must be a list, with one entry for each foreign key")
        checked = tuple(dict.fromkeys(Link.of(link, number, list(tables)) for number, link in enumerate(links, 1)))
        linked = {name for link in checked for name in (link.child, link.parent)}
        partial = [name for name, table in tables.items() if not table.whole]
        for name in (name for name in partial if name not in linked and partial != [root]):
            raise UsageError(
                f"the table {name} is in no link. Add its link{'' if name == root else ', or whole = true'}"
            )
        if any(table.settings.estimate_population for table in tables.values()):
            raise UsageError("a subset reads the keys of every row, so it counts them. Leave out estimate_population")
        for link in checked:
            _check_masks(link, tables[link.child].settings, tables[link.parent].settings)
        return cls(tables, root, checked, where, None if max_rows is None else whole_number(max_rows, "--max-rows"))

    @cached_property
    def steps(self) -> list[Step]:
        """The steps that may take rows, in their order."""
        return steps_of(self.links, self.root, [name for name, table in self.tables.items() if table.whole])

    def keys_of(self, name: str) -> KeysOfLinks:
        """The columns of a table that any link names."""
        own = [column for link in self.links if link.child == name for column in link.columns]
        referred = [column for link in self.links if link.parent == name for column in link.references]
        return KeysOfLinks(0, key=tuple(dict.fromkeys([*own, *referred])))


def request_for_roots(request: Request) -> Request:
    """The request by which the roots are drawn. A design that contradicts what a subset promises is refused."""
    if request.design.may_exceed:
        raise UsageError(
            f"no row comes twice in a subset. Leave out --{'repeat' if request.design.repeat else 'replace'}"
        )
    if request.design.shuffle:
        raise UsageError("each table of a subset keeps its input's order. Leave out --shuffle")
    return replace(request, in_input_order=True)


@contextmanager
def naming(table: str) -> Iterator[None]:
    """Have any error in the block say which table it is about."""
    try:
        with short_errors():
            yield
    except SamplingError as error:
        if not getattr(error, "names_its_table", False):
            error.args = (f"in the table {table}, {error}",)
            vars(error)["names_its_table"] = True
        raise


def _check_masks(link: Link, child: ReadSettings, parent: ReadSettings) -> None:
    """Refuse a link that is masked on one side only. The other would not join, and would show the values."""
    for own, other in zip(link.columns, link.references, strict=True):
        sides = {f"{link.child}.{own}": (own, child), f"{link.parent}.{other}": (other, parent)}
        shown = {side: pair for side, pair in sides.items() if not pair[1].columns or matches(pair[1].columns, pair[0])}
        bare = [side for side, (name, settings) in shown.items() if not matches(settings.mask, name)]
        if 0 < len(bare) < len(shown):
            raise UsageError(f"the link {link} is masked on one side only, so it would not join. Mask {bare[0]} too")


def _check_names(names: Sequence[Any]) -> None:
    if not names:
        raise UsageError("a subset needs its tables and their links. The command takes them from a file: add --config")
    for name in names:
        if not isinstance(name, str) or not re.fullmatch(FOLDER_NAME, name):
            raise UsageError(f"the table {name!r} {FOLDER_NAME_RULE}")
    if len({name.lower() for name in names}) < len(names):
        raise UsageError("two tables' names differ only in letter case, so they may get one folder. Rename one")
