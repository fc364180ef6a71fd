"""The one reading of numbers in text, for filters, weights, schemas and estimates."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from enum import Enum
from typing import Any

from reservoir_spark.core.sql import literal

_THOUSANDS = r"^\s*[-+]?[1-9]\d{0,2}"
_JAVA_ONLY = literal(r"[\d.][dDfF]\s*$|[xX]")  # a cast would read 12F as 12, and 0x1p3 as 8


class Notation(Enum):
    """Which marks a number may have."""

    PLAIN = "1234.5"
    POINT = "1,234.5"
    COMMA = "1.234,5"
    EITHER = "1234.5 or 1.234,5, but not 1.234"
    MIXED = "as EITHER, and not 1,234"

    @classmethod
    def of(cls, options: Mapping[str, str], detected: Iterable[Mapping[str, Any]]) -> Notation:
        """The notation that `--option decimal` states, or else that the files allow.

        Semicolons allow a decimal comma, unless the file's head has decimal points.
        """
        if "decimal" in options:
            return cls.COMMA if options["decimal"] == "," else cls.POINT
        commas = {found.get("delimiter") == ";" and found.get("decimal") != "." for found in detected}
        return cls.PLAIN if True not in commas else cls.MIXED if False in commas else cls.EITHER

    @property
    def advice(self) -> str:
        """The advice for a value that could not be read as a number."""
        if self in (Notation.POINT, Notation.COMMA):
            return f"--option decimal says that numbers are written as {self.value}"
        return "If it is a number, name its decimal mark with --option 'decimal=,' or 'decimal=.'"

    @property
    def grouped(self) -> str:
        """The pattern of a number with marks between its thousands."""
        return _THOUSANDS + (r"(,\d{3})+(\.\d*)?\s*$" if self is Notation.POINT else r"(\.\d{3})+(,\d*)?\s*$")

    @property
    def unclear(self) -> str:
        """The pattern of a number whose one mark may be the decimal one or not, where the user has not said."""
        return _THOUSANDS + ("[.,]" if self is Notation.MIXED else "[.]") + r"\d{3}\s*$"

    def plain(self, text: str) -> str:
        """SQL for the text as a cast takes it, or null if its marks do not fit or could be read in two ways."""
        bare = f"if({text} RLIKE {_JAVA_ONLY}, NULL, {text})"
        if self is Notation.PLAIN:
            return bare
        grouped = f"{text} RLIKE {literal(self.grouped)}"
        if self is Notation.POINT:
            return f"if({grouped}, replace({text}, ',', ''), {bare})"
        ungrouped, pointed = f"translate({text}, ',.', '.')", f"replace({bare}, ',', '.')"
        if self is Notation.COMMA:
            return f"CASE WHEN {grouped} THEN {ungrouped} WHEN NOT contains({text}, '.') THEN {pointed} END"
        return f"if({text} RLIKE {literal(self.unclear)}, NULL, if({grouped}, {ungrouped}, {pointed}))"

    def cast(self, text: str, kind: str = "DOUBLE") -> str:
        """SQL for the number, or null."""
        return f"try_cast({self.plain(text)} AS {kind})"
