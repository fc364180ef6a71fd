"""The part files of a saved sample, as an input in which nothing is left to be guessed."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from reservoir_spark.catalog.snapshot import InputFile, Snapshot
from reservoir_spark.core.types import NUMBERS, TIMES, Field, Schema, canonical_json, family_of, leaves_in, struct_of
from reservoir_spark.errors import InputError
from reservoir_spark.filesystems.locations import Locations
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.formats.settings import TEXT_FORMATS, ReadSettings

_READ_FROM_TEXT = (*NUMBERS, *TIMES, "string", "boolean", "void")


class SavedParts(NamedTuple):
    """The part files of a saved sample in `folder`, with what its manifest says of them."""

    folder: str
    files: Sequence[InputFile]
    format: str
    delimiter: str
    schema: Schema
    verbatim: bool
    escaped: bool
    has_labels: bool  # whether a last column may hold a pandas index, which is no part of the rows

    @property
    def is_of_nothing(self) -> bool:
        """Whether this is a sample of an empty input, which has no columns."""
        return not self.schema and not any(file.size for file in self.files)

    @property
    def why_spark_reads(self) -> str | None:
        """Why only Spark can give text its types back, if so."""
        odd = [leaf for leaf in leaves_in(struct_of(self.schema)) if family_of(leaf) not in _READ_FROM_TEXT]
        has_odd_keys = re.search(r'"keyType":(?!"string")', canonical_json(struct_of(self.schema)))
        is_odd = self.format in TEXT_FORMATS and not self.verbatim and (odd or has_odd_keys)
        return "only Spark can read the sample's types from text" if is_odd else None

    @property
    def schema_for_reading(self) -> Schema:
        """The schema for the files. A CSV header has the names as they could be written, so types go by position."""
        by_position = tuple(Field(f"\0{at}", field.type) for at, field in enumerate(self.schema))
        return by_position if self.format in ("csv", "tsv") else self.schema

    def as_inputs(self, locations: Locations) -> Inputs:
        """The files as an input in which nothing is left to be guessed."""
        is_delimited, options = (
            self.format in ("csv", "tsv"),
            {"encoding": "utf-8"} if self.format in TEXT_FORMATS else {},
        )
        if is_delimited:
            options |= {"sep": self.delimiter, "quote": '"', "escape": '"', "header": "true"}
        settings = ReadSettings(self.format, options, skip_rows=0 if is_delimited else None)
        return Inputs(locations, Snapshot((self.folder,), tuple(self.files)), settings, is_sample=True)

    def fields_for(self, found: Schema) -> Schema:
        """The columns as they were before they were written, given those that were `found` in the files."""
        if len(found) not in (len(self.schema), len(self.schema) + self.has_labels):
            raise damaged_sample(self.folder, "its columns are not those of its manifest")
        if self.format in ("csv", "tsv"):
            return tuple(Field(field.name, field.type) for field in self.schema)
        pairs = zip(self.schema, found, strict=False)  # a file gives some type to a column that had none
        return tuple(own if own.type == "void" or self.format == "text" else other for own, other in pairs)


def damaged_sample(folder: str, reason: str) -> InputError:
    """The error for a saved sample that does not match its manifest."""
    return InputError(f"the sample {folder} is damaged: {reason}. Draw it again")
