"""What writers note about the data in Parquet and Arrow files, and how much of it holds for a sample."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress

from reservoir_spark.core.names import matches
from reservoir_spark.core.record import Json

# These describe how one file was written, and no reader of a sample misses them.
_TECHNICAL = re.compile(
    r"(?i)arrow:|pandas|content_defined|(org.apache|com.databricks|parquet|writer|avro|iceberg|duckdb)\."
)


def worth_keeping(notes: Mapping[bytes, bytes]) -> dict[str, str]:
    """A file's notes, without what is true of that file alone. One that we do not know has no text."""
    kept = {}
    for name, text in ((name.decode(errors="replace"), text) for name, text in sorted(notes.items())):
        if not _TECHNICAL.match(name):
            kept[name] = ""
            with suppress(ValueError, LookupError, TypeError, AttributeError):
                kept[name] = json.dumps(_GENERAL[name](json.loads(text)))
    return kept


def shared(notes: Sequence[Mapping[str, str]]) -> dict[str, str]:
    """The notes of several footers as one: each name that any has, with its text if all agree on it."""
    names = sorted({name for found in notes for name in found})
    return {name: notes[0][name] if len({found.get(name) for found in notes}) == 1 else "" for name in names}


def narrowed(notes: Mapping[str, str], names: Sequence[str]) -> dict[str, str]:
    """The notes as they are when only these columns are left. One that then says nothing is left out."""
    left = {name: text and _NARROWED[name](json.loads(text), names) for name, text in notes.items()}
    return {name: json.dumps(note) if note else "" for name, note in left.items() if note or not notes[name]}


def _any_rows(geo: Json) -> Json:
    """GeoParquet without the extent and the kinds of geometry, which other rows have otherwise. No kinds means any."""
    for column in geo["columns"].values():
        column.pop("bbox", None)
        column["geometry_types"] = []
    return geo


def _geo_for(geo: Json, names: Sequence[str]) -> Json:
    columns = {name: column for name, column in geo["columns"].items() if matches(names, name)}
    for column in columns.values():
        if any(not matches(names, path[0]) for path in column.get("covering", {}).get("bbox", {}).values()):
            del column["covering"]
    primary = geo.get("primary_column") if geo.get("primary_column") in columns else next(iter(columns), None)
    return columns and geo | {"columns": columns, "primary_column": primary}


def _features_for(note: Json, names: Sequence[str]) -> Json:
    features = {name: feature for name, feature in note["info"]["features"].items() if matches(names, name)}
    return features and {"info": {"features": features}}


def _features(note: Json) -> Json:
    return {"info": {"features": dict(note["info"]["features"])}}


_GENERAL = {"geo": _any_rows, "huggingface": _features}
_NARROWED = {"geo": _geo_for, "huggingface": _features_for}
