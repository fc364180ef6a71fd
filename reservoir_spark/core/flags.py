"""Settings as the flags that would give them."""

from __future__ import annotations

import csv
import io
import re
from typing import Any


def flag_of(name: str) -> str:
    """The flag of a setting's name."""
    return {"k": "-k", "options": "--option"}.get(name, f"--{name.replace('_', '-')}")


def as_words(name: str, value: Any) -> list[str]:
    """The words of a command line that give a setting this value. A setting that is not given has none."""
    flag = flag_of(name)
    if name in ("options", "derive", "source"):
        return [word for key, text in (value or {}).items() for word in (flag, f"{key}={text}")]
    if value is None or value is False or value in ([], ()):
        return []
    if value is True:
        return [flag]
    text = _text(value)
    return [f"{flag}={text}"] if text.startswith("-") else [flag, text]


def _text(value: Any) -> str:
    if isinstance(value, dict):
        return ",".join(f"{_name(name)}={amount}" for name, amount in value.items())
    if not isinstance(value, (list, tuple)):
        return str(value)
    line = io.StringIO()
    csv.writer(line, lineterminator="").writerow(value)
    return line.getvalue()


def _name(name: str) -> str:
    return name if re.fullmatch(r"[\w./*-]+", name) else '"' + name.replace('"', '""') + '"'
