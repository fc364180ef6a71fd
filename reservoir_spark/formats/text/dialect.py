"""How a text file is written, and what the user said about that."""

from __future__ import annotations

import codecs
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from reservoir_spark.core.record import Json
from reservoir_spark.errors import UsageError

MAX_RECORD_BYTES = 64 << 20
MAX_COLUMNS = 100_000
_OPTIONS = (
    "sep, header, encoding, quote, escape, comment, decimal, records, nullValue, dateFormat, timestampFormat, "
    "multiLine, pathGlobFilter"
)
_SYNONYMS = {"delimiter": "sep", "charset": "encoding"}


@dataclass(frozen=True)
class TextOptions:
    """The user's options. None means that it is to be detected."""

    delimiter: str | None = None
    header: bool | None = None
    encoding: str | None = None
    quote: str = '"'
    escape: str | None = None
    skip_rows: int | None = None
    null_value: str | None = None
    date_format: str | None = None
    timestamp_format: str | None = None
    given: frozenset[str] = frozenset()  # the names of the options, some of which settle a doubt
    comment: str = ""
    records: str = ""
    skip_below_header: int | None = None
    skip_footer: int | None = None
    is_sample: bool = False  # a saved one, whose rows may look like anything

    @classmethod
    def parse(cls, options: Mapping[str, str], skips: Mapping[str, Any], *, strict: bool = True) -> TextOptions:
        """Validate `--option`. Unless `strict`, pass over the options of other formats."""
        given = {_SYNONYMS.get(name, name): value for name, value in options.items()}
        unknown = set(given) - set(_OPTIONS.lower().split(", "))
        if strict and unknown:
            raise UsageError(f"text files have no option {min(unknown)!r}. They take {_OPTIONS}")
        header = given["header"].lower() if "header" in given else None
        if header not in (None, "true", "false"):
            raise UsageError(f"--option header must be true or false, not {header!r}")
        if given.get("decimal") not in (None, ".", ","):
            raise UsageError(f"--option decimal must be a point or a comma, not {given['decimal']!r}")
        quote = _character(given, "quote")
        quote = '"' if quote is None else quote.strip("\0")
        escape, delimiter = _character(given, "escape"), _character(given, "sep")
        if escape not in (None, quote, "\\"):
            raise UsageError(f"--option escape must be a backslash or the quote itself, not {escape!r}")
        if delimiter in ("", quote):
            raise UsageError("--option sep must be one character, other than the quote")
        if (comment := _character(given, "comment") or "") and (comment in (quote, delimiter) or comment.isspace()):
            raise UsageError("--option comment must not be the quote, the delimiter or a space")
        return cls(
            delimiter=delimiter,
            header=None if header is None else header == "true",
            encoding=_encoding(given.get("encoding")),
            quote=quote,
            escape=escape,
            null_value=given.get("nullvalue"),
            date_format=given.get("dateformat"),
            timestamp_format=given.get("timestampformat"),
            given=frozenset(given),
            comment=comment,
            records=given.get("records", ""),
            **skips,
        )


def _character(given: Mapping[str, str], name: str) -> str | None:
    value = given.get(name)
    value = {"\\t": "\t", "tab": "\t", "\\\\": "\\", "\\u0001": "\x01"}.get(value or "", value)
    if value is not None and (len(value) > 1 or not value.isascii() or value in ("\r", "\n")):
        raise UsageError(f"--option {name} must be one ASCII character, not {value!r}")
    return value


def encoding_name(name: str) -> str:
    """The one name by which an encoding is shown and recorded."""
    return re.sub(r"^cp(?=125\d$)", "windows-", _encoding(name) or name)


def _encoding(name: str | None) -> str | None:
    try:
        if name is not None:
            "a".encode(name)
        return name and codecs.lookup(name).name.removesuffix("-sig")
    except LookupError:
        raise UsageError(f"--option encoding: {name!r} is unknown. Try utf-8, utf-16, windows-1252 or gbk") from None


@dataclass(frozen=True)
class Dialect:
    """All that is needed to cut one file into records and fields."""

    kind: str  # csv, json (one object on each line), json-values (an array, or objects over several lines), text
    compression: str | None = None
    encoding: str = "utf-8"
    bom: int = 0
    line_end: str = "\n"  # that of the first record of CSV
    delimiter: str = ","
    quote: str = ""
    escape: str = ""
    names: tuple[str, ...] = ()
    title_rows: int = 0
    start: int = 0  # bytes before the first record, after the BOM, in `scan_encoding`
    preamble_lines: int = 0  # those of the lines before it that are neither blank nor comments
    comment: str = ""
    fields_line: str = ""  # a log's "#Fields:" line, which may come again but must not change
    spare_fields: int = 0  # the empty fields that a row may have beyond its header
    decimal: str = ""  # the mark that the head shows beyond doubt, if a comma may be one
    records: str = ""  # the member of each JSON object that holds the records
    wrapper: str = ""  # a member of the first one that looks as if it did
    is_whole_table: bool = False  # whether the first one looks like a table by columns
    is_lone: bool = False  # whether the head shows no second one
    is_spaced: bool = False  # whether a space follows each delimiter of the header, and so is no part of a value
    skips_prose: bool = False  # whether lines with # above the header were taken for comments, without an option
    has_rule: bool = False  # whether a line of dashes below the header was skipped
    drops_empty_rows: bool = False  # those of only delimiters
    header_forms: tuple[str, ...] = ()  # the records that would repeat the header, which are left out

    @property
    def bytewise(self) -> bool:
        """Whether an ASCII byte always is that character, so that records can be cut before decoding."""
        return re.fullmatch(r"utf-8|ascii|cp125\d|iso8859-\d+|koi8-.|cp437|cp850|mac-roman", self.encoding) is not None

    @property
    def scan_encoding(self) -> str:
        """The encoding of the bytes that are cut into records. Other files are recoded on the way in."""
        return self.encoding if self.bytewise else "utf-8"

    @property
    def seekable(self) -> bool:
        """Whether a record can be read without reading those before it."""
        return self.bytewise and self.compression is None and self.kind != "json-values"

    @property
    def padding(self) -> str | None:
        """The characters of a blank line or an empty row, which is no record. None if every line is a record."""
        if self.kind == "text":
            return None
        if self.drops_empty_rows:
            return " \t" + self.delimiter
        return " \t".replace(self.delimiter, "") if self.kind != "csv" or len(self.names) > 1 else ""

    def detected(self) -> Json:
        """The facts of the dialect that the summary and the manifest show."""
        found: Json = {"encoding": encoding_name(self.encoding)}
        if self.kind == "csv":
            found |= {"delimiter": self.delimiter, "escape": self.escape}
        optional = {"bom": bool(self.bom), "compression": self.compression, "skipped_rows": self.title_rows}
        optional |= {"comment": self.comment, "decimal": self.decimal}
        return found | {name: value for name, value in optional.items() if value}
