"""Bringing the manifests of earlier format versions up to the current one. The stored files stay as they are."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from dataclasses import replace

from reservoir_spark.core.identity import label_of, text_identity, without_trailing_zeros
from reservoir_spark.core.names import columns_of
from reservoir_spark.core.record import Json, SampleRecord
from reservoir_spark.core.types import Schema, Type, family_of
from reservoir_spark.formats.text.dialect import encoding_name
from reservoir_spark.saved.unshown_values import without_unshown_values

FORMAT_VERSION = 3

_QUOTED_KEY = re.compile(r"(^the source has no parent for .*?), as with the key .*", re.S)


def with_all_fields(document: Json) -> Json:
    """A manifest with the fields that its version may lack. Version 1 has its own `per_row`, in place of files."""
    output = {"escaped": False, "figures": [], "delimiter": "\t" if document["output"]["format"] == "tsv" else ","}
    output |= {"shards": None, "compression": None}
    design = {"stable": False, "quota": None, "budget": None, "repeat": False} | document["design"]
    document = {"masked": []} | document | {"output": output | document["output"], "design": design}
    if document["format_version"] == FORMAT_VERSION:
        return document | {"per_row": {}}
    lacking: Json = {"header": [], "estimate": None, "footer": {}, "basis": None, "tables": [], "group_types": []}
    lacking |= {"source_types": None, "subset": None, "excluded": None, "origin_files": []}
    lacking |= {"per_row": {}} if document["format_version"] > 1 else {}
    return lacking | document


def migrated(record: SampleRecord, schema: Schema, version: int) -> SampleRecord:
    """The record as the current version has it. Versions 1 and 2 also kept values that no row shows."""
    if version == FORMAT_VERSION:
        return record
    types = [_group_type(record, schema, at) for at in range(len(record.design.by))]
    notes = [_QUOTED_KEY.sub(r"\1", note) for note in record.notes]
    groups = [group | {"label": _label(group["label"], types)} for group in record.groups]
    record = replace(record, groups=groups, group_types=types, notes=notes, source=_source(record))
    return without_unshown_values(record, schema)


def _label(label: str, types: Sequence[Type | None]) -> str:
    """A group's label in today's identities. It followed the type of its column, so that 4 and 4.0 were two."""

    def identity(text: str, kind: Type | None) -> str:
        return without_trailing_zeros(text) if family_of(kind or "string") == "decimal" else text_identity(text)

    return label_of(text and identity(text, kind) for text, kind in zip(json.loads(label), types, strict=False))


def _source(record: SampleRecord) -> Json:
    """A record's `source` in today's settings. An encoding that was guessed must now be given as an option."""
    source = {name: value for name, value in record.source.items() if name != "skip_repeated_headers"}
    options = source.get("options", {})
    guessed = (found["encoding"] for found in record.detected if found["encoding"] != "utf-8" and not found.get("bom"))
    if record.detected and "charset" not in options and (encoding := options.get("encoding") or next(guessed, None)):
        source["options"] = options | {"encoding": encoding_name(encoding)}
    return source


def _group_type(record: SampleRecord, schema: Schema, at: int) -> Type | None:
    """The type of a `--by` column. If it was not recorded and the rows lack the column, numbers go by their looks."""
    if record.group_types and record.group_types[at]:
        return record.group_types[at]
    if columns := columns_of(schema, record.design.by)[at]:
        return columns[0].field.type
    texts = [text for group in record.groups if (text := json.loads(group["label"])[at]) is not None]
    is_typed = record.source.get("format") not in ("csv", "tsv", "text") or record.source.get("infer_types")
    looks = {"long": "-?[0-9]+", "double": r"-?[0-9]+\.[0-9]+(E-?[0-9]+)?"} if is_typed else {}
    fitting = (kind for kind, look in looks.items() if all(re.fullmatch(look, text) for text in texts))
    return next(fitting, "string") if texts else "void"
