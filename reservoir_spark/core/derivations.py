"""The columns of `--derive`: which others each one reads, and the order in which they are worked out.

In its own SQL, a derived column's name stands for the stored column that it replaces. Anywhere else it is the new one.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter

from reservoir_spark.core.names import find_columns, folded, matches, outer_names, places_among
from reservoir_spark.core.types import Field, Schema, names_of
from reservoir_spark.errors import UsageError

Derivations = Mapping[str, str]  # the SQL of each column by its name, with each after those that it reads


def checked_derivations(given: object) -> dict[str, str]:
    """Derivations as a user gives them, validated and put in order."""
    if not isinstance(given, Mapping) or not all(isinstance(text, str) for pair in given.items() for text in pair):
        raise UsageError("--derive takes a name and SQL for each column, as in 'decade=floor(age / 10)'")
    for name, sql in given.items():
        if not (name.strip() and sql.strip()):
            raise UsageError(f"--derive {name}={sql} needs both a name and SQL, as in 'decade=floor(age / 10)'")
        if sum(folded(other) == folded(name) for other in given) > 1:
            raise UsageError(f"--derive names the column {name!r} twice. Give it once")
    reads = {
        name: [other for other in derived_among(given, names_read(given[name])) if other != name] for name in given
    }
    try:
        TopologicalSorter(reads).prepare()
    except CycleError as error:
        circle = " reads ".join(reversed(error.args[1]))
        raise UsageError(f"--derive runs in a circle: {circle}. Give one of them a new name") from None
    ordered: dict[str, str] = {}
    while name := next((name for name in given if name not in ordered and ordered.keys() >= set(reads[name])), None):
        ordered[name] = given[name]
    return ordered


def names_read(sql: str) -> list[str]:
    """The names of the columns and fields in some SQL."""
    from reservoir_spark.core.condition import dotted_names  # sqlglot is slow to import

    return dotted_names(sql)


def derived_among(derivations: Derivations, names: Iterable[str]) -> list[str]:
    """The derived columns that any of these names are, or are fields of."""
    own = list(derivations)
    return [own[at] for at in places_among(own, list(names))] if own else []


def needed_for(derivations: Derivations, names: Iterable[str]) -> dict[str, str]:
    """The derivations that must be worked out to give these columns, in their order."""
    needed = set(derived_among(derivations, names))
    for name in reversed(list(derivations)):
        needed.update(derived_among(derivations, names_read(derivations[name])) if name in needed else ())
    return {name: sql for name, sql in derivations.items() if name in needed}


def stored_names(derivations: Derivations, names: Sequence[str]) -> list[str]:
    """The names of the input's own columns that must be read to give these columns."""
    stored = [name for name in names if not derived_among(derivations, [name])]
    for own, sql in needed_for(derivations, names).items():
        stored += [name for name in names_read(sql) if derived_among(derivations, [name]) in ([], [own])]
    return list(dict.fromkeys(stored))


def with_derived_columns(schema: Schema, derivations: Derivations, *, is_partial: bool = False) -> Schema:
    """A schema with the derived columns, whose types are not known. It fails at an unknown name in their SQL."""
    for name, sql in derivations.items():
        unknown = [one for one in names_read(sql) if not places_among(names_of(schema), [one])]
        find_columns(schema, [outer_names([one])[-1] for one in unknown], f"--derive {name}", or_null=is_partial)
        others = (field for field in schema if not matches([name], field.name))
        schema = (*others, Field(name, "void"))
    return schema
