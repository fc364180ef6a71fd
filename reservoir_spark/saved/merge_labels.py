"""One label for each group of samples that are merged, though its columns had other types in each input."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from itertools import chain

from reservoir_spark.core.hidden_labels import is_hidden, revealed
from reservoir_spark.core.identity import LONG_INTEGER, as_double, label_of
from reservoir_spark.core.record import SampleRecord
from reservoir_spark.core.types import INTEGERS, Type
from reservoir_spark.core.widening import EXACT_IN_DOUBLE, TypeConflictError, common_type, too_long_for_double

Texts = list[str | None]  # of one column, for each group of a sample whose label is shown


def with_common_labels(records: Sequence[SampleRecord]) -> list[SampleRecord]:
    """The records with the labels and the `group_types` that one draw from all their inputs would have found.

    A hidden label stays so, unless another sample shows it.
    """
    by, labels = records[0].design.by, [[group["label"] for group in record.groups] for record in records]
    if not by:
        return list(records)
    values = list(map(_values_by_label, labels))
    types = []
    for at, name in enumerate(by):
        texts = [[group[at] for group in shown.values()] for shown in values]
        own = [_type_of(record, at, some) for record, some in zip(records, texts, strict=True)]
        types.append(common := _common(records, name, own, texts))
        for shown, kind in zip(values, own, strict=True):
            for group in shown.values() if common == "double" else ():
                group[at] = (text := group[at]) and as_double(text, kind)
    if "double" in types:
        pairs = zip(labels, values, strict=True)
        labels = [[label_of(shown[label]) if label in shown else label for label in own] for own, shown in pairs]
    every = list(chain.from_iterable(labels))
    common_labels = iter(revealed(every, every, types))
    return [
        replace(record, group_types=types, groups=[group | {"label": next(common_labels)} for group in record.groups])
        for record in records
    ]


def _values_by_label(labels: Sequence[str]) -> dict[str, Texts]:
    """The values of those groups whose labels are shown."""
    shown = [label for label in labels if not is_hidden(label)]
    return dict(zip(shown, json.loads(f"[{','.join(shown)}]"), strict=True))


def _type_of(record: SampleRecord, at: int, texts: Texts) -> Type:
    """The type of a `--by` column, given its texts in the labels that are shown. If it is all null, it fits any."""
    is_all_null = texts.count(None) == len(record.groups)
    return "void" if is_all_null else record.group_types[at] or "string"


def _common(records: Sequence[SampleRecord], name: str, own: list[Type], texts: list[Texts]) -> Type | None:
    """The column's type in all the inputs together. None leaves its texts as they are."""
    common = reduce(lambda one, other: one and common_type(one, other), own)
    integers = (text for kind, some in zip(own, texts, strict=True) if kind in INTEGERS for text in some)
    largest = max((abs(int(text)) for text in integers if text and text.lstrip("-").isdecimal()), default=0)
    sources = [record.source for record in records]
    if all(source.get("format") == "json" and not source.get("schema") for source in sources):
        return "string" if common is None or (common == "double" and largest >= LONG_INTEGER) else common
    if all(source.get("infer_types") for source in sources) and len(set(own) - {"void"}) > 1:
        if "double" in own and (common != "double" or largest >= 10**15):
            raise TypeConflictError(f"the column {name!r} has doubles in one sample and text in another. Give --schema")
        return common if common == "double" else "string"
    if common == "double" and largest > EXACT_IN_DOUBLE:
        raise TypeConflictError(too_long_for_double(name))
    return common
