"""Quotas, rates and budgets as users give them, and the groups that they name."""

from __future__ import annotations

import json
import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from numbers import Real
from typing import Any, cast

from reservoir_spark.core.wording import first_few, suggestion
from reservoir_spark.errors import InputError, UsageError

Amounts = Mapping[Any, float]

OTHERS = "*"  # among rates, the name of all the groups that have none of their own
_SPELLINGS = {"True": "true", "False": "false", "nan": "NaN", "inf": "Infinity", "-inf": "-Infinity"} | dict.fromkeys(
    ("None", "NaT", "<NA>")
)
SLACK = 1e-9  # shares that miss 1 by less than this are taken to add up to it


def checked_quota(given: Amounts, *, are_shares: bool) -> dict[str, float]:
    """A validated quota, with each group's name as text."""
    if not isinstance(given, Mapping) or not given:
        raise UsageError("--quota must name at least one group with its amount, as in en=700,de=300")
    quota = _by_group(given, "--quota")
    if are_shares and abs((total := sum(quota.values())) - 1) > SLACK:
        raise UsageError(
            f"with -k, --fraction or --budget, quotas are shares and must add up to 1, but these make {total:g}"
        )
    if not are_shares and not all(isinstance(amount, int) for amount in quota.values()):
        raise UsageError("--quota takes whole numbers of rows. For shares, add -k or --budget")
    return quota


def checked_rates(given: Amounts, *, may_exceed_one: bool) -> dict[str, float]:
    """A validated fraction for each group, with the group's name as text."""
    if not given:
        raise UsageError("--fraction must name at least one group with its rate, as in 'fraud=1,*=0.01'")
    rates = _by_group(given, "--fraction")
    for name in (name for name, rate in rates.items() if rate > 1 and not may_exceed_one):
        raise UsageError(
            f"--fraction: the rate of {name!r} is {rates[name]}, and a rate above 1 needs --replace or --repeat"
        )
    return rates


def checked_budget(given: Amounts) -> dict[str, float]:
    """A validated budget: one column with its amount."""
    if not isinstance(given, Mapping) or len(given) != 1 or "" in given:
        raise UsageError("--budget must name one column with its amount, as in tokens=1e9")
    return {str(name): _amount(amount, "--budget: the amount") for name, amount in given.items()}


def groups_named(names: Sequence[str], labels: Sequence[str], flag: str, *, required: bool) -> list[int | None]:
    """For each name, the place of its group among those of these labels that are JSON arrays of texts.

    A name is a group's values with `/` between them, or its label. Failing that, its values count by their
    identities, so that 4.0 names 4.
    """
    values = {at: tuple(json.loads(label)) for at, label in enumerate(labels) if label.startswith("[")}
    plain: dict[str, list[int]] = {}
    for at, texts in values.items():
        plain.setdefault("/".join("null" if text is None else text for text in texts), []).append(at)
    exact = {texts: [at] for at, texts in values.items()}
    places: list[int | None] = []
    for name in names:
        found = plain.get(name) or next((exact[texts] for texts in _readings(name) if texts in exact), [])
        if len(found) > 1:
            raise InputError(
                f"{flag}: {name!r} could be {labels[found[0]]} or {labels[found[1]]}. Write it as one of those"
            )
        if required and not found:
            hint = suggestion(name, list(plain)[:10_000], f"The groups are: {first_few(list(plain), 20) or 'none'}")
            raise InputError(f"{flag}: there is no group {name!r}. {hint}")
        places.append(found[0] if found else None)
    if twice := [at for at, times in Counter(places).items() if at is not None and times > 1]:
        raise UsageError(f"{flag} names the group {labels[twice[0]]} twice")
    return places


def _by_group(given: Amounts, flag: str) -> dict[str, float]:
    amounts = {_name(group): _amount(amount, f"{flag}: the amount of {group!r}") for group, amount in given.items()}
    if len(amounts) < len(given):
        raise UsageError(f"{flag} names a group twice")
    return amounts


def _readings(name: str) -> Iterator[tuple[str | None, ...]]:
    """The values that a name may stand for, the likeliest first. 0.50 may be a decimal, and pandas' NaN is null."""
    from reservoir_spark.core.identity import text_identity, without_trailing_zeros  # --help does without NumPy

    given: list[Sequence[str | None]] = [[name], [None if text == "null" else text for text in name.split("/")]]
    with suppress(ValueError):
        given[:0] = [[None if text is None else str(text) for text in json.loads(name)]] if name[:1] == "[" else []

    def loosely(text: str) -> str | None:
        return None if text == "NaN" else without_trailing_zeros(text) if re.fullmatch(r"-?\d+\.\d+", text) else text

    identities = [tuple(text and text_identity(text) for text in texts) for texts in given]
    yield from identities
    yield from (tuple(text and loosely(text) for text in texts) for texts in identities)


def _name(group: object) -> str:
    """The name of a group that is given by its value, or by a tuple of them. They may be NumPy's or pandas'."""

    def text(value: object) -> str | None:
        if isinstance(value, str | bytes):
            return value.hex().upper() if isinstance(value, bytes) else str(value)
        return _SPELLINGS.get(str(value), str(value))

    if isinstance(group, tuple) or text(group) is None:
        values = group if isinstance(group, tuple) else [None]
        return json.dumps(list(map(text, values)), ensure_ascii=False, separators=(",", ":"))
    return text(group) or ""


def _amount(value: Any, what: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise UsageError(f"{what} must be a number, 0 or more, not {value!r}")
    return int(cast(float, value)) if float(value).is_integer() else float(value)
