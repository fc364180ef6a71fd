"""How the input is to be read and a sample written, validated once."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from reservoir_spark.catalog.sources import SOURCE
from reservoir_spark.core.checks import whole_number
from reservoir_spark.core.derivations import Derivations, checked_derivations, stored_names
from reservoir_spark.core.design import as_names
from reservoir_spark.core.names import matches
from reservoir_spark.core.record import Json
from reservoir_spark.errors import UsageError
from reservoir_spark.filesystems.codecs import codec_named
from reservoir_spark.formats.extensions import format_named
from reservoir_spark.formats.text.dialect import encoding_name
from reservoir_spark.runtime.failures import is_secret, redact, remember_secrets

TEXT_FORMATS = ("csv", "tsv", "json", "text")
FILE_FORMATS = (*TEXT_FORMATS, "parquet", "orc", "avro", "arrow")
TABLE_FORMATS = ("delta", "iceberg", "table")
OUTPUT_TABLE_FORMATS = ("delta", "iceberg", "parquet", "orc")
COMPRESSIONS = ("gzip", "zstd", "none")
_MOST_SHARDS = 100_000  # their names have five digits
_COUNTS = ("skip_rows", "skip_below_header", "skip_footer")
_ALIASES = {"jsonl": "json", "ndjson": "json", "txt": "text", "feather": "arrow", "ipc": "arrow"}


def format_name(name: str, known: tuple[str, ...], flag: str) -> str:
    """The canonical name of a format."""
    canonical = _ALIASES.get(name.lower(), name.lower())
    if canonical not in known:
        raise UsageError(f"{flag} must be one of {', '.join(known)}, not {name!r}")
    return canonical


@dataclass(frozen=True)
class WriteSettings:
    """How a sample's part files are to be written. What is None follows the input, the sample's size or the format."""

    format: str | None = None
    escape: bool = False  # formulas in CSV and TSV
    shards: int | None = None
    compression: str | None = None
    is_text: bool = False  # whether the output's name, such as s.txt, asks for text but names no format of it

    def __post_init__(self) -> None:
        if self.format is not None:
            object.__setattr__(self, "format", format_name(self.format, FILE_FORMATS, "format"))
        if self.shards is not None and not 1 <= whole_number(self.shards, "--shards") <= _MOST_SHARDS:
            raise UsageError(f"--shards must lie between 1 and {_MOST_SHARDS:,}, not {self.shards:,}")
        if self.compression not in (None, *COMPRESSIONS):
            raise UsageError(f"--compression must be one of {', '.join(COMPRESSIONS)}, not {self.compression!r}")
        if self.format == "avro" and (self.shards or self.compression):
            raise UsageError("Spark writes Avro, with no --shards or --compression. Give --output-format parquet")
        if (self.format, self.compression) == ("arrow", "gzip"):
            raise UsageError("an Arrow file cannot have gzip. Give --compression zstd")

    def for_output(self, path: str | os.PathLike[str]) -> WriteSettings:
        """The settings with the format and the compression of an output's extension, where none are given."""
        name = os.fspath(path).rstrip("/\\")
        format, codec = format_named(name), codec_named(name)
        compression = codec if format in TEXT_FORMATS and codec in COMPRESSIONS else None
        is_text = format == "text" and self.format is None
        format = None if is_text else self.format or format
        return replace(self, format=format, compression=self.compression or compression, is_text=is_text)


@dataclass(frozen=True)
class ReadSettings:
    """How the input is to be read. The fields are named as the flags are, and options' names are in lower case."""

    format: str | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    schema: str | None = None
    infer_types: bool = False
    skip_rows: int | None = None
    reader: str = "auto"
    where: str | None = None
    columns: tuple[str, ...] = ()
    skip_open_files: bool = False
    skip_below_header: int | None = None
    skip_footer: int | None = None
    estimate_population: bool = False
    index: str | os.PathLike[str] | None = None
    derive: Derivations = field(default_factory=dict)
    mask: tuple[str, ...] = ()
    sources: tuple[str, ...] = ()  # the name of each of the input's paths, if they have names

    def __post_init__(self) -> None:
        options = {name.lower(): str(v).lower() if isinstance(v, bool) else str(v) for name, v in self.options.items()}
        remember_secrets(options.items())
        if options.pop("inferschema", "").lower() == "true":
            object.__setattr__(self, "infer_types", True)
        object.__setattr__(self, "options", options)
        if self.format is not None:
            object.__setattr__(self, "format", format_name(self.format, FILE_FORMATS + TABLE_FORMATS, "--format"))
        for name in _COUNTS:
            if (count := getattr(self, name)) is not None:
                whole_number(count, f"--{name.replace('_', '-')}")
        if self.reader not in ("auto", "spark"):
            raise UsageError(f"--reader must be auto or spark, not {self.reader!r}")
        if not isinstance(self.where, str | None):
            raise UsageError(f"give `where` as SQL in a string, not as a {type(self.where).__name__}")
        object.__setattr__(self, "derive", checked_derivations(self.derive))
        if self.sources and matches(list(self.derive), SOURCE):
            raise UsageError(f"--source fills the column {SOURCE!r}, so give --derive another name")
        if self.schema and self.infer_types:
            raise UsageError("give either --schema or --infer-types, not both")
        if len(set(self.columns)) < len(self.columns):
            raise UsageError("--columns names a column twice; give each once")
        for name in ("ignorecorruptfiles", "ignoremissingfiles"):
            if options.get(name, "").lower() == "true":
                raise UsageError(
                    f"--option {name} would bias the sample without any sign. Repair the file or leave it out"
                )

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> ReadSettings:
        """Build settings from keywords as users give them: None is the default, and one column needs no list."""
        given = {name: value for name, value in keywords.items() if value is not None}
        given |= {name: as_names(given.get(name)) for name in ("columns", "mask", "sources")}
        return cls(**given)

    @property
    def stored_columns(self) -> list[str]:
        """The input's own columns that a sample's rows must have: for `columns`, or else for `derive` and `mask`."""
        return stored_names(self.derive, self.columns or [*self.derive, *self.mask])

    def in_files(self, names: Iterable[str]) -> list[str]:
        """Those of some names that the files may have a column of."""
        return [name for name in names if not (self.sources and matches([SOURCE], name))]

    @property
    def skips(self) -> dict[str, int | None]:
        """How much of each text file is no data."""
        return {name: getattr(self, name) for name in _COUNTS}

    @property
    def reader_options(self) -> dict[str, str]:
        """The options that are not about the listing."""
        listing = ("pathglobfilter", "recursivefilelookup", "basepath")
        return {name: value for name, value in self.options.items() if name not in listing}

    def recorded(self) -> Json:
        """The settings that decide which rows and columns there are, without credentials."""
        options = {name: "***" if is_secret(name) else redact(value) for name, value in self.options.items()}
        if self.format in TEXT_FORMATS and "encoding" in options:
            options["encoding"] = encoding_name(options["encoding"])
        return {
            "format": self.format,
            "options": options,
            "schema": self.schema,
            "infer_types": self.infer_types,
            **self.skips,
            "where": self.where,
            "estimate_population": self.estimate_population or None,
            "columns": list(self.columns),
            "derive": dict(self.derive) or None,
            "sources": list(self.sources) or None,
        }
