"""One schema, and one set of source types, for the columnar files of an input. Their footers say enough."""

from __future__ import annotations

import json
from collections.abc import Iterable, Sequence
from contextlib import nullcontext, suppress

from reservoir_spark.core.types import Field, Schema, fields_of, type_text
from reservoir_spark.core.widening import common_type
from reservoir_spark.errors import InputError
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.formats.mends import Mend
from reservoir_spark.formats.pieces import Footer
from reservoir_spark.formats.source_types import SourceTypes, joined_types
from reservoir_spark.runtime.failures import NotNativeError

Factors = dict[str, dict[str, int]]  # as in `Wanted`


def types_from_footers(inputs: Inputs, footers: Iterable[Footer]) -> tuple[SourceTypes | None, Factors]:
    """The source types of some files with those of any sampled before, and the factors of files that need some."""
    texts = dict.fromkeys(footer.types for footer in footers)
    if inputs.table or not texts or "" in texts:
        return None, {}
    own = {text: SourceTypes.from_json(json.loads(text)) for text in texts}
    earlier = [SourceTypes.from_json(inputs.source_types)] if inputs.source_types else []
    joined = joined_types([*earlier, *own.values()])
    return joined, {text: factors for text, types in own.items() if (factors := types.factors_to(joined))}


def schema_in(footer: Footer) -> Schema:
    """The schema of a footer in which it is plain to see."""
    return fields_of(json.loads(footer.schema))


def schema_from_footers(inputs: Inputs, footers: Sequence[Footer]) -> Schema:
    """The one schema that Spark would find for some files, where that is plain to see."""
    by_path = sorted(zip((file.path for file in inputs.files), footers, strict=True), key=lambda pair: pair[0])
    if unknown := [path for path, footer in by_path if not footer.schema]:
        raise NotNativeError(f"only Spark knows the types of {unknown[0]}")
    shapes = {(footer.shape, footer.schema): (path, footer) for path, footer in by_path}.values()
    names = {footer.names for _, footer in shapes}
    every_name = {name for own in names for name in own}
    if len(set(map(str.lower, every_name))) == len(every_name) and (inputs.format != "orc" or len(names) == 1):
        with suppress(InputError) if inputs.format != "arrow" else nullcontext():  # Spark merges maps too
            return joined_schema((path, schema_in(footer), footer.mends) for path, footer in shapes)
    raise NotNativeError("the files have different schemas, which Spark must join")


def joined_schema(files: Iterable[tuple[str, Schema, Sequence[Mend]]]) -> Schema:
    """The columns of files, each given by its path, schema and mends. Numbers of several types get a wider one.

    An untyped column takes the others' type.
    """
    fields: dict[str, Field] = {}
    typed: dict[str, tuple[Field, str]] = {}
    for path, schema, mends in files:
        by_name = {mend.name: mend for mend in mends}
        for field in schema:
            mend = by_name.get(field.name)
            field = Field(field.name, mend.kind) if mend and mend.kind else field
            fields.setdefault(field.name, field)
            if not (mend and mend.untyped):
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
