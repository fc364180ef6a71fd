"""The one reading of numbers in text, for filters, weights, schemas and estimates."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from reservoir_spark.core.sql import literal

_THOUSANDS = r"^\s*[-+]?[1-9]\d{0,2}"
_JAVA_ONLY = literal(r"[\d.][dDfF]\s*$|[xX]")  # a cast would read 12F as 12, and 0x1p3 as 8


# The marks that a number may have.
PLAIN, POINT, COMMA = "1234.5", "1,234.5", "1.234,5"
EITHER, MIXED = "1234.5 or 1.234,5, but not 1.234", "as EITHER, and not 1,234"


@dataclass(frozen=True)
class Notation:
    """How text has its values: the `marks` of its numbers, and the user's `time_patterns`, which are Java's."""

    marks: str = PLAIN
    time_patterns: tuple[str, ...] = ()
    PLAIN: ClassVar[Notation]

    @classmethod
    def of(cls, options: Mapping[str, str], detected: Iterable[Mapping[str, Any]]) -> Notation:
        """The notation that the options state, or else that the files allow.

        A comma is a decimal mark if a file's head shows one. Semicolons allow it unless the head has decimal points.
        """
        patterns = tuple(options[name] for name in ("timestampformat", "dateformat") if options.get(name))
        if "decimal" in options:
            return cls(COMMA if options["decimal"] == "," else POINT, patterns)
        shown = {found.get("decimal") or ("" if found.get("delimiter") == ";" else ".") for found in detected}
        return cls(PLAIN if shown <= {"."} else EITHER if shown == {","} else MIXED, patterns)

    @property
    def advice(self) -> str:
        """The advice for a value that could not be read as a number."""
        if self.marks in (POINT, COMMA):
            return f"--option decimal says that numbers are written as {self.marks}"
        return "If it is a number, name its decimal mark with --option 'decimal=,' or 'decimal=.'"

    @property
    def grouped(self) -> str:
        """The pattern of a number with marks between its thousands."""
        return _THOUSANDS + (r"(,\d{3})+(\.\d*)?\s*$" if self.marks == POINT else r"(\.\d{3})+(,\d*)?\s*$")

    @property
    def unclear(self) -> str:
        """The pattern of a number whose one mark may be the decimal one or not, where the user has not said."""
        return _THOUSANDS + ("[.,]" if self.marks == MIXED else "[.]") + r"\d{3}\s*$"

    def plain(self, text: str) -> str:
        """SQL for the text as a cast takes it, or null if its marks do not fit or could be read in two ways."""
        bare = f"if({text} RLIKE {_JAVA_ONLY}, NULL, {text})"
        if self.marks == PLAIN:
            return bare
        grouped = f"{text} RLIKE {literal(self.grouped)}"
        if self.marks == POINT:
            return f"if({grouped}, replace({text}, ',', ''), {bare})"
        ungrouped, pointed = f"translate({text}, ',.', '.')", f"replace({bare}, ',', '.')"
        if self.marks == COMMA:
            return f"CASE WHEN {grouped} THEN {ungrouped} WHEN NOT contains({text}, '.') THEN {pointed} END"
        return f"if({text} RLIKE {literal(self.unclear)}, NULL, if({grouped}, {ungrouped}, {pointed}))"

    def cast(self, text: str, kind: str = "DOUBLE") -> str:
        """SQL for the number, or null."""
        return f"try_cast({self.plain(text)} AS {kind})"


Notation.PLAIN = Notation()
