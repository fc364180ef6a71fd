"""Which version of a table the reader's options ask for."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

from reservoir_spark.errors import UsageError

AS_OF_OPTIONS = ("versionasof", "timestampasof", "snapshot-id", "as-of-timestamp", "branch", "tag")


class AsOf(NamedTuple):
    """A version's number or, in Iceberg, a branch or tag; or a time. With neither, the current version."""

    version: str | None = None
    millis: int | None = None

    @classmethod
    def of(cls, options: Mapping[str, str], millis_of: Callable[[str], int | None]) -> AsOf:
        """The version that some options name. `millis_of` reads a time that is given as text."""
        given = [name for name in AS_OF_OPTIONS if name in options]
        if len(given) > 1:
            raise UsageError(f"--option {given[0]} and {given[1]} both name a version of the table; give one")
        if not given:
            return cls()
        name, text = given[0], options[given[0]]
        if "timestamp" not in name:
            if not re.fullmatch(r"[\w./@:+ -]+", text):  # SQL takes only a plain literal there
                raise UsageError(f"--option {name}: {text!r} is not a version, a branch or a tag")
            return cls(version=text)
        if name == "as-of-timestamp" and text.isdecimal():
            return cls(millis=int(text))
        millis = millis_of(text)
        if millis is None:
            raise UsageError(f"--option {name}: {text!r} is not a time. Write it as '2026-01-31 12:00:00'")
        return cls(millis=millis)
