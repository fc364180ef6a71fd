"""What a record says of each group, and which groups gave less than was asked of them."""

from __future__ import annotations

import json
from collections.abc import Sequence

from reservoir_spark.core.design import Design
from reservoir_spark.core.draws import Ints
from reservoir_spark.core.record import Json

WHOLE = "[]"  # the label of a budget's one group, if there are no others
_NAMED = 5


def describe_groups(labels: Sequence[str], counts: Ints, quotas: Ints, asked: Ints | None = None) -> list[Json]:
    """A group has `asked` only if that is not negative."""
    facts = zip(
        labels, counts.tolist(), quotas.tolist(), [-1] * len(labels) if asked is None else asked.tolist(), strict=True
    )
    return [
        {"label": label, "count": n, "quota": quota} | ({"asked": of} if of >= 0 else {})
        for label, n, quota, of in facts
    ]


def name_of(group: Json) -> str:
    """As `--quota` takes it."""
    return "/".join("null" if text is None else text for text in json.loads(group["label"]))


def shortfalls(groups: Sequence[Json], design: Design) -> list[str]:
    """A phrase for each group that has less than its quota or its budget."""
    got, unit = ("spent", f"in {design.cost}") if design.budget else ("quota", "rows")
    return [
        f"{'the input' if group['label'] == WHOLE else f'the group {name_of(group)!r}'} has only "
        f"{group[got]:,} of {group['asked']:,} {unit}"
        for group in groups
        if "asked" in group and group[got] < group["asked"]
    ]


def notes_on_shortfall(groups: Sequence[Json], design: Design) -> list[str]:
    found = shortfalls(groups, design)
    more = [f"{len(found) - _NAMED:,} more groups fell short"] * (len(found) > _NAMED)
    return [f"{phrase}, and gave all it has" for phrase in found[:_NAMED]] + more
