"""The true figures, from one pass over the source, and whether the sample is too far from them."""

from __future__ import annotations

import math
from contextlib import ExitStack
from dataclasses import dataclass

from scipy.special import rel_entr

from reservoir_spark.core.amounts import OTHERS
from reservoir_spark.core.bins import BELOW, MISSING, Categories
from reservoir_spark.core.record import SampleRecord
from reservoir_spark.engines.engine import Engine
from reservoir_spark.errors import InputError
from reservoir_spark.files.road import FileRoad
from reservoir_spark.filesystems.paths import spark_path
from reservoir_spark.formats.settings import ReadSettings
from reservoir_spark.protocol.population import DrawnSample
from reservoir_spark.protocol.row_set import RowSet
from reservoir_spark.report.command import pinned_source
from reservoir_spark.report.estimators import Survey, is_covered
from reservoir_spark.report.profile import Profile

FALSE_ALARM_RATE = 0.01  # for a whole page


@dataclass
class Truth:
    """One column of the source: the rows in each bin, and the sum of its numbers."""

    counts: dict[int, int]
    total: float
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


def true_figures(engine: Engine, drawn: DrawnSample, profiles: list[Profile], survey: Survey) -> list[Truth]:
    """Read the files that the sample was drawn from, with the same settings."""
    source, notation = pinned_source(drawn.record), drawn.record.notation
    if "format" not in source or source.get("mixed"):
        raise InputError(
            "--compare needs a sample of files or of a table that were all read with the same settings. Leave it out"
        )
    if drawn.record.excluded:
        raise InputError("--compare reads all the input, and this sample is of only what --exclude left. Leave it out")
    paths = source.pop("paths")
    settings = ReadSettings.of(source | {"columns": None})
    inputs = engine.find(paths if settings.format == "table" else list(map(spark_path, paths)), settings)
    if not inputs.table:
        listed = {file.path: file for file in inputs.files}
        for entry in drawn.record.inputs:
            if entry["path"] not in listed or not listed[entry["path"]].is_as_recorded(entry):
                raise InputError(f"{entry['path']} has changed since the sample was drawn. Leave out --compare")
        inputs = inputs.narrowed(listed[entry["path"]] for entry in drawn.record.inputs)
    with ExitStack() as stack:
        rows: RowSet
        if isinstance(road := engine.road(inputs), FileRoad):
            every = stack.enter_context(road.counted()).population.all_rows()
            rows = road.evaluate(every, settings.where) if settings.where else every
        else:
            rows = road.source(settings.where).rows
        rows = _covered(rows, drawn.record)
        rows = rows.only(rows.find([profile.name for profile in profiles], "--compare"))
        truths = [Truth(*found) for found in rows.tally([profile.scale for profile in profiles], notation)]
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


def _covered(rows: RowSet, record: SampleRecord) -> RowSet:
    """The rows that the estimates are for. The design names either their groups or all the others."""
    design = record.design
    if all(is_covered(group, design) for group in record.groups):
        return rows
    if design.key:
        raise InputError("--compare cannot tell which entities lie in the groups that have a quota. Leave it out")
    are_named = not design.rates.get(OTHERS)
    labels = [group["label"] for group in record.groups if is_covered(group, design) == are_named]
    return rows.in_groups(design, labels, inside=are_named)
