"""Text that a spreadsheet would run as a formula gets an apostrophe before it, in a way that can be undone."""

import re

from reservoir_spark.core.sql import literal

# Apostrophes that are there already count as the start of a formula, so no escaped text looks like another.
_FORMULA = r"(?![-+]?[0-9.,]+(?:[eE][-+]?[0-9]+)?$)'*[-=+@\t\r]"


def escaped(text: str | None) -> str | None:
    """Text with an apostrophe before it, if a spreadsheet would run it. A plain number stays as it is."""
    return f"'{text}" if text and re.match(_FORMULA, text) else text


def unescaped(text: str) -> str:
    """The text that `escaped` was given."""
    return text[1:] if re.match(f"'{_FORMULA}", text) else text


def escaping(column: str) -> str:
    """SQL for a text column with an apostrophe before each formula."""
    return f"if({column} RLIKE {literal('^' + _FORMULA)}, concat({literal(chr(39))}, {column}), {column})"


def unescaping(column: str) -> str:
    """SQL for the text as it was."""
    return f"if({column} RLIKE {literal('^' + chr(39) + _FORMULA)}, substr({column}, 2), {column})"
