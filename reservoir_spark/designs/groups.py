"""What the designs with groups share: their quotas, their entries in a record, and their rows in a merge."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from reservoir_spark.core.allocation import allocate, asked_by_rates, asked_of, capped
from reservoir_spark.core.deal import by_group
from reservoir_spark.core.design import Design
from reservoir_spark.core.draws import Ints, joined, starts_of
from reservoir_spark.core.hidden_labels import MARK, is_hidden
from reservoir_spark.core.record import Json, SampleRecord
from reservoir_spark.core.request import Request
from reservoir_spark.core.seeds import derive
from reservoir_spark.core.wording import plural
from reservoir_spark.errors import InputError
from reservoir_spark.protocol.population import Arrays, Groups

WHOLE = "[]"  # the label of a budget's one group, if there are no others
_NAMED = 5


class Pools(NamedTuple):
    """The groups of some samples that are to be merged, in the order of their `labels`, with their `totals` of rows.

    A group has one pool in each sample that knows it. For each pool in the order of the `groups`, `sizes` says how many
    of its `counts` rows the sample holds. `places` are those rows, pool after pool, among all the samples' end to end.
    """

    labels: list[str]
    totals: Ints
    groups: Ints
    sizes: Ints
    counts: Ints
    places: Ints


def allocated(groups: Groups, available: Ints, request: Request) -> tuple[Ints, Json]:
    """Each group's quota of the units that are `available` in it, and what a selection says of the groups."""
    design, total = request.design, int(groups.counts.sum())
    if not (design.quota or design.rates):
        quotas = allocate(design, available, derive(request.subseed, "allocation"), population=total)
        described = describe_groups(groups.labels, groups.counts, quotas)
        return quotas, {"groups": described, "group_types": groups.types, "notes": _notes(available, quotas, design)}
    if design.rates:
        asked = asked_by_rates(design, groups.labels, groups.counts)
    else:
        asked = asked_of(design, groups.labels, design.target(total), required=not request.more)
    quotas = capped(np.maximum(0, asked), available, design)
    described = describe_groups(groups.labels, groups.counts, quotas, asked)
    notes = notes_on_shortfall(described, design)
    notes += _notes_on_unseen(available[asked >= 0], quotas[asked >= 0]) if design.rates else []
    return quotas, {"groups": described, "group_types": groups.types, "notes": notes}


def describe_groups(labels: Sequence[str], counts: Ints, quotas: Ints, asked: Ints | None = None) -> list[Json]:
    """A record's entry for each group. It has `asked` only if that is not negative."""
    facts = zip(
        labels, counts.tolist(), quotas.tolist(), [-1] * len(labels) if asked is None else asked.tolist(), strict=True
    )
    return [
        {"label": label, "count": n, "quota": quota} | ({"asked": of} if of >= 0 else {})
        for label, n, quota, of in facts
    ]


def name_of(group: Json, number: int) -> str:
    """A group's name as `--quota` takes it. If its label is hidden, its number in the record stands for that."""
    if is_hidden(group["label"]):
        return f"{MARK}{number}"
    return "/".join("null" if text is None else text for text in json.loads(group["label"]))


def subject_of(group: Json, number: int) -> str:
    """A group as a sentence speaks of it."""
    return "the input" if group["label"] == WHOLE else f"the group {name_of(group, number)!r}"


def epochs_of(record: SampleRecord) -> dict[str, float]:
    """By the name of each group of a sample with repeats, how often its rows come on average."""
    taken = (pair for pair in enumerate(record.groups, 1) if pair[1]["quota"] and record.design.repeat)
    return {name_of(group, number): group["quota"] / group["count"] for number, group in taken}


def shortfalls(groups: Sequence[Json], design: Design) -> list[str]:
    """A phrase for each group that has less than its quota or its budget."""
    got, unit = ("spent", f"in {design.cost}") if design.budget else ("quota", design.unit)
    return [
        f"{subject_of(group, number)} has only {group[got]:,} of {group['asked']:,} {unit}"
        for number, group in enumerate(groups, 1)
        if "asked" in group and group[got] < group["asked"]
    ]


def check_full(record: SampleRecord) -> None:
    """Enforce `--require-full`: fail unless a sample reaches its k, its quotas or its budget."""
    design, unit = record.design, record.design.unit
    got = record.entities["chosen"] if record.entities else record.reasons.get("root", record.size)
    if design.allocation == "each":
        got, unit = min((group["quota"] for group in record.groups), default=0), f"{unit} in one group"
    short = shortfalls(record.groups, design)
    short += [f"the input has only {got:,} {unit}, and k is {design.k:,}"] if got < (design.k or 0) else []
    if short:
        raise InputError(f"--require-full: {short[0]}. Nothing was written")


def notes_on_shortfall(groups: Sequence[Json], design: Design) -> list[str]:
    """Notes on the first few groups that have less than their quota or their budget."""
    found = shortfalls(groups, design)
    more = [f"{len(found) - _NAMED:,} more groups fell short"] if len(found) > _NAMED else []
    return [f"{phrase}, and gave all it has" for phrase in found[:_NAMED]] + more


def with_groups(record: SampleRecord, groups: list[Json]) -> SampleRecord:
    """A record whose groups have other labels, also in its notes."""
    reworded = dict(zip(*(notes_on_shortfall(some, record.design) for some in (record.groups, groups)), strict=True))
    return replace(record, groups=groups, notes=[reworded.get(note, note) for note in record.notes])


def pools_of(records: Sequence[SampleRecord]) -> Pools:
    """The pools of some samples' groups."""
    entries = [group for record in records for group in record.groups]
    labels = sorted({entry["label"] for entry in entries})
    numbers = {label: number for number, label in enumerate(labels)}
    groups = np.array([numbers[entry["label"]] for entry in entries], np.int64)
    sizes, counts = (np.array([entry[name] for entry in entries], np.int64) for name in ("quota", "count"))
    firsts = starts_of([len(record.groups) for record in records])
    pools = joined([np.asarray(one.per_row["group"], np.int64) + at for one, at in zip(records, firsts, strict=True)])
    np.add.at(totals := np.zeros(len(labels), np.int64), groups, counts)
    order = by_group(groups)
    return Pools(labels, totals, groups[order], sizes[order], counts[order], np.lexsort((pools, groups[pools])))


def in_group_and_key_order(found: Arrays) -> Arrays:
    """Collected rows, sorted by `group`, then by `key` and `id`. Each column of `found` is freed as it is sorted."""
    order = np.argsort(found["key"])
    if (np.diff(found["key"][order]) == 0).any():  # ties are so rare that the quicker sort is worth trying
        order = np.lexsort((found["id"], found["key"]))
    order = order[by_group(found["group"][order])]
    return {name: found.pop(name)[order] for name in list(found)}


def _notes(available: Ints, quotas: Ints, design: Design) -> list[str]:
    asked = design.target(0) if design.allocation == "each" else design.min_per_group
    notes = []
    if small := np.count_nonzero(quotas < asked):
        notes.append(
            f"{small:,} of {len(quotas):,} groups have fewer than {asked:,} {design.unit} and gave all they have"
        )
    return notes + (_notes_on_unseen(available, quotas) if quotas.any() else [])


def _notes_on_unseen(available: Ints, quotas: Ints) -> list[str]:
    if unseen := int(np.count_nonzero((quotas == 0) & (available > 0))):
        return [f"{plural(unseen, 'small group')} got no row, and will be missing from totals. Try --min-per-group"]
    return []
