"""The rules of Spark that the file road follows: those of a new session here, unless it works for a running one."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import tzinfo
from functools import cache
from typing import NamedTuple

from reservoir_spark.runtime.site import spark_version


class Rules(NamedTuple):
    """Whether SQL follows ANSI's rules, and the time zone. A `zone` of None is that of this machine.

    Any `unusual_setting` may change what a filter means, so that only the session can evaluate one.
    """

    is_ansi: bool
    zone: tzinfo | None = None
    unusual_setting: str = ""


_of_session: ContextVar[Rules | None] = ContextVar("rules", default=None)


def current_rules() -> Rules:
    """The rules for this thread."""
    return _of_session.get() or _of_new_session()


@contextmanager
def following(rules: Rules | None) -> Iterator[None]:
    """Have this thread follow the rules of a session, if there is one."""
    token = _of_session.set(rules or _of_session.get())
    try:
        yield
    finally:
        _of_session.reset(token)


@cache
def _of_new_session() -> Rules:
    return Rules(is_ansi=not spark_version().startswith("3."))
