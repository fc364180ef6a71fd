"""Pieces of messages that many share."""

from __future__ import annotations

from collections.abc import Sequence


def plural(count: int, noun: str) -> str:
    """A count with its noun, as in "1 file" and "2,000 files"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def first_few(names: Sequence[str], most: int) -> str:
    """Some names with commas between, and an ellipsis if there are more."""
    return ", ".join([*names[:most], "..."] if len(names) > most else names)


def suggestion(wrong: str, known: Sequence[str], otherwise: str) -> str:
    """A question that names the known word nearest to a wrong one, if any is near."""
    from difflib import get_close_matches

    close = get_close_matches(wrong, known, 1)
    return f"Did you mean {close[0]!r}?" if close else otherwise
