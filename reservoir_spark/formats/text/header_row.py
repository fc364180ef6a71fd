"""Which of a CSV file's first rows is the header, if any is. A guess comes with a note; an ambiguity is refused."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from reservoir_spark.errors import InputError
from reservoir_spark.formats.text.headers import TOO_MANY_FIELDS

Cells = list[str | None]

_NUMBER_LIKE = re.compile(r"\s*[-+(]?[$€£]?\.?\d[\d\s.,:/TZeE+%)-]*")
_MISSING = frozenset(("", "na", "n/a", "nan", "null", "none", "-", ".", "?", "\\n"))
_YEAR = re.compile(r"\s*(1[89]|2[01])\d\d\s*")
# The kinds of value that a column's name hardly ever is.
_SHAPE = re.compile(
    r"(?P<time>(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](\d\d){1,2}|\d\d?:\d\d)([ T:][\d:.,+ZAPM -]*)?)"
    r"|(?P<number>[-+]?[$€£]?\.?\d[\d.,]*(e[-+]?\d+)? ?[%€]?)|(?P<truth>true|false)"
    r"|(?P<id>(?=.*\d)[\da-f]{8}(-?[\da-f]{4}){2,})|(?P<address>[^\s@]+@[\w-]+\.[\w.-]+|https?://\S+)",
    re.I,
)


class Row(NamedTuple):
    """A record, and where it starts and ends in the text."""

    cells: Cells
    start: int
    end: int


def header_index(rows: Sequence[Row], width: int, path: str) -> int:
    """Pass over title rows where that is clear. `width` is that of most rows."""
    at = next((at for at, row in enumerate(rows) if len(row.cells) >= width and any(row.cells[1:])), 0)
    if at == 0:
        return 0
    above, header, below = rows[at - 1], rows[at], rows[at + 1 :]
    set_apart = above.end < header.start or not any(above.cells)
    if not set_apart and 2 * len(above.cells) > width > len(above.cells) > 1 and _is_list_of_names(above.cells):
        raise InputError(path + TOO_MANY_FIELDS + ",".join(cell or "" for cell in header.cells)[:80])
    numbers_below = any(_NUMBER_LIKE.fullmatch(cell or "") for row in below for cell in row.cells)
    lone_cells = width > 2 and not any(any(row.cells[1:]) for row in rows[:at])
    if below and could_be_header(header.cells) and (numbers_below or set_apart or lone_cells):
        return at
    if len(rows[0].cells) >= width and at == 1 and not could_be_header(header.cells) and width == 2:
        return 0  # a header whose second name is missing
    raise InputError(
        f"{path} starts with a row that has fewer fields ({sum(map(bool, rows[0].cells))}) than those below "
        f"({width}), and its header is not clear. If it has title rows, give their number with --skip-rows N "
        "(and --option header=false if no single row names the columns); otherwise check --option sep"
    )


def refuse_two_rows(rows: Sequence[Row], path: str) -> None:
    """Fail if the first row's names span those of the second."""
    spanning = None in rows[0].cells[1:-1] and len(rows) > 2 and could_be_header(rows[1].cells)
    if spanning and any(_NUMBER_LIKE.fullmatch(cell or "") for cell in rows[2].cells):
        raise InputError(f"{path} seems to have a header of two rows. Give --skip-rows 1, or 0 to use the first")


def is_comment(line: Cells, rows: Sequence[Row]) -> bool:
    """Whether a line that starts with # and stands above these rows is prose, and not a header such as `#id,name`."""
    first, following = line[0] or "", rows[0].cells
    if len(line) != len(following) and len(line) != max(len(row.cells) for row in rows):
        return True
    prose = ": " in first or first.startswith("##") or (_is_spaced(line) and not _is_spaced(following))
    return prose or (first.startswith("# ") and _names_values(following, rows[1:]))


def check_header(header: Row, below: Sequence[Row], path: str) -> list[str]:
    """Refuse a header that is as likely the first record, and note one that might be."""
    alike, labels = False, False
    for cell, values in _columns(header.cells, below):
        if shape := _shape(cell):
            is_year = _YEAR.fullmatch(cell) and not (values and all(map(_YEAR.fullmatch, values)))
            same = 2 * sum(_shape(value) == shape for value in values) >= len(values)
            alike, labels = alike or (same and not is_year), True
    named = labels and _names_values(header.cells, below)
    if alike and not named and not (_is_scale(header.cells) and not any(_is_scale(row.cells) for row in below[:1])):
        raise InputError(
            f"{path} starts with a row that looks like data. Give --option header=false if it is, "
            "or --option header=true if it names the columns"
        )
    guess = "starts with numbers or dates that were taken for its header. If they are data, give --option header=false"
    return [guess] if alike or (labels and not named) else []


def doubts_below(header: Row, below: Sequence[Row]) -> list[str]:
    """Notes on rows that are sampled as data, but do not look it."""
    doubts = []
    if below:
        first, rest = below[0].cells, below[1:]
        over_values = [cell for cell, values in _columns(first, rest) if values and all(map(_shape, values))]
        units = not any(map(_shape, over_values)) and any(cell.strip().lower() not in _MISSING for cell in over_values)
        if first != header.cells and (units or all(re.fullmatch(r"\s*[-=]{2,}\s*", cell or "") for cell in first)):
            doubts.append("has a first row that looks like units, not data. --skip-below-header 1 leaves it out")
    if len(header.cells) > 1 and any(set(row.cells) == {None} for row in below):
        doubts.append("has rows of only delimiters, which count as rows of nulls. --where can leave them out")
    return doubts


def could_be_header(cells: Cells) -> bool:
    """Whether these are distinct names."""
    names = cells[1:] if cells[0] is None and len(cells) > 2 else cells  # pandas leaves its index unnamed
    return len(set(names)) == len(names) and all(name and not _NUMBER_LIKE.fullmatch(name) for name in names)


def unique_names(cells: Cells) -> tuple[str, ...]:
    """Column names: `_c3` for a missing one, `a_2` for the second `a`."""
    names: dict[str, None] = {}
    taken, numbers = set(cells), dict[str, int]()
    for at, cell in enumerate(cells):
        name = stem = cell or f"_c{at}"
        while name in names or (name != cell and name in taken):
            numbers[stem] = numbers.get(stem, 1) + 1
            name = f"{stem}_{numbers[stem]}"
        names[name] = None
    return tuple(names)


def _shape(cell: str) -> str | None:
    found = _SHAPE.fullmatch(cell.strip()) if len(cell) < 300 else None
    return found.lastgroup if found else None


def _columns(cells: Cells, below: Sequence[Row]) -> list[tuple[str, list[str]]]:
    """Each of the first cells, with the values below it that are not missing."""
    columns = ([row.cells[at] or "" for row in below if at < len(row.cells)] for at in range(len(cells[:200])))
    return [
        (cell or "", [value for value in values if value.strip().lower() not in _MISSING])
        for cell, values in zip(cells, columns, strict=False)
    ]


def _names_values(cells: Cells, below: Sequence[Row]) -> bool:
    """Whether a word stands above a column of numbers, dates or the like."""
    return any(
        values and cell.strip().lower() not in _MISSING and not _shape(cell) and all(map(_shape, values))
        for cell, values in _columns(cells, below)
    )


def _is_scale(cells: Cells) -> bool:
    """Whether the numbers run 0, 1, 2, as pandas names columns, or are many and rise evenly."""
    numbers = [float(cell) for cell in cells if cell and re.fullmatch(r"\d{1,9}(\.\d+)?", cell, re.ASCII)]
    steps = {round(b - a, 6) for a, b in pairwise(numbers)}
    counting = numbers == list(range(len(numbers))) and (len(numbers) > 2 or (cells[0] is None and len(numbers) > 0))
    return counting or (len(numbers) > 4 and len(steps) == 1 and min(steps) > 0)


def _is_spaced(cells: Cells) -> bool:
    return len(cells) > 1 and all((cell or "").startswith(" ") for cell in cells[1:])


def _is_list_of_names(cells: Cells) -> bool:
    return could_be_header(cells) and not _is_spaced(cells) and not re.search(r":\s*$|: ", cells[0] or "")
