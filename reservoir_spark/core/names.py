"""Finding the column that a user means, and checking that a design can read it."""

from collections.abc import Sequence

from reservoir_spark.core.types import NUMBERS, Schema, family_of, names_of
from reservoir_spark.core.wording import first_few, suggestion
from reservoir_spark.errors import UsageError

BAD_WEIGHT_ADVICE = ". Its values must be finite and 0 or more; leave such rows out with --where"


class UnknownColumnError(UsageError):
    """A flag names a column that the input does not have."""


def matches(names: Sequence[str], name: str) -> list[int]:
    """The places of a name: as written if possible, else in any letter case, as Spark resolves it."""
    return places_of(names, [name])[0]


def places_of(names: Sequence[str], wanted: Sequence[str]) -> list[list[int]]:
    """The places of each of many names, as `matches` finds them, in linear time."""
    exact: dict[str, list[int]] = {}
    folded: dict[str, list[int]] = {}
    for at, name in enumerate(names):
        exact.setdefault(name, []).append(at)
        folded.setdefault(name.lower(), []).append(at)
    return [exact.get(name) or folded.get(name.lower(), []) for name in wanted]


def has_all(names: Sequence[str], wanted: Sequence[str]) -> bool:
    """Whether each of the wanted names matches a column."""
    return all(places_of(names, wanted))


def find_column(names: Sequence[str], name: str, flag: str) -> int:
    """The place of the one column of this name."""
    return find_columns(names, [name], flag)[0]


def find_columns(names: Sequence[str], wanted: Sequence[str], flag: str) -> list[int]:
    """The place of the one column of each of many names, in linear time."""
    places = places_of(names, wanted)
    for name, found in zip(wanted, places, strict=True):
        if len(found) > 1:
            raise UsageError(f"{flag}: {len(found)} columns are named {name!r}; rename all but one")
        if not found:
            hint = suggestion(name, names, f"The columns are: {first_few(names, 30)}")
            raise UnknownColumnError(f"{flag}: there is no column {name!r}. {hint}")
    return [found[0] for found in places]


def places_among(names: Sequence[str], wanted: Sequence[str]) -> list[int]:
    """The places, in order, of the columns that any of the wanted names matches."""
    return sorted({at for found in places_of(names, wanted) for at in found})


def plain_column(schema: Schema, name: str, flag: str) -> int:
    """The place of a column of `--by` or `--key`, which must hold plain values."""
    place = find_column(names_of(schema), name, flag)
    if not isinstance(schema[place].type, str) or schema[place].type in ("variant", "interval"):
        raise UsageError(f"{flag}: the column {name!r} is nested; use a column of plain values")
    return place


def number_column(schema: Schema, name: str, flag: str) -> int:
    """The place of a column of `--weight` or `--budget`, which must hold numbers or text."""
    place = find_column(names_of(schema), name, flag)
    if family_of(schema[place].type) not in (*NUMBERS, "string"):
        raise UsageError(f"{flag}: the column {name!r} does not hold numbers")
    return place


def bad_weight(name: str, flag: str) -> str:
    """The start of the error for a weight or a cost that cannot be one. The value and BAD_WEIGHT_ADVICE follow it."""
    return f"{flag}: the column {name!r} has the value "
