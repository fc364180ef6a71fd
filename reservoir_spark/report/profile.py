"""Each column of a sample, summarised with estimates for the whole input."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from reservoir_spark.core.bins import MISSING, TEXT_LENGTH, Categories, Histogram
from reservoir_spark.core.draws import Floats, Ints
from reservoir_spark.core.names import column_at, matches
from reservoir_spark.core.types import TIMES, Field, type_text
from reservoir_spark.protocol.population import DrawnSample
from reservoir_spark.report.estimators import Estimate, Survey
from reservoir_spark.report.random_rows import random_rows
from reservoir_spark.report.roles import Role, role_of_numbers

_CELLS_AT_ONCE = 2_000_000
_MISSING_WORDS = ("", "NA", "N/A", "NaN", "nan", "NULL", "null", "None", "-", ".")
_COMMONEST = 6
_NEARLY_ALL = 0.8  # a column with more distinct values than this share of its rows is an id
_TELLING = 0.05  # the least share of the rows for which the commonest values say something


@dataclass
class Profile:
    """A column's summary: an estimate of each bin's share, and as `figures` its mean and total if it has those.

    `only` is the one text or number that a constant column has, unless that is null.
    """

    name: str
    kind: str
    is_time: bool
    scale: Histogram | Categories
    missing: Estimate
    shares: list[Estimate]
    figures: dict[str, Estimate] = field(default_factory=dict)
    role: Role = Role.VALUE
    only: str | None = None


def profile_columns(drawn: DrawnSample, survey: Survey) -> list[Profile]:
    """Summarise every column that is not masked. The driver holds only a few of a large sample's at a time."""
    rows, record = drawn.rows, drawn.record
    shown = (name != record.design.add_weight and not matches(record.masked, name) for name in rows.names)
    places = [at for at, is_shown in enumerate(shown) if record.size and is_shown]
    step, profiles = max(1, min(100, _CELLS_AT_ONCE // max(1, record.size))), []
    for low in range(0, len(places), step):
        some = rows.only([column_at(rows.schema, at) for at in places[low : low + step]])
        for column, (numbers, texts) in zip(some.schema, some.values(record.notation), strict=True):
            profile = _profile(column, numbers, texts, survey)
            profiles.append(_with_role(profile, numbers, texts, record.design.key))
    return profiles


def estimates_table(drawn: DrawnSample) -> pd.DataFrame:
    """The figures of the report, one to a row."""
    table: list[tuple[Any, ...]] = []
    with random_rows(drawn) as sample:
        profiles = profile_columns(sample, Survey(sample.record))
    for profile in profiles:
        figures = {**profile.figures, "null_share": profile.missing}
        table += [(profile.name, statistic, None, *estimate) for statistic, estimate in figures.items()]
        if isinstance(profile.scale, Categories):
            table += [(profile.name, "share", v, *e) for v, e in zip(profile.scale.values, profile.shares, strict=True)]
    columns = ["column", "statistic", "value", "estimate", "low", "high"]
    return pd.DataFrame(table, columns=columns).astype(dict.fromkeys(columns[3:], float))


def _profile(column: Field, numbers: Floats | None, texts: Any, survey: Survey) -> Profile:
    scale: Histogram | Categories
    figures, is_time = {}, column.type in TIMES
    if numbers is not None and _holds_numbers(numbers, texts):
        scale = Histogram.around(numbers)
        bins = scale.bins(numbers)
        if not is_time:
            with np.errstate(over="ignore", invalid="ignore"):
                figures = {"mean": survey.mean(numbers), "total": survey.total(numbers)}
    elif texts is None:  # a numeric column with nothing in it
        scale, bins = Histogram(0.0, 1.0, 0), np.full(len(survey.weights), MISSING)
    else:
        scale, bins = _commonest(texts, survey.weights)
    shares = [survey.share(bins == at) for at in range(scale.count)]
    return Profile(
        column.name, type_text(column.type)[:60], is_time, scale, survey.share(bins == MISSING), shares, figures
    )


def _with_role(profile: Profile, numbers: Any, texts: Any, keys: Sequence[str]) -> Profile:
    values = pd.unique(numbers if texts is None else texts)
    only = None if pd.isna(values[0]) else values[0]
    whole = abs(only) < 2**53 if isinstance(only, float) else len(only or "") < TEXT_LENGTH  # not rounded or cut
    if len(values) == 1 < len(numbers if texts is None else texts) and whole:
        if isinstance(only, float):
            as_time = str(np.datetime64(int(only), "s")).replace("T", " ") if profile.is_time else None
            only = as_time.removesuffix(" 00:00:00") if as_time else repr(float(only)).removesuffix(".0")
        return replace(profile, role=Role.CONSTANT, only=only)
    if profile.figures:
        return replace(profile, role=role_of_numbers(profile.name, numbers, keys))
    is_nearly_unique = texts is not None and len(values) > max(_COMMONEST + 1, _NEARLY_ALL * len(texts))
    is_telling = sum(share.value for share in profile.shares) >= _TELLING and not is_nearly_unique
    return profile if is_telling else replace(profile, role=Role.ID)


def _holds_numbers(numbers: Floats, texts: Any) -> bool:
    absent = np.isnan(numbers)
    if texts is None or absent.all():
        return not absent.all()
    return all(text is None or text.strip() in _MISSING_WORDS for text in set(texts[absent].tolist()))


def _commonest(texts: Any, weights: Floats) -> tuple[Categories, Ints]:
    codes, values = pd.factorize(texts)
    totals = np.bincount(codes + 1, weights, len(values) + 1)[1:]
    top = np.argsort(-totals, kind="stable")[:_COMMONEST]
    # A value met once says nothing of how common it is, unless it is among all that there are.
    top = top[(np.bincount(codes + 1, minlength=len(values) + 1)[1:][top] > 1) | (len(values) <= _COMMONEST)]
    places = np.append(np.full(len(values), len(top)), MISSING)
    places[top] = np.arange(len(top))
    return Categories(tuple(str(values[at]) for at in top)), places[codes]
