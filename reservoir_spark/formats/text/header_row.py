"""Which of a CSV file's first rows is the header, if any is. An ambiguity is refused."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from reservoir_spark.core.names import folded
from reservoir_spark.errors import InputError
from reservoir_spark.formats.text.headers import TOO_MANY_FIELDS

Cells = list[str | None]

_NUMBER_LIKE = re.compile(r"\s*[-+(]?[$€£]?\.?\d[\d\s.,:/TZeE+%)-]*")
_MISSING = frozenset(("", "na", "n/a", "nan", "null", "none", "-", ".", "?", "\\n"))
_REMARK = re.compile(r"\s*(```|\(\d+ (rows?|row\(s\))( affected)?\)|\d+ rows? selected\.)[\s,;|]*")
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


def refuse_second_header(header: Row, below: Sequence[Row], above: int, may_be_title: bool, path: str) -> None:
    """Fail if the row below the header looks like units, or like the real header. `above` rows have been skipped."""
    if not below:
        return
    first, rest = below[0].cells, below[1:]
    over_values = [cell for cell, values in _columns(first, rest) if values and all(map(shape_of, values))]
    has_words = not any(map(shape_of, over_values)) and any(
        cell.strip().lower() not in _MISSING for cell in over_values
    )
    fills_gaps = may_be_title and bool(rest) and None in header.cells[1:] and could_be_header(first)
    if has_words or fills_gaps:
        shown = ",".join(cell or "" for cell in first)[:80]
        raise InputError(
            f"{path} has a first row that looks like names or units: {shown!r}. Give --skip-rows {above + 1} if it is "
            "the header, --skip-below-header 1 to leave it out, or --skip-below-header 0 if it is data"
        )


def is_rule(cells: Cells) -> bool:
    """Whether a row is the line of dashes that a database's client or Markdown draws below a header."""
    return all(re.fullmatch(r"\s*:?[-=+]*:?\s*", cell or "") for cell in cells) and any(
        re.search("--|==", cell or "") for cell in cells
    )


def data_rows(header: Row, below: Sequence[Row]) -> list[Row]:
    """The rows below a header that are not empty, and do not repeat its names in any order."""
    names = sorted(folded(cell or "") for cell in header.cells)
    return [
        row
        for row in below
        if any(cell and cell.strip() for cell in row.cells)
        and (len(names) == 1 or sorted(folded(cell or "") for cell in row.cells) != names)
        and not (is_rule(row.cells) or is_remark(row.cells[0] or ""))
    ]


def is_remark(line: str) -> bool:
    """Whether a line is the fence that ends a block of Markdown, or the count of rows that a database's client adds."""
    return _REMARK.fullmatch(line) is not None


def is_comment(line: Cells, rows: Sequence[Row]) -> bool:
    """Whether a line that starts with # and stands above these rows is prose, and not a header such as `#id,name`."""
    first, following = line[0] or "", rows[0].cells
    if len(line) != len(following) and len(line) != max(len(row.cells) for row in rows):
        return True
    prose = ": " in first or first.startswith("##") or (is_spaced(line) and not is_spaced(following))
    return prose or (first.startswith("# ") and names_values(following, rows[1:]))


def refuse_data_as_header(header: Row, below: Sequence[Row], path: str) -> None:
    """Fail if the header may as well be the first record. Years or dates can name columns of other values."""
    alike, labels = False, 0
    for cell, values in _columns(header.cells, below):
        if shape := shape_of(cell):
            is_year = _YEAR.fullmatch(cell) and not (values and all(map(_YEAR.fullmatch, values)))
            same = 2 * sum(shape_of(value) == shape for value in values) >= len(values)
            alike, labels = alike or (same and not is_year), labels + 1
    is_scale = _is_scale(header.cells) and not any(_is_scale(row.cells) for row in below[:1])
    if not is_scale and (alike or (labels == 1 and not names_values(header.cells, below))):
        raise InputError(
            f"{path} starts with a row that looks like data. Give --option header=false if it is, "
            "or --option header=true if it names the columns"
        )


def could_be_header(cells: Cells) -> bool:
    """Whether these are distinct names."""
    names = cells[1:] if cells[0] is None and len(cells) > 2 else cells  # pandas leaves its index unnamed
    return len(set(names)) == len(names) and all(name and not _NUMBER_LIKE.fullmatch(name) for name in names)


def unique_names(cells: Cells) -> tuple[str, ...]:
    """Column names without the spaces around them: `_c3` for a missing one, `a_2` for the second `a`."""
    cells = [cell and cell.strip() for cell in cells]
    names: dict[str, None] = {}
    taken, numbers = set(cells), dict[str, int]()
    for at, cell in enumerate(cells):
        name = stem = cell or f"_c{at}"
        while name in names or (name != cell and name in taken):
            numbers[stem] = numbers.get(stem, 1) + 1
            name = f"{stem}_{numbers[stem]}"
        names[name] = None
    return tuple(names)


def shape_of(cell: str) -> str | None:
    """The kind of value that a cell has, if it is one that hardly ever names a column."""
    found = _SHAPE.fullmatch(cell.strip()) if len(cell) < 300 else None
    return found.lastgroup if found else None


def _columns(cells: Cells, below: Sequence[Row]) -> list[tuple[str, list[str]]]:
    """Each of the first cells, with the values below it that are not missing."""
    columns = ([row.cells[at] or "" for row in below if at < len(row.cells)] for at in range(len(cells[:200])))
    return [
        (cell or "", [value for value in values if value.strip().lower() not in _MISSING])
        for cell, values in zip(cells, columns, strict=False)
    ]


def names_values(cells: Cells, below: Sequence[Row]) -> bool:
    """Whether a word stands above a column of numbers, dates or the like."""
    return any(
        values and cell.strip().lower() not in _MISSING and not shape_of(cell) and all(map(shape_of, values))
        for cell, values in _columns(cells, below)
    )


def _is_scale(cells: Cells) -> bool:
    """Whether the numbers run 0, 1, 2, as pandas names columns, or are many and rise evenly."""
    numbers = [float(cell) for cell in cells if cell and re.fullmatch(r"\d{1,9}(\.\d+)?", cell, re.ASCII)]
    steps = {round(b - a, 6) for a, b in pairwise(numbers)}
    counting = numbers == list(range(len(numbers))) and (len(numbers) > 2 or (cells[0] is None and len(numbers) > 0))
    return counting or (len(numbers) > 4 and len(steps) == 1 and min(steps) > 0)


def is_spaced(cells: Cells) -> bool:
    """Whether a space follows each delimiter."""
    return len(cells) > 1 and all((cell or "").startswith(" ") for cell in cells[1:])


def _is_list_of_names(cells: Cells) -> bool:
    return could_be_header(cells) and not is_spaced(cells) and not re.search(r":\s*$|: ", cells[0] or "")
