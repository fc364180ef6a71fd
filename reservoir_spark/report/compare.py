"""The true figures, from one pass over the source, and whether the sample is too far from them."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import cast

from pyspark.sql import functions as F
from scipy.special import rel_entr

from reservoir_spark.core.notation import Notation
from reservoir_spark.core.record import SampleRecord
from reservoir_spark.engines.protocol import DrawnSample
from reservoir_spark.engines.spark.engine import SparkEngine
from reservoir_spark.engines.spark.files import SparkFiles
from reservoir_spark.engines.spark.rows import SparkRows
from reservoir_spark.engines.spark.values import values_of
from reservoir_spark.errors import InputError
from reservoir_spark.filesystems.paths import spark_path
from reservoir_spark.formats.settings import ReadSettings
from reservoir_spark.report.bins import BELOW, MISSING, Categories, Reading
from reservoir_spark.report.command import pinned_source
from reservoir_spark.report.estimators import Survey, is_covered
from reservoir_spark.report.profile import Profile

FALSE_ALARM_RATE = 0.01  # for a whole page


@dataclass
class Truth:
    """One column of the source: the rows in each bin, and the sum of its numbers."""

    counts: dict[int, int] = field(default_factory=dict)
    total: float = 0.0
    alarm: bool = False

    def share(self, bin: int) -> float:
        """The share of the rows that lie in a bin."""
        return self.counts.get(bin, 0) / max(1, sum(self.counts.values()))

    @property
    def figures(self) -> dict[str, float]:
        """The column's true total and mean."""
        present = sum(count for bin, count in self.counts.items() if bin != MISSING)
        return {"total": self.total, "mean": self.total / present if present else math.nan}


def can_alarm(survey: Survey) -> bool:
    """The test needs a bound on any row's weight, and a size that the values do not decide."""
    return survey.equal_chances and not survey.no_interval


def true_figures(engine: SparkEngine, drawn: DrawnSample, profiles: list[Profile], survey: Survey) -> list[Truth]:
    """Read the files that the sample was drawn from, with the same settings."""
    source, notation = pinned_source(drawn.record), drawn.record.notation
    if "format" not in source or source.get("mixed"):
        raise InputError("--compare needs a sample that was drawn from files or a table, all in one way. Leave it out")
    paths = source.pop("paths")
    settings = ReadSettings.of(source | {"columns": None})
    inputs = engine.find(paths if settings.format == "table" else list(map(spark_path, paths)), settings)
    if not inputs.table:
        listed = {file.path: file for file in inputs.files}
        for entry in drawn.record.inputs:
            if entry["path"] not in listed or listed[entry["path"]].size != entry["size"]:
                raise InputError(f"{entry['path']} has changed since the sample was drawn. Leave out --compare")
        inputs = inputs.narrowed(listed[entry["path"]] for entry in drawn.record.inputs)
    if inputs.files:
        with engine.counted(inputs) as counted:
            rows = cast(SparkFiles, counted).scan()
            rows = rows.matching(settings.where, []) if settings.where else rows
            truths = _tally(_covered(rows, drawn.record), profiles, notation)
    else:
        truths = _tally(_covered(engine.table_rows(inputs, []).rows, drawn.record), profiles, notation)
    for profile, truth in zip(profiles, truths, strict=True):
        truth.alarm = can_alarm(survey) and is_far(profile, truth, survey, FALSE_ALARM_RATE / len(profiles))
    return truths


def is_far(profile: Profile, truth: Truth, survey: Survey, rate: float) -> bool:
    """Whether some bin's share is one that a fair sample gives with a chance below its part of `rate`.

    Chernoff's bound holds for any distribution of values, with or without replacement. Each bin gets a part
    of the rate in proportion to its true share, which allows for the values having been picked as commonest.
    """
    n = survey.weights.sum() / survey.weights.max()
    seen = {MISSING: profile.missing.value} | {at: share.value for at, share in enumerate(profile.shares)}
    if not isinstance(profile.scale, Categories):
        seen |= {BELOW: 0.0, profile.scale.count: 0.0}
    for bin, found in seen.items():
        true, found = truth.share(bin), min(1.0, found)
        if abs(found - true) > 1e-9:
            divergence = rel_entr(found, true) + rel_entr(1 - found, 1 - true)
            if 2 * math.exp(-n * divergence) <= rate * true:
                return True
    return False


def _covered(rows: SparkRows, record: SampleRecord) -> SparkRows:
    """The rows that the estimates are for."""
    if not record.design.quota:
        return rows
    labels = [group["label"] for group in record.groups if is_covered(group, record.design)]
    by = values_of(rows, record.design.by, "--by")
    return rows.on(rows.frame.selectExpr("*", *by.selected).where(F.expr(by.label).isin(labels)))


def _tally(rows: SparkRows, profiles: list[Profile], notation: Notation) -> list[Truth]:
    rows, cells = rows.only(rows.find([profile.name for profile in profiles], "--compare")), []
    for at, profile in enumerate(profiles):
        reading = Reading.of(f"c{at}", rows.fields[at].dataType, notation)
        reading = replace(reading, number=reading.number or "double(NULL)", text=reading.text or f"string(c{at})")
        value = reading.number if profile.figures else "double(NULL)"
        cells.append(f"named_struct('bin', bigint({profile.scale.sql(reading)}), 'value', {value})")
    truths = [Truth() for _ in profiles]
    if cells:
        stacked = rows.frame.selectExpr(f"posexplode(array({', '.join(cells)})) AS (place, cell)")
        for place, bin, count, total in (
            stacked.groupBy("place", "cell.bin").agg(F.count("*"), F.sum("cell.value")).collect()
        ):
            truths[place].counts[bin] = count
            truths[place].total += total or 0.0
    return truths
