"""The keywords that several of the Python functions share. Each means what the flag of its name does."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, TypedDict

from reservoir_spark.core.amounts import Amounts
from reservoir_spark.core.design import Design, Names
from reservoir_spark.filesystems.locations import PathLike
from reservoir_spark.formats.settings import ReadSettings


class DesignKeywords(TypedDict, total=False):
    """What chooses a design, apart from k."""

    fraction: float | Amounts | None
    by: Names
    allocation: str
    min_per_group: int
    weight: str | None
    replace: bool
    key: Names
    add_weight: str | None
    shuffle: bool
    quota: Amounts | None
    budget: Amounts | None
    repeat: bool


class ReadKeywords(TypedDict, total=False):
    """How files are to be read."""

    format: str | None
    reader: str
    options: Mapping[str, Any] | None
    schema: str | None
    infer_types: bool
    skip_rows: int | None
    where: str | None
    columns: Names
    skip_open_files: bool
    skip_below_header: int | None
    skip_footer: int | None
    estimate_population: bool
    index: PathLike | None
    derive: Mapping[str, str] | None
    mask: Names


class FileKeywords(DesignKeywords, ReadKeywords, total=False):
    """The design and the reading together."""


class UpdateKeywords(FileKeywords, total=False):
    """All that `update` takes, apart from its paths, k and its output."""

    seed: int | None
    follow: bool
    rebuild: bool
    output_table: str | None
    output_format: str | None
    escape_formulas: bool
    shards: int | None
    compression: str | None
    require_full: bool


def design_and_settings(k: int | None, keywords: Mapping[str, Any]) -> tuple[Design, ReadSettings]:
    """Validate the keywords of a call, as its design and its way of reading."""
    reading = {name: value for name, value in keywords.items() if name in ReadKeywords.__annotations__}
    return Design.of(k, {name: value for name, value in keywords.items() if name not in reading}), ReadSettings.of(
        reading
    )
