"""The report of one sample: its estimates, and how it was drawn."""

from __future__ import annotations

from typing import Any

from reservoir_spark.core.bins import BELOW, MISSING, Histogram
from reservoir_spark.core.record import Json
from reservoir_spark.core.request import Progress
from reservoir_spark.designs.groups import name_of
from reservoir_spark.engines.engine import Engine
from reservoir_spark.report import charts
from reservoir_spark.report.command import repeating_command
from reservoir_spark.report.compare import Truth, can_alarm, true_figures
from reservoir_spark.report.estimators import Survey
from reservoir_spark.report.html import Page
from reservoir_spark.report.profile import Profile, profile_columns
from reservoir_spark.report.random_rows import check_has_random_rows, random_rows
from reservoir_spark.report.roles import Role
from reservoir_spark.saved.saved_sample import SavedSample

_MOST_CHARTS = 500


def write_report(engine: Engine, saved: SavedSample, path: str, compare: bool, progress: Progress) -> str | None:
    """Write the page to a resolved path, and return the verdict of the comparison if there was one."""
    page = Page(engine, path, [saved.folder])
    progress("reading the sample")
    check_has_random_rows(saved.record)
    loaded = saved.load()
    try:
        with random_rows(loaded) as drawn:
            survey = Survey(drawn.record)
            profiles = profile_columns(drawn, survey)
    finally:
        loaded.release()
    truths: list[Any] = [None] * len(profiles)
    verdict = None
    if compare:
        progress("reading the source")
        truths = true_figures(engine, drawn, profiles, survey)
        verdict = _verdict([p.name for p, truth in zip(profiles, truths, strict=True) if truth.alarm], survey)
    progress("drawing the page")
    record, pairs = drawn.record, list(zip(profiles, truths, strict=True))
    shown = sorted(
        (pair for pair in pairs if not _is_folded(*pair)), key=lambda p: (not (p[1] and p[1].alarm), p[0].role)
    )
    page.write(
        "page.html",
        record=record,
        name=saved.folder.path.rpartition("/")[2],
        names=drawn.rows.names,
        command=repeating_command(record, saved.folder.path),
        survey=survey,
        verdict=verdict,
        alarmed=any(truth and truth.alarm for truth in truths),
        partitions=charts.partitions(record) if record.size and len(record.partitions) > 1 else None,
        cards=[_card(at, profile, truth) for at, (profile, truth) in enumerate(shown)],
        constants=[profile for profile, truth in pairs if _is_folded(profile, truth)],
        groups=[(name_of(group, number), group) for number, group in enumerate(record.groups, 1) if group.get("asked")],
    )
    return verdict


def _verdict(far: list[str], survey: Survey) -> str:
    if not can_alarm(survey):
        return "The true figures are shown, but this design gives no test of whether the sample is too far from them."
    if not far:
        return "The sample looks like the whole: no column differs by more than chance allows."
    more = f" and {len(far) - 8} more" if len(far) > 8 else ""
    names = ", ".join(far[:8]) + more
    return f"The sample does not look like the whole. These columns differ by more than chance allows: {names}."


def _is_folded(profile: Profile, truth: Truth | None) -> bool:
    """A column that is constant only in the sample keeps its card, if the source shows that."""
    varies = truth and (truth.alarm or len(truth.counts) > 1)
    return profile.role is Role.CONSTANT and not varies


def _card(at: int, profile: Profile, truth: Truth | None) -> Json:
    scale, chart, is_label = profile.scale, None, profile.role is not Role.VALUE
    shown = {Role.VALUE: ("mean", "total"), Role.ID: ()}.get(profile.role, ("mean",))
    shares = truth and [truth.share(bin) for bin in range(scale.count)]
    if isinstance(scale, Histogram) and scale.count and at < _MOST_CHARTS:
        chart = charts.histogram(scale, profile.shares, shares or None, profile.is_time, is_label)
    return {
        "profile": profile,
        "chart": chart,
        "figures": {name: estimate for name, estimate in profile.figures.items() if name in shown},
        "spelling": "label" if is_label else "number",
        "numeric": isinstance(scale, Histogram),
        "commonest": () if isinstance(scale, Histogram) or profile.role is Role.ID else scale.values,
        "truth": truth,
        "true_shares": shares,
        "true_missing": truth and truth.share(MISSING),
        "beyond": truth.share(BELOW) + truth.share(scale.count) if truth and chart else 0,
    }
