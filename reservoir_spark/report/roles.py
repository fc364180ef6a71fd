"""What a column is to a reader: something to look at, a label that is not to be added up, or always the same."""

from __future__ import annotations

import re
from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from reservoir_spark.core.draws import Floats
from reservoir_spark.core.names import matches

_ID_WORDS = {"id", "uid", "uuid", "guid", "pk", "no", "nr", "num", "number", "code", "zip", "zipcode", "postcode"}
# A column of whole numbers that has just such a name numbers those things. One that counts them has the plural.
_THINGS = {"account", "customer", "flight", "invoice", "order", "patient", "phone", "route", "store", "ticket", "user"}
_CALENDAR = {
    "year": (1000, 3000),
    "yr": (0, 3000),
    "quarter": (1, 4),
    "month": (1, 12),
    "week": (0, 53),
    "day": (0, 31),
}
_CALENDAR |= {"hour": (0, 24), "minute": (0, 59)}


class Role(IntEnum):
    """What a column is for, in the order of the page."""

    VALUE = 0
    CALENDAR = 1
    ID = 2
    CONSTANT = 3


def role_of_numbers(name: str, numbers: Floats, keys: Sequence[str]) -> Role:
    """The role of a column of numbers.

    It takes both the name and the values to make a label. The design's `keys` are ids whatever they hold.
    """
    words, known = re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", name) or [""], numbers[~np.isnan(numbers)]
    first, last = words[0].lower(), words[-1].lower()
    if any(matches([name], key) for key in keys):
        return Role.ID
    if (known % 1).any():
        return Role.VALUE
    if first == "id" or last in _ID_WORDS or last.endswith("key") or name.lower() in _THINGS:
        return Role.ID
    if last == "time" and known.max() > 1200 and ((known >= 0) & (known <= 2400) & (known % 100 < 60)).all():
        return Role.CALENDAR  # as 1345 for a quarter to two
    spans = (_CALENDAR[word] for word in (first, last) if word in _CALENDAR and "per" not in map(str.lower, words))
    return Role.CALENDAR if any(low <= known.min() and known.max() <= high for low, high in spans) else Role.VALUE
