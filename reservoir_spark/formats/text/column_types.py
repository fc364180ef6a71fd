"""The rules of `--schema` and `--infer-types` that both roads share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from reservoir_spark.core.names import UnknownColumnError, places_of
from reservoir_spark.core.notation import Notation
from reservoir_spark.core.notes import note
from reservoir_spark.core.types import NUMBERS, TIMES, Field, Schema, Type, family_of, names_of, type_text
from reservoir_spark.errors import UsageError
from reservoir_spark.formats.text.dialect import TextOptions

MAX_DOUBLE_DIGITS = 15
DOES_NOT_FIT = " has a record that does not fit --schema. Widen the type: "


def typed_header(header: Sequence[str], schema: Schema, options: TextOptions) -> Schema:
    """The columns of CSV files under a schema. If that renames them, a note says so.

    It goes by name if the header has all its names. Else it goes by position, unless that would move a name.
    """
    places, shown = places_of(header, names_of(schema)), ", ".join(header[:30])
    if all(len(found) == 1 for found in places):
        types = {found[0]: field.type for found, field in zip(places, schema, strict=True)}
        return tuple(Field(name, types.get(at, "string")) for at, name in enumerate(header))
    if len(schema) == len(header) and all(not found or at in found for at, found in enumerate(places)):
        if options.header is not False:
            note(f"--schema renames the columns by position; the header has {shown}")
        return schema
    stranger = next(field.name for field, found in zip(schema, places, strict=True) if len(found) != 1)
    raise UnknownColumnError(f"--schema: there is no column {stranger!r}. The columns are: {shown}")


def inferred_type(facts: Mapping[str, Any] | None) -> Type:
    """A column's type, from whether each type can hold all its values, and their `least` and `most` decimal places."""
    if facts is None:
        return "string"
    fixed = f"decimal(38,{facts['most']})" if facts["decimal"] and facts["least"] == facts["most"] else "string"
    return next((kind for kind in ("long", "boolean", "date", "timestamp_ntz", "double") if facts[kind]), fixed)


def invalid_value(field: Field, notation: Notation) -> str:
    """The end of the error for a value that its column's type cannot hold. The path and the value go before it."""
    advice = f". {notation.advice}" if family_of(field.type) in NUMBERS else ""
    advice += f" or {'date' if field.type == 'date' else 'timestamp'}Format" if field.type in TIMES else ""
    return (
        f"' in the column {field.name!r}, which is not a valid {type_text(field.type)}. "
        f"Change --schema, or give --option nullValue{advice}"
    )


def nested_in_csv(name: str) -> UsageError:
    """The error for a CSV column that `--schema` calls nested."""
    return UsageError(f"--schema: a CSV file cannot hold the nested column {name!r}; read it as STRING")


def would_lose_zone(name: str) -> UsageError:
    """The error for a time without a zone whose pattern reads one."""
    return UsageError(f"--schema: {name!r} would lose the zone that timestampFormat reads; make it a TIMESTAMP")
