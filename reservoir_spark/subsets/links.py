"""The links between tables, and the order in which a subset follows them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from reservoir_spark.core.wording import first_few, plural, suggestion
from reservoir_spark.errors import UsageError


class Link(NamedTuple):
    """A foreign key: some `columns` of a child table refer to the `references` of a parent table."""

    child: str
    columns: tuple[str, ...]
    parent: str
    references: tuple[str, ...]
    down: bool = True

    @classmethod
    def of(cls, given: Any, number: int, tables: Sequence[str]) -> Link:
        """Validate a link as the user wrote it. `references` are by default named as the `columns` are."""
        place = f"link {number}"
        if not isinstance(given, Mapping):
            raise UsageError(f"{place} must have the keys child, columns, parent and references")
        for key in given.keys() - cls._fields:
            hint = suggestion(str(key), cls._fields, f"The keys are {', '.join(cls._fields)}")
            raise UsageError(f"{place}: unknown key {key!r}. {hint}")
        for key in (key for key in ("child", "columns", "parent") if key not in given):
            raise UsageError(f"{place} has no {key}. Give child, columns, parent and references")
        child, parent = (known_table(given[key], tables, place) for key in ("child", "parent"))
        columns = _names(given["columns"], f"{place}: columns")
        references = _names(given.get("references", columns), f"{place}: references")
        if len(columns) != len(references):
            sides = f"{plural(len(columns), 'column')} of {child} and {len(references)} of {parent}"
            raise UsageError(f"{place} names {sides}. Give as many references as columns")
        if not isinstance(down := given.get("down", True), bool):
            raise UsageError(f"{place}: down must be true or false")
        return cls(child, columns, parent, references, down)

    def __str__(self) -> str:
        return f"{self.child}({', '.join(self.columns)}) -> {self.parent}({', '.join(self.references)})"


class Step(NamedTuple):
    """A link in one direction, `down` or `up`. Keys from the rows of its `source` are sought in its `target`."""

    link: Link
    direction: str
    source: str
    source_columns: tuple[str, ...]
    target: str
    target_columns: tuple[str, ...]


def known_table(name: object, tables: Sequence[str], place: str) -> str:
    """Return a table's name, or raise an error that says at which `place` it is unknown."""
    if not isinstance(name, str) or name not in tables:
        hint = suggestion(str(name), tables, f"The tables are: {first_few(tables, 30)}")
        raise UsageError(f"{place}: there is no table {name!r}. {hint}")
    return name


def steps_of(links: Sequence[Link], root: str, whole: Iterable[str]) -> list[Step]:
    """The steps that may take rows: those down from the root, and then those up from all that has been taken."""
    down = [
        Step(link, "down", link.parent, link.references, link.child, link.columns)
        for link in links
        if link.down and link.child not in (root, link.parent)
    ]
    up = [Step(link, "up", link.child, link.columns, link.parent, link.references) for link in links]
    below = reached([root], down)
    return _in_order(down, below) + _in_order(up, reached([*below, *whole], up))


def reached(starts: Iterable[str], steps: Sequence[Step]) -> set[str]:
    """Some tables, and all to which these steps lead from them."""
    found = set(starts)
    while more := {step.target for step in steps if step.source in found} - found:
        found |= more
    return found


def is_in_cycle(step: Step, steps: Sequence[Step]) -> bool:
    """Whether the rows that a step takes may lead to the same step again."""
    return step.source in reached([step.target], [other for other in steps if other.direction == step.direction])


def _in_order(steps: Sequence[Step], sources: set[str]) -> list[Step]:
    """The steps from these tables, each after all those that lead to it. So only a step in a cycle is taken twice.

    More tables lead to a table than to any before it, unless the two are in one cycle.
    """
    used = [step for step in steps if step.source in sources]
    leads_to = [reached([table], used) for table in sources]
    return sorted(used, key=lambda step: sum(step.target in tables for tables in leads_to))


def _names(given: Any, place: str) -> tuple[str, ...]:
    names = [given] if isinstance(given, str) else given
    if not (isinstance(names, list | tuple) and names and all(isinstance(name, str) for name in names)):
        raise UsageError(f"{place} must be a list of column names")
    return tuple(names)
