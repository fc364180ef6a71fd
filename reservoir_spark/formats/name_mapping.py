"""Iceberg's name mapping, which gives field ids to the columns of files that `add_files` or `migrate` took in."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from reservoir_spark.catalog.snapshot import InputFile, Table
from reservoir_spark.core.types import Type, family_of, fields_of
from reservoir_spark.formats.pieces import Footer

_INNER = {"element": "elementType", "key": "keyType", "value": "valueType"}


def with_mapped_ids(footer: Footer, file: InputFile, table: Table) -> Footer:
    """A footer with the ids that its table maps its names to, if it has none of its own.

    A column that the file's partition gives a value for is left without an id, since that value comes first.
    """
    if footer.names_by_id or footer.refusal or not table.name_mapping:
        return footer
    keys = dict(file.partition)
    given = {stored.name for name, stored in zip(table.stored_names, table.stored, strict=True) if name in keys}
    ids = _ids_in(json.loads(footer.schema), table.name_mapping)
    return replace(footer, names_by_id={id: name for id, name in ids if id not in given})


def _ids_in(kind: Type, mapping: Sequence[Mapping[str, Any]]) -> Iterator[tuple[str, str]]:
    """The id and the name of each field in a type, at any depth, that a mapping knows."""
    by_name = {name: entry for entry in mapping for name in entry["names"]}
    if family_of(kind) == "struct":
        inner = {field.name: field.type for field in fields_of(kind)}
    else:
        inner = {name: kind[key] for name, key in _INNER.items() if not isinstance(kind, str) and key in kind}
    for name, own in inner.items():
        if "field-id" in (entry := by_name.get(name, {})):
            yield str(entry["field-id"]), name
            yield from _ids_in(own, entry.get("fields", ()))
