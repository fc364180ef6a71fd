"""Finding out quickly whether JSON records spell a name in another way than the one that a parser looked for."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from reservoir_spark.core.names import folded

_KEY, _KEY_END = re.compile(rb'"([^"]*)"\s*:'), re.compile(rb' *"\s*:')
_QUOTE, _CASE_BIT = ord('"'), 0x20


def has_other_spellings(records: bytes, names: Sequence[str]) -> bool:
    """Whether some records may have one of these names in another letter case, or with spaces around it."""
    if not (suspects := {folded(name) for name in names if not name.isascii() or _ends_another_key(records, name)}):
        return False
    keys = {key.decode() for key in set(_KEY.findall(records))}
    return not suspects.isdisjoint(map(folded, keys - set(names)))


def _ends_another_key(records: bytes, name: str) -> bool:
    """Whether a name in ASCII stands at the end of a key in any letter case, other than as it is spelt."""
    alike, octets = folded(name).encode(), np.frombuffer(records, np.uint8)
    if not alike or len(octets) < (size := len(alike) + 2):
        return not alike
    # A window has the name and one byte on each side. Few have its first and last letters, and a quote or a space.
    windows, caseless = np.ndarray(len(octets) - size + 1, f"S{size}", records, strides=(1,)), octets | _CASE_BIT
    is_likely = caseless[1:][: len(windows)] == alike[0] | _CASE_BIT
    is_likely &= caseless[size - 2 : -1] == alike[-1] | _CASE_BIT
    is_likely &= np.maximum(octets[: len(windows)], octets[size - 1 :]) <= _QUOTE
    places = np.flatnonzero(is_likely)
    places = places[windows[places] != f'"{name}"'.encode()]
    found = windows[places].view(np.uint8).reshape(-1, size)[:, 1:-1] | _CASE_BIT
    places = places[(found == np.frombuffer(alike, np.uint8) | _CASE_BIT).all(axis=1)]
    return any(_KEY_END.match(records, place + size - 1) for place in places.tolist())
