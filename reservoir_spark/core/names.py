"""Finding the column that a user means, and checking that a design can read it."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from reservoir_spark.core.types import NUMBERS, Field, Schema, family_of, fields_of, names_of
from reservoir_spark.core.wording import first_few, suggestion
from reservoir_spark.errors import UsageError

BAD_WEIGHT_ADVICE = ". Its values must be finite and 0 or more; leave such rows out with --where"


class UnknownColumnError(UsageError):
    """A flag names a column that the input does not have."""


class Column(NamedTuple):
    """A column, or a field of a struct at any depth: the places and the names that lead to it, and its `field`.

    That has the names with dots between. An empty path is for a column that these rows lack, so that it is null.
    """

    path: tuple[int, ...]
    names: tuple[str, ...]
    field: Field


def folded(name: str) -> str:
    """A name without its letter case and the spaces around it, which make no other name."""
    return name.strip().lower()


def matches(names: Sequence[str], name: str) -> list[int]:
    """The places of a name: as written if possible, else in any letter case and with any spaces around it."""
    return places_of(names, [name])[0]


def places_of(names: Sequence[str], wanted: Sequence[str]) -> list[list[int]]:
    """The places of each of many names, as `matches` finds them, in linear time."""
    exact: dict[str, list[int]] = {}
    alike: dict[str, list[int]] = {}
    for at, name in enumerate(names):
        exact.setdefault(name, []).append(at)
        alike.setdefault(folded(name), []).append(at)
    return [exact.get(name) or alike.get(folded(name), []) for name in wanted]


def spelt_as(names: Sequence[str], model: Sequence[str]) -> tuple[str, ...]:
    """Some names, each in the spelling of a model that has it, unless that spelling is another of the names."""
    own = set(names)
    spellings = {folded(name): name for name in model if name not in own}
    known = set(model)
    return tuple(name if name in known else spellings.pop(folded(name), name) for name in names)


def column_at(schema: Schema, place: int) -> Column:
    """The column at a place of a schema."""
    return Column((place,), (schema[place].name,), schema[place])


def columns_of(schema: Schema, wanted: Sequence[str]) -> list[list[Column]]:
    """All that each name matches. A dot leads into a struct, unless a column's own name has it."""
    return [
        [column_at(schema, at) for at in places] or _inside_structs(schema, name)
        for name, places in zip(wanted, places_of(names_of(schema), wanted), strict=True)
    ]


def has_all(schema: Schema, wanted: Sequence[str]) -> bool:
    """Whether each of the wanted names matches a column or a field."""
    return all(columns_of(schema, wanted))


def find_columns(schema: Schema, wanted: Sequence[str], flag: str, *, or_null: bool = False) -> list[Column]:
    """The one column or field of each of many names, in linear time. With `or_null`, it need not be there."""
    columns = []
    for name, found in zip(wanted, columns_of(schema, wanted), strict=True):
        if len(found) > 1:
            raise UsageError(f"{flag}: {len(found)} columns are named {name!r}; rename all but one")
        if not (found or or_null):
            names = names_of(schema)
            hint = suggestion(name, list(_dotted_names(schema)), f"The columns are: {first_few(names, 30)}")
            raise UnknownColumnError(f"{flag}: there is no column {name!r}. {hint}")
        columns.append(found[0] if found else Column((), (), Field(name, "void")))
    return columns


def outer_names(wanted: Iterable[str]) -> list[str]:
    """The names of the columns that these may be, or be fields of: each name, and its start up to each dot."""
    return list(dict.fromkeys(start for name in wanted for start in (name, *_starts_of(name))))


def places_among(names: Sequence[str], wanted: Sequence[str]) -> list[int]:
    """The places, in order, of the columns that any of the wanted names may be, or be a field of."""
    return sorted({at for found in places_of(names, outer_names(wanted)) for at in found})


def check_plain(column: Column, flag: str) -> Column:
    """Fail unless a column of `--by` or `--key` holds plain values."""
    name, kind = column.field[:2]
    if not isinstance(kind, str) or kind in ("variant", "interval"):
        inner = [f", such as {field!r}" for field in _dotted_names([column.field]) if field != name]
        raise UsageError(f"{flag}: the column {name!r} is nested; use a column of plain values{''.join(inner[:1])}")
    return column


def check_numbers(column: Column, flag: str) -> Column:
    """Fail unless a column of `--weight` or `--budget` holds numbers or text."""
    if family_of(column.field.type) not in (*NUMBERS, "string", "void"):
        raise UsageError(f"{flag}: the column {column.field.name!r} does not hold numbers")
    return column


def check_is_new(names: Sequence[str], name: str) -> None:
    """Fail if the name that `--add-weight` gives is among those of the columns already."""
    if matches(names, name):
        raise UsageError(f"--add-weight: the input already has a column {name!r}; choose another name")


def bad_weight(name: str, flag: str) -> str:
    """The start of the error for a weight or a cost that cannot be one. The value and BAD_WEIGHT_ADVICE follow it."""
    return f"{flag}: the column {name!r} has the value "


def _starts_of(name: str) -> list[str]:
    """A name up to each of its dots, the longest first."""
    return [name[:at] for at in reversed(range(len(name))) if name[at] == "."]


def _inside_structs(schema: Schema, name: str) -> list[Column]:
    for start in _starts_of(name):
        found = [
            Column(
                (at, *inner.path), names := (schema[at].name, *inner.names), Field(".".join(names), inner.field.type)
            )
            for at in matches(names_of(schema), start)
            if family_of(schema[at].type) == "struct"
            for inner in columns_of(fields_of(schema[at].type), [name[len(start) + 1 :]])[0]
        ]
        if found:
            return found
    return []


def _dotted_names(fields: Iterable[Field]) -> Iterator[str]:
    for field in fields:
        yield field.name
        if family_of(field.type) == "struct":
            yield from (f"{field.name}.{name}" for name in _dotted_names(fields_of(field.type)))
