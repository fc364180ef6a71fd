"""The spellings of a date that have only one meaning, and how each becomes ISO 8601's.

`3/4/2026` has two, so it is not among them. The patterns suit Python, RE2 and Java alike.
"""

from __future__ import annotations

import re

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
ISO_DAY = r"^\s*[-+]?\d{4,}-\d\d?-\d\d?"  # the start of any date or time that is read with no pattern
ANY_DAY = "2000-01-01 "  # goes before a time of day, so that it can be compared as a timestamp
_PAST_12, _NAME = r"(1[3-9]|[23]\d)", r"([A-Za-z]{3})[A-Za-z]*\.?"
# Each pattern with its replacement, to be applied in turn.
TO_ISO = (
    (r"^\s*(\d{4})[/.](\d\d?)[/.](\d\d?)", r"\1-\2-\3"),
    (r"^\s*((?:19|20)\d\d)(\d\d)(\d\d)($|[ T])", r"\1-\2-\3\4"),
    (r"^\s*(\d\d?)\.(\d\d?)\.(\d{4})", r"\3-\2-\1"),
    (rf"^\s*{_PAST_12}[-/](\d\d?)[-/](\d{{4}})", r"\3-\2-\1"),
    (rf"^\s*(\d\d?)[-/]{_PAST_12}[-/](\d{{4}})", r"\3-\1-\2"),
    (rf"^\s*(\d\d?)\.?[-/ ]{_NAME}[-/ ](\d{{4}})", r"\3-\2-\1"),
    (rf"^\s*{_NAME} (\d\d?),? (\d{{4}})", r"\3-\1-\2"),
    *((rf"(?i)^(\d{{4}})-{name}-", rf"\1-{number:02}-") for number, name in enumerate(MONTHS, 1)),
)


def as_iso(text: str) -> str:
    """A text with the date at its start as ISO 8601 has it. Other text comes back unchanged."""
    for pattern, replacement in TO_ISO:
        text = re.sub(pattern, replacement, text)
    return text
