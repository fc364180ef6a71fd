"""The CSV grammar, as regular expressions.

A field that starts with a quote runs to its closing quote, which a delimiter or a line end must follow.
Any other field runs to the next delimiter or line end, and a quote in it is data. Outside quotes, CR and LF
each end a record, so CRLF ends one and leaves a blank line.
"""

import re
from collections.abc import Callable, Sequence
from functools import lru_cache

from reservoir_spark.formats.text.dialect import Dialect

LINE_END = re.compile(r"\r\n|\r|\n")


def code(character: str) -> str:
    """A character as a pattern that matches only itself."""
    return f"\\x{ord(character):02x}"


def quoted_field(dialect: Dialect) -> str:
    """A field in quotes."""
    q = code(dialect.quote)
    if dialect.escape == "\\":
        return rf"{q}[^{q}\\]*(?:\\[\s\S][^{q}\\]*)*{q}"
    return rf"{q}[^{q}]*(?:{q}{q}[^{q}]*)*{q}(?!{q})"


def field(dialect: Dialect) -> str:
    """Any one field."""
    bare = rf"[^{code(dialect.delimiter)}\r\n]*"
    return f"(?:{quoted_field(dialect)}|(?!{code(dialect.quote)}){bare})" if dialect.quote else bare


def record(dialect: Dialect) -> str:
    """A record without its line end."""
    return f"{field(dialect)}(?:{code(dialect.delimiter)}{field(dialect)})*"


@lru_cache(maxsize=256)
def field_reader(dialect: Dialect) -> Callable[[str], list[str | None]]:
    """A function from a well-formed record to its values. An empty field is None; a quoted one is ""."""
    delimiter, quote = dialect.delimiter, dialect.quote
    fields = re.compile(f"{code(delimiter)}({field(dialect)})")
    escaped = re.compile(rf"\\([\\{code(quote or delimiter)}])")

    def value(text: str) -> str | None:
        if not text.startswith(quote):
            return text or None
        return escaped.sub(r"\1", text[1:-1]) if dialect.escape == "\\" else text[1:-1].replace(quote * 2, quote)

    def read(text: str) -> list[str | None]:
        if quote and quote in text:
            return [value(found) for found in fields.findall(delimiter + text)]
        return [found or None for found in text.split(delimiter)]

    return read


def format_record(values: Sequence[str | None], delimiter: str) -> str:
    """Values as an RFC 4180 record. The csv module cannot keep None apart from "" before Python 3.12."""

    def cell(value: str | None) -> str:
        if value is None:
            return ""
        plain = value and delimiter not in value and '"' not in value and "\n" not in value and "\r" not in value
        return value if plain else '"' + value.replace('"', '""') + '"'

    return delimiter.join(map(cell, values)) or '""'  # a blank line would be no record
