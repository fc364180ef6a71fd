"""Collecting notes: what the user should know of how an input was read, though it is no reason to fail.

Any step calls `note`. The draw that it works for is `collecting`, and gives the notes to the records of its samples.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_collected: ContextVar[list[str]] = ContextVar("notes")


def note(*texts: str) -> None:
    """Add notes to those that this thread is collecting. In a task or a helper thread they are dropped."""
    _collected.get([]).extend(texts)


@contextmanager
def collecting(notes: list[str] | None = None) -> Iterator[list[str]]:
    """Collect the notes of a block in a list, which may be given. A block around this one does not get them."""
    notes = [] if notes is None else notes
    token = _collected.set(notes)
    try:
        yield notes
    finally:
        _collected.reset(token)
