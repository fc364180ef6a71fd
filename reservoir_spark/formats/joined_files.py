"""One schema, and one set of source types, for the columnar files of an input. Their footers say enough."""

from __future__ import annotations

import json
from collections.abc import Container, Iterable, Mapping, Sequence
from typing import Any

from reservoir_spark.catalog.snapshot import InputFile
from reservoir_spark.core.types import Field, Schema, fields_of, type_text
from reservoir_spark.core.widening import common_type
from reservoir_spark.errors import InputError
from reservoir_spark.formats.pieces import Footer
from reservoir_spark.formats.source_types import SourceTypes, joined_types

Factors = dict[str, dict[str, int]]  # as in `Wanted`


def types_from_footers(
    footers: Iterable[Footer], before: Mapping[str, Any] | None
) -> tuple[SourceTypes | None, Factors]:
    """The source types of some files with those of any sampled before, and the factors of files that need some."""
    texts = dict.fromkeys(footer.types for footer in footers)
    if not texts or "" in texts:
        return None, {}
    own = {text: SourceTypes.from_json(json.loads(text)) for text in texts}
    earlier = [SourceTypes.from_json(before)] if before else []
    joined = joined_types([*earlier, *own.values()])
    return joined, {text: factors for text, types in own.items() if (factors := types.factors_to(joined))}


def why_not_joined(footers: Sequence[Footer]) -> str | None:
    """Why only Spark can find the one schema of some files, if so. To Spark, one file's `ID` is another's `id`."""
    headers = {footer.names for footer in footers}
    names = {name for header in headers for name in header}
    is_respelt = len(set(map(str.lower, names))) < len(names) and names not in map(set, headers)
    return "the files spell a name in different letter cases" if is_respelt else None


def schema_from_footers(files: Sequence[InputFile], footers: Sequence[Footer]) -> Schema:
    """The columns of some files, in the order in which Spark would find them."""
    by_path = sorted(zip((file.path for file in files), footers, strict=True), key=lambda pair: pair[0])
    shapes = {(footer.schema_digest, footer.schema): (path, footer) for path, footer in by_path}.values()
    schemas = [(path, fields_of(json.loads(footer.schema))) for path, footer in shapes]
    return joined_schema(schemas, {(path, name) for path, footer in shapes for name in footer.untyped})


def joined_schema(files: Iterable[tuple[str, Schema]], untyped: Container[tuple[str, str]] = ()) -> Schema:
    """The columns of files, each given by its path and its schema. Numbers of several types get a wider one.

    A column that is `untyped`, by its path and its name, takes the others' type.
    """
    fields: dict[str, Field] = {}
    typed: dict[str, tuple[Field, str]] = {}
    for path, schema in files:
        for field in schema:
            fields.setdefault(field.name, field)
            if (path, field.name) not in untyped:
                other, where = typed.setdefault(field.name, (field, path))
                if not (kind := common_type(other.type, field.type)):
                    raise type_mismatch(field.name, (type_text(other.type), where), (type_text(field.type), path))
                typed[field.name] = other._replace(type=kind), where if kind == other.type else path
    return tuple(typed[name][0] if name in typed else field for name, field in fields.items())


def type_mismatch(name: str, *types_and_paths: tuple[str, str]) -> InputError:
    """The error for a column whose type differs between files."""
    return InputError(
        f"the column {name!r} is {' but '.join(map(' in '.join, types_and_paths))}. Sample them separately"
    )
