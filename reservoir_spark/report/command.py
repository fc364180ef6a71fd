"""The command line that draws a sample again."""

from __future__ import annotations

import shlex
from dataclasses import asdict

from reservoir_spark.catalog.as_of import AS_OF_OPTIONS
from reservoir_spark.core.design import Design
from reservoir_spark.core.flags import as_words
from reservoir_spark.core.hash_ranges import recorded_ranges
from reservoir_spark.core.record import Json, SampleRecord


def repeating_command(record: SampleRecord, folder: str) -> str | None:
    """The command that draws the sample in a folder again. None for that of a DataFrame, a stream or a merge."""
    earlier = record.excluded["samples"] if record.excluded else []
    if "format" not in record.source or record.merges or None in earlier:
        return None
    source, defaults = pinned_source(record), asdict(Design(0)) | {"k": None}
    paths, names = source.pop("paths"), source.pop("sources", None)
    inputs = as_words("source", dict(zip(names, paths, strict=True))) if names else paths
    words = ["reservoir-spark", "split" if record.part else "sample", *inputs]
    rules = {name: value for name, value in asdict(record.design).items() if value != defaults[name]}
    if record.part:
        rules = {name: value for name, value in rules.items() if name not in ("k", "fraction")}
        rules["into"] = record.part["into"]
        if record.design.stable and recorded_ranges(record.part) != recorded_ranges({"into": rules["into"]}):
            rules["after"] = folder  # it was drawn after another split, and each part records the ranges of all
    for name, value in (
        {"options": source.pop("options")} | rules | source | {"mask": record.masked, "seed": record.seed}
    ).items():
        words += as_words(name, value)
    words += [word for path in earlier for word in ("--exclude", path)]
    return shlex.join([*words, "-o", "OUT"])


def pinned_source(record: SampleRecord) -> Json:
    """A copy of a record's `source` whose options ask for the version of a table that was read."""
    source = dict(record.source)
    if (version := source.pop("version", None)) is not None:
        others = {name: value for name, value in source["options"].items() if name not in AS_OF_OPTIONS}
        source["options"] = others | {"versionAsOf": str(version)}
    return source
