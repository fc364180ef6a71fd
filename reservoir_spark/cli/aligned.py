"""Rows as a table for the eye."""

from __future__ import annotations

import re
import sys
from collections.abc import Sequence

from rich.cells import cell_len, set_cell_size

_GAP = "  "
_NUMBER_OR_NOTHING = re.compile(r"([-+]?[\d.,]+([eE][-+]?\d+)?%?|NA)?")


def aligned(rows: Sequence[Sequence[str]], width: int = sys.maxsize) -> list[str]:
    """The lines of a table whose first row has the names. The columns that do not fit a `width` go on further down."""
    blocks: list[list[list[str]]] = []
    room = 0
    for column in (_padded(cells, width) for cells in zip(*rows, strict=True)):
        if (needed := cell_len(column[0]) + len(_GAP)) > room:
            blocks.append([])
            room = width + len(_GAP)
        blocks[-1].append(column)
        room -= needed
    lines = (["", *(_GAP.join(cells).rstrip() for cells in zip(*block, strict=True))] for block in blocks)
    return [line for block in lines for line in block][1:]


def _padded(cells: Sequence[str], most: int) -> list[str]:
    """The cells of a column in one width: numbers to the right, and text that is too long cut short."""
    texts = [cell[: most + 1] for cell in cells]
    width, are_numbers = min(most, max(map(cell_len, texts))), all(map(_NUMBER_OR_NOTHING.fullmatch, cells[1:]))
    texts = [set_cell_size(text, width - 1) + "…" if cell_len(text) > width else text for text in texts]
    return [" " * (width - cell_len(text)) + text if are_numbers else set_cell_size(text, width) for text in texts]
